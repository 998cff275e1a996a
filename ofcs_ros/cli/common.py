"""Arguments and output that several commands share."""

from __future__ import annotations

import argparse
import contextlib
import ctypes
import json
import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ofcs_ros.io.output import check_writable
from ofcs_ros.io.resources import shipped_scenarios
from ofcs_ros.steering.checks import InputError

FIGURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def add_scenario_argument(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add SCENARIO, for `load_scenario`. It may be left out if it has a `default`."""
    text = f"a scenario file, or one of: {', '.join(shipped_scenarios())}"
    if default is None:
        parser.add_argument("scenario", metavar="SCENARIO", help=text)
    else:
        text += f" (default: {default})"
        parser.add_argument("scenario", metavar="SCENARIO", nargs="?", default=default, help=text)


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


figure_file = output_file(FIGURE_SUFFIXES)


def print_json(report: Mapping[str, object]) -> None:
    """Print one line of strict JSON: arrays become lists, and NaN and infinity become null."""
    print(json.dumps(_plain(report), allow_nan=False))


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep standard output for the result: solvers print from C, whatever they are told."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
