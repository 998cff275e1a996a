"""`ofcs soak`: the mission logic under random goals, obstacles and faults, for a long time."""

from __future__ import annotations

import argparse
from dataclasses import asdict

from ofcs_ros.cli import common, options
from ofcs_ros.cli.main import DONE, FAILURE
from ofcs_ros.cli.simulate import progress_bar
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.planning.planner import warm_up
from ofcs_ros.sim.soak import Soak, soak


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser, default="course")
    parser.add_argument(
        "--steps",
        type=options.whole_number(100),
        default=100_000,
        metavar="N",
        help="control steps to run (default: 100000)",
    )
    options.add_seed(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario)
    with common.stdout_to_stderr(), progress_bar("steps", args.steps) as advance:
        warm_up()
        result = soak(scenario, args.steps, args.seed, progress=advance)
    if args.json:
        growth = dict(zip(("megabytes", "objects"), result.growth, strict=True))
        common.print_json({**asdict(result), "growth": growth, "flat": result.flat})
    else:
        print(_describe(result))
    return DONE if result.flat else FAILURE


def _describe(result: Soak) -> str:
    counts, (megabytes, objects) = result.counts, result.growth
    lines = [f"{'step':>9} {'resident MB':>12} {'objects':>10} {'us a step':>10} {'schedule':>9}"]
    lines += [
        f"{s.step:9,} {s.megabytes:12.1f} {s.objects:10,} {s.microseconds:10,.0f} "
        f"{s.schedule_steps:9,}"
        for s in result.samples
    ]
    ends = ", ".join(f"{count:,} {name}" for name, count in sorted(result.outcomes.items()))
    lines += [
        f"{result.goals:,} goals: {ends}; {result.metres:,.0f} m driven",
        f"{counts.plans:,} plans, {counts.stops:,} given up on the way; {counts.accepted:,} of "
        f"{counts.resolves:,} re-solves accepted; {counts.fallbacks:,} fallbacks",
        f"{counts.lost:,} measurements lost, {counts.rejected:,} refused; "
        f"{counts.relocks:,} fresh starts of the filter",
        f"Memory {'is flat' if result.flat else 'GROWS'}: {megabytes:+.1f} MB and {objects:+,} "
        "objects over the second half.",
    ]
    return "\n".join(lines)
