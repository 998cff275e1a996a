"""The BARN challenge's tables, and the files that give its reference paths' lengths."""

from __future__ import annotations

import csv
import math
import re
import statistics
from pathlib import Path

from ofcs_ros.bench.table import Cell, Column, Table
from ofcs_ros.io.document import DECIMAL_COMMA
from ofcs_ros.sim.challenge import Challenge, Trial
from ofcs_ros.steering.checks import InputError

_WORST = 5
_CAVEAT = (
    "The most is 0.5. This is a 2D simulation: its scores are not comparable one for one with "
    "those from Gazebo."
)
_TOTALS = (
    Column("score", "Score", ".4f"),
    Column("runs", "Runs"),
    Column("successes", "Successes"),
    Column("contacts", "Contacts"),
    Column("timeouts", "Timeouts"),
    Column("median_seconds", "Median time, s", ".1f"),
    Column("least_clearance", "Least clearance, m", ".3f"),
    Column("median_risk_bound", "Median bound", ".2%"),
)


def totals(trials: list[Trial]) -> dict[str, Cell]:
    endings: list[str] = [trial.ending for trial in trials]
    seconds = [trial.seconds for trial in trials if trial.ending == "success"]
    values = (
        statistics.fmean(trial.score for trial in trials),
        len(trials),
        *map(endings.count, ("success", "contact", "timeout")),
        statistics.median(seconds) if seconds else None,
        min(trial.clearance for trial in trials),
        statistics.median(trial.risk_bound for trial in trials),
    )
    return {column.key: value for column, value in zip(_TOTALS, values, strict=True)}


def tables(challenge: Challenge, trials: list[Trial]) -> list[Table]:
    tracks, solve_time = challenge.tracks, challenge.solve_time
    given = sum(track.metres is not None for track in tracks)
    solves = "as measured" if solve_time == "measured" else f"{solve_time:g} s for a plan"
    setting = (
        f"Solve times: {solves}. Reference paths: {given} given, {len(tracks) - given} computed."
    )
    worst = sorted(trials, key=lambda t: (t.score, -t.seconds / t.reference_metres))[:_WORST]
    columns = (
        Column("world", "World"),
        Column("run", "Run"),
        Column("ending", "Ending"),
        Column("score", "Score", ".3f"),
        Column("seconds", "Time, s", ".1f"),
        Column("reference_metres", "Reference path, m", ".1f"),
        Column("clearance", "Clearance, m", ".3f"),
        Column("risk_bound", "Bound", ".2%"),
    )
    return [
        Table(
            f"The BARN challenge on {len(tracks):,} world{'s' * (len(tracks) != 1)}",
            _TOTALS,
            [tuple(totals(trials).values())],
            (setting, _CAVEAT),
        ),
        Table(
            "The worst runs",
            columns,
            [tuple(getattr(trial, column.key) for column in columns) for trial in worst],
            tuple(f"{t.world}, run {t.run}: {t.message}." for t in worst if t.message),
        ),
    ]


def read_lengths(path: Path) -> dict[str, float]:
    """Return each world's metres, from a CSV file with the columns `world` and `metres`."""
    try:
        reader = csv.DictReader(path.read_text("utf-8-sig").splitlines(), skipinitialspace=True)
        rows = [(reader.line_num, row) for row in reader]
    except OSError as error:
        raise InputError(str(path), f"cannot be read: {error.strerror}") from None
    except (UnicodeError, csv.Error):
        raise InputError(str(path), "is not a CSV file in UTF-8") from None
    if not {"world", "metres"} <= set(reader.fieldnames or ()):
        raise InputError(str(path), "needs a first line that names the columns: world,metres")
    lengths: dict[str, float] = {}
    for line, row in rows:
        world, text = (row["world"] or "").strip(), row["metres"] or ""
        if "".join(row.get(None, ())).strip():
            raise InputError(f"{path}:{line}", f"has more fields than columns; {DECIMAL_COMMA}")
        if not (world or text.strip()):  # as spreadsheets write an empty row
            continue
        try:
            metres = float(text)
        except ValueError:
            metres = math.nan
        if not 0 < metres < math.inf:
            raise InputError(f"{path}:{line}: metres", f"must be a positive length, got {text!r}")
        if lengths.setdefault(world, metres) != metres:
            raise InputError(f"{path}:{line}: world", f"{world!r} has another length above")
    return lengths


def length_of(world: Path, lengths: dict[str, float]) -> float | None:
    """Look a file up by its name, with or without the suffix, or by the number that ends it."""
    digits = re.findall(r"\d+$", world.stem)
    numbers = [*digits, *(str(int(number)) for number in digits)]
    return next(
        (lengths[key] for key in (world.name, world.stem, *numbers) if key in lengths), None
    )
