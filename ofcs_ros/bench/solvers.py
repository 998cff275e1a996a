"""The solvers against each other, on problems without geometry."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from ofcs_ros.bench import problems, scs_peer
from ofcs_ros.bench.table import Cell, Column, Table, ratio
from ofcs_ros.bench.timing import (
    Call,
    Effort,
    Timing,
    cold,
    cold_call,
    failure_notes,
    measure,
    measure_in_turns,
    peak_megabytes,
)
from ofcs_ros.mission.jobs import no_worse, reserve_share, second_moment
from ofcs_ros.sim.plant import draw
from ofcs_ros.steering.certificate import evaluate
from ofcs_ros.steering.plan import Options, Plan
from ofcs_ros.steering.problem import Problem, Start, at
from ofcs_ros.steering.solve import solve

Belief = Literal["predicted", "measured", "mission"]

CLARABEL, CVXPY, RICCATI = Options("clarabel"), Options("cvxpy"), Options("riccati")
_N = Column("horizon", "N")
_CLARABEL = Column("clarabel_ms", "Clarabel path, ms")
_RICCATI = Column("riccati_ms", "Riccati, ms"), Column("riccati_p99_ms", "p99, ms")
_SPEED_UP = Column("speed_up", "Clarabel / Riccati")


@functools.cache
def _horizon(N: int, effort: Effort) -> dict[str, Timing]:
    """Time Clarabel, and Riccati cold and from each belief. Several tables share these cells."""
    problem = problems.horizon_case(N)
    calls = {str(each.solver): cold_call(problem, each, effort) for each in (CLARABEL, RICCATI)}
    warm = {belief: _warm_call(problem, belief, effort) for belief in get_args(Belief)}
    return measure_in_turns({**calls, **warm}, effort)


def conic(effort: Effort) -> list[Table]:
    """The tuned Clarabel path against cvxpy."""
    solve(problems.paper_example("none", horizon=5), CVXPY)  # the import is not to be timed
    rows: list[tuple[Cell, ...]] = []
    cells = {}
    for N in problems.HORIZONS:
        tuned = cells[f"Clarabel, N = {N}"] = _horizon(N, effort)["clarabel"]
        plain = cells[f"cvxpy, N = {N}"] = cold(problems.horizon_case(N), CVXPY, effort)
        growth = ratio(tuned.median, _horizon(20, effort)["clarabel"].median)
        solves = tuned.last.iterations if tuned.last else None
        times = tuned.median, tuned.p99, tuned.share_inside, growth, plain.median
        rows.append((N, solves, *times, ratio(plain.median, tuned.median)))
    columns = (
        _N,
        Column("convex_solves", "Convex solves"),
        _CLARABEL,
        Column("clarabel_p99_ms", "p99, ms"),
        Column("share_inside_clarabel", "Inside Clarabel", ".0%"),
        Column("over_horizon_20", "Over N = 20"),
        Column("cvxpy_ms", "cvxpy, ms"),
        Column("cvxpy_over_clarabel", "cvxpy / Clarabel"),
    )
    return [Table("A whole plan by sequential SDP", columns, rows, failure_notes(cells))]


def riccati(effort: Effort) -> list[Table]:
    """Cold plans against Clarabel and SCS, and re-solves one step later."""
    rows: list[tuple[Cell, ...]] = []
    cells = {}
    for N in problems.HORIZONS:
        problem, slow = problems.horizon_case(N), _horizon(N, effort)["clarabel"]
        fast = cells[f"Riccati, N = {N}"] = _horizon(N, effort)["riccati"]
        peer = cells[f"SCS, N = {N}"] = scs_peer.timing(problem, effort)
        ratios = ratio(slow.median, fast.median), peer.median, ratio(peer.median, fast.median)
        rows.append((N, fast.median, fast.p99, slow.median, *ratios))
    scs = Column("scs_ms", "SCS, ms"), Column("scs_over_riccati", "SCS / Riccati")
    columns = (_N, *_RICCATI, _CLARABEL, _SPEED_UP, *scs)
    return [Table("A cold plan", columns, rows, failure_notes(cells)), _warm_table(effort)]


def _warm_table(effort: Effort) -> Table:
    rows: list[tuple[Cell, ...]] = []
    cells = {}
    for belief in get_args(Belief):
        for N in problems.HORIZONS:
            slow = _horizon(N, effort)["clarabel"].median
            fast = cells[f"{belief}, N = {N}"] = _horizon(N, effort)[belief]
            rows.append((belief, N, fast.median, fast.p99, ratio(slow, fast.median)))
    columns = (Column("belief", "Belief"), _N, *_RICCATI, _SPEED_UP)
    return Table("A warm re-solve, one step later", columns, rows, failure_notes(cells))


def _warm_call(problem: Problem, belief: Belief, effort: Effort) -> Call:
    options = replace(RICCATI, time_limit=effort.time_limit)
    first = solve(problem, options)
    if first.plan is None:
        return lambda _: first
    random = np.random.default_rng(0) if belief != "predicted" else None
    later = [one_step_later(problem, first.plan, random) for _ in range(effort.repeats + 1)]
    if belief == "mission":
        plan, risk, share = first.plan, problem.risk, reserve_share(problem.horizon - 1)
        change = share * np.array([risk.state - plan.state_risk, risk.input - plan.input_risk])
        moment = share * (problem.goal.covariance - second_moment(problem.goal, plan))
        later = [no_worse(rest, evaluate(rest, plan.shifted(1)), change, moment) for rest in later]
    return lambda repeat: solve(later[repeat], options, first)


def one_step_later(problem: Problem, plan: Plan, random: np.random.Generator | None) -> Problem:
    """Return what is left after step 0, from the belief that `plan` predicts for step 1.

    With `random`, the estimate at step 0 is drawn and then known, as it is in a mission.
    """
    A, B, G = (at(stack, 0) for stack in (problem.system.A, problem.system.B, problem.system.G))
    estimate, spread = plan.mean[0], plan.estimate_covariance[0]
    if random is not None:
        estimate, spread = draw(random, estimate, spread), np.zeros_like(spread)
    closed = A + B @ plan.gain[0]
    mean = A @ estimate + B @ plan.control(0, estimate)
    error = A @ plan.error_covariance[0] @ A.T + G @ G.T
    return problem.shifted(1, Start(mean, closed @ spread @ closed.T, error))


def scaling(effort: Effort) -> list[Table]:
    """Time and memory of the Riccati solver at ten times the horizon."""
    rows: list[tuple[Cell, ...]] = []
    cells: dict[str, Timing] = {}
    for name, make in (("two walls", problems.long_case), ("corridor", problems.corridor)):
        made = {f"{name}, N = {N}": make(N) for N in (100, 1000)}
        calls = {cell: cold_call(problem, RICCATI, effort) for cell, problem in made.items()}
        cells.update(measure_in_turns(calls, effort))
        times = [cells[cell].median for cell in made]
        sizes = [
            peak_megabytes(functools.partial(calls[cell], 0)) if cells[cell].seconds else None
            for cell in made
        ]
        rows.append((name, *times, ratio(*times[::-1]), *sizes, ratio(*sizes[::-1])))
    columns = (
        Column("problem", "Problem"),
        Column("horizon_100_ms", "N = 100, ms"),
        Column("horizon_1000_ms", "N = 1,000, ms"),
        Column("time_ratio", "Ratio"),
        Column("horizon_100_mb", "N = 100, MB"),
        Column("horizon_1000_mb", "N = 1,000, MB"),
        Column("memory_ratio", "Ratio"),
    )
    title = "The Riccati solver at ten times the horizon"
    return [Table(title, columns, rows, failure_notes(cells)), _states_table(effort)]


def _states_table(effort: Effort) -> Table:
    made = {f"{2 * axes} states": problems.many_axes(axes) for axes in (2, 4, 6)}
    cells = measure_in_turns({k: cold_call(v, RICCATI, effort) for k, v in made.items()}, effort)
    least = cells["4 states"].median
    rows: list[tuple[Cell, ...]] = [
        (name, cell.last.iterations if cell.last else None, cell.median, ratio(cell.median, least))
        for name, cell in cells.items()
    ]
    columns = (
        Column("problem", "Problem"),
        Column("iterations", "Newton steps"),
        _RICCATI[0],
        Column("time_ratio", "Over 4 states"),
    )
    return Table("More states, at N = 50", columns, rows, failure_notes(cells))


def corridor(effort: Effort) -> list[Table]:
    """A corridor with speed limits, where many rows are active."""
    rows: list[tuple[Cell, ...]] = []
    cells = {}
    for allocation in ("uniform", "optimal"):
        problem = problems.corridor(100, allocation)
        fast = cells[f"Riccati, {allocation}"] = cold(problem, RICCATI, effort)
        warm = cells[f"warm, {allocation}"] = measure(
            _warm_call(problem, "measured", effort), effort
        )
        slow = cells[f"Clarabel, {allocation}"] = cold(problem, CLARABEL, effort)
        count = len(problem.state_constraints) + len(problem.input_constraints)
        active = _active_rows(problem, slow.last.plan) if slow.last and slow.last.plan else None
        times = fast.median, fast.p99, warm.median, slow.median
        rows.append((allocation, count, active, *times, ratio(slow.median, fast.median)))
    columns = (
        Column("allocation", "Allocation"),
        Column("rows", "Rows"),
        Column("active_rows", "Active"),
        *_RICCATI,
        Column("warm_ms", "Warm, ms"),
        _CLARABEL,
        _SPEED_UP,
    )
    return [Table("A corridor with speed limits, N = 100", columns, rows, failure_notes(cells))]


def _active_rows(problem: Problem, plan: Plan) -> int:
    """Count the rows that carry a uniform share of their budget, or more."""
    kinds = (plan.state_tails, problem.risk.state), (plan.input_tails, problem.risk.input)
    return sum(int((tails * len(tails) > 0.99 * budget).sum()) for tails, budget in kinds)


def allocation(effort: Effort) -> list[Table]:
    """Optimal against uniform risk allocation."""
    rows: list[tuple[Cell, ...]] = []
    cells = {}
    for walls in ("wide", "open_end"):
        for options in (RICCATI, CLARABEL):
            name = f"{walls}, {options.solver}"
            even = cold(problems.paper_example(walls, "uniform"), options, effort)
            best = cold(problems.paper_example(walls, "optimal"), options, effort)
            cells.update({f"{name}, uniform": even, f"{name}, optimal": best})
            risks = [
                t.last.plan.state_risk if t.last and t.last.plan else None for t in (even, best)
            ]
            times = even.median, best.median, ratio(best.median, even.median)
            rows.append((walls, options.solver, even.cost, best.cost, *risks, *times))
    columns = (
        Column("walls", "Walls"),
        Column("solver", "Solver"),
        Column("uniform_cost", "Uniform cost", ".3f"),
        Column("optimal_cost", "Optimal cost", ".3f"),
        Column("uniform_risk", "Uniform risk", ".5f"),
        Column("optimal_risk", "Optimal risk", ".5f"),
        Column("uniform_ms", "Uniform, ms"),
        Column("optimal_ms", "Optimal, ms"),
        Column("time_ratio", "Ratio"),
    )
    title = "Risk allocation on the paper's example, with a budget of 0.02"
    return [Table(title, columns, rows, failure_notes(cells))]
