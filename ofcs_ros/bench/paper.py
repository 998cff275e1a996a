"""The paper's table of times, and what its convex-concave procedure saves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ofcs_ros.bench import problems
from ofcs_ros.bench.table import Cell, Column, Table
from ofcs_ros.bench.timing import Effort, cold, failure_notes
from ofcs_ros.steering.plan import Options
from ofcs_ros.steering.problem import Problem
from ofcs_ros.steering.solve import solve

#: Mean and standard deviation in milliseconds, at each horizon: MOSEK on unstated hardware.
PUBLISHED = {
    "block": {10: (25.17, 1.84), 20: (71.14, 1.50), 50: (535.44, 8.28), 100: (3827.02, 38.67)},
    "sequential": {10: (6.43, 0.52), 20: (10.43, 0.68), 50: (27.52, 0.72), 100: (47.83, 1.57)},
}


def times(effort: Effort) -> Table:
    """Time each formulation at the paper's horizons, beside the published figures."""
    rows: list[tuple[Cell, ...]] = []
    cells = {}
    for name, options in (
        ("block", Options("block")),
        ("sequential", Options("clarabel")),
        ("Riccati", Options("riccati")),
    ):
        one: list[Cell] = []
        whole: list[Cell] = []
        for N in problems.HORIZONS:
            problem = problems.horizon_case(N)
            if name == "block":  # as published, it bounds the final covariance
                problem = replace(problem, goal=replace(problem.goal, covariance_mode="at_most"))
            timing = cells[f"{name}, N = {N}"] = cold(problem, options, effort)
            one += _statistics([lap for laps in timing.laps for lap in laps])
            whole += _statistics(timing.seconds)
        if name in PUBLISHED:
            published = [cell for N in problems.HORIZONS for cell in PUBLISHED[name][N]]
            rows += [(f"{name}, published", *published), (f"{name}, one SDP", *one)]
        rows.append((f"{name}, whole plan", *whole))
    columns = [Column("what", "Milliseconds")]
    for N in problems.HORIZONS:
        columns += [Column(f"mean_{N}", f"N = {N}", ",.2f"), Column(f"deviation_{N}", "sd", ",.2f")]
    return Table("Solve times", tuple(columns), rows, failure_notes(cells))


def _statistics(seconds: list[float]) -> tuple[Cell, Cell]:
    mean = 1e3 * float(np.mean(seconds)) if seconds else None
    return mean, 1e3 * float(np.std(seconds, ddof=1)) if len(seconds) > 1 else None


def savings(effort: Effort) -> Table:
    """Compare the convex-concave procedure's cost with that of one linearisation."""
    cases: dict[str, Problem] = {
        "wide walls": problems.paper_example("wide"),
        "open end": problems.paper_example("open_end"),
        **{f"timed, N = {N}": problems.horizon_case(N) for N in problems.HORIZONS},
    }
    rows: list[tuple[Cell, ...]] = []
    notes = []
    for name, problem in cases.items():
        once = solve(problem, Options("clarabel", "one_shot", effort.time_limit))
        full = solve(problem, Options("clarabel", "ccp", effort.time_limit))
        saved = 1 - full.plan.cost / once.plan.cost if once.plan and full.plan else None
        costs = [result.plan.cost if result.plan else None for result in (once, full)]
        rows.append((name, *costs, saved, full.iterations))
        notes += [f"{name}: {result.message}." for result in (once, full) if result.plan is None]
    columns = (
        Column("problem", "Problem"),
        Column("one_shot_cost", "One-shot cost", ",.3f"),
        Column("ccp_cost", "Convex-concave cost", ",.3f"),
        Column("saved", "Saved", ".2%"),
        Column("convex_solves", "Convex solves"),
    )
    return Table("One-shot linearisation against the procedure", columns, rows, tuple(notes))
