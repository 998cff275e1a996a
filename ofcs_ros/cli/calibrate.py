"""`ofcs calibrate`: promised against measured risk, for several budgets."""

from __future__ import annotations

import argparse
import contextlib
import itertools
from dataclasses import asdict
from pathlib import Path

from ofcs_ros.cli import common, options
from ofcs_ros.cli.main import DONE
from ofcs_ros.cli.simulate import progress_bar, refuse
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.planning.planner import warm_up
from ofcs_ros.sim.calibration import Calibration, at_budget, calibrate
from ofcs_ros.sim.monte_carlo import Experiment, Runner
from ofcs_ros.sim.summary import Rate, Summary

_DEFAULT_RUNS = {"paper": 10_000, "course": 2_000}
_OTHER_RUNS = 2_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenarios",
        nargs="*",
        metavar="SCENARIO",
        default=list(_DEFAULT_RUNS),
        help="scenario files or shipped names (default: paper course)",
    )
    parser.add_argument(
        "--budgets",
        type=_budgets,
        default=(0.01, 0.05, 0.2),
        metavar="B,B,...",
        help="the state risk budgets, each allocated optimally (default: 0.01,0.05,0.2)",
    )
    parser.add_argument(
        "--solve-periods",
        type=_periods,
        default=(0.0,),
        metavar="P,P,...",
        help="control periods that a new plan takes; a re-solve takes a fifth of them (default: 0)",
    )
    options.add_runs(
        parser,
        "for each budget, with and without re-solves (default: 10000 for paper, else 2000)",
        least=2,
    )
    options.add_seed(parser)
    options.add_noise_scale(parser)
    options.add_workers(parser)
    options.add_json(parser)
    options.add_plot(parser)


def run(args: argparse.Namespace) -> int:
    cases = []
    for name in args.scenarios:
        scenario, runs = load_scenario(name), args.runs or _DEFAULT_RUNS.get(name, _OTHER_RUNS)
        for budget, periods in itertools.product(args.budgets, args.solve_periods):
            experiment = Experiment(
                scenario,
                seed=args.seed,
                noise_scale=args.noise_scale,
                solve_time=periods * scenario.dt,
            )
            cases.append((Path(name).stem, at_budget(experiment, budget), runs))
    with common.stdout_to_stderr():
        warm_up()
        refusals = [Runner(experiment).refusal() for _, experiment, _ in cases]
    for (name, experiment, _), refusal in zip(cases, refusals, strict=True):
        if refusal is not None:
            where = f"{name} at a budget of {experiment.scenario.risk.state:g}"
            return refuse(refusal, f"{where}: ", args.json)
    total = 2 * sum(runs for *_, runs in cases)
    with common.stdout_to_stderr(), progress_bar("runs", total) as advance:
        rows = [calibrate(*case, args.workers, advance) for case in cases]
    if args.json:
        results = [{**asdict(row), "excess": row.excess} for row in rows]
        kept = not any(row.excess for row in rows)
        common.print_json({"status": "done", "promises_kept": kept, "results": results})
    else:
        print(_table(rows))
    if args.plot:
        from ofcs_ros.viz.risk import save_calibration

        save_calibration(rows, args.plot)
    return DONE


def _budgets(text: str) -> tuple[float, ...]:
    with contextlib.suppress(ValueError):
        budgets = sorted({float(word) for word in text.split(",")})
        if all(0 < budget <= 0.5 for budget in budgets):
            return tuple(budgets)
    raise argparse.ArgumentTypeError(f"expected numbers in (0, 0.5] between commas, got {text!r}")


def _periods(text: str) -> tuple[float, ...]:
    with contextlib.suppress(ValueError):
        periods = sorted({float(word) for word in text.split(",")})
        if all(0 <= each <= 1000 for each in periods):
            return tuple(periods)
    raise argparse.ArgumentTypeError(f"expected numbers in [0, 1000] between commas, got {text!r}")


def _table(rows: list[Calibration]) -> str:
    """Return a Markdown table that also reads well in a terminal, then the verdict."""

    def share(seen: Rate) -> str:
        return f"{seen.rate:.2%} [{seen.low:.2%}, {seen.high:.2%}]"

    def ending(summary: Summary) -> str:
        if (moment := summary.terminal_moment) is not None:
            return f"{moment.ratio.value:.2f} +- {moment.ratio.error:.2f}"
        exact = summary.exact_arrivals
        return "" if exact is None else f"{exact.count:,} within tolerance"

    def cells(row: Calibration, summary: Summary) -> list[str]:
        resolved = summary is row.replan
        change = f"{row.cost_change.value:+.3f} +- {row.cost_change.error:.3f}"
        return [
            row.name,
            f"{100 * row.budget:g}%",
            f"{row.solve_periods:g}",
            f"{summary.accepted:,} of {summary.resolves:,}" if resolved else "off",
            f"{summary.arrivals.count:,} of {summary.runs:,}",
            f"{summary.risk_bound:.2%}",
            f"{summary.median_risk_bound:.2%}",
            share(summary.state_violations),
            ending(summary),
            f"{summary.cost.value:.2f}" + (f" ({change})" if resolved else ""),
        ]

    head = ["Scenario", "Budget", "Solve, periods", "Re-solves accepted", "Arrived", "Mean bound"]
    moments = any(row.replan.terminal_moment for row in rows)
    head += [
        "Median bound",
        "Violations [95%]",
        "Final moment / goal" if moments else "At the goal",
        "Mean cost (change)",
    ]
    body = [cells(row, summary) for row in rows for summary in (row.no_replan, row.replan)]
    widths = [max(map(len, column)) for column in zip(head, *body, strict=True)]
    lines = [
        "| " + " | ".join(map(str.ljust, line, widths)) + " |"
        for line in (head, ["-" * width for width in widths], *body)
    ]
    excess = [
        f"EXCESS: {row.name} at {row.budget:g}, solves of {row.solve_periods:g} periods: {text}"
        for row in rows
        for text in row.excess
    ]
    return "\n".join((*lines, "", *(excess or ["Every promise holds, up to sampling error."])))
