"""When a solve has to end: at its time limit, or as soon as another thread cancels it."""

from __future__ import annotations

import math
import time

import numpy as np


class Deadline:
    """A time on `time.monotonic`. It is kept in an array, which compiled code reads as it runs."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.time = np.array([time.monotonic() + seconds])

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
