"""When to be where along a path, within the speed and acceleration limits."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import entry
from ofcs_ros.world.margins import Margins
from ofcs_ros.world.route import along, arc_lengths


@dataclass(frozen=True, eq=False)
class Schedule:
    """A polyline, with the arc length and the speed at some times."""

    path: Array
    times: Array
    lengths: Array
    speeds: Array

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def places(self, horizon: int) -> Array:
        """Return the place at each step, with the schedule stretched over `horizon` steps."""
        times = np.linspace(0.0, self.duration, horizon + 1)
        i = np.clip(self.times.searchsorted(times, "right") - 1, 0, len(self.times) - 2)
        elapsed = times - self.times[i]
        speed = 0.5 * (self.speeds[i] + np.interp(times, self.times, self.speeds))
        return along(self.path, self.lengths[i] + speed * elapsed)


def schedule(path: Array, first: Array, last: Array, margins: Margins, smooth: bool) -> Schedule:
    """Return the fastest schedule from the velocity `first` to the velocity `last`.

    The corners of a path that is not `smooth` will be rounded, so they are read at the scale of
    the robot's turning circle.
    """
    lengths = arc_lengths(path)
    if lengths[-1] <= 1e-9:
        return Schedule(path, np.array([0.0, 1e-9]), np.zeros(2), np.zeros(2))
    if smooth and len(path) > 8:
        lengths = lengths[np.diff(lengths, prepend=-math.inf) > 1e-6 * lengths[-1] / len(path)]
    else:
        turning = margins.speed**2 / margins.acceleration
        lengths = np.linspace(0.0, lengths[-1], int(min(lengths[-1] / (0.25 * turning), 1e4)) + 9)
    points = along(path, lengths)
    speeds = _fastest(
        points, lengths, math.hypot(*first), math.hypot(*last), margins.speed, margins.acceleration
    )
    times = np.cumsum(2 * np.diff(lengths) / np.maximum(speeds[1:] + speeds[:-1], 1e-30))
    return Schedule(path, np.concatenate(([0.0], times)), lengths, speeds)


@entry
def _fastest(
    points: Array, lengths: Array, first: float, last: float, speed: float, acceleration: float
) -> Array:
    """Return the highest speed at each point: a pass forward, then one backward."""
    count = len(points)
    speeds, bend, slope = np.zeros(count), np.zeros(count), np.zeros(count)
    for i in range(count):
        before, after = max(i - 1, 0), min(i + 1, count - 1)
        for axis in range(2):
            into = (points[i, axis] - points[before, axis]) / (
                lengths[i] - lengths[before] + 1e-300
            )
            out = (points[after, axis] - points[i, axis]) / (lengths[after] - lengths[i] + 1e-300)
            # Limits hold for each axis, so a diagonal is faster.
            slope[i] = max(slope[i], abs(into), abs(out), 0.7)
            if before < i < after:
                bend[i] = max(bend[i], 2 * abs(out - into) / (lengths[after] - lengths[before]))
        speeds[i] = min(speed / slope[i], math.sqrt(acceleration / (bend[i] + 1e-300)))
    for backward in range(2):
        given = last if backward else first
        speeds[(count - 1) * backward] = given
        for j in range(1, count - 1):
            i = count - 1 - j if backward else j
            behind = i + 1 if backward else i - 1
            turn = min(bend[behind] * speeds[behind] ** 2 / acceleration, 0.95)
            push = acceleration * math.sqrt(1.0 - turn * turn) / slope[i]
            gained = 2 * push * abs(lengths[i] - lengths[behind])
            speeds[i] = min(speeds[i], math.sqrt(speeds[behind] ** 2 + gained))
    # A robot in motion cannot be slower than braking makes it.
    for i in range(count):
        leaving = first**2 - 2 * acceleration * lengths[i] / slope[i]
        arriving = last**2 - 2 * acceleration * (lengths[count - 1] - lengths[i]) / slope[i]
        speeds[i] = max(speeds[i], math.sqrt(max(leaving, arriving, 0.0)))
    return speeds
