"""The call into Clarabel: its settings, its statuses and its panics, in one place."""

from __future__ import annotations

import contextlib
import contextvars
import time
from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeAlias, TypeVar

import clarabel
import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.solvers.conic.assembly import ConicProgram, side

Overrides: TypeAlias = dict[str, object]
_Answer = TypeVar("_Answer")

SETTINGS: Overrides = {
    # `update` is refused once presolve or chordal decomposition has changed the problem.
    "presolve_enable": False,
    "chordal_decomposition_enable": False,
    # The model is scaled already, and Clarabel's scaling on top of that costs two digits.
    "equilibrate_enable": False,
    # Covariances have no curvature in the cost, so their pivots are this constant alone.
    "static_regularization_constant": 1e-7,
    # An `equal` covariance is certified to 1e-5, and is a small part of the cost.
    "tol_gap_abs": 1e-9,
    "tol_gap_rel": 1e-9,
    # The factor is a narrow band, where the plain LDL' beats the supernodal one.
    "direct_solve_method": "qdldl",
    "max_threads": 1,
}
#: A breakdown is an accident of rounding, which other settings seldom repeat.
_RETRIES: tuple[Overrides, ...] = (
    {"static_regularization_constant": 3e-6, "max_step_fraction": 0.9},
    {"equilibrate_enable": True},
)

_LAPS: contextvars.ContextVar[list[float] | None] = contextvars.ContextVar("laps", default=None)


class NoSolution(Exception):
    """A convex program gave no usable point."""


class Infeasible(NoSolution):
    """It has none."""


class OutOfTime(NoSolution):
    """The deadline came first."""


class Backend(Protocol):
    """A conic solver bound to one program, whose values may change between calls."""

    def solve(self, deadline: Deadline) -> Array: ...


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


def seconds_left(deadline: Deadline) -> float:
    if (seconds := deadline.seconds_left) <= 0:
        raise OutOfTime
    return seconds


def persist(attempt: Callable[[Overrides], _Answer]) -> _Answer:
    """Call `attempt` with no extra settings, and with others for as long as it breaks down."""
    for extra in ({}, *_RETRIES[:-1]):
        try:
            return attempt(extra)
        except (Infeasible, OutOfTime):
            raise
        except NoSolution:
            continue
    return attempt(_RETRIES[-1])


class Clarabel:
    """Sets Clarabel up once. Later solves pass the new values and reuse the factor's pattern."""

    def __init__(self, program: ConicProgram, **settings: object) -> None:
        self._program = program
        self._settings = {**SETTINGS, "verbose": False, **settings}
        self._solver: Any = None

    def solve(self, deadline: Deadline) -> Array:
        program = self._program
        if not np.isfinite(program.A.data.sum() + program.b.sum() + program.q.sum()):
            raise NoSolution("the problem's numbers overflow")
        return persist(lambda extra: self._attempt(deadline, extra))

    def _attempt(self, deadline: Deadline, extra: Overrides) -> Array:
        program, settings = self._program, clarabel.DefaultSettings()
        for name, value in {**self._settings, **extra}.items():
            setattr(settings, name, value)
        settings.time_limit = seconds_left(deadline)
        solver, self._solver = self._solver, None  # one that has panicked is not to be reused
        with catching_panics():
            if solver is None or extra:
                data = (program.P, program.q, program.A, program.b, _cones(program))
                began = time.perf_counter()
                solver = clarabel.DefaultSolver(*data, settings)
            else:
                # Clarabel reads a list several times faster than an array.
                q, A, b = program.q.tolist(), program.A.data.tolist(), program.b.tolist()
                began = time.perf_counter()
                solver.update(q=q, A=A, b=b, settings=settings)
            solver.set_termination_callback(lambda _: deadline.passed)
            answer = solver.solve()
        self._solver = None if extra else solver
        record_lap(time.perf_counter() - began)
        status, values = str(answer.status), np.array(answer.x)
        if status in ("MaxTime", "CallbackTerminated"):
            raise OutOfTime
        if status.endswith("PrimalInfeasible"):
            raise Infeasible("Clarabel found a program infeasible")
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
