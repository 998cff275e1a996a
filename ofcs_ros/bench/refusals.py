"""The cost of an answer, plan or refusal, at the edge of what is feasible."""

from __future__ import annotations

import statistics
import time
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ofcs_ros.bench import near_infeasible
from ofcs_ros.bench.table import Cell, Column, Table
from ofcs_ros.planning.outcome import Planned
from ofcs_ros.planning.planner import plan_scenario
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.sim.clutter import barn_scenario
from ofcs_ros.steering.plan import Options
from ofcs_ros.steering.problem import unchecked

_BARN_WORLDS = 5
#: The load changes during a sweep, so the BARN worlds are planned again after this many seconds.
_CALIBRATION_PERIOD = 0.5

Cases = Iterable[tuple[str, Scenario]]


class _Answer(NamedTuple):
    ratio: float  # to a cold BARN plan
    name: str
    status: str
    outcome: str


def refusals(time_limit: float, kinds: Mapping[str, Cases] | None = None) -> list[Table]:
    """Plan each case once, in processor time against the median cold plan of the BARN worlds."""
    if kinds is None:
        kinds = {kind: near_infeasible.cases(kind) for kind in near_infeasible.KINDS}
    options = Options(time_limit=time_limit)
    worlds = [barn_scenario(seed) for seed in range(_BARN_WORLDS)]
    units: list[float] = []
    since = _CALIBRATION_PERIOD
    answers: dict[str, list[_Answer]] = {kind: [] for kind in kinds}
    for kind, cases in kinds.items():
        for name, scenario in cases:
            seconds, planned = _timed(scenario, options)
            if (since := since + seconds) >= _CALIBRATION_PERIOD:
                units.append(statistics.median(_timed(world, Options())[0] for world in worlds))
                since = 0.0
            plan = planned.result.plan
            outcome = planned.cause.value if plan is None else f"a plan of {plan.horizon} steps"
            answers[kind].append(_Answer(seconds / units[-1], name, planned.result.status, outcome))

    columns = (
        Column("kind", "Kind"),
        Column("cases", "Cases"),
        Column("solved", "Plans"),
        Column("infeasible", "Refusals"),
        Column("failed", "Failures"),
        Column("median_ratio", "Median", ".1f"),
        Column("worst_ratio", "Worst", ".1f"),
        Column("worst_case", "Worst case"),
    )
    worst, kind = max((max(group), kind) for kind, group in answers.items())
    note = (
        f"The worst of all costs {worst.ratio:.1f} cold BARN plans: {kind}, {worst.name} "
        f"({worst.outcome}). A cold BARN plan took {1e3 * statistics.median(units):.1f} ms."
    )
    rows = [_row(kind, group) for kind, group in answers.items()]
    return [Table("Near-infeasible missions, in cold BARN plans", columns, rows, (note,))]


def _row(kind: str, answers: list[_Answer]) -> tuple[Cell, ...]:
    statuses = [answer.status for answer in answers]
    counts = map(statuses.count, ("solved", "infeasible", "failed"))
    median, worst = statistics.median(answer.ratio for answer in answers), max(answers)
    return kind, len(answers), *counts, median, worst.ratio, worst.name


def _timed(scenario: Scenario, options: Options) -> tuple[float, Planned]:
    cold = unchecked(scenario, world=scenario.world.cold())
    began = time.process_time()
    planned = plan_scenario(cold, options)
    return time.process_time() - began, planned
