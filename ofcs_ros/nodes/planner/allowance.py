"""A share of the executor's time, for work that can wait for a moment."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator


class Allowance:
    """What goes unused is saved up for one `period`, and no work waits for longer than one."""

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
