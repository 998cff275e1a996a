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
        self._outcomes: SimpleQueue[tuple[object, Any]] = SimpleQueue()
        # Not handed to the threads: one that is stuck would keep the node alive as it exits.
        self._awaited: dict[object, Callable[[Any], None]] = {}
        self._wake = node.create_guard_condition(self._deliver)
        self._closed, self._closing = False, threading.Lock()

    @property
    def busy(self) -> bool:
        return bool(self._awaited)

    def submit(self, job: Callable[[], Any], done: Callable[[Any], None]) -> None:
        """Run `job`, which must not raise, and later call `done` with what it returned."""
        self._awaited[ticket := object()] = done
        self._pool.submit(self._serve, job, ticket)

    def close(self) -> None:
        """End the threads. One that is in a solve is not waited for."""
        with self._closing:
            self._closed = True
        self._pool.shutdown(wait=not self.busy, cancel_futures=True)
        self._awaited.clear()

    def _serve(self, job: Callable[[], Any], ticket: object) -> None:
        self._outcomes.put((ticket, job()))
        with self._closing:
            if not self._closed:
                self._wake.trigger()

    def _deliver(self) -> None:
        while not (self._closed or self._outcomes.empty()):
            ticket, outcome = self._outcomes.get()
            self._awaited.pop(ticket)(outcome)
