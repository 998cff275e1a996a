"""The whole solve against what plain MPC costs: PIQP, for the mean alone."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ofcs_ros.bench.table import Cell, Column, Table, ratio
from ofcs_ros.bench.timing import Effort
from ofcs_ros.planning.planner import plan_scenario
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Options
from ofcs_ros.steering.problem import HalfSpaces, Problem, expand
from ofcs_ros.steering.solve import solve

_RICCATI = Options("riccati")


def mean_only(problem: Problem, tuned: bool) -> Callable[[], Array | None]:
    """Return a call that sets PIQP up and solves for the states. Its matrices are made beforehand.

    The rows are the problem's, with no margin. There are no gains, covariances or risks.
    `tuned` gives rows on one variable as bounds, and lets PIQP eliminate the others first.
    """
    import piqp

    N, (_, n, m), cost = problem.horizon, problem.system.B.shape, problem.cost
    A, B, Q, R = (
        list(expand(each, N)) for each in (problem.system.A, problem.system.B, cost.Q, cost.R)
    )
    states, size = (N + 1) * n, (N + 1) * n + N * m
    hessian = 2 * sparse.block_diag([*Q, np.zeros((n, n)), *R], "csc")
    reference = np.append(expand(cost.reference, N), np.zeros(n + N * m))
    moved = sparse.hstack(
        (sparse.block_diag(A), sparse.csc_matrix((N * n, n)), sparse.block_diag(B))
    )
    ends = sparse.eye(n, size), sparse.eye(n, size, N * n)
    equalities = sparse.vstack((moved - sparse.eye(N * n, size, n), *ends), "csc")
    fixed = np.concatenate((np.zeros(N * n), problem.start.mean, problem.goal.mean))

    def rows(of: HalfSpaces, first: int, width: int) -> sparse.csr_matrix:
        columns = first + width * of.step[:, None] + np.arange(width)
        starts = width * np.arange(len(of) + 1)
        return sparse.csr_matrix((of.normal.flatten(), columns.ravel(), starts), (len(of), size))

    kinds = rows(problem.state_constraints, 0, n), rows(problem.input_constraints, states, m)
    inequalities = sparse.vstack(kinds, "csc")
    offsets = np.append(problem.state_constraints.offset, problem.input_constraints.offset)
    for matrix in (hessian, equalities, inequalities):
        matrix.eliminate_zeros()
    pull, bounds = -hessian @ reference, []
    if tuned:
        single = np.diff(inequalities.tocsr().indptr) == 1
        entries, bounds = inequalities[single].tocoo(), [np.full(size, s * np.inf) for s in (-1, 1)]
        limits, above = offsets[single][entries.row] / entries.data, entries.data > 0
        np.maximum.at(bounds[0], entries.col[~above], limits[~above])
        np.minimum.at(bounds[1], entries.col[above], limits[above])
        inequalities, offsets = inequalities[~single], offsets[~single]

    def call() -> Array | None:
        solver = piqp.SparseSolver()
        if tuned:
            solver.settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_ineq_cond
        solver.setup(hessian, pull, equalities, fixed, inequalities, None, offsets, *bounds)
        solved = solver.solve() == piqp.PIQP_SOLVED
        return solver.result.x[:states].reshape(-1, n) if solved else None

    return call


def against_piqp(effort: Effort, courses: dict[str, Scenario]) -> list[Table]:
    """Each course's final corridor, solved cold by both in turn."""
    rows: list[tuple[Cell, ...]] = []
    notes = []
    for name, scenario in courses.items():
        planned = plan_scenario(scenario, replace(_RICCATI, time_limit=effort.time_limit))
        if (problem := planned.problem) is None or planned.result.plan is None:
            notes.append(f"{name} has no plan: {planned.result.message}")
            continue
        stock, tuned = mean_only(problem, False), mean_only(problem, True)
        times: list[tuple[float, ...]] = []
        began = time.perf_counter()
        while len(times) < effort.repeats and (not times or times[-1][-1] - began < effort.seconds):
            first, result = time.perf_counter(), solve(problem, _RICCATI)
            second, mean = time.perf_counter(), stock()
            third, again = time.perf_counter(), tuned()
            times.append((first, second, third, time.perf_counter()))
        if result.plan is None or mean is None or again is None:
            notes.append(f"{name} was not solved by {'PIQP' if result.plan else 'Riccati'}.")
            continue
        ours, plain, best = (1e3 * np.median(np.diff(times), axis=0)).tolist()
        count = len(problem.state_constraints) + len(problem.input_constraints)
        figures = ours, plain, ratio(ours, plain), best, ratio(ours, best)
        rows.append((name, problem.horizon, count, result.iterations, *figures))
    columns = (
        Column("world", "World"),
        Column("horizon", "N"),
        Column("rows", "Rows"),
        Column("iterations", "Newton steps"),
        Column("riccati_ms", "Riccati, ms"),
        Column("piqp_ms", "PIQP, mean only, ms"),
        Column("time_ratio", "Ratio"),
        Column("tuned_piqp_ms", "PIQP tuned, ms"),
        Column("tuned_time_ratio", "Ratio"),
    )
    return [Table("A cold solve of a corridor, against plain MPC's", columns, rows, tuple(notes))]
