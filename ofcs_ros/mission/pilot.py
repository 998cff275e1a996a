"""Flying a plan: adopt it, re-solve it, certify it in a changed world, or stop instead.

`Mission` decides when to do each of these.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ofcs_ros.estimation.estimator import Estimator
from ofcs_ros.mission.events import Estimate, MissionSettings
from ofcs_ros.mission.jobs import Answer, PlanJob, ResolveJob, without_fallback
from ofcs_ros.mission.leg import LEAST_SHARE, Leg, Reserve, affordable, first_reserve
from ofcs_ros.mission.surroundings import Surroundings
from ofcs_ros.mission.timeline import Timeline, scheduled
from ofcs_ros.planning.planner import rebuild
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.certificate import evaluate
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.kalman import Belief
from ofcs_ros.steering.plan import Plan
from ofcs_ros.steering.problem import Goal, Problem, Start, System, unchecked


class Pilot:
    """Owns the running leg and the ledger. Its methods need an estimate to exist."""

    def __init__(
        self,
        scenario: Scenario,
        settings: MissionSettings,
        timeline: Timeline,
        estimator: Estimator,
        surroundings: Surroundings,
    ) -> None:
        self._scenario, self._settings = scenario, settings
        self._timeline, self._estimator, self._surroundings = timeline, estimator, surroundings
        self._quick = without_fallback(settings.options)
        # With no more inputs than states left, the final mean alone fixes them all.
        self._least_horizon = math.ceil(scenario.system.states / scenario.system.inputs) + 1
        self._resolved = 0
        self.leg: Leg | None = None
        #: The step at which the present goal's mission began, None until it has.
        self.origin: int | None = None
        #: State risk that has been promised for that mission in all.
        self.granted = 0.0
        #: State and input risk that an abandoned leg left over, None if a fault voided them.
        self._left: tuple[float, float] | None = None

    @property
    def _estimate(self) -> Estimate:
        assert self._estimator.estimate is not None
        return self._estimator.estimate

    @property
    def alarm(self) -> float:
        """A remaining risk that is too high to fly on with while a repair is sought."""
        assert self.leg is not None
        return max(min(20 * self._scenario.risk.state, 0.5), 1.5 * self.leg.problem.risk.state)

    def new_mission(self) -> None:
        """Close the books. A running leg goes on until another replaces it."""
        self.origin, self.granted, self._left = None, 0.0, None

    def void(self) -> None:
        """A fault broke the ledger's assumptions, so the next plan gets a full budget."""
        self._left = None

    def stop(self, step: int) -> None:
        """Give the leg up, and brake from `step` on: the present one, or a later."""
        estimate, timeline = self._estimate, self._timeline
        belief = Belief(estimate.mean, estimate.covariance)
        parked = self._estimator.parked and (self.leg is None or step <= estimate.step + 1)
        if parked:
            belief = Belief(estimate.mean * [1, 1, 0, 0], estimate.covariance)
        elif step > estimate.step:
            start = self._forecast(step)
            belief = Belief(start.mean, start.estimate_covariance + start.error_covariance)
        world = self._surroundings.at(self._estimator.time_of(step))
        timeline.stop(self._estimator.oldest_step, estimate.step if parked else step, belief, world)
        self.leg = None

    def plan_job(self, goal: Goal, step: int) -> PlanJob:
        """Return the job that plans for `goal` from `step`, where 0 is the scenario's start."""
        scenario, full = self._scenario, self._scenario.risk
        start = self._forecast(step) if step else scenario.start
        done = 0 if self.origin is None else max(step - self.origin, 0)
        task = self._task(step, done, start, goal)
        other = scenario.horizon
        if step and not task.world.empty:
            other = None  # the scenario's horizon was for its own start and goal
        task = unchecked(
            task,
            horizon=task.horizon or other,
            risk=full if self._left is None else affordable(full, *self._left, full),
        )
        return PlanJob(step, self._settings.options, task, other, full)

    def adopt(self, job: PlanJob, answer: Answer) -> None:
        """Let a new plan take over at its first step."""
        assert answer.planned and answer.planned.problem and answer.tail
        result, problem, step = answer.planned.result, answer.planned.problem, job.first_step
        plan, (law, braking) = result.plan, answer.tail
        assert plan is not None
        self.origin = step if self.origin is None else min(self.origin, step)
        end, covariance = step + plan.horizon, plan.state_covariance
        tail = scheduled(law, covariance[-1], end, self.origin)
        reserve = first_reserve(problem, plan)
        left = self._left[0] if self._left else 0.0
        self.granted += max(problem.risk.state - left, 0.0)
        self._left, self._resolved = None, step
        self.leg = Leg(step, problem, job.task.world, reserve, result, tail, end + braking)
        self._switch(self.leg, step, plan)

    def resolve_job(self, step: int) -> ResolveJob | None:
        """Return the job that solves the leg again from `step`, if there is a reason to."""
        leg, routine, disturbed = self.leg, self._settings.replan, not self._estimator.nominal
        if leg is None or step <= self._resolved or leg.end_step - step < self._least_horizon:
            return None
        if not (routine or disturbed or leg.reserve.state < 0):
            return None
        self._resolved = step
        rest = leg.rest(step, self._forecast(step), self._system(step))
        policy = self._timeline.schedule.policy(step, leg.end_step)
        budget = self._scenario.risk
        return ResolveJob(step, self._quick, leg, rest, policy, budget, routine, disturbed)

    def accept(self, job: ResolveJob, answer: Answer) -> None:
        """Let a re-solved plan take over at its first step."""
        assert answer.result and answer.result.plan and answer.reserve
        self.leg = unchecked(job.leg, reserve=self._settled(answer.reserve), warm=answer.result)
        self._switch(self.leg, job.first_step, answer.result.plan)

    def recertify(self) -> float:
        """Hold the running policy to the present world, and return its risk there.

        The difference is booked to the reserve, which may run into debt.
        """
        leg, schedule = self.leg, self._timeline.schedule
        assert leg is not None
        step = max(self._estimate.step + 1, leg.first_step)
        if step >= leg.end_step:
            return 0.0
        start, policy = self._forecast(step), schedule.policy(step, leg.end_step)
        before = leg.rest(step, start, self._system(step), first_row=0)
        task = self._task(step, self._timeline.index(step), start, before.goal)
        world = leg.world.advanced((step - leg.first_step) * self._scenario.dt)
        problem = rebuild(unchecked(task, horizon=policy.horizon), policy, (before, world))
        old, risk = evaluate(before, policy), evaluate(problem, policy).state_risk
        left = old.state_risk + leg.reserve.state
        reserve = replace(leg.reserve, state=left - risk)
        if risk <= max(LEAST_SHARE * self._scenario.risk.state, left + 1e-9 * risk):
            reserve = self._settled(reserve)
        if self.origin is not None:
            self._left = (max(left, 0.0), old.input_risk + reserve.input)
        if reserve.state < 0:
            self._resolved = step - 1  # a repair need not wait for the next step
        problem = unchecked(problem, risk=leg.problem.risk)
        self.leg = replace(leg, first_step=step, problem=problem, world=task.world, reserve=reserve)
        return risk

    def write_off(self) -> bool:
        """Add a debt that no repair paid to the bound, if it is too small to stop for."""
        assert self.leg is not None
        if -self.leg.reserve.state > LEAST_SHARE * self._scenario.risk.state:
            return False
        self.leg = replace(self.leg, reserve=self._settled(self.leg.reserve))
        return True

    def remaining(self) -> Plan | None:
        """Return the rest of the leg, or of a stop, as seen from the present estimate."""
        leg, estimate, schedule = self.leg, self._estimate, self._timeline.schedule
        step = estimate.step
        if leg is not None and leg.first_step > step:
            step = leg.first_step
            rest = leg.rest(step, self._forecast(step), self._system(step), first_row=0)
            return evaluate(rest, schedule.policy(step, leg.end_step))
        end = min(self._timeline.rest_step, schedule.end_step) if leg is None else leg.end_step
        if step >= end or not schedule.covers(step):
            return None
        if leg is None and self._surroundings.at(self._estimator.time_of(step)).empty:
            return None
        certain = np.zeros_like(estimate.covariance)
        start = unchecked(self._scenario.start, mean=estimate.mean, estimate_covariance=certain)
        start, policy = (
            unchecked(start, error_covariance=estimate.covariance),
            schedule.policy(step, end),
        )
        if leg is None:
            task = self._task(step, self._timeline.index(step), start, self._scenario.goal)
            rest = rebuild(unchecked(task, horizon=policy.horizon), policy)
        else:
            rest = leg.rest(step, start, self._system(step), first_row=0)
        return evaluate(rest, policy, self._filtered(rest))

    def _filtered(self, rest: Problem) -> tuple[np.ndarray, np.ndarray]:
        """Return the filter's covariances from now on. This step's measurement is in already."""
        estimate = self._estimate
        ahead = self._forecast(estimate.step + 1)
        error, injected = filter_covariances(rest.system.shifted(1), ahead, rest.horizon - 1)
        now = estimate.covariance[None]
        return np.concatenate((now, error)), np.concatenate((np.zeros_like(now), injected))

    def _settled(self, reserve: Reserve) -> Reserve:
        """Pay a debt by adding it to the mission's bound."""
        if reserve.state >= 0:
            return reserve
        if self.origin is not None:
            self.granted -= reserve.state
        return replace(reserve, state=0.0)

    def _switch(self, leg: Leg, step: int, plan: Plan) -> None:
        piece = scheduled(plan, plan.state_covariance, step, leg.tail.origin)
        self._timeline.switch(self._estimator.oldest_step, leg.rest_step, piece, leg.tail)

    def _task(self, step: int, done: int, start: Start, goal: Goal) -> Scenario:
        """Return the scenario as seen from `step`, which is `done` steps into its mission."""
        task = self._scenario.shifted(done, start) if done else self._scenario
        world = self._surroundings.at(self._estimator.time_of(step))
        system = self._estimator.sensed(task.system)
        return unchecked(task, start=start, goal=goal, world=world, system=system)

    def _system(self, step: int) -> System:
        return self._estimator.sensed(self._scenario.system.shifted(self._timeline.index(step)))

    def _forecast(self, step: int) -> Start:
        estimate, estimator = self._estimate, self._estimator
        sensed = estimator.sensed(self._scenario.system)
        return self._timeline.forecast(estimate, estimator.control(estimate), step, sensed)
