"""The benchmarks that need the optional extra `peers`."""

from __future__ import annotations

import argparse
import importlib.util
from collections.abc import Callable

from ofcs_ros.bench.race import race, report
from ofcs_ros.bench.table import Table
from ofcs_ros.cli.simulate import progress_bar
from ofcs_ros.steering.checks import InputError

RUNS = 250
_NEEDED = {"piqp": ("piqp",), "peers": ("piqp", "pytorch_mppi")}


def check_installed(sections: list[str]) -> None:
    for section in sections:
        if missing := [m for m in _NEEDED.get(section, ()) if not importlib.util.find_spec(m)]:
            cure = "run `make peers`, or `pip install '.[peers]'` in the checkout"
            raise InputError(section, f"needs {' and '.join(missing)}: {cure}")


def section(args: argparse.Namespace) -> Callable[[], list[Table]]:
    def measure() -> list[Table]:
        standings = race.race(
            race.PLANNERS, args.runs or RUNS, args.seed, args.workers, progress_bar
        )
        if args.plot:
            report.save_figure(standings, args.plot)
        return report.tables(standings)

    return measure
