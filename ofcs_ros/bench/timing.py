"""Timing of whole solves, from the problem to the certified plan."""

from __future__ import annotations

import gc
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ofcs_ros.steering.plan import Options, Result
from ofcs_ros.steering.problem import Problem
from ofcs_ros.steering.solve import solve
from ofcs_ros.steering.solvers.conic.backend import stopwatch
from ofcs_ros.steering.solvers.conic.procedure import ENDED_EARLY

#: Makes the solve with this number.
Call = Callable[[int], Result]
_TURNS = 10


@dataclass(frozen=True)
class Effort:
    """A cell takes `repeats` solves, or as many as begin within `seconds`, but at least one.

    No solve may take more than `time_limit` seconds.
    """

    repeats: int = 200
    seconds: float = 2.0
    time_limit: float = 60.0


@dataclass(eq=False)
class Timing:
    """The solves of one cell that finished, and why any other did not."""

    seconds: list[float] = field(default_factory=list)
    laps: list[list[float]] = field(default_factory=list)  # inside the conic solver, by program
    last: Result | None = None
    failures: list[str] = field(default_factory=list)

    def percentile(self, percent: float) -> float | None:
        """In milliseconds, as are `median` and `p99`."""
        return 1e3 * float(np.percentile(self.seconds, percent)) if self.seconds else None

    @property
    def median(self) -> float | None:
        return self.percentile(50)

    @property
    def p99(self) -> float | None:
        return self.percentile(99)

    @property
    def cost(self) -> float | None:
        return self.last.plan.cost if self.last and self.last.plan else None

    @property
    def share_inside(self) -> float | None:
        return sum(map(sum, self.laps)) / sum(self.seconds) if self.seconds else None


def measure(call: Call, effort: Effort, first: int = 0) -> Timing:
    """Time `call(first)`, `call(first + 1)` and so on. A quick first call is only a warm-up."""
    timing, began = Timing(), time.perf_counter()
    gc.collect()
    for repeat in range(effort.repeats + 1):
        with stopwatch() as laps:
            start = time.perf_counter()
            result = call(first + repeat)
            end = time.perf_counter()
        over = end - began >= effort.seconds
        if repeat == 0 and not over:
            continue
        if result.plan is None or result.message == ENDED_EARLY:
            late = end - start >= effort.time_limit
            timing.failures.append(f"over {effort.time_limit:g} s" if late else result.message)
        else:
            timing.seconds.append(end - start)
            timing.laps.append(laps)
            timing.last = result
        if over:
            break
    return timing


def measure_in_turns(calls: dict[str, Call], effort: Effort) -> dict[str, Timing]:
    """Time cells that are to be compared a little at a time, so that all meet the same load."""
    turns = min(_TURNS, effort.repeats)
    share = Effort(effort.repeats // turns, effort.seconds / turns, effort.time_limit)
    timings = {name: Timing() for name in calls}
    for turn in range(turns):
        for name, call in calls.items():
            part, whole = measure(call, share, first=turn * share.repeats), timings[name]
            whole.seconds += part.seconds
            whole.laps += part.laps
            whole.failures += part.failures
            whole.last = part.last or whole.last
    return timings


def cold_call(problem: Problem, options: Options, effort: Effort) -> Call:
    limited = Options(options.solver, options.linearisation, effort.time_limit)
    return lambda _: solve(problem, limited)


def cold(problem: Problem, options: Options, effort: Effort) -> Timing:
    return measure(cold_call(problem, options, effort), effort)


def failure_notes(timings: dict[str, Timing]) -> tuple[str, ...]:
    """Say which cells had solves without a finished plan. Those are left out of the times."""
    return tuple(
        f"{name}: {len(timing.failures)} of {len(timing.failures) + len(timing.seconds)} solves "
        f"left out ({timing.failures[0]})."
        for name, timing in timings.items()
        if timing.failures
    )


def peak_megabytes(call: Callable[[], object]) -> float:
    """Return the most that `call` holds at once, of what Python, NumPy and Numba allocate."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
