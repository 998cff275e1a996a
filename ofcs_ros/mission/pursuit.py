"""The pursuit of a goal: which solve is due, what its answer means, and how the goal ends."""

from __future__ import annotations

import math

from ofcs_ros.estimation.estimator import Break, Phase
from ofcs_ros.mission.arrival import Ending, goes_by
from ofcs_ros.mission.dispatcher import Dispatcher, Punctuality
from ofcs_ros.mission.events import Counts, MissionSettings, Outcome, ResultCode, State
from ofcs_ros.mission.executive import Executive
from ofcs_ros.mission.jobs import Answer, Job, PlanJob, ResolveJob, failure, risky_stop
from ofcs_ros.mission.requests import Request, cause_of
from ofcs_ros.mission.sensing import localisation
from ofcs_ros.mission.situation import Situation
from ofcs_ros.mission.status import hindrance
from ofcs_ros.mission.tasks import Tasks
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.problem import Goal

_TOO_RISKY = "the plan has lost its certificate"
#: Plans that may miss the goal or a waypoint, before its tolerance counts as out of reach.
_MOST_MISSES = 20
#: Seconds between attempts of a blocked robot to find a way in its new scans.
_SCANS_WAIT = 0.3


class Pursuit:
    """`Mission` sets `now` before each call."""

    def __init__(
        self, scenario: Scenario, settings: MissionSettings, executive: Executive, counts: Counts
    ) -> None:
        self._scenario, self._settings, self._executive, self._counts = (
            scenario,
            settings,
            executive,
            counts,
        )
        self._estimator, self._commitment = executive.estimator, executive.commitment
        self.jobs = Dispatcher(scenario.dt, settings.planning_time)
        self.request, self._tasks = Request(), Tasks(settings, scenario.goal)
        self.outcomes: list[Outcome] = []
        self._planned_in: Situation | None = None
        self.now = -math.inf

    def set_goal(self, goal: Goal, waypoints: Array) -> None:
        if self.request.active:
            self.outcomes.append(
                Outcome(self.request.count, ResultCode.PREEMPTED, "a new goal came")
            )
        self._executive.makes_way = self._settings.make_way
        if not self.request.renew(goal, waypoints):
            self.jobs.cancel()
            self._executive.new_mission()
            self._tasks = Tasks(self._settings, goal)

    def cancel(self) -> None:
        if self.request.active:
            self._end(State.IDLE, ResultCode.CANCELED, "the goal was canceled")
        elif self._executive.makes_way:
            self._executive.makes_way = False
            if self._commitment.avoidance.is_away:
                self._executive.halt(self.now)

    def tick(self) -> None:
        settings, job, now = self._settings, self.jobs.job, self.now
        if job is not None and now - self.jobs.issued > settings.solve_timeout:
            job.deadline.cancel()
            self.finish(job, failure(f"the solver took over {settings.solve_timeout:g} s"))
        self._executive.advance(now)
        self.update()
        if (
            self.request.blocked_for(
                now, self._executive.trouble is not None or self._executive.stalled()
            )
            > settings.blocked_timeout
        ):
            self._end(State.FAILED, *hindrance(self.request, self._executive))

    def next_job(self) -> Job | None:
        now = self.now
        self.update()
        request, jobs, executive = self.request, self.jobs, self._executive
        if jobs.job is not None or not request.active or not executive.can_plan:
            return None
        situation = executive.situation(now)
        job: Job | None
        exploration, commitment = self._tasks.exploration, self._commitment
        if request.state is State.MOVING and commitment.weaving:
            if not commitment.avoidance.wants_plan(situation):
                return None
        elif request.state is State.MOVING and not exploration.due(
            commitment, situation, jobs.lead(PlanJob)
        ):
            step = situation.step + jobs.lead(ResolveJob)
            job = self._tasks.resolve_job(
                self._commitment, situation, step, self._estimator.nominal
            )
            return jobs.issue(job, situation.step, now)
        if now < request.retry_at:
            return None
        if request.state is State.BLOCKED:
            exploration.wait(now, executive.lookout)
        goal = self._scenario.robot_model.position(self._tasks.goal.mean)
        target = request.waypoints[0] if len(request.waypoints) else goal
        request.from_rest, step = executive.prepare_takeover(now, jobs.lead(PlanJob), target)
        job = self._tasks.plan_job(commitment, situation, step, request.waypoints)
        return jobs.issue(job, situation.step, now)

    def finish(self, job: Job, answer: Answer) -> None:
        now = self.now
        self.update()
        if job is not self.jobs.job:
            return
        situation, solved = self._executive.situation(now), answer.result.plan is not None
        timing = self.jobs.collect(job, solved, situation.next_step - 1, now)
        if solved and isinstance(job, PlanJob) and (later := self._tasks.retimed(job, situation)):
            job, timing = later, Punctuality.GOOD
        self._counts.record(answer.result, answer.seconds, isinstance(job, ResolveJob))
        self._counts.late += timing is Punctuality.LATE
        answer = self._tasks.exploration.judged(answer, situation)
        # Among people, a plan that is too late to be followed still shows the way.
        guides = self._commitment.among_people(situation)
        if isinstance(job, ResolveJob):
            self._take_resolve(job, answer, timing is Punctuality.GOOD)
        elif isinstance(job, PlanJob) and answer.result.plan is None:
            self._no_plan(job, answer)
        elif isinstance(job, PlanJob) and (timing is Punctuality.GOOD or guides):
            self._take_plan(job, answer)
        self.update()

    def _take_resolve(self, job: ResolveJob, answer: Answer, in_time: bool) -> None:
        active = self._commitment.plan
        if active is None or not in_time:
            return
        if answer.added_moment is not None:
            plan = self._tasks.resolved(active, job, answer)
            self._counts.accepted += self._executive.offer(job, plan, self.now)
        elif job.repair and not self._commitment.complete:
            self._replan(_TOO_RISKY)

    def _take_plan(self, job: PlanJob, answer: Answer) -> None:
        plan, stop_risk = self._tasks.planned(job, answer)
        if stop_risk > self._scenario.risk.state:
            self._no_plan(job, risky_stop(answer, stop_risk, plan.beyond is None))
        elif (
            self._commitment.complete
            and self._goes_on()
            and plan.accepted_risk > self._scenario.risk.state
        ):
            return  # no reason to leave a certified plan
        elif self._executive.offer(job, plan, self.now):
            self._tasks.origin, self._tasks.under_way = plan.motion.schedule.origin, True
            self._counts.plans += 1
            self._planned_in = self._executive.situation(self.now)
            raised = answer.planned is not None and answer.planned.budget_raised
            self.request.enter(
                State.MOVING, ResultCode.NONE, answer.result.message if raised else ""
            )
        elif self._executive.trouble:
            self.request.retry_at = self.now + self._settings.retry_period

    def _no_plan(self, job: PlanJob, answer: Answer) -> None:
        request, code, message = self.request, cause_of(answer), answer.result.message
        # Somebody who stands close by can spoil a plan, which a robot that weaves does without.
        shut = code in (ResultCode.NO_ROUTE, ResultCode.GOAL_OCCUPIED)
        if self._goes_on() or (
            self._commitment.weaving and request.state is State.MOVING and not shut
        ):
            return
        for sensor in (
            localisation(self._executive.robot, self._estimator),
            self._executive.lookout,
        ):
            message += f"; {sensor.remark}" if sensor and sensor.remark else ""
        if request.hopeless(answer, self._tasks.under_way, self._executive.reports.at(self.now)):
            self._end(State.FAILED, code, message)
            return
        self._executive.halt(self.now)
        changed = job.situation.world_version != self._executive.reports.version
        wait = 0.0 if changed else self._settings.retry_period
        if self._executive.lookout:  # each scan is a change
            wait = min(_SCANS_WAIT, self._settings.retry_period)
            if not request.from_rest or self._tasks.exploration.still_trying:
                self._counts.stops += request.state is State.MOVING
                request.enter(State.PLANNING, ResultCode.NONE, message)
                request.retry_at = self.now + self._scenario.dt / 2
                return
        request.block(code, message, self.now, wait)

    def _goes_on(self) -> bool:
        """Tell whether the robot is under way on a certified plan, and can do without another."""
        plan, estimate = self._commitment.plan, self._estimator.estimate
        if self._commitment.weaving and self.request.state is State.MOVING:
            return not self._executive.stalled()
        under_way = plan and estimate and estimate.step < plan.goal_step
        return bool(under_way and self.request.state is State.MOVING and self._commitment.complete)

    def update(self) -> None:
        """Bring the motion, the state and the job up to date with the belief and the world."""
        request, executive = self.request, self._executive
        if (fault := executive.take_fault(self.now)) is not None:
            self.jobs.cancel()
            request.interrupt(fault.message if self._counts.plans else "", fault.broke is not None)
            executive.makes_way &= request.state is not State.IDLE
            if fault.broke is Break.RESTART:
                self._tasks.origin = None
        if self._estimator.phase is Phase.WAITING and (executive.must_brake or not request.active):
            executive.halt(self.now)
        if request.active and len(request.waypoints):
            self._pass_waypoints()
        self._commitment.avoidance.head_for(request.waypoints)
        if request.active and request.goal and not len(request.waypoints):
            self._conclude(executive.ending(request.goal, request.state is State.MOVING))
        job = self.jobs.job
        executive.decide(self.now, job.first_step if isinstance(job, PlanJob) else 0)
        if request.state is State.MOVING and executive.lost_plan(self.now):
            self._replan(_TOO_RISKY)
        job = self.jobs.job
        guides = isinstance(job, PlanJob) and executive.reports.tracks.predictions(self.now)
        if job is not None and not guides and not executive.still_leads_to(job):
            self.jobs.cancel()

    def _pass_waypoints(self) -> None:
        """Count off what the robot has passed, and turn back if its plan has gone by the next."""
        request, scenario, estimate = self.request, self._scenario, self._estimator.estimate
        if estimate is None or self._estimator.phase is not Phase.TRACKING:
            return
        position = scenario.robot_model.position(estimate.mean)
        if request.move_to(position, scenario.waypoint_tolerance):
            self._tasks.misses = 0
            self._tasks.exploration.moved_on()
        plan = self._commitment.plan if request.state is State.MOVING else None
        if plan and goes_by(scenario, estimate, plan, request.waypoints):
            self._missed("a waypoint", "goal.waypoint_tolerance")

    def _conclude(self, ending: Ending) -> None:
        if ending is Ending.ARRIVED:
            self._end(State.ARRIVED, ResultCode.NONE, "")
        elif ending is Ending.MISSED:
            self._missed("the goal", "goal.tolerance")

    def _missed(self, what: str, key: str) -> None:
        self._tasks.misses += 1
        if self._tasks.misses < _MOST_MISSES:
            self._replan(f"the plan left the robot too far from {what}")
        else:
            message = f"{_MOST_MISSES} plans left the robot too far from {what}: raise {key}"
            self._end(State.FAILED, ResultCode.INFEASIBLE, message)

    def _replan(self, message: str) -> None:
        self.jobs.cancel()
        self._counts.stops += 1
        self.request.enter(State.PLANNING, ResultCode.NONE, message)
        if self._planned_in is self._executive.situation(self.now):
            # Nothing has changed since that plan came, so another would meet the same end.
            self.request.retry_at = self.now + self._scenario.dt / 2

    def _end(self, state: State, code: ResultCode, message: str) -> None:
        self.jobs.cancel()
        self._counts.stops += self.request.state is State.MOVING and state is not State.ARRIVED
        self._executive.makes_way &= state is State.ARRIVED
        self._executive.end_mission(self.now)
        self.request.enter(state, code, message)
        self.outcomes.append(Outcome(self.request.count, code, message))
