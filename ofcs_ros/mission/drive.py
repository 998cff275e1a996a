"""Velocity commands for a real base, and whether the base follows them."""

from __future__ import annotations

import collections
import math
from dataclasses import dataclass

import numpy as np

from ofcs_ros.estimation.following import FollowMonitor
from ofcs_ros.estimation.readings import Estimate, Observation
from ofcs_ros.mission.motion import Motion
from ofcs_ros.robots.model import Stop, VelocityDriven
from ofcs_ros.steering.checks import Array

#: A base is at rest if its estimated speed is within this many m/s and standard deviations of zero.
_REST_SPEED, _REST_SIGMAS = 0.05, 3.0
#: Seconds for which a base may roll on with no command: as long as a hard stop takes.
_ROLLING_SECONDS = 1.5
#: A creep is slow enough for a base to take up at once, and fast enough for a sensor to see.
_CREEP_SPEED, _CREEP_STEPS = 0.05, 3


@dataclass(frozen=True, eq=False)
class _Ramp:
    """The command during one step, and how those before it were to move the state."""

    time: float
    travel: Array
    first: Array
    last: Array
    #: The robot's `effects` during the step.
    rates: Array
    speeds: Array


class Drive:
    """The command is the integral of the policy's inputs. It is led by `lag` seconds."""

    def __init__(self, robot: VelocityDriven, lag: float, timeout: float) -> None:
        self.robot, self._lag, self._monitor = robot, lag, FollowMonitor(robot)
        self._ramps: collections.deque[_Ramp] = collections.deque(
            maxlen=math.ceil((timeout + robot.delay) / robot.dt) + 2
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
        if (
            self._rolling_steps * self.robot.dt
            > _ROLLING_SECONDS + self.robot.delay + self.robot.settling
        ):
            return "the base does not follow cmd_vel: it moves although it is told to stand"
        return None

    def parked(self, estimate: Estimate) -> bool:
        """Tell whether the base stands still, or is held."""
        rows = self.robot.effects(estimate.mean)[1].T
        variances = np.abs((rows @ estimate.covariance * rows).sum(axis=1))
        speed, deviation = map(self.robot.speeds, (rows @ estimate.mean, np.sqrt(variances)))
        still = bool((speed <= _REST_SPEED + _REST_SIGMAS * deviation).all())
        return self.held or (still and not self.commanding)

    def reset(self) -> None:
        """Command nothing, and forget what was commanded."""
        self._ramps.clear()
        state, command = np.zeros(self.robot.shifts.shape[1]), np.zeros(self.robot.axes)
        self._ramps.append(_Ramp(-math.inf, state, command, command, *self.robot.effects(state)))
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
        return self.robot.capped(ramp.first + share * (ramp.last - ramp.first))

    def begin(self, estimate: Estimate, time: float, motion: Motion | None) -> Array:
        """Fix the command for the step that begins, and return the input that it amounts to.

        With no `motion` to follow, the command falls to zero.
        """
        if self._monitor.follows() if self.held else self._monitor.held():
            self.held = not self.held
            self._monitor.reset()
            motion = None
        before, step, robot = self._ramps[-1], estimate.step, self.robot
        command, wanted = before.last, np.zeros(robot.axes)
        # At rest, a base holds its position best with no command at all.
        if motion is not None and motion.start_step <= step < motion.rest_step:
            law = motion.schedule.policy(step, step + 1)
            if self.held:
                wanted = robot.planned_command(law.mean[1])
            elif command.any() or step < motion.brake_step:  # no command stops harder than zero
                wanted = self.robot.command(law, estimate.mean, command)
        ramp_end, travel = robot.limited(command, wanted), before.travel
        if self.commanding:
            travel = travel + before.rates @ self._commanded(before, time)[0]
        self._ramps.append(_Ramp(time, travel, command, ramp_end, *robot.effects(estimate.mean)))
        self._monitor.begin_step(float(np.linalg.norm(robot.speeds(command))))
        rolling = not (self.commanding or self.parked(estimate))
        self._rolling_steps = self._rolling_steps + 1 if rolling else 0
        return robot.filter_input(estimate.mean, command, ramp_end, self.held)

    def creep(self, state: Array, way: Array) -> Stop:
        """Return the law by which a held base is asked to show that it is free."""
        return self.robot.creep(state, way, _CREEP_SPEED, _CREEP_STEPS)

    def watch(self, reading: Observation) -> None:
        """Compare a reading, even one that the filter refuses, with what was commanded."""
        time = reading.stamp - self.robot.delay
        for ramp in reversed(self._ramps):
            if -math.inf < ramp.time <= time:
                integral, command = self._commanded(ramp, time)
                self._monitor.add(
                    reading, ramp.travel + ramp.rates @ integral + ramp.speeds @ command
                )
                return

    def _commanded(self, ramp: _Ramp, time: float) -> tuple[Array, Array]:
        """Return the integral of the command from the ramp's start to `time`, and the command."""
        elapsed = time - ramp.time
        ramping = min(elapsed, self.robot.dt)
        command = ramp.first + ramping / self.robot.dt * (ramp.last - ramp.first)
        return ramping * (ramp.first + command) / 2 + (elapsed - ramping) * command, command
