"""Named columns of a CSV file, in the forms in which spreadsheets save one."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ofcs_ros.io.document import FileError, read_text, shorten
from ofcs_ros.io.limits import MAX_TABLE_BYTES, MAX_TABLE_ROWS
from ofcs_ros.steering.checks import Array

_SEPARATORS = ",;\t| "
#: Lines in which the header is looked for. Titles and comments may stand above it.
_TITLE_LINES = 50
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_HEADING = re.compile(r"#?\s*(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]])?", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Sheet:
    """The text of each wanted column, and the line that each row is on."""

    file: Path
    lines: list[int]
    columns: dict[str, list[str]]

    def error(self, row: int, name: str, cause: str) -> FileError:
        return FileError(self.file, self.lines[row], name, cause)

    def numbers(self, limits: Mapping[str, float]) -> Array:
        """Return these columns, (rows, columns). No magnitude may be over its column's limit.

        They must share one decimal mark: beside 0.5, the text 1,200 could be either number.
        """
        marks: dict[str, int] = {}
        table = np.empty((len(self.lines), len(limits)))
        for column, (name, limit) in enumerate(limits.items()):
            for row, cell in enumerate(self.columns[name]):
                text = cell.replace("\u2212", "-")
                if not _NUMBER.fullmatch(text):
                    raise self.error(row, name, _no_number(cell))
                if mark := "," if "," in text else "." if "." in text else "":
                    marks.setdefault(mark, self.lines[row])
                    if len(marks) > 1:
                        raise self.error(row, name, _two_marks(cell, mark, marks))
                value = table[row, column] = float(text.replace(",", "."))
                if abs(value) > limit:
                    raise self.error(row, name, f"{shorten(cell)} is beyond the limit of {limit:g}")
        return table


def read_sheet(path: Path, units: Mapping[str, tuple[str, ...]]) -> Sheet:
    """Return the columns that `units` names. A heading may add one of its units in brackets."""
    text = read_text(path, MAX_TABLE_BYTES, "CSV")
    above, separator, headings = _header(path, text, list(units))
    places = {}
    for name, allowed in units.items():
        found = [i for i, (heading, _) in enumerate(headings) if heading == name]
        if len(found) > 1:
            raise FileError(path, above, name, "is the name of two columns")
        if allowed and (unit := headings[found[0]][1]) and unit not in allowed:
            raise FileError(path, above, name, f"is in {shorten(unit)}; convert it to {allowed[0]}")
        places[name] = found[0]
    width = max(i for i, (heading, _) in enumerate(headings) if heading) + 1
    sheet = Sheet(path, [], {name: [] for name in units})
    body = itertools.islice(io.StringIO(text + "\n"), above, None)
    # Not strict, since people who align columns put spaces after a closing quote.
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
    line = above + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not _is_remark(cells, places):
                if len(cells) < width or any(cells[len(headings) :]):
                    raise FileError(path, line, "", _ragged(cells, len(headings), separator))
                if reader.line_num + above > line and row[-1].endswith("\n"):
                    raise FileError(path, line, "", "has a quote that is never closed")
                if len(sheet.lines) == MAX_TABLE_ROWS:
                    raise FileError(path, line, "", f"is over the limit of {MAX_TABLE_ROWS:,} rows")
                sheet.lines.append(line)
                for name, place in places.items():
                    sheet.columns[name].append(cells[place])
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise FileError(path, line, "", f"is not CSV: {error}; is a quote left open?") from None
    if not sheet.lines:
        raise FileError(path, above, "", "has no rows below its header")
    return sheet


def _header(path: Path, text: str, names: list[str]) -> tuple[int, str, list[tuple[str, str]]]:
    """Return the header's line, the separator that parts it, and each heading with its unit."""
    best: tuple[int, list[str]] = (1, names)
    for number, line in enumerate(text.split("\n", _TITLE_LINES)[:_TITLE_LINES], 1):
        for separator in _SEPARATORS:
            start = line.lstrip("# ")[:100_000]
            cells = next(csv.reader([start], delimiter=separator, skipinitialspace=True), [])
            headings = [_heading(cell) for cell in cells]
            missing = [name for name in names if name not in dict(headings)]
            if not missing:
                return number, separator, headings
            best = min(best, (number, missing), key=lambda found: len(found[1]))
    if not text.strip():
        raise FileError(path, None, "", "is empty")
    cause = f"has no column '{best[1][0]}'; a first line must name the columns {','.join(names)}"
    raise FileError(path, best[0], "", cause)


def _heading(cell: str) -> tuple[str, str]:
    match = _HEADING.fullmatch(cell.strip().lower()[:100])
    assert match is not None
    return match[1], match[2] or ""


def _is_remark(cells: list[str], places: Mapping[str, int]) -> bool:
    """Tell a comment, or the header again where files were joined, from a row such as `#7,...`."""
    if len(cells) <= max(places.values()):
        return cells[0].startswith("#")
    if cells[0].startswith("#") and not any(_NUMBER.fullmatch(cell) for cell in cells):
        return True
    return all(cells[place].lower().startswith(name) for name, place in places.items())


def _ragged(cells: list[str], width: int, separator: str) -> str:
    cause = f"has {len(cells)} cell{'s' * (len(cells) > 1)}, but the header has {width}"
    if separator == "," and len(cells) > width:
        cause += "; with decimal commas, put semicolons between the cells"
    return cause


def _no_number(cell: str) -> str:
    if cell.lower().lstrip("+-") in ("", "inf", "infinity", "nan", "na", "n/a", "#n/a", "null"):
        return f"is {cell or 'empty'}; give a number, or delete the row"
    cause = f"expected a number, got {shorten(cell)!r}"
    if re.fullmatch(r"[-+]?\d{1,3}([.,' ]\d{3})+([.,]\d+)?", cell):
        cause += "; save it without separators of thousands"
    return cause


def _two_marks(cell: str, mark: str, lines: Mapping[str, int]) -> str:
    own, other, line = (
        ("comma", "point", lines["."]) if mark == "," else ("point", "comma", lines[","])
    )
    return (
        f"{shorten(cell)!r} has a {own}, but line {line} has a {other}; "
        "use one decimal mark, and no separators of thousands"
    )
