"""Velocity commands for a real base, and whether the base follows them."""

from __future__ import annotations

import collections
import math
from dataclasses import dataclass

import numpy as np

from ofcs_ros.estimation.following import FollowMonitor
from ofcs_ros.estimation.readings import Estimate, Observation
from ofcs_ros.mission.motion import Motion
from ofcs_ros.robots.double_integrator import DoubleIntegrator
from ofcs_ros.robots.limits import ALL, within
from ofcs_ros.steering.checks import Array

#: A base is at rest if its estimated speed is within this many m/s and standard deviations of zero.
_REST_SPEED, _REST_SIGMAS = 0.05, 3.0
#: Seconds for which a base may roll on with no command: as long as a hard stop takes.
_ROLLING_SECONDS = 1.5


@dataclass(frozen=True, eq=False)
class _Ramp:
    """The command during one step, and the displacement that was commanded before it."""

    time: float
    travel: Array
    first: Array
    last: Array


class Drive:
    """The command is the integral of the policy's accelerations.

    A base that follows velocities then acts as the double integrator.
    """

    def __init__(self, robot: DoubleIntegrator, lag: float, timeout: float) -> None:
        self.robot, self._lag, self._monitor = robot, lag, FollowMonitor(robot)
        self._ramps: collections.deque[_Ramp] = collections.deque(
            maxlen=math.ceil(timeout / robot.dt) + 2
        )
        self._rolling_steps = 0
        #: The base does not move when it is told to. It is then only asked to creep.
        self.held = False
        self.reset()

    @property
    def commanding(self) -> bool:
        return bool(self._ramps[-1].first.any() or self._ramps[-1].last.any())

    @property
    def trouble(self) -> str | None:
        """How the base fails to follow, if it does."""
        if self.held:
            return "the base does not follow cmd_vel: is an emergency stop or a bumper holding it?"
        if self._rolling_steps * self.robot.dt > _ROLLING_SECONDS:
            return "the base does not follow cmd_vel: it moves although it is told to stand"
        return None

    def parked(self, estimate: Estimate) -> bool:
        """Tell whether the base stands still, or is held."""
        speed = np.abs(self.robot.velocity(estimate.mean))
        deviation = np.sqrt(np.abs(self.robot.velocity(estimate.covariance.diagonal())))
        still = bool((speed <= _REST_SPEED + _REST_SIGMAS * deviation).all())
        return self.held or (still and not self.commanding)

    def reset(self) -> None:
        """Command nothing, and forget what was commanded."""
        self._ramps.clear()
        self._ramps.append(_Ramp(-math.inf, *np.zeros((3, 2))))
        self.excuse()

    def excuse(self) -> None:
        """Take the base to follow again."""
        self._monitor.reset()
        self.held, self._rolling_steps = False, 0

    def velocity(self, now: float) -> Array:
        """Return the velocity to command at `now`."""
        ramp, dt = self._ramps[-1], self.robot.dt
        # A base that lags by a time constant follows the ramp if it is led by as much.
        share = min(max((now - ramp.time) / dt, 0.0), 1.0) + self._lag / dt
        return within(ramp.first + share * (ramp.last - ramp.first), self.robot.limits.max_speed)

    def begin(self, estimate: Estimate, time: float, motion: Motion | None) -> Array:
        """Fix the command for the step that begins, and return the acceleration that it brings.

        With no `motion` to follow, the command falls to zero.
        """
        if self._monitor.follows() if self.held else self._monitor.held():
            self.held = not self.held
            self._monitor.reset()
            motion = None
        before, step, dt = self._ramps[-1], estimate.step, self.robot.dt
        command, wanted = before.last, np.zeros(2)
        # At rest, a base holds its position best with no command at all.
        if motion is not None and motion.start_step <= step < motion.rest_step:
            law = motion.schedule.policy(step, step + 1)
            if self.held:
                wanted = self.robot.velocity(law.mean[1])
            elif command.any() or step < motion.brake_step:  # no command stops harder than zero
                wanted = self.robot.command(law, estimate.mean, command)
        ramp_end = command + within(wanted - command, ALL * self.robot.limits.max_acceleration * dt)
        travel = self._commanded(before, time)[:2] if self.commanding else before.travel
        self._ramps.append(_Ramp(time, travel, command, ramp_end))
        self._monitor.begin_step(float(np.linalg.norm(command)))
        rolling = not (self.commanding or self.parked(estimate))
        self._rolling_steps = self._rolling_steps + 1 if rolling else 0
        return np.zeros(2) if self.held else (ramp_end - command) / dt

    def watch(self, reading: Observation) -> None:
        """Compare a reading, even one that the filter refuses, with what was commanded."""
        for ramp in reversed(self._ramps):
            if -math.inf < ramp.time <= reading.stamp:
                self._monitor.add(reading, self._commanded(ramp, reading.stamp))
                return

    def _commanded(self, ramp: _Ramp, time: float) -> Array:
        """Return the displacement and the velocity that were commanded by `time`."""
        elapsed = time - ramp.time
        ramping = min(elapsed, self.robot.dt)
        velocity = ramp.first + ramping / self.robot.dt * (ramp.last - ramp.first)
        travel = ramping * (ramp.first + velocity) / 2 + (elapsed - ramping) * velocity
        return np.concatenate((ramp.travel + travel, velocity))
