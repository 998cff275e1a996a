"""When to be where along a path, within the speed and acceleration limits."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ofcs_ros.planning.search.margins import Margins
from ofcs_ros.planning.search.route import along, arc_lengths
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import entry, kernel


@dataclass(frozen=True, eq=False)
class SpeedProfile:
    """A polyline, with the arc length and the speed at some times."""

    path: Array
    times: Array
    lengths: Array
    speeds: Array

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def positions(self, horizon: int) -> Array:
        """Return the place at each step, with the schedule stretched over `horizon` steps."""
        times = np.linspace(0.0, self.duration, horizon + 1)
        i = np.clip(self.times.searchsorted(times, "right") - 1, 0, len(self.times) - 2)
        elapsed = times - self.times[i]
        speed = 0.5 * (self.speeds[i] + np.interp(times, self.times, self.speeds))
        return along(self.path, self.lengths[i] + speed * elapsed)


def schedule(
    path: Array, first: Array, last: Array, margins: Margins, smooth: bool
) -> SpeedProfile:
    """Return the fastest schedule from the velocity `first` to the velocity `last`.

    The corners of a path that is not `smooth` will be rounded, so they are read at the scale of
    the robot's turning circle.
    """
    lengths = arc_lengths(path)
    if lengths[-1] <= 1e-9:
        return SpeedProfile(path, np.array([0.0, 1e-9]), np.zeros(2), np.zeros(2))
    distinct = lengths[np.diff(lengths, prepend=-math.inf) > 1e-6 * lengths[-1] / len(path)]
    if smooth and len(distinct) > 8:
        lengths = distinct
    else:
        turning = margins.speed**2 / margins.acceleration
        lengths = np.linspace(0.0, lengths[-1], int(min(lengths[-1] / (0.25 * turning), 1e4)) + 9)
    points = along(path, lengths)
    limits = margins.speed_rows, margins.acceleration_rows
    speeds = _fastest(points, lengths, math.hypot(*first), math.hypot(*last), *limits)
    times = np.cumsum(2 * np.diff(lengths) / np.maximum(speeds[1:] + speeds[:-1], 1e-30))
    return SpeedProfile(path, np.concatenate(([0.0], times)), lengths, speeds)


@entry
def _fastest(
    points: Array, lengths: Array, first: float, last: float, velocities: Array, pushes: Array
) -> Array:
    """Return the highest speed at each point: a pass forward, then one backward.

    `velocities` and `pushes` are the limits, as rows n with n . v <= 1 and n . a <= 1.
    """
    count = len(points)
    # At each point: the share of the limit that turning takes at unit speed, and the most
    # acceleration along the path and against it.
    speeds, bend, push = np.zeros(count), np.zeros(count), np.zeros((2, count))
    for i in range(count):
        before = min(max(i - 1, 0), count - 3)
        x0, y0 = _tangent(points, before)
        x1, y1 = _tangent(points, before + 1)
        if 0 < i < count - 1:
            bend[i] = 2 * _gauge(pushes, x1 - x0, y1 - y0) / (lengths[i + 1] - lengths[i - 1])
        for backward in range(2):
            sign = 1.0 - 2.0 * backward
            most = max(_gauge(pushes, sign * x0, sign * y0), _gauge(pushes, sign * x1, sign * y1))
            push[backward, i] = 1 / most
        slowness = max(_gauge(velocities, x0, y0), _gauge(velocities, x1, y1), math.sqrt(bend[i]))
        speeds[i] = 1 / slowness
    for backward in range(2):
        speeds[(count - 1) * backward] = last if backward else first
        for j in range(1, count - 1):
            i = count - 1 - j if backward else j
            behind = i + 1 if backward else i - 1
            turn = min(bend[behind] * speeds[behind] ** 2, 0.95)
            length = abs(lengths[i] - lengths[behind])
            gained = 2 * push[backward, i] * math.sqrt(1.0 - turn * turn) * length
            speeds[i] = min(speeds[i], math.sqrt(speeds[behind] ** 2 + gained))
    # A robot in motion cannot be slower than braking makes it.
    for i in range(count):
        leaving = first**2 - 2 * push[1, 0] * lengths[i]
        arriving = last**2 - 2 * push[0, count - 1] * (lengths[count - 1] - lengths[i])
        speeds[i] = max(speeds[i], math.sqrt(max(leaving, arriving, 0.0)))
    return speeds


@kernel
def _tangent(points: Array, i: int) -> tuple[float, float]:
    x, y = points[i + 1, 0] - points[i, 0], points[i + 1, 1] - points[i, 1]
    length = math.sqrt(x * x + y * y)
    return (x / length, y / length) if length > 0.0 else (1.0, 0.0)


@kernel
def _gauge(rows: Array, x: float, y: float) -> float:
    """Return the share of the limit that (x, y) takes."""
    share = 0.0
    for j in range(len(rows)):
        share = max(share, rows[j, 0] * x + rows[j, 1] * y)
    return share
