"""Whether a base moves as it is told to, judged on raw readings.

The Kalman filter cannot tell: it trusts the commands, and refuses the readings of a base that is
suddenly held. So the readings of the last moments are fitted, by least squares, to

    state = (p0, 0) + share * (commanded displacement, commanded velocity)

The share is 1 for a base that follows, and 0 for one that is held.
"""

from __future__ import annotations

import collections
from dataclasses import dataclass

import numpy as np

from ofcs_ros.estimation.readings import Observation
from ofcs_ros.robots.model import VelocityDriven
from ofcs_ros.steering.checks import Array

#: Seconds of readings to fit. The first outlasts a base's lag; the second is for poor sensors.
_HELD_WINDOWS = (1.2, 1.8)
#: A base that is only asked to creep may take longer to show it.
_FREE_WINDOWS = (1.2, 1.8, 3.6, 7.2)
#: A base counts as held below the first share, and as free above the second. One with half a second
#: of unstated delay still covers more than the first.
_HELD_SHARE, _FREE_SHARE = 0.25, 0.6
#: Standard deviations by which a fit must rule the other case out.
_SIGMAS = 3.5
#: Metres. Errors that persist between readings can fake less than this, however many there are.
_LEAST_TRAVEL = 0.04


@dataclass
class _Step:
    """One control step: its commanded speed, and the normal equations of its readings."""

    speed: float
    normal: Array


class FollowMonitor:
    def __init__(self, robot: VelocityDriven) -> None:
        self._robot = robot
        length = round(max(_FREE_WINDOWS) / robot.dt) + 1
        self._steps: collections.deque[_Step] = collections.deque(maxlen=length)

    def reset(self) -> None:
        self._steps.clear()

    def begin_step(self, speed: float) -> None:
        size = len(self._robot.shifts)
        self._steps.append(_Step(speed, np.zeros((size + 1, size + 2))))

    def add(self, reading: Observation, commanded: Array) -> None:
        """Take a reading, and the change of state that was commanded up to its stamp."""
        if self._steps:
            effects = reading.C @ np.vstack((self._robot.shifts, commanded)).T
            both = np.column_stack((effects, reading.value))
            self._steps[-1].normal += effects.T @ np.linalg.solve(reading.covariance, both)

    def held(self) -> bool:
        fits = filter(None, map(self._shares, _HELD_WINDOWS))
        return any(
            (share < _HELD_SHARE).all() and (share + error < _FREE_SHARE).all()
            for share, error in fits
        )

    def follows(self) -> bool:
        fits = filter(None, map(self._shares, _FREE_WINDOWS))
        return any(
            (share > _FREE_SHARE).all() and (share - error > 0).all() for share, error in fits
        )

    def _shares(self, seconds: float) -> tuple[Array, Array] | None:
        """Return fits of the share, and their errors, if the window can tell."""
        count = max(round(seconds / self._robot.dt), 3)
        steps = list(self._steps)[-count:]
        travel = self._robot.dt * sum(step.speed for step in steps)
        if len(steps) < count or not steps[0].speed or travel < _LEAST_TRAVEL:
            return None
        # Each step's readings are left out in turn, so that no one outlier decides.
        each = np.array([step.normal for step in steps])
        sums = each.sum(axis=0) - each
        # A sensor of velocity alone leaves p0 open, which does not matter.
        places = np.linalg.pinv(sums[:, :-1, :-2], hermitian=True)
        weight, pull = (sums[:, -1, -2:] - (sums[:, -1:, :-2] @ places @ sums[:, :-1, -2:])[:, 0]).T
        if not weight.min() > 0:
            return None
        return pull / weight, _SIGMAS / np.sqrt(weight)
