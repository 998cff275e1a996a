"""The recent headings of a real base under a `model` scenario, whose state has none."""

from __future__ import annotations

import collections

import numpy as np

from ofcs_ros.robots.outline import wrapped

#: A second's worth at any usual rate.
_KEPT = 500


class Headings:
    def __init__(self) -> None:
        self._entries: collections.deque[tuple[float, float]] = collections.deque(maxlen=_KEPT)

    def note(self, stamp: float, heading: float) -> None:
        while self._entries and self._entries[-1][0] >= stamp:
            self._entries.pop()
        before = self._entries[-1][1] if self._entries else heading
        self._entries.append((stamp, before + float(wrapped(heading - before))))

    def at(self, stamp: float) -> float:
        """Return the heading at `stamp`. It is 0 for a robot that has none."""
        return float(np.interp(stamp, *np.transpose(self._entries))) if self._entries else 0.0
