"""SCS on the very programs that the tuned Clarabel path assembles, as a second peer."""

from __future__ import annotations

import functools
import time

import numpy as np
import scs

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.plan import Options, Result
from ofcs_ros.steering.problem import Problem
from ofcs_ros.steering.solvers import backend, procedure
from ofcs_ros.steering.solvers.assembly import ConicProgram, side, triangle
from ofcs_ros.steering.solvers.clarabel_path import SequentialProgram

#: Any looser, and the certificate rejects the plans.
_TOLERANCE = 1e-7


def solve(problem: Problem, time_limit: float) -> Result:
    build = functools.partial(SequentialProgram, backend=_Scs)
    return procedure.run(problem, Options(), time.monotonic() + time_limit, "scs", build)


class _Scs:
    """SCS cannot update a matrix, so it is set up anew, but starts from its last solution."""

    def __init__(self, program: ConicProgram) -> None:
        self._program = program
        self._start: dict[str, Array] = {}
        # SCS takes its cones in a fixed order, and a matrix's triangle by rows.
        rows: dict[str, list[Indices]] = {"zero": [], "nonnegative": [], "semidefinite": []}
        first = 0
        for cone, length in program.cones:
            order = np.arange(length)
            if cone == "semidefinite":
                order = np.argsort(triangle(side(length))[0], kind="stable")
            rows[cone].append(first + order)
            first += length
        self._order = np.concatenate([part for parts in rows.values() for part in parts])
        self._cones = {
            "z": sum(map(len, rows["zero"])),
            "l": sum(map(len, rows["nonnegative"])),
            "s": [side(len(part)) for part in rows["semidefinite"]],
        }

    def solve(self, deadline: float) -> Array:
        program, began = self._program, time.perf_counter()
        A = program.A.tocsr()[self._order].tocsc()
        solver = scs.SCS(
            {"P": program.P, "c": program.q, "A": A, "b": program.b[self._order]},
            self._cones,
            eps_abs=_TOLERANCE,
            eps_rel=_TOLERANCE,
            max_iters=10**7,
            time_limit_secs=min(backend.seconds_left(deadline), 1e9),
            verbose=False,
        )
        answer = solver.solve(warm_start=bool(self._start), **self._start)
        backend.record_lap(time.perf_counter() - began)
        if answer["info"]["status_val"] == scs.SIGINT:
            raise KeyboardInterrupt  # SCS takes the signal for itself while it runs
        if answer["info"]["status_val"] != scs.SOLVED:
            backend.seconds_left(deadline)
            raise backend.NoSolution(f"SCS stopped with {answer['info']['status']}")
        self._start = {name: answer[name] for name in "xys"}
        return answer["x"]
