"""`ofcs plan`: one certified plan, without ROS."""

from __future__ import annotations

import argparse
import contextlib
import math
import signal
import statistics
import sys
import threading
from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from ofcs_ros.cli import common, options
from ofcs_ros.cli.main import DONE, FAILURE, NO_PLAN, explain
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.planning.outcome import Cause, Planned, refusal
from ofcs_ros.planning.scenario import Constraint, Scenario
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import InputError
from ofcs_ros.steering.plan import Options, Plan
from ofcs_ros.steering.problem import Cost, Goal, Start, System, unchecked

_EXIT_STATUS = {"solved": DONE, "infeasible": NO_PLAN, "failed": FAILURE}
_TOLD_ONLY = (
    "this plans on what the planner is told, with no scan and no hidden obstacle; "
    "'ofcs simulate' runs the mission with them"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    options.add_solver(parser, (*options.ONLINE_SOLVERS, "block"))
    options.add_allocation(parser)
    parser.add_argument(
        "--linearisation",
        choices=("ccp", "one_shot"),
        type=lambda word: word.replace("-", "_"),
        default="ccp",
        help="move the chance constraints' tangents to the optimum, or set them once "
        "(default: ccp)",
    )
    options.add_time_limit(parser)
    options.add_repeat(parser, "report the median time of R cold solves, after one warm-up")
    options.add_json(parser)
    options.add_plot(parser)


def run(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario)
    if args.allocation:
        scenario = replace(scenario, risk=replace(scenario.risk, allocation=args.allocation))
    options.check_solver(args.solver, scenario.base is not None)
    solving = Options(args.solver, args.linearisation, args.time_limit)
    with common.stdout_to_stderr(), _interruptible():
        try:
            planned, seconds = _timed_plan(scenario, solving, args.repeat)
        except InputError as error:
            raise InputError(f"{args.scenario}: {error.field}", error.cause) from None
        except Exception as error:
            planned, seconds = refusal(Cause.SOLVER_FAILED, explain(error)), math.nan

    result = planned.result
    if scenario.lidar or scenario.hidden:
        print(f"ofcs: {_TOLD_ONLY}", file=sys.stderr)
    if args.json:
        common.print_json(_report(scenario, planned, seconds))
    elif result.plan is not None:
        print(_summary(scenario, planned, seconds, args.repeat))
    if result.plan is None:
        verdict = "failed: " if result.status == "failed" else "no plan: "
        verdict = "" if result.message.startswith("no plan") else verdict
        print(f"ofcs: {verdict}{result.message}", file=sys.stderr)
    if args.plot:
        from ofcs_ros.viz.plan import save_plan

        save_plan(scenario, planned, args.plot)
    return _EXIT_STATUS[result.status]


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Python would see Ctrl-C only when a compiled solver returns, and nothing needs tidying."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _timed_plan(scenario: Scenario, solving: Options, repeat: int | None) -> tuple[Planned, float]:
    """Return the outcome and the seconds that it took, leaving out all loading of code."""
    from ofcs_ros.planning.planner import plan_scenario, warm_up  # only once the file has passed

    untimed = replace(solving, time_limit=math.inf)
    warm_up()
    plan_scenario(_smallest_task(), untimed)  # imports the chosen solver
    times: list[float] = []
    warming = repeat is not None
    while len(times) < (repeat or 1):
        modules = len(sys.modules)
        cold = unchecked(scenario, world=scenario.world.cold())
        begin = perf_counter()
        planned = plan_scenario(cold, solving)
        seconds = perf_counter() - begin
        if planned.result.plan is None:
            return planned, seconds
        # The first fallback to Clarabel imports it, so that solve is a warm-up too.
        if not warming and len(sys.modules) == modules:
            times.append(seconds)
        warming = False
    return planned, statistics.median(times)


def _smallest_task() -> Scenario:
    one, zero = np.eye(1), np.zeros(1)
    return Scenario(
        dt=1.0,
        system=System(one, one, one, one, one),
        cost=Cost(one, one, zero),
        start=Start(zero, one, one),
        goal=Goal(zero, 4 * one),
        horizon=2,
        state_constraints=(Constraint(one[0], 10.0),),
    )


def _report(scenario: Scenario, planned: Planned, seconds: float) -> dict[str, Any]:
    result, plan = planned.result, planned.result.plan
    report = {"status": result.status, "message": result.message, "cause": planned.cause.value}
    if plan is None or planned.problem is None:
        return report
    history_gain, robot = getattr(plan, "history_gain", None), scenario.robot_model
    return {
        **report,
        "solver": result.solver,
        "fallback": result.fallback,
        "iterations": result.iterations,
        "cost": plan.cost,
        "risk": {"state": plan.state_risk, "input": plan.input_risk},
        "budget_raised": planned.budget_raised,
        "solve_seconds": seconds,
        "horizon": plan.horizon,
        "dt": scenario.dt,
        "policy": "markov" if history_gain is None else "history",
        "mean": plan.mean,
        "feedforward": plan.feedforward,
        "gain": plan.gain,
        "state_covariance": plan.state_covariance,
        "error_covariance": plan.error_covariance,
        **({"pose_error": robot.pose_error(plan.mean)} if isinstance(robot, WheeledBase) else {}),
        **({} if history_gain is None else {"history_gain": history_gain}),
    }


def _summary(scenario: Scenario, planned: Planned, seconds: float, repeat: int | None) -> str:
    result, plan, problem = planned.result, planned.result.plan, planned.problem
    assert plan is not None and problem is not None
    lines = {
        "duration": f"{plan.horizon * scenario.dt:.6g} s in {plan.horizon} steps",
        "cost": f"{plan.cost:.8g}",
    }
    for kind, rows, tails, risk, budget in (
        (
            "state",
            problem.state_constraints,
            plan.state_tails,
            plan.state_risk,
            scenario.risk.state,
        ),
        (
            "input",
            problem.input_constraints,
            plan.input_tails,
            plan.input_risk,
            scenario.risk.input,
        ),
    ):
        if len(rows):
            lines[f"{kind} risk"] = f"{risk:.3g}, of a budget of {budget:g}"
        if len(rows) and risk > 1e-9:
            worst = int(tails.argmax())
            lines[f"{kind} risk"] += f"; highest at step {rows.step[worst]}, {rows.name(worst)}"
    if isinstance(scenario.robot_model, WheeledBase):
        lines |= _of_base(scenario.robot_model, plan)
    else:
        deviations = np.sqrt(np.maximum(plan.state_covariance[-1].diagonal(), 0))
        lines["final spread"] = ", ".join(f"{value:.3g}" for value in deviations) + " (1 sigma)"
    lines["solver"] = result.solver + (", after riccati gave up" if result.fallback else "")
    lines["solve time"] = f"{1000 * seconds:,.2f} ms" + (f", median of {repeat}" if repeat else "")
    table = (f"  {name:<13} {text}" for name, text in lines.items())
    return "\n".join((f"solved: {result.message}", *table))


def _of_base(robot: WheeledBase, plan: Plan) -> dict[str, str]:
    commands = np.abs(robot.cmd_vel(robot.planned_command(plan.mean))).max(axis=0)
    limits = robot.cmd_vel(np.abs(robot.command_limits[:2]).max(axis=0))
    length = np.linalg.norm(np.diff(robot.position(plan.mean), axis=0), axis=1).sum()
    pose_variances = robot.pose(plan.state_covariance[-1].diagonal())
    x, y, yaw = np.sqrt(pose_variances + robot.pose_error(plan.mean)[-1].diagonal())
    return {
        "length": f"{length:.2f} m",
        "top speed": f"{commands[:2].max():.2f} m/s, of a limit of {limits[0]:g}",
        "top turn rate": f"{commands[2]:.2f} rad/s, of a limit of {limits[2]:g}",
        "final spread": f"{x:.3g} m, {y:.3g} m, {yaw:.3g} rad (1 sigma)",
    }
