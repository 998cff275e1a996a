"""Nodes as child processes that never outlive their parent, however it ends."""

from __future__ import annotations

import contextlib
import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from typing import Any

_PR_SET_PDEATHSIG = 1
_SECONDS_TO_STOP = 10.0


class Signalled(BaseException):
    """A signal asked this process to end."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


class Signals:
    """Holds back the signals that end a process until `check`, so that no tidying is cut short."""

    def __init__(self) -> None:
        self._number = 0
        self._at_once = False
        self._before: dict[int, Any] = {}

    def __enter__(self) -> Signals:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
            if not under_nohup:
                self._before[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_IGN if self._number else handler)

    def check(self) -> None:
        """Raise `Signalled` if a signal has come."""
        if self._number:
            self._at_once = False
            raise Signalled(self._number)

    @contextlib.contextmanager
    def at_once(self) -> Iterator[None]:
        """Let a signal break into work that is long and safe to abandon."""
        self._at_once = True
        try:
            yield
        finally:
            self._at_once = False

    def _note(self, number: int, _: object) -> None:
        self._number = self._number or number
        if self._at_once:
            self.check()


class Child:
    """One of the package's executables, with its output on a pipe."""

    def __init__(self, name: str, parameters: Mapping[str, object], log_level: str) -> None:
        self.name = name
        command = [sys.executable, "-m", f"ofcs_ros.nodes.{name}", "--ros-args"]
        command += ["--log-level", log_level, "--disable-external-lib-logs"]
        for key, value in parameters.items():
            command += ["-p", f"{key}:={json.dumps(value, ensure_ascii=False)}"]
        prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

        def follow_parent() -> None:
            # The kernel sends this even if the parent was killed and could not tidy up.
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
            if os.getppid() != parent:
                os._exit(0)

        self._pipe, output = os.pipe()
        os.set_blocking(self._pipe, False)
        self._unfinished = b""
        try:
            self.process = subprocess.Popen(
                command,
                cwd="/",  # `-m` imports from here, and a checkout would hide the installed package
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                preexec_fn=follow_parent,  # noqa: PLW1509 (it takes no lock)
            )
        finally:
            os.close(output)

    def lines(self) -> list[str]:
        """Return the whole lines that it has printed since the last call."""
        with contextlib.suppress(BlockingIOError):
            while data := os.read(self._pipe, 65536):
                self._unfinished += data
        *lines, self._unfinished = self._unfinished.split(b"\n")
        return [line.decode(errors="replace") for line in lines]

    def ending(self) -> str | None:
        """Return how it ended, in words, or None while it runs."""
        if (code := self.process.poll()) is None:
            return None
        how = f"exited with status {code}" if code >= 0 else f"was ended by signal {-code}"
        return f"the {self.name} {how}"

    def close(self, deadline: float) -> None:
        try:
            self.process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        os.close(self._pipe)


@contextlib.contextmanager
def running(nodes: Mapping[str, Mapping[str, object]], log_level: str) -> Iterator[list[Child]]:
    """Run each named node with its parameters. They also end if the calling thread does."""
    children: list[Child] = []
    try:
        for name, parameters in nodes.items():
            children.append(Child(name, parameters, log_level))
        yield children
    finally:
        for child in children:
            child.process.terminate()
        deadline = time.monotonic() + _SECONDS_TO_STOP
        for child in children:
            child.close(deadline)
