"""A table of measurements, as data and as text."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass
from typing import TypeAlias

#: None stands for what could not be measured; the table's notes say why.
Cell: TypeAlias = float | str | None


@dataclass(frozen=True)
class Column:
    """`key` names it in JSON. Without a `style` to format by, numbers get three digits."""

    key: str
    heading: str
    style: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    columns: tuple[Column, ...]
    rows: list[tuple[Cell, ...]]
    notes: tuple[str, ...] = ()

    def as_data(self) -> dict[str, object]:
        keys = [column.key for column in self.columns]
        rows = [dict(zip(keys, row, strict=True)) for row in self.rows]
        return {"title": self.title, "rows": rows, "notes": list(self.notes)}

    def as_text(self, markdown: bool = False) -> str:
        """Return aligned columns: for a terminal, with headings wrapped, or as Markdown."""
        body = [list(map(_format, row, self.columns)) for row in self.rows]
        widths = [max((len(row[i]) for row in body), default=0) for i in range(len(self.columns))]
        headings = [
            [column.heading]
            if markdown
            else textwrap.wrap(column.heading, max(width, 10), break_long_words=False)
            for column, width in zip(self.columns, widths, strict=True)
        ]
        depth = max(map(len, headings))
        head = list(zip(*([""] * (depth - len(lines)) + lines for lines in headings), strict=True))
        widths = [max(width, 3, *(len(line[i]) for line in head)) for i, width in enumerate(widths)]
        rule = ["-" * width for width in widths]
        if markdown:
            rule[1:] = [dashes[1:] + ":" for dashes in rule[1:]]
        lines = [
            [first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]
            for first, *rest in (*head, rule, *body)
        ]
        grid = ["| " + " | ".join(line) + " |" if markdown else "  ".join(line) for line in lines]
        notes = [textwrap.fill(note, 100) for note in self.notes]
        if markdown:
            return "\n\n".join([f"**{self.title}**", "\n".join(grid), *notes])
        return "\n".join([self.title, "", *grid, *notes])


def ratio(above: float | None, below: float | None) -> float | None:
    return above / below if above is not None and below else None


def _format(cell: Cell, column: Column) -> str:
    if cell is None:
        return "-"
    if isinstance(cell, str):
        return cell
    if column.style:
        return format(cell, column.style)
    if isinstance(cell, int) or not cell:
        return f"{cell:,.0f}"
    return f"{cell:,.{max(2 - math.floor(math.log10(abs(cell))), 0)}f}"
