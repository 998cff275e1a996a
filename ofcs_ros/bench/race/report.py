"""The race's tables and its figure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from matplotlib.ticker import FuncFormatter, NullFormatter

from ofcs_ros.bench.race.course import RADIUS, SENSOR
from ofcs_ros.bench.race.peers import Tuning
from ofcs_ros.bench.race.race import PLANNERS, Standing
from ofcs_ros.bench.race.trials import Trial
from ofcs_ros.bench.table import Cell, Column, Table
from ofcs_ros.sim.summary import Mean, Rate, mean, rate
from ofcs_ros.viz import canvas

_COLOURS = canvas.INK, canvas.BLUE, canvas.GREEN, canvas.ORANGE, canvas.PURPLE
_STYLES = dict(zip(PLANNERS, zip(_COLOURS, "Dos^v", strict=True), strict=True))


@dataclass(frozen=True)
class _Point:
    """One setting of one planner. Time and effort are those of the runs that arrived."""

    arrived: int
    collisions: Rate
    over_a_limit: Rate
    seconds: Mean | None
    effort: float | None
    milliseconds: float | None


def _point(runs: Sequence[Trial]) -> _Point:
    arrived = [run for run in runs if math.isfinite(run.seconds)]
    steps = sum(run.steps for run in runs)
    return _Point(
        len(arrived),
        rate([run.collided for run in runs]),
        rate([run.over_a_limit for run in runs]),
        mean([run.seconds for run in arrived]) if len(arrived) > 1 else None,
        float(np.mean([run.effort for run in arrived])) if arrived else None,
        1e3 * sum(run.processor_seconds for run in runs) / steps if steps else None,
    )


def tables(standings: Sequence[Standing]) -> list[Table]:
    sweeps: list[tuple[Cell, ...]] = []
    doors: list[tuple[Cell, ...]] = []
    for standing in standings:
        entry = standing.entry
        for caution, runs in standing.sweep.items():
            point = _point(runs)
            hits, seconds = point.collisions, point.seconds
            times = (seconds.value, seconds.error) if seconds else (None, None)
            counts = entry.planner, entry.course.noise, caution, len(runs), point.arrived
            rest = point.over_a_limit.rate, point.effort, point.milliseconds
            sweeps.append((*counts, hits.rate, hits.low, hits.high, *times, *rest))
        door = None if math.isnan(standing.door) else standing.door
        doors.append((entry.planner, entry.course.noise, door, _words(entry.tuning)))
    first = Column("planner", "Planner"), Column("noise", "Noise", "g")
    columns = (
        *first,
        Column("caution", "Budget or margin", "g"),
        Column("runs", "Runs"),
        Column("arrived", "Arrived"),
        Column("collisions", "Collisions", ".1%"),
        Column("collisions_low", "From", ".1%"),
        Column("collisions_high", "To", ".1%"),
        Column("seconds", "Time, s", ".2f"),
        Column("seconds_error", "+-", ".2f"),
        Column("over_a_limit", "Over a limit", ".0%"),
        Column("effort", "Effort"),
        Column("processor_ms", "Processor, ms a step"),
    )
    notes = (
        f"Noise 1 is a sensor good to {SENSOR:g} m, and a margin is in its standard deviations. "
        "Intervals are 95%. Effort is the integral of the squared acceleration.",
    )
    last = Column("door", "Narrowest door, m", ".2f"), Column("tuning", "Tuning")
    return [
        Table("The race", columns, sweeps, notes),
        Table(
            f"Doors that a robot {2 * RADIUS:g} m wide passes in 19 of 20 runs",
            (*first, *last),
            doors,
        ),
    ]


def _words(tuning: Tuning | float) -> str:
    if isinstance(tuning, Tuning):
        return ", ".join(f"{name} {value:g}" for name, value in asdict(tuning).items() if value)
    return f"LQR weight {tuning:g}" if tuning else ""


def save_figure(standings: Sequence[Standing], path: str | Path) -> None:
    """Draw collisions against time, with a panel for each noise level."""
    levels = sorted({standing.entry.course.noise for standing in standings})
    figure = canvas.new_figure(3.5 * len(levels), 3.7)
    panels = figure.subplots(1, len(levels), sharey=True, squeeze=False)[0]
    for standing in standings:
        axes, name = panels[levels.index(standing.entry.course.noise)], standing.entry.planner
        points = [
            (p.seconds, p.collisions) for p in map(_point, standing.sweep.values()) if p.seconds
        ]
        axes.errorbar(
            [seconds.value for seconds, _ in points],
            [hits.rate for _, hits in points],
            np.reshape([(h.rate - h.low, h.high - h.rate) for _, h in points], (-1, 2)).T,
            [seconds.error for seconds, _ in points],
            color=_STYLES[name][0],
            marker=_STYLES[name][1],
            markersize=4.5,
            linewidth=1.2,
            elinewidth=0.5,
            label=name,
        )
    for axes, level in zip(panels, levels, strict=True):
        axes.set_yscale("symlog", linthresh=0.01, linscale=0.5)
        axes.set(xlabel="mission time, s", ylim=(-0.002, 1), yticks=[0, 0.01, 0.1, 1])
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        title = f"sensor good to {100 * SENSOR * level:g} cm"
        axes.set_title(title, loc="left", fontsize=9.5, color=canvas.INK)
        canvas.style_axes(axes)
    panels[0].set_ylabel("runs with a collision")
    runs = len(next(iter(standings[0].sweep.values())))
    canvas.add_title(
        figure, f"Each planner from bold to cautious: {runs:,} runs a point, with 95% intervals"
    )
    canvas.add_legend(figure)
    canvas.save_figure(figure, path)
