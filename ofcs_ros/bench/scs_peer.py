"""SCS on the very programs that the tuned Clarabel path solves, as a second peer."""

from __future__ import annotations

import copy
import functools
import time

import numpy as np
import scs

from ofcs_ros.bench.timing import Effort, Timing
from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Options
from ofcs_ros.steering.problem import Problem
from ofcs_ros.steering.solvers.conic import procedure
from ofcs_ros.steering.solvers.conic.assembly import ConicProgram, side, triangle
from ofcs_ros.steering.solvers.conic.backend import Clarabel
from ofcs_ros.steering.solvers.conic.clarabel_path import SequentialProgram

#: SCS's default. It is in SCS's favour: a plan needs about 1e-7 to pass the certificate.
TOLERANCE = 1e-4


def record(problem: Problem, time_limit: float) -> list[tuple[ConicProgram, Array]]:
    """Return each program that the Clarabel path solves for `problem`, with its solution."""
    solved = []

    class Recording(Clarabel):
        def solve(self, deadline: Deadline) -> Array:
            values = super().solve(deadline)
            solved.append((copy.deepcopy(self._program), values))
            return values

    build = functools.partial(SequentialProgram, backend=Recording)
    procedure.run(problem, Options(), Deadline(time_limit), "clarabel", build)
    return solved


def replay(programs: list[ConicProgram], time_limit: float) -> tuple[list[Array], float] | None:
    """Return SCS's solutions and the seconds inside SCS, or None if it does not finish.

    SCS cannot update a matrix, so it is set up each time, but starts from its last solution.
    """
    solutions, seconds = [], 0.0
    start: dict[str, Array] = {}
    for program in programs:
        order, cones = _layout(program)
        A = program.A.tocsr()[order].tocsc()
        began = time.perf_counter()
        answer = scs.SCS(
            {"P": program.P, "c": program.q, "A": A, "b": program.b[order]},
            cones,
            eps_abs=TOLERANCE,
            eps_rel=TOLERANCE,
            max_iters=10**8,
            time_limit_secs=max(time_limit - seconds, 1e-6),
            verbose=False,
        ).solve(warm_start=bool(start), **start)
        seconds += time.perf_counter() - began
        if answer["info"]["status_val"] == scs.SIGINT:
            raise KeyboardInterrupt  # SCS takes the signal for itself while it runs
        if answer["info"]["status_val"] != scs.SOLVED:
            return None
        start = {name: answer[name] for name in "xys"}
        solutions.append(answer["x"])
    return solutions, seconds


def timing(problem: Problem, effort: Effort) -> Timing:
    programs = [program for program, _ in record(problem, effort.time_limit)]
    found = Timing()
    while len(found.seconds) < effort.repeats and sum(found.seconds) < effort.seconds:
        if not programs or (done := replay(programs, effort.time_limit)) is None:
            found.failures.append(f"no solution within {effort.time_limit:g} s")
            break
        found.seconds.append(done[1])
    return found


def _layout(program: ConicProgram) -> tuple[Indices, dict[str, object]]:
    """SCS takes its cones in a fixed order, and a matrix's triangle by rows."""
    rows: dict[str, list[Indices]] = {"zero": [], "nonnegative": [], "semidefinite": []}
    first = 0
    for cone, length in program.cones:
        order = np.arange(length)
        if cone == "semidefinite":
            order = np.argsort(triangle(side(length))[0], kind="stable")
        rows[cone].append(first + order)
        first += length
    return np.concatenate([part for parts in rows.values() for part in parts]), {
        "z": sum(map(len, rows["zero"])),
        "l": sum(map(len, rows["nonnegative"])),
        "s": [side(len(part)) for part in rows["semidefinite"]],
    }
