"""The race's tables and its figure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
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
#: A setting is drawn if this share of its runs arrived: the others would flatter its time.
_DRAWN = 0.95


@dataclass(frozen=True)
class _Point:
    """One setting of one planner. Time and effort are those of the runs that arrived.

    A mishap is a collision or a speed over the limit, which is what our budget covers.
    """

    arrived: int
    collisions: Rate
    mishaps: Rate
    seconds: Mean | None
    effort: float | None
    milliseconds: float | None


def _point(runs: Sequence[Trial]) -> _Point:
    arrived = [run for run in runs if math.isfinite(run.seconds)]
    steps = sum(run.steps for run in runs)
    return _Point(
        len(arrived),
        rate([run.collided for run in runs]),
        rate([run.collided or run.speeding for run in runs]),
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
            seconds = point.seconds
            times = (seconds.value, seconds.error) if seconds else (None, None)
            counts = entry.planner, entry.course.noise, caution, len(runs), point.arrived
            rates: list[Cell] = [
                figure if any(run.steps for run in runs) else None
                for each in (point.collisions, point.mishaps)
                for figure in (each.rate, each.low, each.high)
            ]
            sweeps.append((*counts, *rates, *times, point.effort, point.milliseconds))
        if standing.door is not None:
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
        Column("mishaps", "Or speeding", ".1%"),
        Column("mishaps_low", "From", ".1%"),
        Column("mishaps_high", "To", ".1%"),
        Column("seconds", "Time, s", ".2f"),
        Column("seconds_error", "+-", ".2f"),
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


def _words(tuning: Tuning | None) -> str:
    values = asdict(tuning) if tuning else {}
    return ", ".join(f"{name} {value:g}" for name, value in values.items() if value)


def save_figure(standings: Sequence[Standing], path: str | Path) -> None:
    """Draw collisions against time, and mishaps below, with a column for each noise level."""
    levels = sorted({standing.entry.course.noise for standing in standings})
    runs = len(next(iter(standings[0].sweep.values())))
    figure = canvas.new_figure(3.5 * len(levels), 5.8)
    panels = figure.subplots(2, len(levels), sharex="col", sharey=True, squeeze=False)
    for standing in standings:
        above, below = panels[:, levels.index(standing.entry.course.noise)]
        points = [p for p in map(_point, standing.sweep.values()) if p.arrived >= _DRAWN * runs]
        name = standing.entry.planner
        _draw(above, name, [(p.seconds, p.collisions) for p in points if p.seconds])
        _draw(below, name, [(p.seconds, p.mishaps) for p in points if p.seconds])
    for axes in panels.flat:
        axes.set_yscale("symlog", linthresh=0.01, linscale=0.5)
        axes.set(ylim=(-0.002, 1.3), yticks=[0, 0.01, 0.1, 1])
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        canvas.style_axes(axes)
    for above, below, level in zip(*panels, levels, strict=True):
        title = f"sensor good to {100 * SENSOR * level:g} cm"
        above.set_title(title, loc="left", fontsize=9.5, color=canvas.INK)
        below.set_xlabel("mission time, s")
    panels[0, 0].set_ylabel("runs with a collision")
    panels[1, 0].set_ylabel("with a collision or speeding")
    canvas.add_title(
        figure, f"Each planner from bold to cautious: {runs:,} runs a point, with 95% intervals"
    )
    canvas.add_legend(figure)
    canvas.save_figure(figure, path)


def _draw(axes: Axes, name: str, points: Sequence[tuple[Mean, Rate]]) -> None:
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
