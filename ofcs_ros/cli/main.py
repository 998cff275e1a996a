"""The `ofcs` command: picks a subcommand, and turns whatever stops it into an exit status.

A subcommand is a module here with `add_arguments(parser)` and `run(args) -> int`. Only the
chosen one is imported, so that `ofcs --help` is instant and `ofcs plan` needs no ROS.
"""

from __future__ import annotations

import argparse
import importlib
import os
import signal
import sys
import traceback
from collections.abc import Callable, Sequence
from types import ModuleType

from ofcs_ros.nodes.start_up import import_for_good

DONE, BAD_INPUT, NO_PLAN, FAILURE = 0, 2, 3, 4

_COMMANDS = {
    "demo": "run the planner and the simulated robot as two ROS 2 processes",
    "plan": "make one certified plan, without ROS",
    "simulate": "run the mission many times in closed loop, without ROS",
    "identify": "fit a scenario's base section to a recording of cmd_vel and odom",
    "bench": "print the benchmark tables",
    "paper": "redraw the paper's figure and time its table",
    "calibrate": "measure the risk in closed loop against the promised one",
    "soak": "run the mission logic for long, watching memory and time",
}
_EPILOG = """\
'ofcs COMMAND --help' lists a command's options.
exit status: 0 done, 2 bad input, 3 no plan exists or none was found, 4 failure"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv` and return the exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    if sys.stdout is None:  # started with standard output closed
        _discard_stdout()
        sys.stdout = os.fdopen(1, "w", closefd=False)
    try:
        # A caller that passes `argv` lives on, and may have garbage of its own to collect.
        status = _dispatch(arguments, import_for_good if argv is None else importlib.import_module)
        sys.stdout.flush()  # here, not at exit, so that a closed pipe or a full disk is caught
        return status
    except KeyboardInterrupt:
        print("ofcs: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    except BrokenPipeError:
        _discard_stdout()
        return 128 + signal.SIGPIPE
    except Exception as error:
        from ofcs_ros.steering.checks import InputError

        bad_input = isinstance(error, InputError)
        print(f"ofcs: {error if bad_input else explain(error)}", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:
            _discard_stdout()
        return BAD_INPUT if bad_input else FAILURE


def explain(error: Exception) -> str:
    """Return one line on an unforeseen error. OFCS_TRACEBACK=1 also prints where it arose."""
    if os.environ.get("OFCS_TRACEBACK", "0") not in ("", "0"):
        traceback.print_exception(error)
    if isinstance(error, OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    return f"{type(error).__name__}: {error} (OFCS_TRACEBACK=1 shows where)"


def _dispatch(arguments: list[str], load: Callable[[str], ModuleType]) -> int:
    if arguments == ["--version"]:
        print(f"ofcs {_version()}")
        return DONE
    parser = argparse.ArgumentParser(
        prog="ofcs",
        description="Motion planning under uncertainty, with a bound on the risk of collision.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        sentence = f"{summary[0].upper()}{summary[1:]}."
        # An abbreviation that works today would break when an option is added.
        command = commands.add_parser(name, help=summary, description=sentence, allow_abbrev=False)
        if arguments[:1] == [name]:
            module = load(f"ofcs_ros.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run_command=module.run)
    if not arguments:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    try:
        args, rest = parser.parse_known_args(arguments)
        # Sections and their files may come before and after the options.
        if "sections" in args and not any(word.startswith("-") for word in rest):
            args.sections += rest
        elif rest:
            parser.error(f"unrecognized arguments: {' '.join(rest)}")
        if "run_command" not in args:
            parser.error("the command comes first")
    except SystemExit as stop:
        return DONE if stop.code == 0 else BAD_INPUT
    return int(args.run_command(args))


def _version() -> str:
    """A colcon build has no Python metadata, but every installation has its package.xml."""
    from xml.etree import ElementTree

    from ofcs_ros.io.resources import config_path

    return ElementTree.parse(config_path().parent / "package.xml").findtext("version", "unknown")


def _discard_stdout() -> None:
    """Python flushes once more at exit, and would complain of a stream that has failed."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


if __name__ == "__main__":
    sys.exit(main())
