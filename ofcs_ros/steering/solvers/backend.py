"""The call into Clarabel: its settings, its statuses and its panics, in one place."""

from __future__ import annotations

import contextlib
import contextvars
import time
from collections.abc import Iterator
from typing import Any, Protocol

import clarabel
import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.solvers.assembly import ConicProgram, side

#: `update` is refused once presolve or chordal decomposition has changed the problem.
SETTINGS = {
    "presolve_enable": False,
    "chordal_decomposition_enable": False,
    "max_threads": 1,
    # The model is scaled already. Clarabel's scaling, which `update` would keep from the first
    # rows, costs two digits and half as many iterations again.
    "equilibrate_enable": False,
}

_LAPS: contextvars.ContextVar[list[float] | None] = contextvars.ContextVar("laps", default=None)


class NoSolution(Exception):
    """A convex program gave no usable point."""


class Infeasible(NoSolution):
    """It has none."""


class OutOfTime(NoSolution):
    """The deadline came first."""


class Backend(Protocol):
    """A conic solver bound to one program, whose values may change between calls."""

    def solve(self, deadline: float) -> Array: ...


@contextlib.contextmanager
def stopwatch() -> Iterator[list[float]]:
    """Collect the seconds that each convex program of this thread spends inside its solver."""
    laps: list[float] = []
    token = _LAPS.set(laps)
    try:
        yield laps
    finally:
        _LAPS.reset(token)


def record_lap(seconds: float) -> None:
    if (laps := _LAPS.get()) is not None:
        laps.append(seconds)


@contextlib.contextmanager
def catching_panics() -> Iterator[None]:
    """Turn a Rust panic, which is no `Exception` and cannot be imported, into `NoSolution`."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        raise NoSolution(f"Clarabel panicked: {error}") from None


def seconds_left(deadline: float) -> float:
    if (seconds := deadline - time.monotonic()) <= 0:
        raise OutOfTime
    return seconds


class Clarabel:
    """Sets Clarabel up once. Later solves pass the new values and reuse the factor's pattern."""

    def __init__(self, program: ConicProgram, **settings: object) -> None:
        self._program = program
        self._settings = clarabel.DefaultSettings()
        for name, value in {**SETTINGS, "verbose": False, **settings}.items():
            setattr(self._settings, name, value)
        self._solver: Any = None

    def solve(self, deadline: float) -> Array:
        program = self._program
        if not np.isfinite(program.A.data.sum() + program.b.sum() + program.q.sum()):
            raise NoSolution("the problem's numbers overflow")
        self._settings.time_limit = seconds_left(deadline)
        with catching_panics():
            if self._solver is None:
                data = (program.P, program.q, program.A, program.b, _cones(program))
                began = time.perf_counter()
                self._solver = clarabel.DefaultSolver(*data, self._settings)
            else:
                # Clarabel reads a list several times faster than an array.
                q, A, b = program.q.tolist(), program.A.data.tolist(), program.b.tolist()
                began = time.perf_counter()
                self._solver.update(q=q, A=A, b=b, settings=self._settings)
            answer = self._solver.solve()
        record_lap(time.perf_counter() - began)
        status, values = str(answer.status), np.array(answer.x)
        if status == "MaxTime":
            raise OutOfTime
        if status.endswith("PrimalInfeasible"):
            raise Infeasible
        # AlmostSolved is good to 1e-4 and often far better. The certificate will tell.
        if status not in ("Solved", "AlmostSolved") or not np.isfinite(values).all():
            raise NoSolution(f"Clarabel stopped with {status}")
        return values


def _cones(program: ConicProgram) -> list[object]:
    make = {
        "zero": clarabel.ZeroConeT,
        "nonnegative": clarabel.NonnegativeConeT,
        "second_order": clarabel.SecondOrderConeT,
        "semidefinite": lambda length: clarabel.PSDTriangleConeT(side(length)),
    }
    return [make[cone](length) for cone, length in program.cones]
