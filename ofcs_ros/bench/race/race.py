"""The race: tune each planner, sweep its caution, and find the narrowest door that it passes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ofcs_ros.bench.race import trials
from ofcs_ros.bench.race.course import DOOR, NOISE_LEVELS, RADIUS, Course
from ofcs_ros.bench.race.peers import Tuning
from ofcs_ros.bench.race.trials import FIXED, HURRIED, MPC, MPPI, OURS, PEERS, Entry, Trial
from ofcs_ros.sim.monte_carlo import simulate

PLANNERS = (OURS, HURRIED, FIXED, MPC, MPPI)
#: From bold to cautious. Tuning and the narrowest door use the third.
BUDGETS, MARGINS = (0.5, 0.2, 0.05, 0.005), (0.0, 1.0, 2.0, 3.5)
#: What tuning chooses from.
_CHOICES: dict[str, dict[str, tuple[Any, ...]]] = {
    MPC: {"steps": (12, 18), "lead": (2.2, 2.6, 3.0), "effort": (0.002, 0.02)},
    MPPI: {
        "steps": (12, 15),
        "lead": (2.5, 3.5),
        "samples": (500,),
        "spread": (1.2, 2.0),
        "temperature": (0.1, 0.3),
    },
}
_LQR_WEIGHTS = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
#: In tuning, a run that collides or does not arrive counts as these seconds.
_FORFEIT = 10.0
#: Runs for each tuning, and for each door, of which this share must arrive untouched.
_TUNING_RUNS, _DOOR_RUNS, _PASSING = 8, 20, 0.95
_DOORS = np.linspace(2 * RADIUS, DOOR, 26)
#: The three stages draw different noise.
_TUNING, _RACING, _SQUEEZING = range(3)

#: Opens a progress bar with a name and a total, and gives the function that advances it.
Progress = Callable[[str, int], AbstractContextManager[Callable[[int], object]]]


@dataclass(frozen=True)
class Standing:
    """One planner at one noise level. `door` is NaN if it did not even pass the race's own."""

    entry: Entry
    sweep: dict[float, list[Trial]]
    door: float


@dataclass(frozen=True)
class _Jobs:
    """Calls for `simulate` to share out."""

    function: Callable[..., Any]
    arguments: Sequence[tuple[Any, ...]]

    def fly(self, index: int) -> Any:
        return self.function(*self.arguments[index])


def race(
    planners: Sequence[str], runs: int, seed: int, workers: int | None, progress: Progress
) -> list[Standing]:
    """Give each planner `runs` runs at each noise level and each caution."""

    def each(name: str, function: Callable[..., Any], arguments: Sequence[Any]) -> list[Any]:
        with progress(name, len(arguments)) as advance:
            return simulate(_Jobs(function, arguments), len(arguments), workers, advance)

    pairs = list(itertools.product(planners, NOISE_LEVELS))
    tuned = each("tuning", tune, [(name, Course(noise), seed, runs) for name, noise in pairs])
    entries = [
        replace(entry, caution=caution) for entry in tuned for caution in _cautions(entry.planner)
    ]
    seeds = [(seed, _RACING, index) for index in range(runs)]
    flown = iter(each("runs", trials.run, list(itertools.product(entries, seeds))))
    doors = each("doors", narrowest_door, [(entry, seed, runs) for entry in tuned])
    return [
        Standing(
            entry, {c: list(itertools.islice(flown, runs)) for c in _cautions(entry.planner)}, door
        )
        for entry, door in zip(tuned, doors, strict=True)
    ]


def tune(planner: str, course: Course, seed: int, most_runs: int) -> Entry:
    """Return the quickest entry: of a peer in closed loop, and of a fixed gain by its plan."""
    entry = Entry(planner, course, _cautions(planner)[2])

    def in_closed_loop(entry: Entry) -> float:
        runs = (trials.run(entry, (seed, _TUNING, i)) for i in range(min(_TUNING_RUNS, most_runs)))
        return sum(run.seconds if run.safe else _FORFEIT for run in runs)

    def as_planned(entry: Entry) -> tuple[float, float]:
        plan = trials.first_plan(entry)
        return (plan.horizon, plan.cost) if plan else (math.inf, math.inf)

    if planner in PEERS:
        names, values = zip(*_CHOICES[planner].items(), strict=True)
        tunings = (
            Tuning(**dict(zip(names, each, strict=True))) for each in itertools.product(*values)
        )
        return min((replace(entry, tuning=each) for each in tunings), key=in_closed_loop)
    if planner == FIXED:
        return min((replace(entry, tuning=each) for each in _LQR_WEIGHTS), key=as_planned)
    return entry


def narrowest_door(entry: Entry, seed: int, most_runs: int) -> float:
    """Bisect. Speed does not count here, so the least horizon is not sought for optimised gains."""
    count, planner = min(_DOOR_RUNS, most_runs), OURS if entry.planner == HURRIED else entry.planner

    def passes(door: float) -> bool:
        narrow = replace(entry, planner=planner, course=replace(entry.course, door=door))
        failures = (i for i in range(count) if not trials.run(narrow, (seed, _SQUEEZING, i)).safe)
        return next(itertools.islice(failures, int(count * (1 - _PASSING)), None), None) is None

    shut, passed = 0, len(_DOORS)
    while passed - shut > 1:
        middle = (shut + passed) // 2
        shut, passed = (shut, middle) if passes(float(_DOORS[middle])) else (middle, passed)
    return float(_DOORS[passed]) if passed < len(_DOORS) else math.nan


def _cautions(planner: str) -> tuple[float, ...]:
    return MARGINS if planner in PEERS else BUDGETS
