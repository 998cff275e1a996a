"""Recordings of people, and the scenario's `crowd` and `tracker` sections."""

from __future__ import annotations

import re
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ofcs_ros.io import values
from ofcs_ros.io.document import FileError, Node, shorten
from ofcs_ros.io.spreadsheet import read_sheet
from ofcs_ros.robots.lengths import MAX_COORDINATE
from ofcs_ros.steering.checks import InputError
from ofcs_ros.world.crowd import MAX_TIME, SAME_TIME, Crowd, Recording, Walkers
from ofcs_ros.world.tracker import Tracker

_METRES = ("m", "metres", "meters")
_COLUMNS = {"time": ("s", "sec", "seconds"), "id": (), "x": _METRES, "y": _METRES}
#: A whole number, as a column of numbers may be saved: 7, 007, 7.0 or 7,00.
_WHOLE = re.compile(r"\+?0*([0-9]+)([.,]0{1,2}|[.,]0{4,})?")


def load_recording(path: str | Path) -> Recording:
    """Read a CSV file with the columns time, id, x and y, in seconds and metres.

    Raises `InputError` with the file, the line, the column and the cause.
    """
    sheet = read_sheet(Path(path), _COLUMNS)
    table = sheet.numbers({"time": MAX_TIME, "x": MAX_COORDINATE, "y": MAX_COORDINATE})
    names = sheet.columns["id"]
    if "" in names:
        raise sheet.error(names.index(""), "id", "is empty")
    plain = {name: match[1] if (match := _WHOLE.fullmatch(name)) else name for name in set(names)}
    # Numbered by name, so that the order of the rows does not matter.
    ranked = sorted(set(plain.values()), key=lambda name: (len(name), name))
    number = {name: index for index, name in enumerate(ranked)}
    ids = np.array([number[plain[name]] for name in names])
    order = np.lexsort((table[:, 0], ids))
    twice = np.flatnonzero((np.diff(ids[order]) == 0) & (np.diff(table[order, 0]) < SAME_TIME))
    if len(twice):
        first, second = sorted(order[twice[0] : twice[0] + 2])
        cause = f"{shorten(names[second])} already has a row for this time, on line"
        raise sheet.error(second, "id", f"{cause} {sheet.lines[first]}")
    try:
        return Recording(table[:, 0], ids, table[:, 1:])
    except InputError as error:
        raise FileError(sheet.file, None, "", error.cause) from None


def read_crowd(node: Node) -> Crowd:
    given = node.fields(optional=("file", "walkers", "area", "seed", "radius", "start"))
    if ("file" in given) == ("walkers" in given):
        raise node.error("expected either 'file', or 'walkers' and 'area'")
    rest: dict[str, Any] = {k: values.number(given[k]) for k in ("radius", "start") if k in given}
    if "file" in given:
        for name in ("area", "seed"):
            if name in given:
                raise given[name].error("is for generated `walkers`, not for a `file`")
        return Crowd(load_recording(values.file_path(given["file"])), **rest)
    if "area" not in given:
        raise node.find("area").error("is missing")
    lower, upper = values.array(given["area"], (2, 2)).tolist()
    seed = values.whole(given["seed"]) if "seed" in given else 0
    return Crowd(Walkers(values.whole(given["walkers"]), (lower, upper), seed), **rest)


def read_tracker(node: Node) -> Tracker:
    given = node.fields(optional=[field.name for field in fields(Tracker)])
    return Tracker(**{name: values.number(entry) for name, entry in given.items()})
