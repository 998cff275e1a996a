"""When a solve has to end: at its time limit, at its work limit, or when it is cancelled."""

from __future__ import annotations

import copy
import math
import time

import numpy as np

#: Rows that cost an iteration of the Riccati solver as much as one step of the horizon does.
_ROWS_PER_STEP = 16
#: Iterations that nearly every solve with a plan stays within.
AMPLE_ITERATIONS = 30


def iteration_work(steps: float, rows: float) -> float:
    """Return the work of one Riccati iteration. The unit is one step without rows."""
    return steps + rows / _ROWS_PER_STEP


class Deadline:
    """A time on `time.monotonic`. It is kept in an array, which compiled code reads as it runs.

    `work` is what the Riccati solver may still spend, in the unit of `iteration_work`. It is
    counted, not timed, so it ends a solve at the same iteration under any load.
    """

    def __init__(self, seconds: float = math.inf) -> None:
        self.time = np.array([time.monotonic() + seconds])
        self.work = math.inf

    @property
    def seconds_left(self) -> float:
        return max(float(self.time[0]) - time.monotonic(), 0.0)

    @property
    def passed(self) -> bool:
        return not self.seconds_left

    @property
    def cancelled(self) -> bool:
        return bool(self.time[0] == -math.inf)

    def cancel(self) -> None:
        self.time[0] = -math.inf

    def with_work(self, work: float) -> Deadline:
        """Return a deadline that passes and is cancelled with this one, but has its own work."""
        twin = copy.copy(self)
        twin.work = work
        return twin
