"""The online loop as a state machine: events in, estimate and schedule out.

Time is an argument and solves are jobs for the caller to run, so the planner node and Monte
Carlo run this same code. After any event, read `estimate`, `schedule`, `take_outcomes` and
`next_job`. Only `Job.run` may be called from another thread. See docs/mission.md.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ofcs_ros.estimation.clocked import ClockedEstimator
from ofcs_ros.estimation.estimator import Break, Phase
from ofcs_ros.estimation.readings import Estimate, Health, Measurement, Observation
from ofcs_ros.mission.arrival import Ending
from ofcs_ros.mission.dispatcher import Dispatcher, Punctuality
from ofcs_ros.mission.events import Counts, MissionSettings, Outcome, ResultCode, State, Status
from ofcs_ros.mission.executive import Executive
from ofcs_ros.mission.jobs import Answer, Job, PlanJob, ResolveJob, failure, risky_stop
from ofcs_ros.mission.lookout import Lookout
from ofcs_ros.mission.requests import Request, as_goal, cause_of
from ofcs_ros.mission.schedule import Schedule
from ofcs_ros.mission.sensing import Localisation, localisation
from ofcs_ros.mission.situation import Situation
from ofcs_ros.mission.status import condition, hindrance, status_of
from ofcs_ros.mission.tasks import Tasks
from ofcs_ros.planning.safety.corridor import Corridor
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.steering.plan import Plan
from ofcs_ros.steering.problem import Goal
from ofcs_ros.world.obstacles import World
from ofcs_ros.world.predictions import Predictions
from ofcs_ros.world.scan import Scan
from ofcs_ros.world.tracks import Tracks

_TOO_RISKY = "the plan has lost its certificate"
#: Plans that may end too far from the goal, before its tolerance counts as out of reach.
_MOST_MISSES = 20
#: Seconds between attempts of a blocked robot to find a way in its new scans.
_SCANS_WAIT = 0.3
_DEFAULTS = MissionSettings()


class Mission:
    """Starts idle in the scenario's world. `prior` is the first estimate, if not the start's mean.

    A refused event raises `InputError` and leaves the goal and the plan as they were.
    """

    def __init__(
        self, scenario: Scenario, settings: MissionSettings = _DEFAULTS, prior: Array | None = None
    ) -> None:
        if settings.options.solver == "block":
            raise InputError("solver", "block plans need past measurements, so cannot be flown")
        self._scenario, self._settings = scenario, settings
        self.counts = Counts()
        self._executive = Executive(scenario, settings, self.counts, prior)
        self._estimator, self._commitment = self._executive.estimator, self._executive.commitment
        self._jobs = Dispatcher(scenario.dt, settings.planning_time)
        self._request, self._tasks = Request(), Tasks(scenario, settings, scenario.goal)
        self._outcomes: list[Outcome] = []
        self._planned_in: Situation | None = None
        self._now = -math.inf

    # What comes out

    @property
    def estimate(self) -> Estimate | None:
        """The latest estimate: a new object whenever there is one to publish."""
        return self._estimator.estimate

    @property
    def schedule(self) -> Schedule | None:
        """The law in force: a new object whenever it changes, and None while there is none."""
        return self._executive.schedule

    @property
    def schedule_id(self) -> int:
        return self._executive.timeline.count

    @property
    def job(self) -> Job | None:
        """The job whose answer is awaited."""
        return self._jobs.job

    @property
    def state(self) -> State:
        return condition(self._request, self._executive)[0]

    @property
    def bounds(self) -> Array:
        """The mission's bounds on the chance of any state violation, and of any input violation."""
        return np.minimum(self._commitment.ledger.bound, 1.0)

    @property
    def risk_bound(self) -> float:
        return float(self.bounds[0])

    @property
    def corridor(self) -> Corridor:
        """The committed motion's faces, by absolute step."""
        return self._commitment.motion.rows.corridor

    def status(self) -> Status:
        return status_of(self._scenario, self._request, self._executive)

    def remaining_plan(self) -> Plan | None:
        """Return the committed motion, given the estimate. None while at rest."""
        remaining = self._executive.remaining()
        return remaining.plan if remaining else None

    @property
    def measurement_timeout(self) -> float:
        return self._estimator.timeout

    def health(self, now: float) -> Health:
        return self._estimator.health(now)

    def localisation(self) -> Localisation | None:
        return localisation(self._executive.robot, self._estimator)

    @property
    def tracks(self) -> Tracks:
        """The tracked obstacles, which `world_at` leaves out."""
        return self._executive.reports.tracks

    def predictions(self, now: float) -> Predictions | None:
        return self.tracks.predictions(now)

    def world_at(self, now: float) -> World:
        return self._executive.reports.at(now)

    @property
    def lookout(self) -> Lookout | None:
        """What the lidar has seen, and how it is doing."""
        return self._executive.lookout

    @property
    def route(self) -> Array | None:
        """The hoped-for way from the end of the active plan on, if that is short of the goal."""
        return self._commitment.plan.beyond if self._commitment.plan else None

    def velocity(self, now: float) -> Array:
        """Return the velocity to command: for a `model` in the fixed frame, else in its own."""
        if self._executive.drive is None:
            raise RuntimeError("velocity commands need MissionSettings(own_clock=True)")
        return self._executive.drive.velocity(now)

    def take_outcomes(self) -> list[Outcome]:
        """Return how goals have ended since the last call."""
        outcomes, self._outcomes = self._outcomes, []
        return outcomes

    # Events

    def set_goal(self, target: Goal | ArrayLike, now: float) -> int:
        """Head for a goal, or to rest at a place, and return the number of its `Outcome`.

        The active plan goes on until the new one takes over.
        """
        goal = as_goal(self._scenario, target)
        self._set_clock(now)
        if self._request.active:
            self._outcomes.append(
                Outcome(self._request.count, ResultCode.PREEMPTED, "a new goal came")
            )
        if not self._request.renew(goal):
            self._start_mission()
        return self._request.count

    def cancel(self, now: float) -> None:
        """Give up the goal, if there is one, and stop."""
        self._set_clock(now)
        if self._request.active:
            self._end(State.IDLE, ResultCode.CANCELED, "the goal was canceled")

    def set_world(self, world: World, now: float) -> None:
        """Take `world` as it is at `now`. The committed motion is certified against it at once."""
        if not world.empty and not self._scenario.robot_model.has_position:
            raise InputError("obstacles", "need a state that begins (x, y)")
        self._set_clock(now)
        reported = self.tracks.count
        if self._executive.reports.report(world, now):
            self._request.retry_at = min(self._request.retry_at, now)
            self._update()
        elif self.tracks.count > reported and not self._executive.step_is_due(now):
            self._update()

    def measure(self, measurement: Measurement, now: float) -> None:
        """Take a reading of the scenario's own sensor, which arrived at `now`."""
        self._set_clock(now)
        try:
            self._executive.measure(measurement, now)
        finally:  # a refused outlier still moves the estimate on
            self._update()

    def observe(self, observation: Observation, now: float) -> None:
        """Take a reading of any sensor, which arrived at `now`."""
        self.tick(now)
        self._executive.observe(observation, now)
        self._update()

    def scan(self, scan: Scan, now: float) -> None:
        """Take a scan of the scenario's lidar, which arrived at `now`."""
        self._set_clock(now)
        self._executive.scan(scan, now)
        self._update()

    def lose_place(self, cause: str, now: float) -> None:
        """Stop a real base, for this `cause`, until its place is observed again."""
        self.tick(now)
        if isinstance(self._estimator, ClockedEstimator):
            self._estimator.lose_place(cause)
            self._update()

    def turn(self, heading: float, stamp: float = 0.0) -> None:
        """Take the heading of a real base under a `model` scenario, for its limits and scans."""
        self._executive.turn(heading, stamp)

    def tick(self, now: float) -> None:
        """Let time pass: predict through gaps, and act on timeouts."""
        self._set_clock(now)
        settings, job = self._settings, self._jobs.job
        if job is not None and now - self._jobs.issued > settings.solve_timeout:
            job.deadline.cancel()
            self.finish(job, failure(f"the solver took over {settings.solve_timeout:g} s"), now)
        self._executive.advance(now)
        self._update()
        if (
            self._request.blocked_for(now, self._executive.trouble is not None)
            > settings.blocked_timeout
        ):
            self._end(State.FAILED, *hindrance(self._request, self._executive))

    # Solves

    def next_job(self, now: float) -> Job | None:
        """Return a solve to run and hand to `finish`, if one is due and none is out.

        A job that events overtake is cancelled through its deadline, and need not be handed back.
        """
        self._set_clock(now)
        self._update()
        request, jobs, executive = self._request, self._jobs, self._executive
        if jobs.job is not None or not request.active or not executive.can_plan:
            return None
        situation, job = executive.situation(now), None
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
        request.from_rest, step = executive.prepare_takeover(
            now, jobs.lead(PlanJob), self._tasks.goal
        )
        return jobs.issue(
            self._tasks.plan_job(self._commitment, situation, step), situation.step, now
        )

    def finish(self, job: Job, answer: Answer, now: float) -> None:
        """Take back a job with the answer of its `run`. One that was cancelled is ignored."""
        self._set_clock(now)
        self._update()
        if job is not self._jobs.job:
            return
        situation, solved = self._executive.situation(now), answer.result.plan is not None
        timing = self._jobs.collect(job, solved, situation.next_step - 1, now)
        if solved and isinstance(job, PlanJob) and (later := self._tasks.retimed(job, situation)):
            job, timing = later, Punctuality.GOOD
        self.counts.record(answer.result, answer.seconds, isinstance(job, ResolveJob))
        self.counts.late += timing is Punctuality.LATE
        self._tasks.exploration.learn(answer)
        # Among people, a plan that is too late to be followed still shows the way.
        guides = self._executive.among_people(situation)
        if isinstance(job, ResolveJob):
            self._take_resolve(job, answer, timing is Punctuality.GOOD)
        elif isinstance(job, PlanJob) and not solved:
            self._no_plan(job, answer)
        elif isinstance(job, PlanJob) and (timing is Punctuality.GOOD or guides):
            self._take_plan(job, answer)
        self._update()

    def _take_resolve(self, job: ResolveJob, answer: Answer, in_time: bool) -> None:
        active = self._commitment.plan
        if active is None or not in_time:
            return
        if answer.added_moment is not None:
            plan = self._tasks.resolved(active, job, answer)
            self.counts.accepted += self._executive.offer(job, plan, self._now)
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
        elif self._executive.offer(job, plan, self._now):
            self._tasks.origin, self._tasks.under_way = plan.motion.schedule.origin, True
            self.counts.plans += 1
            self._planned_in = self._executive.situation(self._now)
            raised = answer.planned is not None and answer.planned.budget_raised
            self._request.enter(
                State.MOVING, ResultCode.NONE, answer.result.message if raised else ""
            )
        elif self._executive.trouble:
            self._request.retry_at = self._now + self._settings.retry_period

    def _no_plan(self, job: PlanJob, answer: Answer) -> None:
        request, code, message = self._request, cause_of(answer), answer.result.message
        if self._goes_on():
            return
        for sensor in (self.localisation(), self.lookout):
            message += f"; {sensor.remark}" if sensor and sensor.remark else ""
        if request.hopeless(answer, self._tasks.under_way, self.world_at(self._now)):
            self._end(State.FAILED, code, message)
            return
        self._executive.halt(self._now)
        changed = job.situation.world_version != self._executive.reports.version
        wait = 0.0 if changed else self._settings.retry_period
        if self.lookout:  # each scan is a change
            wait = min(_SCANS_WAIT, self._settings.retry_period)
            if not request.from_rest or self._tasks.exploration.still_trying:
                self.counts.stops += request.state is State.MOVING
                request.enter(State.PLANNING, ResultCode.NONE, message)
                request.retry_at = self._now + self._scenario.dt / 2
                return
        request.block(code, message, self._now, wait)

    def _goes_on(self) -> bool:
        """Tell whether the robot is under way on a certified plan, and can do without another."""
        plan, estimate = self._commitment.plan, self.estimate
        if self._commitment.weaving and self._request.state is State.MOVING:
            return not self._commitment.avoidance.stalled(self._executive.situation(self._now))
        under_way = plan and estimate and estimate.step < plan.goal_step
        return bool(under_way and self._request.state is State.MOVING and self._commitment.complete)

    # Reactions

    def _update(self) -> None:
        """Bring the motion, the state and the job up to date with the belief and the world."""
        request, executive = self._request, self._executive
        if (fault := executive.take_fault(self._now)) is not None:
            self._jobs.cancel()
            request.interrupt(fault.message if self.counts.plans else "", fault.broke is not None)
            if fault.broke is Break.RESTART:
                self._tasks.origin = None
        if self._estimator.phase is Phase.WAITING and (executive.must_brake or not request.active):
            executive.halt(self._now)
        if request.active and request.goal:
            self._conclude(executive.ending(request.goal, request.state is State.MOVING))
        job = self._jobs.job
        makes_way = self._settings.make_way and (request.active or request.state is State.ARRIVED)
        executive.decide(self._now, job.first_step if isinstance(job, PlanJob) else 0, makes_way)
        if request.state is State.MOVING and executive.lost_plan(self._now):
            self._replan(_TOO_RISKY)
        if (job := self._jobs.job) is not None and not executive.still_leads_to(job):
            if not (isinstance(job, PlanJob) and self.predictions(self._now)):
                self._jobs.cancel()

    def _conclude(self, ending: Ending) -> None:
        if ending is Ending.ARRIVED:
            self._end(State.ARRIVED, ResultCode.NONE, "")
        elif ending is Ending.MISSED:
            self._tasks.misses += 1
            if self._tasks.misses < _MOST_MISSES:
                self._replan("the plan ended too far from the goal")
            else:
                message = (
                    f"{_MOST_MISSES} plans ended outside the goal's tolerance: raise goal.tolerance"
                )
                self._end(State.FAILED, ResultCode.INFEASIBLE, message)

    def _set_clock(self, now: float) -> None:
        if not math.isfinite(now):
            raise InputError("now", f"is {now}")
        # A step back within a period is jitter between threads, or a wall clock being trimmed.
        if now < self._now - self._scenario.dt:
            self._executive.shift_clock(now - self._now)
            self._request.shift_clock(now - self._now)
            self._jobs.cancel()
        self._now = now

    def _start_mission(self) -> None:
        self._jobs.cancel()
        self._executive.new_mission()
        self._tasks = Tasks(
            self._scenario, self._settings, self._request.goal or self._scenario.goal
        )

    def _replan(self, message: str) -> None:
        self._jobs.cancel()
        self.counts.stops += 1
        self._request.enter(State.PLANNING, ResultCode.NONE, message)
        if self._planned_in is self._executive.situation(self._now):
            # Nothing has changed since that plan came, so another would meet the same end.
            self._request.retry_at = self._now + self._scenario.dt / 2

    def _end(self, state: State, code: ResultCode, message: str) -> None:
        self._jobs.cancel()
        self.counts.stops += self._request.state is State.MOVING and state is not State.ARRIVED
        self._executive.end_mission(self._now)
        self._request.enter(state, code, message)
        self._outcomes.append(Outcome(self._request.count, code, message))
