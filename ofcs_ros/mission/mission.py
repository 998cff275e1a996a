"""The online loop as a state machine: events in, estimate and schedule out.

Time is an argument and solves are jobs for the caller to run, so the planner node and Monte
Carlo run this same code. After any event, read `estimate`, `schedule`, `take_outcomes` and
`next_job`. Only `Job.run` may be called from another thread. See docs/theory/planning.md.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ofcs_ros.estimation.clocked import ClockedEstimator
from ofcs_ros.estimation.readings import Estimate, Health, Measurement, Observation
from ofcs_ros.mission.arrival import time_left
from ofcs_ros.mission.events import Counts, MissionSettings, Outcome, State, Status
from ofcs_ros.mission.executive import Executive
from ofcs_ros.mission.jobs import Answer, Job
from ofcs_ros.mission.lookout import Lookout
from ofcs_ros.mission.pursuit import Pursuit
from ofcs_ros.mission.requests import as_goal
from ofcs_ros.mission.schedule import Schedule
from ofcs_ros.mission.sensing import Localisation, localisation
from ofcs_ros.mission.status import condition, status_of
from ofcs_ros.planning.safety.corridor import Corridor
from ofcs_ros.planning.scenario import NO_WAYPOINTS, Scenario
from ofcs_ros.robots.model import RobotModel
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.steering.plan import Plan
from ofcs_ros.steering.problem import Goal
from ofcs_ros.world.obstacles import World
from ofcs_ros.world.predictions import Predictions
from ofcs_ros.world.scan import Scan
from ofcs_ros.world.tracks import Tracks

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
        self._scenario = scenario
        self.counts = Counts()
        self._executive = Executive(scenario, settings, self.counts, prior)
        self._estimator, self._commitment = self._executive.estimator, self._executive.commitment
        self._pursuit = Pursuit(scenario, settings, self._executive, self.counts)
        self._request = self._pursuit.request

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
        return self._pursuit.jobs.job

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

    def time_remaining(self) -> float:
        """Estimate the seconds to the goal. It is 0 while there is no motion to go by."""
        goal, estimate = self._request.goal, self.estimate
        if goal is None or estimate is None or self.state is not State.MOVING:
            return 0.0
        return time_left(self._scenario, goal, self.waypoints, estimate, self._commitment.plan)

    def remaining_plan(self) -> Plan | None:
        """Return the committed motion, given the estimate. None while at rest."""
        remaining = self._executive.remaining()
        return remaining.plan if remaining else None

    @property
    def measurement_timeout(self) -> float:
        return self._estimator.timeout

    def health(self, now: float) -> Health:
        return self._estimator.health(now)

    @property
    def robot(self) -> RobotModel:
        """The robot, with the localiser's error that plans now count on."""
        return self._executive.robot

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

    @property
    def waypoints(self) -> Array:
        """The active goal's waypoints that have not been passed yet, (k, 2)."""
        return self._request.waypoints if self._request.active else NO_WAYPOINTS

    def velocity(self, now: float) -> Array:
        """Return the velocity to command: for a `model` in the fixed frame, else in its own."""
        if self._executive.drive is None:
            raise RuntimeError("velocity commands need MissionSettings(own_clock=True)")
        return self._executive.drive.velocity(now)

    def take_outcomes(self) -> list[Outcome]:
        """Return how goals have ended since the last call."""
        outcomes, self._pursuit.outcomes = self._pursuit.outcomes, []
        return outcomes

    # Events

    def set_goal(
        self, target: Goal | ArrayLike, now: float, waypoints: ArrayLike | None = None
    ) -> int:
        """Head for a goal, or to rest at a place, and return the number of its `Outcome`.

        The way leads past `waypoints`, (k, 2); the scenario's own goal has the scenario's. The
        active plan goes on until the new one takes over.
        """
        scenario = self._scenario
        goal = as_goal(scenario, target)
        if waypoints is None:
            waypoints = scenario.waypoints if goal is scenario.goal else ()
        points = scenario.as_waypoints(waypoints)
        self._set_clock(now)
        self._pursuit.set_goal(goal, points)
        return self._request.count

    def cancel(self, now: float) -> None:
        """Give up the goal, if there is one, and stop."""
        self._set_clock(now)
        self._pursuit.cancel()

    def set_world(self, world: World, now: float) -> None:
        """Take `world` as it is at `now`. The committed motion is certified against it at once."""
        if not world.empty and not self._scenario.robot_model.has_position:
            raise InputError("obstacles", "need a state that begins (x, y)")
        self._set_clock(now)
        reported = self.tracks.count
        if self._executive.reports.report(world, now):
            self._request.retry_at = min(self._request.retry_at, now)
            self._pursuit.update()
        elif self.tracks.count > reported and not self._executive.step_is_due(now):
            self._pursuit.update()

    def measure(self, measurement: Measurement, now: float) -> None:
        """Take a reading of the scenario's own sensor, which arrived at `now`."""
        self._set_clock(now)
        try:
            self._executive.measure(measurement, now)
        finally:  # a refused outlier still moves the estimate on
            self._pursuit.update()

    def observe(self, observation: Observation, now: float) -> None:
        """Take a reading of any sensor, which arrived at `now`."""
        self.tick(now)
        self._executive.observe(observation, now)
        self._pursuit.update()

    def scan(self, scan: Scan, now: float) -> None:
        """Take a scan of the scenario's lidar, which arrived at `now`."""
        self._set_clock(now)
        self._executive.scan(scan, now)
        self._pursuit.update()

    def lose_place(self, cause: str, now: float) -> None:
        """Stop a real base, for this `cause`, until its place is observed again."""
        self.tick(now)
        if isinstance(self._estimator, ClockedEstimator):
            self._estimator.lose_place(cause)
            self._pursuit.update()

    def turn(self, heading: float, stamp: float = 0.0) -> None:
        """Take the heading of a real base under a `model` scenario, for its limits and scans."""
        self._executive.turn(heading, stamp)

    def tick(self, now: float) -> None:
        """Let time pass: predict through gaps, and act on timeouts."""
        self._set_clock(now)
        self._pursuit.tick()

    # Solves

    def next_job(self, now: float) -> Job | None:
        """Return a solve to run and hand to `finish`, if one is due and none is out.

        A job that events overtake is cancelled through its deadline, and need not be handed back.
        """
        self._set_clock(now)
        return self._pursuit.next_job()

    def finish(self, job: Job, answer: Answer, now: float) -> None:
        """Take back a job with the answer of its `run`. One that was cancelled is ignored."""
        self._set_clock(now)
        self._pursuit.finish(job, answer)

    def _set_clock(self, now: float) -> None:
        if not math.isfinite(now):
            raise InputError("now", f"is {now}")
        # A step back within a period is jitter between threads, or a wall clock being trimmed.
        if now < self._pursuit.now - self._scenario.dt:
            self._executive.shift_clock(now - self._pursuit.now)
            self._request.shift_clock(now - self._pursuit.now)
            self._pursuit.jobs.cancel()
        self._pursuit.now = now
