"""What becomes of a bad message, or a bad part of one: it is counted and named in the log."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from ofcs_ros.steering.checks import InputError

#: The log repeats no complaint more often than this, and diagnostics warn for as long.
_QUIET_SECONDS = 5.0


class Rejections:
    """The one guard around every subscription's callback."""

    def __init__(self, logger: Any) -> None:
        self.counts: Counter[str] = Counter()
        self.latest = ""
        self._logger = logger
        self._latest_at = -math.inf
        self._logged_at: dict[tuple[str, str], float] = {}

    @property
    def recent(self) -> bool:
        return time.monotonic() - self._latest_at < _QUIET_SECONDS

    def guard(self, topic: str, callback: Callable[[Any], None]) -> Callable[[Any], None]:
        """Return `callback`, made to report an `InputError` instead of raising it."""
        self.counts[topic] += 0

        def guarded(message: Any) -> None:
            try:
                callback(message)
            except InputError as error:
                self.report(topic, error)
            except (ArithmeticError, ValueError) as error:  # numbers that passed every check
                self.report(topic, InputError("message", f"cannot be computed with: {error}"))

        return guarded

    def report(self, topic: str, error: InputError) -> None:
        self.counts[topic] += 1
        # The library names its own data; the user knows the topic and the message's fields.
        field = error.field.removeprefix(f"{topic}.").removeprefix("measurement.")
        self.latest = f"{topic}: {'header.stamp' if field == 'stamp' else field}: {error.cause}"
        now = self._latest_at = time.monotonic()
        # By kind, not by text: numbers in the text would let a flood through.
        kind = (topic, "".join(filter(str.isalpha, error.field + error.cause[:12])))
        if now - self._logged_at.get(kind, -math.inf) >= _QUIET_SECONDS:
            quiet = {old: at for old, at in self._logged_at.items() if now - at < _QUIET_SECONDS}
            self._logged_at = quiet | {kind: now}
            self._logger.warning(f"Rejected {self.latest} ({self.counts[topic]} so far)")
