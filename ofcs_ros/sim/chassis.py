"""The physics of a simulated base. It shares no equations with the planner's model.

It is integrated in small steps. Its slip lasts for a while, and most of its localiser's error for
much longer, where the planner's model has white noise and a constant.
"""

from __future__ import annotations

import collections
import math

import numpy as np

from ofcs_ros.robots.base import Base
from ofcs_ros.steering.checks import Array

#: Seconds: the longest step of the integration, and how long slip and a localiser's error last.
_SUBSTEP, _SLIP_SECONDS, _ERROR_SECONDS = 0.01, 0.3, 3.0
#: The share of the localiser's variance that lasts. The rest is new in each reading.
_LASTING = 2 / 3


class Chassis:
    """Velocities and commands are (forward, left, turn). `noise_scale` multiplies every error."""

    def __init__(
        self, base: Base, pose: Array, random: np.random.Generator, noise_scale: float = 1.0
    ) -> None:
        self._base, self._random, self._scale = base, random, noise_scale
        self._slip, self._error = random.standard_normal((2, 3))
        self.place(pose)

    def place(self, pose: Array) -> None:
        """Put the base at rest at `pose`."""
        self.pose, self.twist = np.array(pose, np.float64), np.zeros(3)
        self._wheels, self._time = [0.0, 0.0, 0.0], 0.0
        #: The knots (time, command) of the command, which is linear in between.
        self._commands = collections.deque(
            [(-2 * self._base.delay - 1.0, [0.0] * 3), (0.0, [0.0] * 3)]
        )

    def run(self, command: Array, seconds: float) -> None:
        """Let `seconds` pass, in which the command ramps to `command`."""
        base, knots = self._base, self._commands
        knots.append((self._time + seconds, command.tolist()))
        count = math.ceil(seconds / _SUBSTEP - 1e-9)
        h, (x, y, yaw), wheels = seconds / count, self.pose.tolist(), self._wheels
        share = -math.expm1(-h / base.lag) if base.lag else 1.0
        grip = (1 + self._scale * base.slip * self._slip).tolist()
        for index in range(count):
            acting = self._time + (index + 0.5) * h - base.delay
            while knots[1][0] < acting:
                knots.popleft()
            (t0, c0), (t1, c1) = knots[0], knots[1]
            part, moved = (acting - t0) / (t1 - t0), []
            for i in range(3):
                change = share * (c0[i] + part * (c1[i] - c0[i]) - wheels[i])
                moved.append(h * grip[i] * (wheels[i] + (0.5 if base.lag else 1.0) * change))
                wheels[i] += change
            cos, sin = math.cos(yaw + moved[2] / 2), math.sin(yaw + moved[2] / 2)
            x, y, yaw = (
                x + cos * moved[0] - sin * moved[1],
                y + sin * moved[0] + cos * moved[1],
                yaw + moved[2],
            )
        self._time += seconds
        self.pose, self.twist = np.array([x, y, yaw]), np.multiply(grip, wheels)
        self._slip = self._wandered(self._slip, seconds / _SLIP_SECONDS)
        self._error = self._wandered(self._error, seconds / _ERROR_SECONDS)

    def localised(self) -> Array:
        """Return a reading of the pose."""
        error = math.sqrt(_LASTING) * self._error + math.sqrt(
            1 - _LASTING
        ) * self._random.standard_normal(3)
        return self.pose + self._scale * np.array(self._base.localisation)[[0, 0, 1]] * error

    def _wandered(self, value: Array, lifetimes: float) -> Array:
        kept = math.exp(-lifetimes)
        return kept * value + math.sqrt(1 - kept * kept) * self._random.standard_normal(3)
