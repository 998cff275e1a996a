"""Shares of the executor's time, for work that must not hold up the filter."""

from __future__ import annotations

import contextlib
import time
from collections import deque
from collections.abc import Iterator

#: A cost counts only once it has been seen this many times in a row.
_RUNS = 3


class Pace:
    """Lets work run at most once a `period`, and for at most `share` of the time.

    The cost is the least of the latest runs. One garbage collection would otherwise be multiplied
    into a long pause.
    """

    def __init__(self, period: float, share: float) -> None:
        self._period, self._share, self._due = period, share, 0.0
        self._costs = deque([0.0], maxlen=_RUNS)

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    def note(self, began: float, cost: float) -> float:
        """Take a run that began at that steady time, and return the seconds until the next."""
        self._costs.append(cost)
        pause = max(self._period, min(self._costs) / self._share)
        self._due = began + pause
        return pause

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        began, used = time.monotonic(), time.thread_time()
        try:
            yield
        finally:
            self.note(began, time.thread_time() - used)


class Allowance:
    """For work that comes in bursts, and can wait for a moment.

    What goes unused is saved up for one `period`, and no work waits for longer than one.
    """

    def __init__(self, share: float, period: float) -> None:
        self._share, self._period, self._due = share, period, 0.0

    @property
    def left(self) -> bool:
        return time.monotonic() >= self._due

    @contextlib.contextmanager
    def spending(self) -> Iterator[None]:
        began, used = time.monotonic(), time.thread_time()
        try:
            yield
        finally:
            pause = (time.thread_time() - used) / self._share
            self._due = min(max(self._due, began - self._period) + pause, began + self._period)
