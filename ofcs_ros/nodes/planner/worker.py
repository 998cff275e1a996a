"""One thread for solves, so that the executor goes on filtering meanwhile."""

from __future__ import annotations

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

from rclpy.node import Node

Job = Callable[[], Any]
Done = Callable[[Any], None]


class Worker:
    """Runs one job at a time, and hands its outcome back on the executor's thread."""

    def __init__(self, node: Node) -> None:
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        self._outcomes: SimpleQueue[Any] = SimpleQueue()
        self._done: Done | None = None
        self._waiting: tuple[Job, Done] | None = None
        self._wake = node.create_guard_condition(self._deliver)
        self._closed = False
        self._closing = threading.Lock()
        self._thread = threading.Thread(target=self._serve, name="solver", daemon=True)
        self._thread.start()

    @property
    def busy(self) -> bool:
        return self._done is not None

    def submit(self, job: Job, done: Done) -> None:
        """Run `job`, which must not raise, and later call `done` with what it returned.

        Behind a job that has overrun only the latest waits: the mission has given up the others.
        """
        if self.busy:
            self._waiting = (job, done)
        else:
            self._done = done
            self._jobs.put(job)

    def close(self) -> None:
        """End the thread. One that is in a solve is not waited for."""
        with self._closing:
            self._closed = True
        self._jobs.put(None)
        if not self.busy:
            self._thread.join()
        self._done = self._waiting = None

    def _serve(self) -> None:
        while (job := self._jobs.get()) is not None:
            self._outcomes.put(job())
            with self._closing:
                if not self._closed:
                    self._wake.trigger()

    def _deliver(self) -> None:
        if self._done is None or self._outcomes.empty():
            return
        done, waiting, self._done, self._waiting = self._done, self._waiting, None, None
        if waiting is not None:
            self.submit(*waiting)
        done(self._outcomes.get())
