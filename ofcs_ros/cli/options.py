"""The options that several commands share, each defined once, and the types of option values."""

from __future__ import annotations

import argparse
import contextlib
import math
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from ofcs_ros.io.output import check_writable
from ofcs_ros.io.resources import shipped_scenarios
from ofcs_ros.steering.checks import InputError

FIGURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
MOST_RUNS = 1_000_000
#: The solvers whose plans a robot can follow. The law of `block` has memory.
ONLINE_SOLVERS = ("auto", "riccati", "clarabel", "cvxpy")


def add_scenario(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add SCENARIO, for `load_scenario`. It may be left out if it has a `default`."""
    text = f"a scenario file, or one of: {', '.join(shipped_scenarios())}"
    if default is None:
        parser.add_argument("scenario", metavar="SCENARIO", help=text)
    else:
        text += f" (default: {default})"
        parser.add_argument("scenario", metavar="SCENARIO", nargs="?", default=default, help=text)


def add_solver(parser: argparse.ArgumentParser, choices: Sequence[str] = ONLINE_SOLVERS) -> None:
    parser.add_argument(
        "--solver",
        choices=choices,
        default="auto",
        help="auto tries riccati, then clarabel; a named one never falls back (default: auto)",
    )


def check_solver(name: str, for_base: bool) -> None:
    """Refuse the solver that cannot plan for a base, and warn of those that take long to."""
    if for_base and name == "block":
        cause = "block gives a law with memory, and a `base` needs one without; use another solver"
        raise InputError("--solver", cause)
    if for_base and name in ("clarabel", "cvxpy"):
        print(f"ofcs: {name} can take minutes for each plan of a base", file=sys.stderr)


def add_allocation(
    parser: argparse.ArgumentParser, whose: str = "the", default: str | None = None
) -> None:
    parser.add_argument(
        "--allocation",
        choices=("optimal", "uniform"),
        default=default,
        help=f"how {whose} constraints share each risk budget "
        f"(default: {default or 'as in the scenario'})",
    )


def add_time_limit(parser: argparse.ArgumentParser, default: float = math.inf) -> None:
    shown = "never" if default == math.inf else f"{default:g}"
    parser.add_argument(
        "--time-limit",
        type=positive_number,
        default=default,
        metavar="SECONDS",
        help=f"give up on a solve after this long (default: {shown})",
    )


def add_solve_time(parser: argparse._ActionsContainer, default: float | str) -> None:
    def parse(text: str) -> float | str:
        if text == "measured":
            return text
        with contextlib.suppress(ValueError):
            if 0 <= (seconds := float(text)) < math.inf:
                return seconds
        raise argparse.ArgumentTypeError(f"expected seconds from 0, or 'measured', got {text!r}")

    parser.add_argument(
        "--solve-time",
        type=parse,
        default=default,
        metavar="S",
        help="simulated seconds for a new plan, and a fifth of them for a re-solve; "
        f"or 'measured' for the real times (default: {default or 0})",
    )


def add_repeat(
    parser: argparse.ArgumentParser, text: str, default: int | None = None, most: int | None = None
) -> None:
    parser.add_argument(
        "--repeat", type=whole_number(1, most), default=default, metavar="R", help=text
    )


def add_runs(
    parser: argparse._ActionsContainer, text: str, default: int | None = None, least: int = 1
) -> None:
    parser.add_argument(
        "--runs", type=whole_number(least, MOST_RUNS), default=default, metavar="R", help=text
    )


def add_seed(
    parser: argparse._ActionsContainer, of: str = "all that is random", most: int | None = None
) -> None:
    parser.add_argument(
        "--seed",
        type=whole_number(0, most),
        default=0,
        metavar="S",
        help=f"seed of {of} (default: 0)",
    )


def add_noise_scale(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--noise-scale",
        type=positive_number,
        default=1.0,
        metavar="FACTOR",
        help="multiply the true G and D, unknown to the planner (default: 1)",
    )


def add_workers(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--workers",
        type=whole_number(1, 1024),
        metavar="W",
        help="processes to use; the results do not depend on it (default: all cores)",
    )


def add_json(parser: argparse._ActionsContainer) -> None:
    """Add `--json` to a parser, or to a group of options that exclude each other."""
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def add_plot(parser: argparse._ActionsContainer, otherwise: str = "") -> None:
    """Add `--plot`. `otherwise` names the file of a command that draws even without it."""
    parser.add_argument(
        "--plot",
        type=output_file(FIGURE_SUFFIXES),
        metavar="FILE",
        help="draw to a .png, .svg or .pdf file" + (otherwise and f" (default: {otherwise})"),
    )


def whole_number(least: int, most: int | None = None) -> Callable[[str], int]:
    """Return an argument type for a count or a seed."""

    def parse(text: str) -> int:
        with contextlib.suppress(ValueError):
            if (value := int(text)) >= least and (most is None or value <= most):
                return value
        span = f"from {least}" if most is None else f"from {least} to {most:,}"
        raise argparse.ArgumentTypeError(f"expected a whole number {span}, got {text!r}")

    return parse


def positive_number(text: str) -> float:
    """An argument type for a duration or a factor."""
    with contextlib.suppress(ValueError):
        if 0 < (value := float(text)) < math.inf:
            return value
    raise argparse.ArgumentTypeError(f"expected a positive number, got {text!r}")


def output_file(suffixes: Sequence[str] = ()) -> Callable[[str], Path]:
    """Return an argument type that refuses a file which cannot be written, before any work."""

    def parse(text: str) -> Path:
        try:
            return check_writable(os.path.expanduser(text), suffixes)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse
