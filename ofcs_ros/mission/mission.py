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
from ofcs_ros.estimation.stepped import SteppedEstimator
from ofcs_ros.mission.dispatcher import Dispatcher, Timing
from ofcs_ros.mission.events import (
    Counts,
    Estimate,
    Health,
    Measurement,
    MissionSettings,
    Observation,
    Outcome,
    ResultCode,
    State,
    Status,
)
from ofcs_ros.mission.jobs import Answer, Job, PlanJob, ResolveJob, failure
from ofcs_ros.mission.leg import implausible
from ofcs_ros.mission.pilot import Pilot
from ofcs_ros.mission.requests import Request, as_goal, cause_of
from ofcs_ros.mission.schedule import Schedule
from ofcs_ros.mission.surroundings import Surroundings
from ofcs_ros.mission.timeline import Timeline
from ofcs_ros.planning.outcome import Planned
from ofcs_ros.planning.planner import warm_up
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.steering.plan import Plan
from ofcs_ros.steering.problem import Goal
from ofcs_ros.world.obstacles import World

__all__ = ["Mission", "warm_up"]

#: Seconds for which a plan that has lost its certificate may run on while another is sought.
_REACTION = 0.3
_TOO_RISKY = "the world changed, and the plan is too risky now"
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
        #: The route and corridor of the latest new plan.
        self.planned: Planned | None = None
        self._timeline, self._world = Timeline(scenario), Surroundings(scenario.world)
        parts = (scenario, settings, self._timeline, self.counts)
        self._estimator = (
            ClockedEstimator(*parts)
            if settings.own_clock
            else SteppedEstimator(*parts, scenario.start.mean if prior is None else prior)
        )
        self._pilot = Pilot(scenario, settings, self._timeline, self._estimator, self._world)
        self._jobs = Dispatcher(scenario.dt, settings.planning_time)
        self._request = Request()
        self._outcomes: list[Outcome] = []
        self._now = -math.inf
        self._jumps = self._restarts = 0
        self._held = False  # the plant waits at step 0 for the first plan
        self._silent = False  # the measurements have timed out
        self._debt_due = 0  # the step by which a repair must be in
        self._basis = (0, 0, 0)  # goal, law and world that the job out was made for

    @property
    def estimate(self) -> Estimate | None:
        """The latest estimate: a new object whenever there is one to publish."""
        return self._estimator.estimate

    @property
    def schedule(self) -> Schedule | None:
        """The law in force: a new object whenever it changes, and None while there is none."""
        return None if self._held or self.estimate is None else self._timeline.schedule

    @property
    def schedule_id(self) -> int:
        return self._timeline.count

    @property
    def state(self) -> State:
        return State.NO_DATA if self._silent else self._request.state

    @property
    def risk_bound(self) -> float:
        return min(self._pilot.granted, 1.0)

    def status(self) -> Status:
        request, estimate, plan = self._request, self.estimate, self.remaining_plan()
        cause, message = request.cause, request.message
        if self._silent:
            cause = ResultCode.SENSOR_TIMEOUT
            message = f"no usable measurement for over {self._estimator.timeout:g} s"
        elif estimate is None and request.active:
            message = "waiting for the first measurement"
        distance = 0.0
        if estimate is not None and request.goal is not None and request.state is not State.IDLE:
            way = plan.mean if plan and self.state is State.MOVING else request.goal.mean[None]
            points = np.vstack((estimate.mean, way))[:, :2]
            distance = float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
        risk = 0.0 if plan is None else plan.state_risk if plan.state_risk < 1 else 1.0
        step, goal = estimate.step if estimate else 0, request.goal.mean if request.goal else None
        return Status(
            self.state, cause, message, step, request.count, goal, distance, self.risk_bound, risk
        )

    def remaining_plan(self) -> Plan | None:
        """Return the rest of the plan, or of a stop, given the estimate. None while at rest."""
        return None if self.schedule is None else self._pilot.remaining()

    def health(self, now: float) -> Health:
        return self._estimator.health(now)

    def world_at(self, now: float) -> World:
        return self._world.at(now)

    def velocity(self, now: float) -> Array:
        """Return the velocity to command to a real base, in the world's frame."""
        if not isinstance(self._estimator, ClockedEstimator):
            raise RuntimeError("velocity commands need MissionSettings(own_clock=True)")
        return self._estimator.velocity(now)

    def take_outcomes(self) -> list[Outcome]:
        """Return how goals have ended since the last call."""
        outcomes, self._outcomes = self._outcomes, []
        return outcomes

    def set_goal(self, target: Goal | ArrayLike, now: float) -> int:
        """Head for a goal, or to rest at (x, y), and return the number of its `Outcome`.

        The running plan goes on until the new one takes over.
        """
        goal = as_goal(self._scenario, target)
        self._set_clock(now)
        if self._request.active:
            self._outcomes.append(
                Outcome(self._request.count, ResultCode.PREEMPTED, "a new goal came")
            )
        if not self._request.renew(goal):
            self._pilot.new_mission()
        return self._request.count

    def cancel(self, now: float) -> None:
        """Give up the goal, if there is one, and stop."""
        self._set_clock(now)
        if self._request.active:
            self._end(State.IDLE, ResultCode.CANCELED, "the goal was canceled")

    def set_world(self, world: World, now: float) -> None:
        """Take `world` as it is at `now`. A running plan is certified against it at once."""
        if not world.empty and self._scenario.system.states < 2:
            raise InputError("obstacles", "need a state that begins (x, y)")
        self._set_clock(now)
        if self._world.report(world, now):
            self._request.retry_at = min(self._request.retry_at, now)
            self._recertify()

    def measure(self, measurement: Measurement, now: float) -> None:
        """Take a reading of the scenario's own sensor, which arrived at `now`."""
        if not isinstance(self._estimator, SteppedEstimator):
            raise RuntimeError("with MissionSettings(own_clock=True), use observe")
        self._set_clock(now)
        try:
            self._estimator.measure(measurement, now)
        except InputError:
            self.counts.rejected += 1
            self._stepped()
            raise
        self._heard()

    def observe(self, observation: Observation, now: float) -> None:
        """Take a reading of any sensor, which arrived at `now`."""
        if not isinstance(self._estimator, ClockedEstimator):
            raise RuntimeError("observe needs MissionSettings(own_clock=True)")
        self.tick(now)
        try:
            self._estimator.observe(observation, now)
        except InputError:
            self.counts.rejected += 1
            raise
        self._heard()

    def tick(self, now: float) -> None:
        """Let time pass: predict through gaps, and act on timeouts."""
        self._set_clock(now)
        settings, request, job = self._settings, self._request, self._jobs.job
        if job is not None and now - self._jobs.issued > settings.solve_timeout:
            self.finish(job, failure(f"the solver took over {settings.solve_timeout:g} s"), now)
        if request.active and now - request.blocked_since > settings.blocked_timeout:
            self._end(State.FAILED, request.cause, request.message)
        if self.estimate is None or self._held:
            return
        self._estimator.advance(now)
        if self._estimator.estimate is None:
            self._lose_track()
            return
        if not self._silent and now - self._estimator.heard > self._estimator.timeout:
            self._silent = True
            self._pilot.void()
            self._replan(1, "measurements were lost")
        self._stepped()

    def next_job(self, now: float) -> Job | None:
        """Return a solve to run and hand to `finish`, if one is due and none is out."""
        estimate, request, jobs = self.estimate, self._request, self._jobs
        if jobs.job is not None or estimate is None or self._silent or self._estimator.settling:
            return None
        job: Job | None = None
        if request.state is State.MOVING:
            job = self._pilot.resolve_job(estimate.step + jobs.lead(ResolveJob))
        elif request.active and request.goal is not None and now >= request.retry_at:
            request.from_rest = self._held or estimate.step >= self._timeline.rest_step
            if request.from_rest and self._settings.own_clock:
                self._pilot.stop(estimate.step + 1)  # such a base rests wherever it is put
            step = 0 if self._held else estimate.step + jobs.lead(PlanJob)
            job = self._pilot.plan_job(request.goal, step)
        self._basis = (request.version, self._timeline.revision, self._world.version)
        return jobs.issue(job, estimate.step, now)

    def finish(self, job: Job, answer: Answer, now: float) -> None:
        """Take back a job with the answer of its `run`. One that events overtook is dropped."""
        self._set_clock(now)
        if job is not self._jobs.job:
            return
        # A plant that waits for its first plan has not begun step 0.
        step = self.estimate.step if self.estimate and not self._held else -1
        solved = answer.result is not None and answer.result.plan is not None
        timing = self._jobs.collect(job, solved, step, now)
        self.counts.record(answer.result, answer.seconds, isinstance(job, ResolveJob))
        if self._basis[:2] != (self._request.version, self._timeline.revision):
            return
        self.counts.late += timing is Timing.LATE
        if isinstance(job, ResolveJob) and job.leg is self._pilot.leg:
            if answer.reserve is not None and timing is Timing.GOOD:
                self._pilot.accept(job, answer)
                self.counts.accepted += 1
            elif job.leg.reserve.state < 0 and not self._pilot.write_off():
                self._replan(self._reaction(), _TOO_RISKY)
            elif job.disturbed and answer.running_risk > self._pilot.alarm:
                self._pilot.void()
                self._replan(self._reaction(), "the robot was disturbed, and the plan is too risky")
        elif isinstance(job, PlanJob) and not solved:
            self._no_plan(answer)
        elif isinstance(job, PlanJob) and timing is Timing.GOOD:
            assert answer.result is not None
            self._pilot.adopt(job, answer)
            self.planned, self.counts.plans = answer.planned, self.counts.plans + 1
            raised = answer.planned is not None and answer.planned.budget_raised
            self._request.enter(
                State.MOVING, ResultCode.NONE, answer.result.message if raised else ""
            )
            self._release()
            if self._basis[2] != self._world.version:
                self._recertify()

    def _set_clock(self, now: float) -> None:
        if not math.isfinite(now):
            raise InputError("now", f"is {now}")
        # A step back within a period is jitter between threads, or a wall clock being trimmed.
        if now < self._now - self._scenario.dt:
            self._world.shift_clock(now - self._now)
            self._jobs.issued = now
            self._request.shift_clock(now - self._now)
            self._estimator.forget()
            self._lose_track()
        self._now = now

    def _lose_track(self) -> None:
        """Nothing that was planned refers to the time or the place of the robot any more."""
        self._pilot.leg, self._held, self._silent = None, False, False
        self._request.interrupt("the clock jumped")
        self._timeline.revision += 1

    def _heard(self) -> None:
        """React to a measurement that was used."""
        estimator, estimate, self._silent = self._estimator, self.estimate, False
        assert estimate is not None
        jumped = estimator.jumps != self._jumps
        if jumped:
            self._jumps, self._held = estimator.jumps, estimator.pristine
            self._pilot.void()
            if estimator.restarts != self._restarts:
                self._restarts = estimator.restarts
                self._pilot.new_mission()
                if not self._settings.own_clock:
                    self._world.rewind()
                if not self._held:
                    self._world.start(estimator.time_of(0))
            self._request.interrupt("the filter started afresh" if self.counts.plans else "")
        if jumped or estimator.settling:
            # Each reading tells more of the velocity, so the stop is made anew each time.
            self._pilot.stop(estimate.step)
        if self._held and not (estimator.pristine and self._request.active):
            self._release()
        self._stepped()

    def _release(self) -> None:
        """Publish the first schedule. Time starts now for a plant that has been waiting."""
        if self._held:
            self._held, self._estimator.heard = False, self._now
            self._world.start(self._estimator.time_of(0))

    def _stepped(self) -> None:
        """React to the step that has been reached."""
        estimate, leg, request = self.estimate, self._pilot.leg, self._request
        if estimate is None:
            return
        self._timeline.renew(self._estimator.oldest_step, estimate.step)
        if leg is None:
            return
        if (
            leg.reserve.state < 0
            and estimate.step >= self._debt_due
            and not self._pilot.write_off()
        ):
            self._replan(1, _TOO_RISKY)
        elif estimate.step >= leg.end_step and not estimate.predicted:
            self._pilot.leg = None
            if request.state is not State.MOVING:
                return
            # After a gap the plan's end is past, and the stop that follows it is the yardstick.
            schedule = self._timeline.schedule
            miss = estimate.mean - schedule.mean[estimate.step - schedule.first_step]
            if implausible(miss, leg.problem.goal.covariance, 5.0):
                self._pilot.void()
                self._replan(1, "the plan ended too far from the goal")
            else:
                self._end(State.ARRIVED, ResultCode.NONE, "")

    def _recertify(self) -> None:
        leg, estimate = self._pilot.leg, self.estimate
        if leg is None or estimate is None:
            return
        risk = self._pilot.recertify()
        assert self._pilot.leg is not None
        if self._pilot.leg.reserve.state >= 0:
            return
        if not risk <= self._pilot.alarm:
            self._replan(self._reaction(), _TOO_RISKY)
        elif leg.reserve.state >= 0:
            self._debt_due = estimate.step + max(math.floor(_REACTION / self._scenario.dt), 1) + 1

    def _reaction(self) -> int:
        """Return the steps until a stop: as many as a new plan takes, if they are few."""
        lead = self._jobs.lead(PlanJob)
        return lead if lead * self._scenario.dt <= _REACTION * 1.001 else 1

    def _replan(self, lead: int, message: str) -> None:
        """Schedule a stop, which a new plan replaces if it is there in time."""
        self._stop(lead)
        if self._request.state is State.MOVING:
            self._request.enter(State.PLANNING, ResultCode.NONE, message)

    def _stop(self, lead: int) -> None:
        if self.estimate is not None and not self._held:
            self.counts.stops += self._pilot.leg is not None
            if self.estimate.step + lead < self._timeline.rest_step or self._pilot.leg:
                self._pilot.stop(self.estimate.step + lead)

    def _no_plan(self, answer: Answer) -> None:
        assert answer.result is not None
        request, cause, message = self._request, cause_of(answer), answer.result.message
        if request.hopeless(answer, self._pilot.origin is not None, self.world_at(self._now)):
            self._end(State.FAILED, cause, message)
            return
        self._stop(1)
        self._release()
        changed = self._basis[2] != self._world.version
        request.block(cause, message, self._now, 0.0 if changed else self._settings.retry_period)

    def _end(self, state: State, cause: ResultCode, message: str) -> None:
        if state is not State.ARRIVED:
            self._stop(1)
        self._release()
        self._request.enter(state, cause, message)
        self._outcomes.append(Outcome(self._request.count, cause, message))
