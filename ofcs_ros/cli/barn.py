"""The options of `ofcs bench barn`, and the challenge that they describe."""

from __future__ import annotations

import argparse
import functools
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from ofcs_ros.bench import barn
from ofcs_ros.bench.table import Table
from ofcs_ros.cli import crowds, options, peers
from ofcs_ros.cli.simulate import progress_bar
from ofcs_ros.io.resources import scenario_path
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.sim.challenge import Challenge, Track, entered, reference_length
from ofcs_ros.sim.monte_carlo import simulate
from ofcs_ros.steering.checks import InputError

_WORLDS = 20
_LENGTHS_FILE = "path_lengths.csv"


def add_arguments(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--worlds",
        type=options.whole_number(1, 100_000),
        metavar="N",
        help=f"worlds to generate, if no file is given (default: {_WORLDS})",
    )
    parser.add_argument(
        "--path-lengths",
        type=lambda text: Path(text).expanduser(),
        metavar="CSV",
        help="the files' reference paths, in the columns world,metres "
        f"(default: {_LENGTHS_FILE} beside them, or else computed)",
    )
    parser.add_argument(
        "--robot",
        default="jackal",
        metavar="SCENARIO",
        help="take base, robot, risk and any lidar from this scenario (default: jackal)",
    )
    options.add_runs(
        parser,
        f"runs on each world (default: 1), in 'crowds' ({crowds.RUNS}), "
        f"or of each setting in 'peers' ({peers.RUNS})",
    )
    options.add_seed(parser, "the first world and its noise; the next has S + 1")
    options.add_solve_time(parser, "measured")
    options.add_workers(parser)


def section(
    args: argparse.Namespace,
    paths: dict[str, str],
    courses: dict[str, Scenario],
    report: dict[str, object],
) -> Callable[[], list[Table]]:
    """Check the input now, and return what measures the tables and adds all runs to `report`."""
    robot = load_scenario(args.robot)
    if robot.base is None:
        raise InputError("--robot", f"{args.robot} has no `base` section")
    tracks = _given(args, robot, paths, courses) if courses else _generated(args)
    challenge = Challenge(robot, tuple(tracks), args.runs or 1, args.solve_time)

    def measure() -> list[Table]:
        with progress_bar("runs", len(tracks) * challenge.runs) as advance:
            trials = simulate(challenge, len(tracks) * challenge.runs, args.workers, advance)
        setting = {"seed": args.seed, "solve_time": args.solve_time}
        report["barn"] = {**barn.totals(trials), **setting, "trials": list(map(asdict, trials))}
        return barn.tables(challenge, trials)

    return measure


def _generated(args: argparse.Namespace) -> list[Track]:
    if args.path_lengths:
        raise InputError("--path-lengths", "is for world files, and none is given")
    seeds = range(args.seed, args.seed + (args.worlds or _WORLDS))
    return [Track(f"clutter {seed}", seed) for seed in seeds]


def _given(
    args: argparse.Namespace, robot: Scenario, paths: dict[str, str], courses: dict[str, Scenario]
) -> list[Track]:
    if args.worlds:
        raise InputError("--worlds", "generates worlds, so it cannot be used with world files")
    read, tracks = functools.cache(barn.read_lengths), []
    for seed, (name, course) in enumerate(courses.items(), args.seed):
        path = scenario_path(paths[name])
        table = args.path_lengths or path.with_name(_LENGTHS_FILE)
        metres = barn.length_of(path, read(table)) if args.path_lengths or table.exists() else None
        if metres is None and args.path_lengths:
            raise InputError(str(table), f"has no row for {path.stem}")
        try:
            scenario = entered(robot, course)
            if metres is None:
                reference_length(scenario)
        except InputError as error:
            raise InputError(f"{paths[name]}: {error.field}", error.cause) from None
        tracks.append(Track(name, seed, course, metres))
    return tracks
