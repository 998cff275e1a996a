"""The race: tune each planner, sweep its caution, and find the narrowest door that it passes."""

from __future__ import annotations

import functools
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
#: From bold to cautious. Peers are tuned at the third.
BUDGETS, MARGINS = (0.5, 0.2, 0.05, 0.005), (0.0, 1.0, 2.0, 3.5)
#: Tuning starts from the middle of each row, and tries the rows one after another.
_CHOICES: dict[str, dict[str, tuple[Any, ...]]] = {
    MPC: {"lead": (2.1, 2.6, 3.5), "steps": (10, 14, 20), "effort": (0.0002, 0.002, 0.02)},
    MPPI: {
        "lead": (2.3, 3.0, 4.0),
        "steps": (10, 13, 17),
        "spread": (1.0, 1.5, 2.2),
        "temperature": (0.03, 0.15, 0.6),
        "samples": (500,),
    },
}
#: In tuning, a run that collides or does not arrive counts as these seconds.
_FORFEIT = 7.0
#: Runs for each tuning, and for each door, of which this share must arrive untouched.
_TUNING_RUNS, _DOOR_RUNS, _PASSING = 30, 20, 0.95
_DOORS = np.linspace(2 * RADIUS, DOOR, 26)
#: The three stages draw different noise.
_TUNING, _RACING, _SQUEEZING = range(3)

#: Opens a progress bar with a name and a total, and gives the function that advances it.
Progress = Callable[[str, int], AbstractContextManager[Callable[[int], object]]]


@dataclass(frozen=True)
class Standing:
    """One planner at one noise level.

    `door` is NaN if it did not even pass the race's own, and None if it is another planner's.
    """

    entry: Entry
    sweep: dict[float, list[Trial]]
    door: float | None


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
    own = [entry for entry in tuned if entry.planner != HURRIED]
    widths = each("doors", narrowest_door, [(entry, seed, runs) for entry in own])
    doors = dict(zip(own, widths, strict=True))
    sweeps = (
        {caution: list(itertools.islice(flown, runs)) for caution in _cautions(entry.planner)}
        for entry in tuned
    )
    return [Standing(e, sweep, doors.get(e)) for e, sweep in zip(tuned, sweeps, strict=True)]


def tune(planner: str, course: Course, seed: int, most_runs: int) -> Entry:
    """Return the quickest entry. A fixed gain is chosen anew for each mission, in `trials`."""
    entry = Entry(planner, course, _cautions(planner)[2])
    if planner not in PEERS:
        return entry

    @functools.cache
    def seconds(tuning: Tuning) -> float:
        seeds = ((seed, _TUNING, index) for index in range(min(_TUNING_RUNS, most_runs)))
        runs = (trials.run(replace(entry, tuning=tuning), each) for each in seeds)
        return sum(run.seconds if run.safe else _FORFEIT for run in runs)

    best = Tuning(**{name: row[len(row) // 2] for name, row in _CHOICES[planner].items()})
    for name, row in _CHOICES[planner].items():
        best = min((replace(best, **{name: value}) for value in row), key=seconds)
    return replace(entry, tuning=best)


def narrowest_door(entry: Entry, seed: int, most_runs: int) -> float:
    """Bisect. A door is passed if it is at any of the planner's settings."""
    count = min(_DOOR_RUNS, most_runs)

    def passes(door: float, caution: float) -> bool:
        narrow = replace(
            entry, caution=caution, course=replace(entry.course, door=door), timed=False
        )
        failures = (i for i in range(count) if not trials.run(narrow, (seed, _SQUEEZING, i)).safe)
        return next(itertools.islice(failures, int(count * (1 - _PASSING)), None), None) is None

    shut, passed = 0, len(_DOORS)
    while passed - shut > 1:
        middle = (shut + passed) // 2
        fits = any(passes(float(_DOORS[middle]), each) for each in _cautions(entry.planner)[::-1])
        shut, passed = (shut, middle) if fits else (middle, passed)
    return float(_DOORS[passed]) if passed < len(_DOORS) else math.nan


def _cautions(planner: str) -> tuple[float, ...]:
    return MARGINS if planner in PEERS else BUDGETS
