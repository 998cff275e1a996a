"""Says on standard error how far a compilation has come, once it has taken a few seconds."""

from __future__ import annotations

import contextlib
import sys
import time

_EVERY_SECONDS = 5.0
#: Kernels that come this far apart belong to different compilations.
_PAUSE_SECONDS = 60.0


class Progress:
    def __init__(self) -> None:
        self._known: set[str] = set()
        self._done: set[str] = set()
        self._last = self._told = -_PAUSE_SECONDS

    def expect(self, name: str) -> None:
        self._known.add(name)

    def compiling(self, name: str, now: float | None = None) -> None:
        now = time.monotonic() if now is None else now
        if now - self._last >= _PAUSE_SECONDS:
            self._told = now
        self._last = now
        self._done |= {name} & self._known
        if now - self._told >= _EVERY_SECONDS and sys.stderr:
            self._told = now
            words = f"{len(self._done)} of at most {len(self._known)}"
            with contextlib.suppress(OSError, ValueError):  # nobody is listening
                print(f"ofcs_ros: compiling kernels, only this once: {words}", file=sys.stderr)


PROGRESS = Progress()
