"""`ofcs identify`: the `base` section that fits a recording of commands and odometry."""

from __future__ import annotations

import argparse
import sys
import textwrap
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ofcs_ros.cli import common, options
from ofcs_ros.cli.main import DONE
from ofcs_ros.estimation.identification import Identification, identify
from ofcs_ros.io.bag_clocks import common_times
from ofcs_ros.io.bags import Recording, read_recording
from ofcs_ros.io.output import check_writable
from ofcs_ros.steering.checks import InputError
from ofcs_ros.viz.identification import save_identification

_FIGURE = "identify.png"
_LOCALISATION = (
    "Odometry cannot tell localisation. Take it from the localiser's covariance, or compare its "
    "pose with surveyed marks."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bag", metavar="BAG", help="a ROS 2 bag's folder, or a .mcap, .db3 or ROS 1 .bag file"
    )
    for option, what in (("--cmd-vel", "commands"), ("--odom", "odometry")):
        text = f"the topic of the {what} (default: found by type and name)"
        parser.add_argument(option, metavar="TOPIC", help=text)
    parser.add_argument(
        "--clock",
        choices=("auto", "header", "receive"),
        default="auto",
        help="time messages by their stamps or by their arrival (default: auto)",
    )
    options.add_plot(parser, otherwise=_FIGURE)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    plot = args.plot or check_writable(_FIGURE, options.FIGURE_SUFFIXES)
    recording = read_recording(Path(args.bag).expanduser(), args.cmd_vel, args.odom)
    commands, odometry = recording.commands, recording.odometry
    try:
        times = common_times(recording, args.clock)
        result = identify(
            times.commands, commands.twist, times.odometry, odometry.twist, odometry.pose
        )
    except InputError as error:
        raise InputError(f"{args.bag}: {error.field}", error.cause) from None
    result = replace(result, remarks=(*result.remarks, *times.remarks, _LOCALISATION))
    save_identification(result, times.commands, commands.twist, plot)
    if args.json:
        common.print_json(_report(recording, result, plot))
    else:
        print(_section(recording, result))
    print(f"The figure is in {plot}", file=sys.stderr)
    return DONE


def _report(recording: Recording, result: Identification, plot: Path) -> dict[str, Any]:
    figures = {"delay": result.delay, "lag": result.lag, "slip": result.slip}
    known = {key: figure for key, figure in figures.items() if figure is not None}
    return {
        "base": {"drive": result.drive, **{key: round(x.value, 3) for key, x in known.items()}},
        "sigma": {key: figure.sigma for key, figure in known.items()},
        "delay_plus_lag": None if result.total is None else asdict(result.total),
        "separable": result.separable,
        "drive_known": result.drive_known,
        "source": result.source,
        "topics": {"cmd_vel": recording.commands.topic, "odom": recording.odometry.topic},
        "remarks": result.remarks,
        "picture": str(plot),
    }


def _section(recording: Recording, result: Identification) -> str:
    """Return YAML in which what the recording cannot tell is commented out."""
    topics = f"{recording.commands.topic} and {recording.odometry.topic}"
    lines = [*_comment(f"Fitted to {topics}. Each +/- is 1 sigma."), "base:"]
    lines.append(f"  drive: {result.drive}" + ("" if result.drive_known else "  # a guess"))
    for key, figure in (("delay", result.delay), ("lag", result.lag), ("slip", result.slip)):
        if figure is None:
            lines.append(f"  # {key}: this recording cannot tell")
            continue
        doubt = "" if result.separable or key == "slip" else "; only delay + lag is known"
        lines.append(f"  {f'{key}: {figure.value:.3f}':<19}  # +/- {figure.sigma:.3f}{doubt}")
    lines.append("  # dt: the planner's step, which is yours to choose")
    lines.append("  # localisation: [position, heading]")
    for remark in result.remarks:
        lines += _comment(remark)
    return "\n".join(lines)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="#   ")
