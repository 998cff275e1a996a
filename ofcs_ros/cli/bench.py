"""`ofcs bench`: the benchmark tables."""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from ofcs_ros.bench import (
    agreement,
    decisions,
    piqp_peer,
    predictions,
    refusals,
    scans,
    solvers,
    worlds,
)
from ofcs_ros.bench.table import Cell, Column, Table
from ofcs_ros.bench.timing import Effort
from ofcs_ros.cli import barn, crowds, options, peers, tables
from ofcs_ros.cli.main import DONE
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.planning.planner import warm_up
from ofcs_ros.steering.checks import InputError

_SECTIONS = (
    "conic",
    "riccati",
    "scaling",
    "corridor",
    "allocation",
    "agreement",
    "clutter",
    "replanning",
    "bases",
    "maps",
    "scans",
    "decisions",
    "refusals",
    "nodes",
    "barn",
    "crowds",
    "predictions",
    "piqp",
    "peers",
)
#: These run only when they are named, and files may follow all but the last.
_ON_RECORDINGS = ("crowds", "predictions")
_NAMED_ONLY = ("barn", *_ON_RECORDINGS, "piqp", "peers")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    tables.add_arguments(parser, _SECTIONS, Effort(), "all but the last five")
    parser.add_argument(
        "--scenario",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="use these worlds: all in 'barn', one with a map in 'maps', and any other in the "
        "tables of clutter",
    )
    parser.add_argument(
        "--problems",
        type=options.whole_number(1, 1_000_000),
        default=40,
        metavar="COUNT",
        help="random problems in 'agreement' (default: %(default)s)",
    )
    options.add_allocation(parser, "those problems'", default="uniform")
    barn.add_arguments(parser.add_argument_group("for 'barn', which world files may follow"))
    text = (
        "for 'crowds', which CSV files follow; it takes --runs, --seed, --solve-time and --workers"
    )
    crowds.add_arguments(parser.add_argument_group(text))
    options.add_plot(
        parser.add_argument_group("for 'peers'; it takes --runs, --seed and --workers")
    )


def run(args: argparse.Namespace) -> int:
    files = _take_files(args)
    names, effort = tables.chosen(args, _SECTIONS), tables.effort(args)
    if not args.sections:
        names = [name for name in names if name not in _NAMED_ONLY]
    peers.check_installed(names)
    if args.plot and "peers" not in names:
        raise InputError("--plot", "is only for the section peers")
    paths = _named(args.scenario)
    given = {name: load_scenario(path) for name, path in paths.items()}
    extra: dict[str, object] = {}
    maps = {name: scenario for name, scenario in given.items() if scenario.world.map is not None}
    courses = {name: scenario for name, scenario in given.items() if name not in maps}
    optimal = args.allocation == "optimal"
    sections: dict[str, Callable[[], list[Table]]] = {
        "conic": lambda: solvers.conic(effort),
        "riccati": lambda: solvers.riccati(effort),
        "scaling": lambda: solvers.scaling(effort),
        "corridor": lambda: solvers.corridor(effort),
        "allocation": lambda: solvers.allocation(effort),
        "agreement": lambda: agreement.agreement(args.problems, optimal, effort.time_limit),
        "clutter": lambda: worlds.clutter(effort, courses or worlds.default_courses()),
        "replanning": lambda: worlds.replanning(courses or worlds.default_courses()),
        "bases": lambda: worlds.bases(effort, courses or worlds.default_courses()),
        "maps": lambda: worlds.maps(effort, maps or worlds.default_maps()),
        "scans": lambda: scans.scans(effort),
        "decisions": lambda: decisions.decisions(effort, args.robots),
        "refusals": lambda: refusals.refusals(effort.time_limit),
        "nodes": _nodes,
        "piqp": lambda: piqp_peer.against_piqp(effort, courses or worlds.default_courses()),
        "peers": peers.section(args),
    }
    if "barn" in names:
        sections["barn"] = barn.section(args, paths, given, extra)
    if wanted := [name for name in names if name in _ON_RECORDINGS]:
        scenes = crowds.recordings(_named(files), wanted[0])
        if "crowds" in names:
            sections["crowds"] = crowds.section(args, scenes, extra)
        if "predictions" in names:
            errors = predictions.measure(scenes, args.seed)
            sections["predictions"] = lambda: predictions.tables(errors)
    if names != ["predictions"]:
        warm_up()
    tables.report(args, {name: sections[name] for name in names}, extra)
    return DONE


def _take_files(args: argparse.Namespace) -> list[str]:
    """Move the world files among the sections to `--scenario`, and return the recordings."""
    if not set(args.sections) & set(_NAMED_ONLY):
        return []
    files = [
        w for w in args.sections if w not in _SECTIONS and (Path(w).suffix or os.path.isfile(w))
    ]
    args.sections = [word for word in args.sections if word not in files]
    if not {"barn", "piqp"} & set(args.sections):
        return files
    both = set(args.sections) & set(_ON_RECORDINGS)
    recordings = [file for file in files if both and Path(file).suffix.lower() == ".csv"]
    args.scenario = [*(file for file in files if file not in recordings), *args.scenario]
    return recordings


def _named(paths: list[str]) -> dict[str, str]:
    stems = [Path(path).stem for path in paths]
    return {
        stem if stems.count(stem) == 1 else path: path
        for stem, path in zip(stems, paths, strict=True)
    }


def _nodes() -> list[Table]:
    """Run the demo, and read the peak memory of its two child processes while they last."""
    command = [sys.executable, "-m", "ofcs_ros.cli.main", "demo", "--json"]
    peaks: dict[str, float] = {}
    pipe = subprocess.PIPE
    # From the root, because a checkout as working folder would hide the built messages.
    with subprocess.Popen(command, cwd="/", stdout=pipe, stderr=pipe, text=True) as demo:
        try:
            while True:
                peaks.update(_peaks_of_children(demo.pid))
                with contextlib.suppress(subprocess.TimeoutExpired):
                    output, errors = demo.communicate(timeout=0.1)
                    break
        finally:
            demo.terminate()
    rows: list[tuple[Cell, ...]] = [(name, peaks.get(name)) for name in ("planner", "plant")]
    notes: tuple[str, ...] = ()
    if demo.returncode:
        cause = json.loads(output).get("message") if output.strip() else errors.strip()[-300:]
        notes = (f"The demo did not reach its goal: {cause}",)
    columns = Column("node", "Node"), Column("peak_mb", "Peak resident memory, MB")
    return [Table("The nodes during the demo", columns, rows, notes)]


def _peaks_of_children(parent: int) -> dict[str, float]:
    peaks = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, KeyError):  # it may end at any moment
            lines = (folder / "status").read_text(errors="replace").splitlines()
            status = {key: value for key, _, value in (line.partition(":") for line in lines)}
            if int(status["PPid"]) == parent:
                for word in (folder / "cmdline").read_text(errors="replace").split("\0"):
                    if word.startswith("ofcs_ros.nodes."):
                        peaks[word.rpartition(".")[2]] = int(status["VmHWM"].split()[0]) * 1024e-6
    return peaks
