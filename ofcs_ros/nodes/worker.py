"""One thread for solves, so that the executor goes on filtering meanwhile."""

from __future__ import annotations

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

from rclpy.node import Node


class Worker:
    """Runs one job at a time, and hands its outcome back on the executor's thread."""

    def __init__(self, node: Node) -> None:
        self._jobs: SimpleQueue[Callable[[], Any] | None] = SimpleQueue()
        self._outcomes: SimpleQueue[Any] = SimpleQueue()
        self._done: Callable[[Any], None] | None = None
        self._wake = node.create_guard_condition(self._deliver)
        self._closed = False
        self._closing = threading.Lock()
        self._thread = threading.Thread(target=self._serve, name="solver", daemon=True)
        self._thread.start()

    @property
    def busy(self) -> bool:
        return self._done is not None

    def submit(self, job: Callable[[], Any], done: Callable[[Any], None]) -> None:
        """Run `job`, and later call `done` with what it returned or raised."""
        self._done = done
        self._jobs.put(job)

    def close(self) -> None:
        """End the thread. One that is in a solve is not waited for."""
        with self._closing:
            self._closed = True
        self._jobs.put(None)
        if not self.busy:
            self._thread.join()

    def _serve(self) -> None:
        while (job := self._jobs.get()) is not None:
            try:
                self._outcomes.put(job())
            except BaseException as error:  # a Rust panic is not an Exception
                self._outcomes.put(error)
            with self._closing:
                if not self._closed:
                    self._wake.trigger()

    def _deliver(self) -> None:
        if self._done is not None and not self._outcomes.empty():
            done, self._done = self._done, None
            done(self._outcomes.get())
