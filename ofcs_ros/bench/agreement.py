"""The Riccati solver against Clarabel, on seeded random feasible problems."""

from __future__ import annotations

import multiprocessing
import signal
import time
from dataclasses import dataclass, replace

from ofcs_ros.bench.random_problems import random_problem
from ofcs_ros.bench.table import Cell, Column, Table
from ofcs_ros.sim.monte_carlo import cores
from ofcs_ros.steering.plan import Options
from ofcs_ros.steering.solve import solve
from ofcs_ros.steering.solvers.conic.procedure import ENDED_EARLY

#: By how much a cost may exceed Clarabel's, relatively.
TOLERANCE = 1e-5
#: Fewer problems than this are done before more processes would have started.
_WORTH_SHARING = 20


@dataclass(frozen=True)
class Comparison:
    """One problem's cost under each solver, or None where that found no plan."""

    seed: int
    riccati: float | None
    clarabel: float | None
    auto: float | None
    riccati_seconds: float
    clarabel_seconds: float
    clarabel_ended_early: bool = False

    @property
    def excess(self) -> float | None:
        if self.riccati is None or self.clarabel is None:
            return None
        return self.riccati / self.clarabel - 1


def compare(seed: int, optimal: bool, time_limit: float) -> Comparison:
    problem = random_problem(seed)
    if optimal:
        problem = replace(problem, risk=replace(problem.risk, allocation="optimal"))
    results, seconds = [], []
    for solver in ("riccati", "clarabel", "auto"):
        began = time.process_time()
        results.append(solve(problem, Options(solver, time_limit=time_limit)))
        seconds.append(time.process_time() - began)
    riccati, clarabel, auto = (result.plan.cost if result.plan else None for result in results)
    early = results[1].message == ENDED_EARLY
    return Comparison(seed, riccati, clarabel, auto, seconds[0], seconds[1], early)


def agreement(count: int, optimal: bool, time_limit: float) -> list[Table]:
    """Compare the solvers on seeds 0 to `count` - 1, on all cores."""
    tasks = [(seed, optimal, time_limit) for seed in range(count)]
    if count < _WORTH_SHARING or cores() == 1:
        found = [compare(*task) for task in tasks]
    else:
        # Workers leave Ctrl-C to this process, which ends them on its way out.
        ignore = (signal.SIGINT, signal.SIG_IGN)
        with multiprocessing.get_context("spawn").Pool(cores(), signal.signal, ignore) as pool:
            found = pool.starmap(compare, tasks, chunksize=1)
    return [summarise(found, "optimal" if optimal else "uniform")]


def summarise(found: list[Comparison], allocation: str) -> Table:
    lapses = {
        "Riccati found no plan": [each.seed for each in found if each.riccati is None],
        "Clarabel found no plan": [each.seed for each in found if each.clarabel is None],
        f"Riccati's cost is over Clarabel's by more than {TOLERANCE:g}": [
            each.seed for each in found if (each.excess or 0.0) > TOLERANCE
        ],
        "Clarabel found a plan and auto did not": [
            each.seed for each in found if each.clarabel is not None and each.auto is None
        ],
        "Clarabel ended early, so its cost is only a bound": [
            each.seed for each in found if each.clarabel_ended_early
        ],
    }
    unsolved, unsolved_by_clarabel, dearer, missed, _ = map(len, lapses.values())
    excesses = [each.excess for each in found if each.excess is not None]
    row: tuple[Cell, ...] = (
        len(found),
        len(found) - unsolved_by_clarabel,
        len(found) - unsolved,
        (len(found) - unsolved - dearer) / len(found),
        max(excesses, default=None),
        missed,
        sum(each.riccati_seconds for each in found),
        sum(each.clarabel_seconds for each in found),
    )
    columns = (
        Column("problems", "Problems"),
        Column("clarabel_solved", "Solved by Clarabel"),
        Column("riccati_solved", "Solved by Riccati"),
        Column("riccati_agrees", "And no dearer", ".1%"),
        Column("largest_excess", "Largest excess", ".1e"),
        Column("auto_missed", "Missed by auto"),
        Column("riccati_seconds", "Riccati in all, s"),
        Column("clarabel_seconds", "Clarabel in all, s"),
    )
    notes = tuple(
        f"{what}: seeds {', '.join(map(str, seeds))}." for what, seeds in lapses.items() if seeds
    )
    return Table(f"Random feasible problems, {allocation} allocation", columns, [row], notes)
