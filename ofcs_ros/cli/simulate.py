"""`ofcs simulate`: closed-loop Monte Carlo of the nodes' own mission logic, without ROS."""

from __future__ import annotations

import argparse
import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace

import numpy as np
from rich import progress
from rich.console import Console

from ofcs_ros.cli import common, options
from ofcs_ros.cli.main import DONE, FAILURE, NO_PLAN
from ofcs_ros.io.output import atomic_write
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.mission.events import MissionSettings
from ofcs_ros.planning.outcome import Planned
from ofcs_ros.planning.planner import warm_up
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.sim.crowd import Replay, recording_of
from ofcs_ros.sim.monte_carlo import Experiment, Run, Runner, padded_states, simulate
from ofcs_ros.sim.summary import Rate, Summary, rate, summarise
from ofcs_ros.steering.checks import InputError
from ofcs_ros.steering.plan import Options
from ofcs_ros.viz.records import PlanRecord, RunRecord, SamplesRecord


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    parser.add_argument(
        "others",
        nargs="*",
        metavar="SCENARIO",
        help="more scenarios: each gets R runs and one line, and the total follows",
    )
    options.add_runs(parser, "how many missions to fly (default: %(default)s)", default=200)
    options.add_seed(parser)
    options.add_noise_scale(parser)
    options.add_workers(parser)
    options.add_json(parser)
    options.add_plot(parser)
    parser.add_argument(
        "--no-replan",
        action="store_true",
        help="do not re-solve at each step; a changed world is still planned for",
    )
    options.add_solve_time(parser, 0.0)
    options.add_allocation(parser, "the first plan's")
    options.add_solver(parser)
    parser.add_argument(
        "--save",
        type=options.output_file((".npz",)),
        metavar="FILE.npz",
        help="write the true states, (runs, steps + 1, n) padded with NaN, and each run's verdict",
    )


def run(args: argparse.Namespace) -> int:
    names = [args.scenario, *args.others]
    if args.others and (args.save or args.plot):
        raise InputError("--save" if args.save else "--plot", "takes one scenario at a time")
    runners = [_runner(name, args.seed + index, args) for index, name in enumerate(names)]
    options.check_solver(args.solver, any(each.experiment.scenario.base for each in runners))
    with common.stdout_to_stderr():
        warm_up()
        began, refusals = time.perf_counter(), [runner.refusal() for runner in runners]
    for name, refusal in zip(names, refusals, strict=True):
        if refusal is not None:
            return refuse(refusal, f"{name}: " if args.others else "", args.json)
    with common.stdout_to_stderr(), progress_bar("runs", args.runs * len(names)) as advance:
        flown = [simulate(runner, args.runs, args.workers, advance) for runner in runners]
    seconds = time.perf_counter() - began
    summaries = [
        summarise(runner.experiment.scenario, runs)
        for runner, runs in zip(runners, flown, strict=True)
    ]
    safe = rate([run.arrived and run.verdict.clearance >= 0 for runs in flown for run in runs])
    if args.json:
        each = [{"scenario": n, **asdict(s)} for n, s in zip(names, summaries, strict=True)]
        common.print_json(
            {
                "status": "done",
                "seed": args.seed,
                "replan": not args.no_replan,
                "noise_scale": args.noise_scale,
                "solve_time": args.solve_time,
                **({"safe_arrivals": asdict(safe), "scenarios": each} if args.others else each[0]),
                "promises_kept": not any(summary.excess for summary in summaries),
                "wall_seconds": seconds,
            }
        )
    else:
        print(_compare(names, summaries, safe) if args.others else _describe(summaries[0], seconds))
    if args.save:
        _save(flown[0], runners[0].experiment.scenario.dt, args.save)
    if args.plot:
        _plot(runners[0], flown[0], summaries[0], args)
    return DONE


def _runner(name: str, seed: int, args: argparse.Namespace) -> Runner:
    scenario = load_scenario(name)
    if args.allocation:
        scenario = replace(scenario, risk=replace(scenario.risk, allocation=args.allocation))
    settings = MissionSettings(Options(args.solver), replan=not args.no_replan)
    keep = bool(args.save or args.plot)
    return Runner(Experiment(scenario, settings, seed, args.noise_scale, keep, args.solve_time))


def refuse(refusal: Planned, where: str, as_json: bool) -> int:
    """Say that a scenario has no first plan, as `ofcs plan` would, and return the exit status."""
    status, message = refusal.result.status, where + refusal.result.message
    if as_json:
        common.print_json({"status": status, "cause": refusal.cause.value, "message": message})
    print(f"ofcs: {'failed' if status == 'failed' else 'no plan'}: {message}", file=sys.stderr)
    return FAILURE if status == "failed" else NO_PLAN


@contextlib.contextmanager
def progress_bar(unit: str, total: int) -> Iterator[Callable[[int], object]]:
    """Give a function that counts work done. The bar shows only on a terminal."""
    console = Console(stderr=True)
    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn(unit),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(unit, total=total)
        yield lambda done: bar.advance(task, done)


def _share(seen: Rate) -> str:
    return f"{seen.count:,} = {seen.rate:.2%}  [{seen.low:.2%}, {seen.high:.2%}]"


def _compare(names: list[str], summaries: list[Summary], safe: Rate) -> str:
    width, pairs = max(map(len, names)), list(zip(names, summaries, strict=True))
    lines = [f"{'':{width}}     runs  arrived  collided  violated  median time"]
    lines += [
        f"{name:{width}} {s.runs:8,} {s.arrivals.count:8,} {s.collisions.count:9,} "
        f"{s.state_violations.count:9,} {s.median_seconds:10.1f} s"
        for name, s in pairs
    ]
    median = np.median([summary.median_seconds for summary in summaries])
    lines.append(f"Arrived with no collision: {_share(safe)} (95% interval)")
    lines.append(f"Median of the median times: {median:.2f} s")
    return "\n".join(lines + [f"EXCESS: {name}: {text}" for name, s in pairs for text in s.excess])


def _describe(summary: Summary, seconds: float) -> str:
    lines = {"arrived": _share(summary.arrivals)}
    if summary.exact_arrivals is not None:
        lines["within tolerance"] = _share(summary.exact_arrivals)
    if summary.failures:
        counts = (f"{count:,} {cause}" for cause, count in summary.failures.items())
        lines["did not arrive"] = ", ".join(counts)
    if math.isfinite(summary.least_clearance):
        lines["collided"] = _share(summary.collisions)
        lines["least clearance"] = f"{summary.least_clearance:.3f} m"
    if summary.contacts_moving and summary.contacts_at_rest:
        lines["contact, moving"] = _share(summary.contacts_moving)
        lines["contact, at rest"] = _share(summary.contacts_at_rest)
    lines["state violations"] = (
        f"{_share(summary.state_violations)}, budget {summary.state_budget:.2%}"
    )
    if summary.risk_bound > 1.001 * summary.state_budget:
        lines["state violations"] += f", raised to {summary.risk_bound:.2%} on average"
    lines["reported bound"] = (
        f"mean {summary.risk_bound:.2%}, median {summary.median_risk_bound:.2%}"
    )
    lines["input violations"] = (
        f"{_share(summary.input_violations)}, budget {summary.input_budget:.2%}"
    )
    if summary.input_bound > 1.001 * summary.input_budget:
        lines["input violations"] += f", raised to {summary.input_bound:.2%} on average"
    if (moment := summary.terminal_moment) is not None:
        lines["final moment"] = (
            f"{moment.ratio.value:.3f} +- {moment.ratio.error:.3f} of the goal's covariance, "
            "in the worst direction"
        )
    lines["mean cost"] = f"{summary.cost.value:.6g} +- {summary.cost.error:.2g}"
    if summary.arrivals.count:
        lines["median duration"] = f"{summary.median_seconds:.4g} s"
    lines["plans"] = f"{summary.plans:,}, {summary.stops:,} of them given up on the way"
    lines["re-solves"] = f"{summary.accepted:,} accepted of {summary.resolves:,}"
    if summary.fallbacks:
        lines["fallbacks"] = f"{summary.fallbacks:,} to Clarabel"
    if summary.inconsistent_runs:
        lines["filter"] = (
            f"warned of more noise than modelled in {summary.inconsistent_runs:,} runs"
        )
    head = f"{summary.runs:,} runs, {summary.steps:,} steps in {seconds:.1f} s; intervals are 95%"
    table = (f"  {name:<17} {text}" for name, text in lines.items())
    verdicts = [f"EXCESS: {text}" for text in summary.excess]
    measured = "risk is" if moment is None else "risk and final moment are"
    kept = [f"The measured {measured} within the promise, up to sampling error."]
    return "\n".join((head, *table, *(verdicts or kept)))


def _save(runs: list[Run], dt: float, path: str) -> None:
    with atomic_write(path) as stream:
        np.savez(
            stream,
            states=padded_states(runs),
            dt=dt,
            steps=[run.steps for run in runs],
            arrived=[run.arrived for run in runs],
            clearance=[run.verdict.clearance for run in runs],
            state_violated=[run.verdict.state_violated for run in runs],
            input_violated=[run.verdict.input_violated for run in runs],
            risk_bound=[run.risk_bound for run in runs],
            contacts_moving=[run.verdict.contacts.moving for run in runs],
            contacts_at_rest=[run.verdict.contacts.at_rest for run in runs],
            crowd_start=np.array([run.crowd_start for run in runs], np.float64),
            cost=[run.verdict.cost for run in runs],
        )


def _plot(runner: Runner, runs: list[Run], summary: Summary, args: argparse.Namespace) -> None:
    from ofcs_ros.viz.samples import save_samples

    plan = runner.first_plan
    record = SamplesRecord(
        runner.experiment.scenario,
        padded_states(runs),
        np.array([run.verdict.state_violated for run in runs]),
        PlanRecord(0, plan.mean, plan.state_covariance) if plan else None,
        f"{summary.runs:,} runs: {summary.arrivals.count:,} arrived, "
        f"{summary.state_violations.count:,} broke a constraint or collided",
        as_seen(runner.experiment.scenario, runs[0]),
    )
    save_samples(record, args.plot)


def as_seen(scenario: Scenario, run: Run) -> RunRecord | None:
    """Return the record of a run that kept what its lidar saw, or its tracker reported."""
    if not run.glimpses or run.states is None:
        return None
    steps = list(enumerate(run.glimpses))
    plans = (PlanRecord(k, at.plan.mean, at.plan.state_covariance) for k, at in steps if at.plan)
    crowd = None
    if scenario.crowd and run.crowd_start is not None:
        crowd = Replay(recording_of(scenario), scenario.crowd.radius, run.crowd_start)
    return RunRecord(
        scenario,
        run.states,
        plans=tuple(plans),
        readings=tuple((at.measurement, at.scan) for at in run.glimpses if at.scan),
        routes=tuple((step, at.route) for step, at in steps),
        crowd=crowd,
        predictions={step: at.predictions for step, at in steps if at.predictions},
    )
