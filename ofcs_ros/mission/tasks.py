"""From the commitment to jobs, and from their answers back to active plans."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np

from ofcs_ros.mission.commitment import Commitment
from ofcs_ros.mission.events import MissionSettings
from ofcs_ros.mission.exploration import Exploration
from ofcs_ros.mission.jobs import (
    Answer,
    PlanJob,
    ResolveJob,
    reserve_share,
    second_moment,
    without_fallback,
)
from ofcs_ros.mission.motion import ActivePlan, Motion
from ofcs_ros.mission.schedule import scheduled
from ofcs_ros.mission.situation import Situation
from ofcs_ros.planning.partial.planner import Advance
from ofcs_ros.planning.safety.corridor import NO_FACES, Corridor
from ofcs_ros.planning.safety.linearised import absolute, in_deviations, relative
from ofcs_ros.planning.safety.rows import limit_rows
from ofcs_ros.planning.search.waypoints import PLANNED, count_passed
from ofcs_ros.planning.wheeled.attempt import input_budget
from ofcs_ros.robots.model import Linearisation
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.problem import Goal, HalfSpaces, Problem, Risk, unchecked
from ofcs_ros.world.obstacles import Circle, Polygon, World
from ofcs_ros.world.tracks import STANDING

#: Once the world has changed, plans take this share of the allowance. The rest absorbs the next
#: change, which would otherwise cost each plan its certificate.
_SHARE_IN_CHANGE = 0.5
#: With more steps left, a base is solved for again only to repair its plan: it would take periods.
_LONGEST_ROUTINE = 250
#: While its whole plan is committed, a re-solve gets this work for each second of the period. That
#: takes about a third of the period.
_ROUTINE_WORK = 22_000.0
#: Re-solves for one step in one world. A repair that the decision turns down would come again.
_MOST_RESOLVES = 4


class Tasks:
    """Sets the solves of one goal's mission."""

    def __init__(self, settings: MissionSettings, goal: Goal) -> None:
        self._settings, self.goal = settings, goal
        #: The step at which the mission's first plan took over, None until it has.
        self.origin: int | None = None
        #: Whether it has ever had a plan, and how often one has ended too far from the goal.
        self.under_way, self.misses = False, 0
        self._first_world: int | None = None
        self._resolved = 0
        #: The step and the world of each of the last re-solves.
        self._recent: deque[tuple[int, int]] = deque(maxlen=_MOST_RESOLVES)
        self.exploration = Exploration()

    def plan_job(
        self, commitment: Commitment, now: Situation, step: int, waypoints: Array
    ) -> PlanJob:
        """Return the job that plans from `step`, after the committed motion."""
        scenario, motion, goal = now.scenario, commitment.intended, self.goal
        if self._first_world is None:
            self._first_world = now.world_version
        basis = now.current(motion, step) if step else motion
        done, start = 0, now.forecast(motion.schedule, step)
        if self.origin is not None:
            # The spread that `equal` asks for takes the whole mission to build up.
            done, goal = max(step - self.origin, 0), unchecked(goal, covariance_mode="at_most")
        if len(waypoints):
            lead = scenario.robot_model.position(now.path(motion.schedule, step))
            waypoints = waypoints[
                count_passed(lead, waypoints, PLANNED * scenario.waypoint_tolerance) :
            ]
        task = unchecked(
            scenario.shifted(done, start) if done else scenario,
            start=start,
            goal=goal,
            waypoints=waypoints,
            world=now.world_at(step),
            system=now.system.shifted(done),
        )
        # Among obstacles, the scenario's horizon was for its own start and goal.
        other_horizon = None if step and not task.world.empty else scenario.horizon
        left = commitment.ledger.budget
        if now.people is not None:
            left = _SHARE_IN_CHANGE * left  # it will not be committed to as a whole
        elif commitment.ledger.is_open:
            before = now.assess(now.covered(replace(basis, end_step=step), step)).risks
            left = np.minimum(self._share(now) * (commitment.allowance(now) - before), left)
            left = np.maximum(left, _SHARE_IN_CHANGE * commitment.ledger.least)
        risk = replace(scenario.risk, state=float(left[0]), input=float(left[1]))
        tasks = [unchecked(task, horizon=task.horizon or other_horizon, risk=risk)]
        if tasks[0].horizon != other_horizon:
            tasks.append(unchecked(tasks[0], horizon=other_horizon))
        if (
            risk.state < _SHARE_IN_CHANGE * scenario.risk.state
            or risk.input < _SHARE_IN_CHANGE * scenario.risk.input
        ):
            tasks.append(unchecked(tasks[-1], risk=scenario.risk))
        if now.people is not None and commitment.avoidance.stalled(now.step, scenario.dt):
            tasks = [unchecked(each, world=_with_standing(now, each.world)) for each in tasks]
        options, course = self._settings.options, self.exploration.course(commitment, now, step)
        return PlanJob(
            step, basis, now, motion, options, Deadline(options.time_limit), tuple(tasks), course
        )

    def retimed(self, job: PlanJob, now: Situation) -> PlanJob | None:
        """Return a job whose plan sets off from rest as soon as it can, if it holds at any time.

        Only among scans, where no plan is taken before it is certified anew.
        """
        then, rest = job.situation, job.basis.rest_step
        moving = any(shape.velocity.any() for shape in then.world.obstacles)
        if not then.world.sight or job.first_step < rest or moving or then.step == now.step:
            return None
        step = max(now.next_step + (not now.parked), rest)
        basis = then.current(job.basis, step)
        return replace(job, first_step=step, basis=basis, committed=None)

    def resolve_job(
        self, commitment: Commitment, now: Situation, step: int, nominal: bool
    ) -> ResolveJob | None:
        """Return the job that solves the active plan again from `step`, if there is a reason to."""
        plan, ledger, system = commitment.plan, commitment.ledger, now.system
        # With no more inputs than states left, the final mean alone fixes them all.
        if plan is None or plan.goal_step - step <= math.ceil(system.states / system.inputs):
            return None
        if commitment.complete and (
            step <= self._resolved or (nominal and not self._settings.replan)
        ):
            return None
        if self._recent.count((step, now.world_version)) == _MOST_RESOLVES:
            return None
        assessment, horizon = now.assess(plan.motion), plan.goal_step - step
        risks, miss = (
            assessment.risks,
            assessment.plan.mean[plan.goal_step - now.step] - plan.goal.mean,
        )
        if (about := plan.about(step)) is not None:
            return self._resolve_base(commitment, plan, about, now, step)
        astray = not nominal and _implausible(miss, plan.goal.covariance)
        repair = (
            astray or not commitment.complete or (not nominal and (risks > ledger.budget).any())
        )
        part = reserve_share(horizon)
        if repair:
            most = np.minimum(commitment.allowance(now), ledger.budget)
            changes = [share * most - risks for share in sorted({self._share(now), 1.0})]
        elif self._settings.replan:
            spare = self._share(now) * (risks + ledger.spare) - risks
            changes = [part * np.clip(spare, 0.0, ledger.budget)]
        else:
            return None
        job = self._job(commitment, plan, now, step, bool(repair))
        return replace(
            job, changes=tuple(changes), spare_moment=part * plan.spare_moment, astray=astray
        )

    def _resolve_base(
        self,
        commitment: Commitment,
        plan: ActivePlan,
        about: Linearisation,
        now: Situation,
        step: int,
    ) -> ResolveJob | None:
        """Its limits have rows in a solve, but none in the ledger, since its commands saturate.

        So the solve gets all that is left of the budget, and the decision prices what it does.
        """
        ledger, robot, risk = (
            commitment.ledger,
            now.scenario.robot_model,
            now.assess(plan.motion).risks[0],
        )
        repair = bool(not commitment.complete or risk > ledger.budget[0])
        routine = self._settings.replan and len(about.control) <= _LONGEST_ROUTINE
        if not (repair or routine) or len(about.control) != plan.goal_step - step:
            return None
        assert isinstance(robot, WheeledBase)
        left = commitment.allowance(now)[0] if repair else risk + ledger.spare[0]
        left = self._share(now) * min(max(left, ledger.least[0]), ledger.budget[0])
        job = self._job(commitment, plan, now, step, repair)
        rest, (limits, inputs) = job.rest, limit_rows(now.scenario, 0, len(about.control))
        rest = unchecked(
            rest,
            cost=robot.tracking_cost(rest.horizon),
            state_constraints=HalfSpaces.join([limits, rest.state_constraints]),
            input_constraints=inputs,
            risk=Risk(float(left), input_budget(now.scenario.risk)),
        )
        work = _ROUTINE_WORK * robot.dt if commitment.complete else math.inf
        sensed = unchecked(about, system=unchecked(about.system, D=now.system.D))
        return replace(
            job,
            deadline=job.deadline.with_work(work),
            rest=in_deviations(rest, sensed),
            policy=relative(job.policy, about),
        )

    def _job(
        self, commitment: Commitment, plan: ActivePlan, now: Situation, step: int, repair: bool
    ) -> ResolveJob:
        """Return the job that solves the rest of the plan's problem as it is."""
        self._resolved, options = step, without_fallback(self._settings.options)
        self._recent.append((step, now.world_version))
        return ResolveJob(
            step,
            plan.motion,
            now,
            commitment.motion,
            options,
            Deadline(options.time_limit),
            rest=self._rest(plan, now, step),
            policy=plan.motion.schedule.policy(step, plan.goal_step),
            warm=plan.warm,
            changes=(),
            spare_moment=plan.spare_moment,
            repair=repair,
            astray=False,
        )

    def planned(self, job: PlanJob, answer: Answer) -> tuple[ActivePlan, float]:
        """Return the active plan of a solved job, and the risk of the stop after its goal."""
        then, basis, step, plan = job.situation, job.basis, job.first_step, answer.result.plan
        assert answer.planned is not None and plan is not None
        end, goal = step + plan.horizon, job.tasks[0].goal
        beyond = answer.planned.beyond if isinstance(answer.planned, Advance) else None
        if beyond is not None and answer.planned.problem is not None:
            goal = answer.planned.problem.goal
        origin = step if self.origin is None else min(self.origin, step)
        schedule = basis.schedule.then(
            then.step, scheduled(plan, plan.state_covariance, step, origin)
        )
        faces = (answer.planned.corridor or NO_FACES).later(step)
        corridor = Corridor.join(basis.rows.corridor.between(then.step, step), faces)
        rows = replace(
            basis.rows,
            corridor=corridor,
            world=then.world,
            first_step=then.step,
            world_version=then.world_version,
        )
        to_goal = Motion(schedule, min(basis.start_step, step), end, end, end, end, rows)
        robot, about = then.scenario.robot_model, answer.planned.linearisation
        last = goal.mean if about is None else robot.halted(plan.mean[-1])
        stops = robot.stops(then.system.shifted(end - origin), last, None)
        belief, stop_risk, endings = then.forecast(schedule, end), 0.0, []
        for stop in stops:
            endings.append(then.covered(then.then_stop(to_goal, end, stop, belief), end))
            if not stop.steps:
                break
        motion = min(endings, key=lambda each: then.assess(each).risks[0])
        risk = float(then.assess(motion).risks[0])
        if motion.end_step > end:
            stop_risk = risk - float(then.assess(then.covered(to_goal, end)).risks[0])
        spare, accepted = goal.covariance - second_moment(goal, plan), plan.state_risk + stop_risk
        if about is not None and answer.planned.problem is not None:
            goal, spare = answer.planned.problem.goal, 0 * spare
        cost = (answer.planned.problem or job.tasks[0]).cost, step
        return ActivePlan(
            motion, goal, cost, spare, accepted, answer.result, about, beyond
        ), stop_risk

    def resolved(self, active: ActivePlan, job: ResolveJob, answer: Answer) -> ActivePlan:
        """Return the active plan with a re-solve in place of its rest."""
        plan, schedule = answer.result.plan, job.basis.schedule
        assert plan is not None and answer.added_moment is not None
        if (about := active.about(job.first_step)) is not None:
            plan = absolute(plan, about)
        rest = scheduled(plan, plan.state_covariance, job.first_step, schedule.origin)
        stop = schedule.window(active.goal_step, schedule.end_step)
        return replace(
            active,
            motion=replace(job.basis, schedule=schedule.then(job.situation.step, rest, stop)),
            spare_moment=active.spare_moment - answer.added_moment,
            warm=answer.result,
        )

    def _share(self, now: Situation) -> float:
        return 1.0 if now.world_version == self._first_world else _SHARE_IN_CHANGE

    def _rest(self, plan: ActivePlan, now: Situation, step: int) -> Problem:
        """Return what is left of the plan's problem at `step`, less that step's state rows."""
        schedule, rows, horizon = plan.motion.schedule, plan.motion.rows, plan.goal_step - step
        state, inputs = rows.state.shifted(step, first=1), rows.inputs.shifted(step)
        cost, first_step = plan.cost
        return Problem(
            horizon,
            now.system.shifted(schedule.index(step)),
            cost.shifted(step - first_step),
            now.forecast(schedule, step),
            plan.goal,
            state.select(slice(state.step.searchsorted(horizon + 1))),
            inputs.select(slice(inputs.step.searchsorted(horizon))),
        )


def _with_standing(now: Situation, world: World) -> World:
    """Return `world` with the tracked obstacles that stand, as fixed ones."""
    assert now.people is not None
    here, later = now.people.at(np.array([0.0, 1.0]))[0]
    standing = np.hypot(*(later - here).T) < STANDING
    capsules = now.people.capsules + np.column_stack((here, here, 0 * standing))
    added = (
        Circle(c[:2], c[4]) if c[4] else Polygon(c[:4].reshape(2, 2)) for c in capsules[standing]
    )
    return unchecked(world, obstacles=(*world.obstacles, *added), derived={})


def _implausible(miss: Array, covariance: Array) -> bool:
    """Tell whether `miss` is one sigma longer than a typical draw with this covariance."""
    length = miss @ np.linalg.lstsq(covariance, miss, rcond=None)[0]
    return not length <= (np.sqrt(len(miss)) + 1) ** 2
