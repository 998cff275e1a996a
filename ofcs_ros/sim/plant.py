"""The simulated robot: a linear system or a base, and the controller that follows a schedule."""

from __future__ import annotations

import collections
import math

import numpy as np
from numpy.typing import ArrayLike

from ofcs_ros.estimation.readings import Estimate, Measurement, check_step
from ofcs_ros.mission.schedule import Schedule, check_schedule
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.lengths import as_coordinates
from ofcs_ros.robots.outline import wrapped
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.sim.chassis import Chassis
from ofcs_ros.sim.crowd import Replay, replay
from ofcs_ros.sim.lidar import SimulatedLidar
from ofcs_ros.sim.tracker import SimulatedTracker, has_reports, is_tracked
from ofcs_ros.steering.checks import Array, InputError, as_array
from ofcs_ros.steering.problem import at, unchecked
from ofcs_ros.world.obstacles import Obstacle, World
from ofcs_ros.world.scan import Scan


class Plant:
    """x' = A x + B u + G w and y = C x + D v, with u from the schedule and the estimate.

    Only the emergency brake sees the true state. It acts when there is no law for the step, or
    when the last estimate is more than `watchdog` seconds old; until then, the plant predicts
    the estimate by itself.

    The true start is the planner's `prior` estimate, by default the start's mean, plus an error
    drawn from the start's error covariance. `noise_scale` multiplies G and D, unknown to the
    planner.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int | np.random.Generator = 0,
        *,
        noise_scale: float = 1.0,
        watchdog: float = 0.5,
        prior: Array | None = None,
    ) -> None:
        for name, value in (("noise_scale", noise_scale), ("watchdog", watchdog)):
            if not 0 <= value < math.inf:
                raise InputError(name, f"must be 0 or more, got {value}")
        self._scenario, self._random = scenario, np.random.default_rng(seed)
        self._robot = scenario.robot_model
        self._G, self._D = noise_scale * scenario.system.G, noise_scale * scenario.system.D
        self._patience = min(max(round(watchdog / scenario.dt), 1), 10_000)
        self._schedule: Schedule | None = None
        self._origin = 0
        self._estimate: Array | None = None
        self._estimated_step = 0
        #: The latest inputs with their entries of the stacks, to bring a late estimate up to date.
        self._history: collections.deque[tuple[int, Array]] = collections.deque(
            maxlen=self._patience
        )
        self.step = 0
        self._begin(scenario.start.mean if prior is None else prior, noise_scale)
        #: Whether the last input came from the emergency brake.
        self.braking = False
        self._reading = self._read()
        #: The scenario's people, from the second at which this run meets them.
        self.crowd: Replay | None = None
        self.tracker: SimulatedTracker | None = None
        self._report: tuple[int, tuple[Obstacle, ...]] | None = None
        if has_reports(scenario):
            start, noise = self._random.spawn(2)
            self.crowd = replay(scenario, start) if scenario.crowd else None
            self.tracker = SimulatedTracker(scenario, self.crowd, noise, noise_scale)
        self.lidar: SimulatedLidar | None = None
        #: The scenario as the lidar sees it: nothing hidden, and uncertain obstacles drawn.
        self.drawn: Scenario | None = None
        if scenario.lidar:
            random = self._random.spawn(1)[0]
            later = [(t, World((s,)).sampled(random).obstacles[0]) for t, s in scenario.appearing]
            drawn = unchecked(scenario, appearing=tuple(later))
            self.lidar = SimulatedLidar(drawn, random, noise_scale, self.crowd)
            self.drawn = unchecked(drawn, world=self.lidar.world, hidden=())

    @property
    def ready(self) -> bool:
        """Whether the law and the planner's estimate for this very step are both here."""
        return self._law() is not None and self._estimated_step == self.step

    def measurement(self, stamp: float) -> Measurement:
        """Return this step's reading. It stays the same until the robot moves."""
        applied = self._history[-1][1] if self._history else None
        return Measurement(stamp, self.step, self._reading, applied)

    def scan(self, stamp: float) -> Scan | None:
        """Return what the lidar sees now, if there is one."""
        seconds = self.step * self._scenario.dt
        return self.lidar.scan(self._robot.pose(self.state), seconds, stamp) if self.lidar else None

    def report(self) -> tuple[Obstacle, ...] | None:
        """Return the tracker's report, if there is one. It stays the same until the robot moves."""
        if self.tracker is None:
            return None
        if self._report is None or self._report[0] != self.step:
            self._report = self.step, self.tracker.report(self.step * self._scenario.dt)
        return self._report[1]

    def people(self) -> Array:
        """Return where the crowd's people truly are now, (people, 2)."""
        return self.crowd.at(self.step * self._scenario.dt) if self.crowd else np.zeros((0, 2))

    def reported_world(self) -> World:
        """Return all that a mission is told now: the scenario's obstacles, and then the report."""
        scenario, seconds = self._scenario, self.step * self._scenario.dt
        told = scenario.told_world().advanced(seconds)
        appeared = (
            shape if shape.fixed else shape.moved(shape.velocity * (seconds - since))
            for since, shape in scenario.appearing
            if since <= seconds + 1e-9 and not is_tracked(scenario, shape)
        )
        obstacles = (*told.obstacles, *appeared, *(self.report() or ()))
        return unchecked(told, obstacles=obstacles, derived={})

    def receive_schedule(self, schedule: Schedule) -> None:
        """Follow `schedule` from now on. A malformed one raises, and changes nothing."""
        check_schedule(schedule, self._scenario.system.states, self._scenario.system.inputs)
        self._schedule = schedule

    def receive_estimate(self, estimate: Estimate) -> None:
        """Take an estimate, unless it is for a step to come or is older than the one held."""
        check_step("estimate.step", estimate.step)
        mean = as_array("estimate.state", estimate.mean, (self._scenario.system.states,))
        age = self.step - estimate.step
        if 0 <= age <= len(self._history) and estimate.step >= self._estimated_step:
            for back in range(-age, 0):
                mean = self._moved(mean, *self._history[back])
            self._estimate, self._estimated_step = mean, estimate.step

    def follow(self, schedule: Schedule, estimate: Estimate) -> None:
        """Take both straight from a mission in this process, which needs no screening."""
        self._schedule = schedule
        if estimate.step == self.step:
            self._estimate, self._estimated_step = estimate.mean, estimate.step

    def advance(self) -> Array:
        """Move on by one step, and return the input that acted."""
        law, k = self._law(), self._index()
        self.braking = law is None
        if law is None:
            control = self._robot.watchdog(self._scenario.system.shifted(k), self.state)
        else:
            control = law[0].control(self.step, law[1])
        control = self._act(k, control)
        if self._estimate is not None:
            self._estimate = self._moved(self._estimate, k, control)
        self._history.append((k, control))
        self.step += 1
        self._reading = self._read()
        return control

    def teleport(self, position: ArrayLike, heading: float = 0.0) -> None:
        """Put the robot at rest at (x, y). The planner learns of it only by measuring."""
        if not self._robot.has_position:
            raise InputError("position", "needs a state that begins (x, y)")
        self._put(self._robot.at_rest(as_coordinates("position", position, (2,)), heading))
        # A filter that starts on the old reading would take the move for a great speed.
        self._reading = self._read()

    def _begin(self, prior: Array, noise_scale: float) -> None:
        self._put(draw(self._random, prior, self._scenario.start.error_covariance))

    def _put(self, state: Array) -> None:
        self.state = state

    def _act(self, k: int, control: Array) -> Array:
        """Move the true state on, and return the input that did it."""
        G = at(self._G, k)
        self.state = self._moved(self.state, k, control) + G @ self._random.standard_normal(
            G.shape[1]
        )
        return control

    def _law(self) -> tuple[Schedule, Array] | None:
        schedule, estimate = self._schedule, self._estimate
        if schedule is None or estimate is None or not schedule.covers(self.step):
            return None
        return (schedule, estimate) if self.step - self._estimated_step <= self._patience else None

    def _index(self) -> int:
        """Return which entry of the model's stacks holds now."""
        schedule = self._schedule
        if schedule is not None and schedule.origin <= self.step and schedule.covers(self.step):
            self._origin = schedule.origin
        return self.step - self._origin

    def _moved(self, state: Array, k: int, control: Array) -> Array:
        return self._robot.step(self._scenario.system.shifted(k), state, control)

    def _read(self) -> Array:
        k = self._index()
        D = at(self._D, k)
        return at(self._scenario.system.C, k) @ self.state + D @ self._random.standard_normal(
            len(D)
        )


class BasePlant(Plant):
    """The same controller on a `Chassis`. It reads its pose, and the command as it stands.

    Its state is the true one at the step's own time, and the planner's is `delay` later.
    """

    _robot: WheeledBase

    def _begin(self, prior: Array, noise_scale: float) -> None:
        self._chassis = Chassis(
            self._robot.base, self._robot.pose(prior), self._random, noise_scale
        )
        # The scenario's start is where the localiser has the robot.
        error = self._chassis.localised() - self._chassis.pose
        self._put(self._robot.halted(prior) - error @ self._robot.shifts)

    def _put(self, state: Array) -> None:
        self.state = state
        self._chassis.place(self._robot.pose(state))

    def _act(self, k: int, control: Array) -> Array:
        robot, before = self._robot, self._robot.planned_command(self.state)
        command = robot.limited(before, before + robot.dt * control)
        self._chassis.run(robot.cmd_vel(command), robot.dt)
        self.state = robot.from_twist(self._chassis.pose, self._chassis.twist)
        robot.planned_command(self.state)[:] = command
        return (command - before) / robot.dt

    def _read(self) -> Array:
        x, y, yaw = self._chassis.localised()
        return np.array([x, y, wrapped(yaw), *self._robot.planned_command(self.state)])


def plant_type(scenario: Scenario) -> type[Plant]:
    return Plant if scenario.base is None else BasePlant


def draw(random: np.random.Generator, mean: Array, covariance: Array) -> Array:
    """Return a sample of a Gaussian whose covariance may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    sample: Array = mean + vectors @ (np.sqrt(values.clip(0)) * random.standard_normal(len(mean)))
    return sample
