"""Arguments and output of the commands that measure and print tables."""

from __future__ import annotations

import argparse
import difflib
from collections.abc import Callable, Mapping, Sequence

from rich.console import Console

from ofcs_ros.bench import machine
from ofcs_ros.bench.table import Table
from ofcs_ros.bench.timing import Effort
from ofcs_ros.cli import common, options
from ofcs_ros.steering.checks import InputError


def add_arguments(
    parser: argparse.ArgumentParser, names: Sequence[str], default: Effort, usual: str = "all"
) -> None:
    text = f"any of {', '.join(names)} (default: {usual})"
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=text)
    options.add_repeat(
        parser,
        "solves for each cell, at most (default: %(default)s)",
        default.repeats,
        most=100_000,
    )
    parser.add_argument(
        "--cell-seconds",
        type=options.positive_number,
        default=default.seconds,
        metavar="S",
        help="stop repeating a cell after this long (default: %(default)g)",
    )
    options.add_time_limit(parser, default.time_limit)
    style = parser.add_mutually_exclusive_group()
    options.add_json(style)
    style.add_argument("--markdown", action="store_true", help="print Markdown tables")


def effort(args: argparse.Namespace) -> Effort:
    return Effort(args.repeat, args.cell_seconds, args.time_limit)


def chosen(args: argparse.Namespace, names: Sequence[str]) -> list[str]:
    for name in args.sections:
        if name not in names:
            near = difflib.get_close_matches(name, names, 1)
            hint = f"did you mean {near[0]}?" if near else f"choose from {', '.join(names)}"
            raise InputError("SECTION", f"there is no section {name!r}; {hint}")
    return list(dict.fromkeys(args.sections or names))


def report(
    args: argparse.Namespace,
    sections: Mapping[str, Callable[[], list[Table]]],
    extra: Mapping[str, object] | None = None,
) -> None:
    """Measure each section, and print its tables as soon as they are there."""
    console, data = Console(stderr=True, highlight=False), {}
    if sections and not args.json:
        print(f"Measured on {machine.describe()}.", flush=True)
    for name, section in sections.items():
        if console.is_terminal:  # no spinner: its thread would show in the times
            console.print(f"measuring {name} ...", style="dim")
        with common.stdout_to_stderr():
            tables = section()
        data[name] = [table.as_data() for table in tables]
        for table in () if args.json else tables:
            print(f"\n{table.as_text(args.markdown)}", flush=True)
    if args.json:
        common.print_json({"machine": machine.describe(), "sections": data, **(extra or {})})
