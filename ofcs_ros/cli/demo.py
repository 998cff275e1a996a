"""`ofcs demo`: the planner and the plant as two ROS 2 processes, watched from a third."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import importlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

from ofcs_ros.cli import common, options
from ofcs_ros.cli.children import Child, Signalled, Signals, running
from ofcs_ros.cli.domain import keep_local, private_domain
from ofcs_ros.cli.main import DONE, FAILURE, NO_PLAN
from ofcs_ros.io.resources import scenario_path
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.nodes import distribution
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.checks import InputError

if TYPE_CHECKING:
    from ofcs_ros.cli.recorder import Recorder

#: A first start compiles the solver, which takes minutes on a slow machine.
_START_SECONDS = 900.0
#: The planner gives a solve up well before this.
_STALL_SECONDS = 120.0
#: Of the mission's time. Nobody is there to clear the way, but a moving obstacle may pass.
_BLOCKED_SECONDS = 10.0
_POLL_SECONDS = 0.1
#: The action's result codes for "no plan exists, or none was found".
_NO_PLAN_CODES = range(300, 400)


class _Broken(Exception):
    """The nodes cannot go on."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser, default="default")
    options.add_seed(parser, most=2**63 - 1)  # it becomes a ROS parameter
    options.add_solver(parser)
    parser.add_argument(
        "--stay", action="store_true", help="keep the nodes up for further goals, until Ctrl-C"
    )
    parser.add_argument(
        "--lockstep",
        action="store_true",
        help="hold each step until it is solved, so that a seed repeats exactly",
    )
    parser.add_argument(
        "--speed",
        type=options.positive_number,
        default=1.0,
        metavar="FACTOR",
        help="run in lockstep, at up to this many times real time (0.01 to 1000)",
    )
    options.add_json(parser)
    options.add_plot(parser)
    parser.add_argument(
        "--animation",
        type=options.output_file((".gif",)),
        metavar="FILE",
        help="animate to a .gif file",
    )
    parser.add_argument("--verbose", action="store_true", help="show all that the nodes log")


def run(args: argparse.Namespace) -> int:
    if not 0.01 <= args.speed <= 1000:
        raise InputError("--speed", f"must lie between 0.01 and 1000, got {args.speed:g}")
    scenario = load_scenario(args.scenario)
    options.check_solver(args.solver, scenario.base is not None)
    try:
        with Signals() as signals:
            return _demonstrate(args, scenario, signals)
    except Signalled as stop:
        if args.stay:  # the usual way for it to end
            return DONE
        print("ofcs: interrupted", file=sys.stderr)
        return 128 + stop.number
    except _Broken as error:
        print(f"ofcs: {error}", file=sys.stderr)
        return FAILURE


def _demonstrate(args: argparse.Namespace, scenario: Scenario, signals: Signals) -> int:
    _check_ros()
    from ofcs_ros.cli.recorder import recording

    with (
        _local_graph() as domain,
        # First, so that it misses nothing.
        recording(scenario, bool(args.plot or args.animation)) as recorder,
        running(_parameters(args), "info" if args.verbose else "warn") as children,
    ):
        watch = _Watch(recorder, children, signals, scenario.dt)
        watch.say(f"Starting the planner and the plant, on ROS_DOMAIN_ID={domain}")
        try:
            watch.to_the_end(patient=args.stay)
        except _Broken as error:
            if args.json:
                common.print_json({"reached": False, "state": "failed", "message": str(error)})
            raise
        if not args.stay:
            for child in children:
                child.process.terminate()
        with signals.at_once():  # an animation takes a while
            exit_status = _report(args, scenario, recorder)
        if args.stay:
            watch.say(
                f"The nodes stay up on ROS_DOMAIN_ID={domain}, on this machine only. "
                "Send a PoseStamped to /goal_pose, or press Ctrl-C to end."
            )
            watch.until(lambda: False)
        return exit_status


def _parameters(args: argparse.Namespace) -> dict[str, dict[str, object]]:
    both = {
        "scenario": os.path.abspath(scenario_path(args.scenario)),
        "lockstep": args.lockstep or args.speed != 1,
    }
    patience = 0.0 if args.stay else _BLOCKED_SECONDS
    return {
        "planner": {**both, "solver": args.solver, "blocked_timeout": patience, "autostart": False},
        "plant": {**both, "seed": args.seed, "speed": args.speed, "start_timeout": _START_SECONDS},
    }


def _report(args: argparse.Namespace, scenario: Scenario, recorder: Recorder) -> int:
    from ofcs_ros.cli.summary import as_text, summarise
    from ofcs_ros.sim.plant import plant_type

    record = recorder.finish()
    if scenario.crowd:  # no topic carries the true people, but the seed tells where they were
        record = dataclasses.replace(record, crowd=plant_type(scenario)(scenario, args.seed).crowd)
    report = summarise(record, recorder.ending, list(recorder.solve_seconds.values()))
    report["seed"] = args.seed
    try:
        for name, path in (("picture", args.plot), ("animation", args.animation)):
            if path is not None:
                from ofcs_ros.viz.run import save_run

                title = f"{scenario_path(args.scenario).stem}, seed {args.seed}"
                save_run(dataclasses.replace(record, title=title), path)
                report[name] = str(path)
    finally:  # a full disk must not cost the result too
        if args.json:
            common.print_json(report)
        else:
            print(as_text(report, scenario.risk.state))
        sys.stdout.flush()
    if report["reached"]:
        return DONE
    return NO_PLAN if report["error_code"] in _NO_PLAN_CODES else FAILURE


class _Watch:
    """Keeps the recorder listening, and tells on standard error what goes on."""

    def __init__(
        self, recorder: Recorder, children: list[Child], signals: Signals, dt: float
    ) -> None:
        self._recorder, self._children, self._signals, self._dt = recorder, children, signals, dt
        self._console = Console(stderr=True, highlight=False, markup=False, soft_wrap=True)

    def say(self, text: str) -> None:
        self._console.print(text)

    def until(self, done: Callable[[], bool]) -> None:
        while not done():
            self._recorder.spin(_POLL_SECONDS)
            self._relay()

    def to_the_end(self, patient: bool) -> None:
        """Follow the mission until it is over, with a progress bar if there is a terminal."""
        recorder = self._recorder
        columns = (SpinnerColumn(), BarColumn(), TextColumn("{task.description}", markup=False))
        progress = Progress(
            *columns, console=self._console, transient=True, disable=not self._console.is_terminal
        )
        task = progress.add_task("loading; the first start compiles the solver", total=None)
        longest, step, since, started = 0.0, -1, time.monotonic(), False

        def over() -> bool:
            nonlocal longest, step, since, started
            # Discovery can take seconds, in which a fast run would be over unrecorded.
            if not started and (started := recorder.hears_both_nodes()):
                recorder.activate_planner()
            status = recorder.status
            if status is not None and status.goal_count and status.step != step:
                # Without a terminal there is no bar, so a line every two seconds stands for it.
                due = int(status.step * self._dt / 2) > int(max(step, 0) * self._dt / 2)
                step, since = status.step, time.monotonic()
                longest = max(longest, status.distance_remaining)
                text = self._describe(status)
                completed = longest - status.distance_remaining
                progress.update(task, description=text, total=longest or None, completed=completed)
                if due and progress.disable and recorder.ending is None:
                    self.say(text)
            limit = _START_SECONDS if step < 0 else _STALL_SECONDS
            if not patient and time.monotonic() - since > limit:
                raise _Broken(f"the mission has not moved on for {limit:g} s; try --verbose")
            return recorder.ending is not None

        with contextlib.nullcontext() if progress.disable else progress:
            self.until(over)
        # Topics keep no order among each other, so the last true state may still be on its way.
        assert recorder.ending is not None
        last, deadline = recorder.ending.step, time.monotonic() + 5
        self.until(lambda: recorder.has_truth(last) or time.monotonic() > deadline)

    def _relay(self) -> None:
        for status in self._recorder.changes:
            # Of these the planner warns by itself.
            warned = status.state in (status.BLOCKED, status.NO_DATA, status.FAILED)
            if status.goal_count and not warned:
                self.say(self._describe(status) + (f": {status.cause}" if status.cause else ""))
        self._recorder.changes.clear()
        for child in self._children:
            ending = child.ending()
            self._signals.check()  # Ctrl-C reaches the nodes too, and that is no failure
            for line in child.lines():
                self.say(line)
            if ending:
                raise _Broken(ending)

    def _describe(self, status: Any) -> str:
        text = f"{status.step * self._dt:6.1f} s  {status.state_name}"
        if status.state == status.MOVING:
            text += f", {status.distance_remaining:.1f} m to go"
            text += f", remaining risk {status.remaining_risk:.2g}"
        return text


def _check_ros() -> None:
    if problem := distribution.problem():
        raise _Broken(problem)
    try:
        importlib.import_module("ofcs_ros.msg").Status.__import_type_support__()
        importlib.import_module("rclpy")
    except Exception as error:
        raise _Broken(
            f"ROS 2 or this package's messages cannot be loaded ({error}). "
            "docs/start/install.md lists the causes."
        ) from None


@contextlib.contextmanager
def _local_graph() -> Iterator[int]:
    """Point this process and its children at a graph on this machine, and yield its domain."""
    keep_local(os.environ)
    chosen = os.environ.get("ROS_DOMAIN_ID", "").strip()
    if chosen and not (chosen.isdecimal() and int(chosen) <= 232):
        raise InputError("ROS_DOMAIN_ID", f"expected a whole number from 0 to 232, got {chosen!r}")
    with contextlib.nullcontext(int(chosen)) if chosen else private_domain() as domain:
        os.environ["ROS_DOMAIN_ID"] = str(domain)
        yield domain
