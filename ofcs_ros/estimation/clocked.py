"""The filter for a real base: sensors at their own rates, and velocity commands."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.estimation.estimator import Estimator, check_later, check_stamp
from ofcs_ros.mission.events import Counts, Estimate, MissionSettings, Observation
from ofcs_ros.mission.stopping import is_double_integrator, within
from ofcs_ros.mission.timeline import Timeline
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.double_integrator import double_integrator
from ofcs_ros.steering import kalman
from ofcs_ros.steering.checks import Array, InputError, as_array, as_positive
from ofcs_ros.steering.problem import System, at, unchecked

#: The sensors' information is averaged over about this many steps.
_MEMORY = 20
#: How far, in m/s, the command may run ahead of a base that does not follow it.
_WINDUP = 0.5
_MOST_SOURCES = 64


class ClockedEstimator(Estimator):
    """Steps follow the clock. The belief is kept at the time of the last observation.

    From there it is carried forward through the accelerations that were commanded, so a late
    observation is used at its own time. The command is the integral of the policy's
    accelerations: a base that follows velocities then acts as the double integrator.
    """

    def __init__(
        self, scenario: Scenario, settings: MissionSettings, timeline: Timeline, counts: Counts
    ) -> None:
        super().__init__(scenario, settings, timeline, counts)
        if not is_double_integrator(scenario.system, scenario.dt):
            cause = "velocity commands need the planar double integrator: leave out A and B"
            raise InputError("model", cause)
        self._lag = settings.base_lag
        self._zero = 0.0  # the time of step 0
        self._belief = kalman.Belief(np.zeros(4), np.zeros((4, 4)))
        self._place = 0.0  # of the belief, in steps
        self._controls: dict[int, Array] = {}
        self._stamps: dict[str, float] = {}
        self._command = self._next_command = np.zeros(2)  # at the two ends of this step
        self._information, self._gathered = np.zeros((4, 4)), np.zeros((4, 4))
        self._averaged = 0

    @property
    def oldest_step(self) -> int:
        return self.estimate.step if self.estimate else 0

    @property
    def nominal(self) -> bool:
        return False

    @property
    def parked(self) -> bool:
        return not (self._command.any() or self._next_command.any())

    def control(self, estimate: Estimate) -> Array:
        return self._controls[estimate.step]

    def time_of(self, step: int) -> float:
        return self._zero + step * self._scenario.dt

    def sensed(self, system: System) -> System:
        """The scenario's sensor, weakened where a step's readings had less information C' V^-1 C.

        It is never strengthened. Fast sensors repeat their errors, and plans that took each
        reading for new would pass obstacles by millimetres.
        """
        stated = np.linalg.solve(system.D[-1], system.C[-1])
        back = np.linalg.pinv(stated)
        shares, directions = np.linalg.eigh(back.T @ self._information @ back)
        if shares[0] >= 1:
            return system
        C = np.sqrt(shares.clip(0, 1))[:, None] * directions.T @ stated
        return unchecked(system, C=C[None], D=np.eye(len(C))[None])

    def forget(self) -> None:
        super().forget()
        self._stamps.clear()
        self._command = self._next_command = np.zeros(2)

    def velocity(self, now: float) -> Array:
        """Return the velocity to command at `now`."""
        if self.estimate is None:
            return np.zeros(2)
        share = min(max((now - self.time_of(self.estimate.step)) / self._scenario.dt, 0.0), 1.0)
        # A base that lags by a time constant follows the ramp if it is led by as much.
        share += self._lag / self._scenario.dt
        velocity = self._command + share * (self._next_command - self._command)
        return within(velocity, self._scenario.robot.max_speed)

    def advance(self, now: float) -> None:
        if self.estimate is None:
            return
        dt = self._scenario.dt
        if now - self.time_of(self.estimate.step) > 10 * self.timeout:
            self.forget()  # the clock leapt ahead
            return
        step, before = math.floor((now - self._zero) / dt + 1e-9), self.estimate.step
        if step <= before:
            return
        for missed in range(before + 1, step):
            self._controls[missed] = np.zeros(2)  # with no new command, the base keeps its speed
        self._averaged = min(self._averaged + 1, _MEMORY)
        self._information += (self._gathered / (step - before) - self._information) / self._averaged
        predicted = not self._gathered.any()
        self._gathered = np.zeros((4, 4))
        self._counts.lost += predicted
        self.settling = max(self.settling - (not predicted), 0)
        # No observation older than the timeout is taken, so the belief need not stay behind that.
        if self._place < (limit := step - self.timeout / dt - 1):
            self._belief, self._place = self._carried(limit), limit
        self._controls = {k: u for k, u in self._controls.items() if k + 1 > self._place}
        belief = self._carried(step)
        self.estimate = Estimate(step, belief.mean, belief.covariance, predicted)
        self._drive(self.estimate, now)

    def observe(self, observation: Observation, now: float) -> None:
        """Use an observation, or raise `InputError` to say why not."""
        stamp, source = observation.stamp, observation.source
        check_stamp(stamp)
        C = as_array("measurement.C", observation.C, (None, 4))
        if not len(C) or not C.any(axis=1).all():
            raise InputError("measurement.C", "is empty, or has a row of zeros")
        value = as_array("measurement.y", observation.value, (len(C),))
        noise = as_array("measurement.covariance", observation.covariance, (len(C), len(C)))
        noise = as_positive("measurement.covariance", noise, definite=True)
        if abs(now - stamp) > self.timeout:
            side = "old" if stamp < now else "ahead"
            cause = f"is {abs(now - stamp):.3g} s {side}: is the sensor on the planner's clock?"
            raise InputError("measurement.stamp", cause)
        if self.estimate is None:
            self._restart(C, noise, value, now)
        else:
            check_later(stamp, self._stamps.get(source, 0.0))
            # Another source's reading may have overtaken this one. It counts as simultaneous.
            place = max((min(stamp, now) - self._zero) / self._scenario.dt, self._place)
            prior = self._carried(place)
            try:
                self._belief = self._update(prior, C, noise, value)
            except InputError as error:
                if not self._persists(error, stamp, now):
                    raise
                self._belief = self._relock(prior, self._scenario.system.A[0], C, noise, value)
                self.estimate = Estimate(self.estimate.step, *vars(self._belief).values())
            self._place = place
        if len(self._stamps) >= _MOST_SOURCES:
            self._stamps.clear()
        self._stamps[source], self.heard, self._doubts = min(stamp, now), now, 0
        self._gathered += C.T @ np.linalg.solve(noise, C)

    def _restart(self, C: Array, noise: Array, value: Array, now: float) -> None:
        """Begin at rest, wherever the sensor says: the scenario's start is for simulations."""
        start = self._scenario.start
        prior = kalman.Belief(start.mean * [1, 1, 0, 0], start.error_covariance)
        self.restarts += 1
        self._timeline.restart()
        self._belief = self._relock(prior, self._scenario.system.A[0], C, noise, value)
        self._zero, self._place, self._controls = now, 0.0, {0: np.zeros(2)}
        self.estimate = Estimate(0, self._belief.mean, self._belief.covariance)

    def _carried(self, place: float) -> kalman.Belief:
        """Return the belief predicted to `place`, a time in steps."""
        belief, here = self._belief, self._place
        while place - here > 1e-9:
            step = math.floor(here)
            share = min(place, step + 1) - here
            A, B = double_integrator(share * self._scenario.dt)
            G = at(self._scenario.system.G, self._timeline.index(step)) * math.sqrt(share)
            belief = kalman.predict(belief, A, B, G, self._controls.get(step, np.zeros(2)))
            here = min(place, step + 1)
        return belief

    def _drive(self, estimate: Estimate, now: float) -> None:
        """Fix the command for the step that begins, and note the acceleration that it means."""
        dt, robot, command = self._scenario.dt, self._scenario.robot, self._next_command
        blind = self.settling or now - self.heard > self.timeout
        if blind or estimate.step >= self._timeline.rest_step:
            # At rest, such a base holds its position best with no command at all.
            target = command - within(command, robot.max_acceleration * dt)
        else:
            control = self._timeline.schedule.control(estimate.step, estimate.mean)
            target = estimate.mean[2:] + within(command + control * dt - estimate.mean[2:], _WINDUP)
            target = within(target, robot.max_speed)
            target = command + within(target - command, robot.max_acceleration * dt)
        self._command, self._next_command = command, target
        self._controls[estimate.step] = (target - command) / dt
