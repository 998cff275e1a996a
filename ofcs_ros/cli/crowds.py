"""The options of the benchmarks among people, and the crossings that they describe."""

from __future__ import annotations

import argparse
import contextlib
import math
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ofcs_ros.bench import crowds
from ofcs_ros.bench.table import Table
from ofcs_ros.cli.simulate import progress_bar
from ofcs_ros.io.crowds import load_recording
from ofcs_ros.robots.lengths import MAX_COORDINATE
from ofcs_ros.sim.crowd import CROSSING_SECONDS, replay
from ofcs_ros.steering.checks import InputError
from ofcs_ros.world.crowd import Crowd, Recording

RUNS = 200


def add_arguments(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--robots",
        type=_robots,
        default="model,jackal",
        metavar="NAME,...",
        help=f"any of {', '.join(crowds.ROBOTS)}; also for 'decisions' (default: %(default)s)",
    )
    for flag, name in (("--from", "start"), ("--to", "goal")):
        parser.add_argument(
            flag,
            dest=name,
            nargs=2,
            type=_coordinate,
            metavar=("X", "Y"),
            help=f"the crossing's {name} (default: chosen from each recording)",
        )


def recordings(paths: dict[str, str], section: str) -> dict[str, Recording]:
    if not paths:
        raise InputError(section, f"needs recordings, as in: ofcs bench {section} people.csv")
    return {name: load_recording(Path(path).expanduser()) for name, path in paths.items()}


def section(
    args: argparse.Namespace, scenes: dict[str, Recording], report: dict[str, object]
) -> Callable[[], list[Table]]:
    """Check the input now, and return what measures the tables and adds all runs to `report`."""
    if (args.start is None) != (args.goal is None):
        raise InputError("--to" if args.start else "--from", "is missing; give both ends, or none")
    if args.start and math.dist(args.start, args.goal) < crowds.SHORTEST:
        raise InputError("--to", f"must be at least {crowds.SHORTEST:g} m from --from")
    method = crowds.Method(args.runs or RUNS, args.seed, args.solve_time, args.workers)
    solves = "as measured" if args.solve_time == "measured" else f"{args.solve_time:g} s for a plan"
    notes = [f"Solve times: {solves}. A timeout is {CROSSING_SECONDS:g} s, or a goal given up."]
    scenarios, ways = {}, {}
    for name, people in scenes.items():
        try:
            start, goal = (args.start, args.goal) if args.start else crowds.default_ends(people)
            for robot in args.robots:
                scenarios[name, robot] = crowds.crossing_scenario(robot, start, goal, Crowd(people))
                replay(scenarios[name, robot], np.random.default_rng(args.seed))
        except InputError as error:
            raise InputError(f"{name}: {error.field}", error.cause) from None
        ways[name] = {"from": start, "to": goal}
        notes.append("{}: from ({:g}, {:g}) to ({:g}, {:g}).".format(name, *start, *goal))
        if (seconds := people.span[1] - people.span[0]) < 2 * CROSSING_SECONDS:
            notes.append(f"{name} lasts only {seconds:g} s, so a slow crossing may outlast it.")

    def measure() -> list[Table]:
        with progress_bar("crossings", len(scenarios) * method.runs) as advance:
            groups = [crowds.cross(*key, each, method, advance) for key, each in scenarios.items()]
        runs = [asdict(run) for group in groups for run in group]
        setting = {"seed": args.seed, "solve_time": args.solve_time}
        report["crowds"] = {**setting, "ways": ways, "crossings": runs}
        return crowds.tables(groups, tuple(notes))

    return measure


def _robots(text: str) -> list[str]:
    names = list(dict.fromkeys(name.strip() for name in text.lower().split(",")))
    if not set(names) <= set(crowds.ROBOTS):
        raise argparse.ArgumentTypeError(f"expected any of {','.join(crowds.ROBOTS)}, got {text!r}")
    return names


def _coordinate(text: str) -> float:
    with contextlib.suppress(ValueError):
        if abs(value := float(text)) <= MAX_COORDINATE:
            return value
    raise argparse.ArgumentTypeError(f"expected a coordinate in metres, got {text!r}")
