"""Threads for solves, so that the executor goes on filtering meanwhile."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any

from rclpy.node import Node

#: One for the solve that is wanted, and two for cancelled ones that have not noticed yet: setting
#: up a conic solver cannot be interrupted.
_THREADS = 3


class Worker:
    """Runs jobs, and hands each outcome back on the executor's thread."""

    def __init__(self, node: Node) -> None:
        self._pool = ThreadPoolExecutor(_THREADS, thread_name_prefix="solver")
        self._outcomes: SimpleQueue[tuple[Callable[[Any], None], Any]] = SimpleQueue()
        self._wake = node.create_guard_condition(self._deliver)
        self._running, self._closed, self._closing = 0, False, threading.Lock()

    @property
    def busy(self) -> bool:
        return self._running > 0

    def submit(self, job: Callable[[], Any], done: Callable[[Any], None]) -> None:
        """Run `job`, which must not raise, and later call `done` with what it returned."""
        self._running += 1
        self._pool.submit(self._serve, job, done)

    def close(self) -> None:
        """End the threads. One that is in a solve is not waited for."""
        with self._closing:
            self._closed = True
        self._pool.shutdown(wait=not self.busy, cancel_futures=True)

    def _serve(self, job: Callable[[], Any], done: Callable[[Any], None]) -> None:
        self._outcomes.put((done, job()))
        with self._closing:
            if not self._closed:
                self._wake.trigger()

    def _deliver(self) -> None:
        while not (self._closed or self._outcomes.empty()):
            done, outcome = self._outcomes.get()
            self._running -= 1
            done(outcome)
