"""`ofcs paper`: the paper's figure and its table."""

from __future__ import annotations

import argparse
from pathlib import Path

from ofcs_ros.bench import paper, problems
from ofcs_ros.bench.sampling import sample
from ofcs_ros.bench.timing import Effort
from ofcs_ros.cli import common, options, tables
from ofcs_ros.cli.main import DONE
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.steering.solve import solve, warm_up
from ofcs_ros.viz.paper import Panel, save_paper_figure

_PARTS = ("figure", "times", "savings")
_RUNS = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    tables.add_arguments(parser, _PARTS, Effort(repeats=20, seconds=5.0, time_limit=120.0))
    options.add_plot(parser, otherwise="paper.png")
    options.add_seed(parser, "the figure's sampled runs")


def run(args: argparse.Namespace) -> int:
    parts, effort = tables.chosen(args, _PARTS), tables.effort(args)
    warm_up()
    figure = {}
    if "figure" in parts or args.plot:
        path = args.plot or Path("paper.png")
        with common.stdout_to_stderr():
            _draw(path, args.seed)
            print(f"The figure is in {path}")
        figure["figure"] = str(path)
    sections = {"times": lambda: [paper.times(effort)], "savings": lambda: [paper.savings(effort)]}
    tables.report(args, {name: sections[name] for name in parts if name in sections}, figure)
    return DONE


def _draw(path: Path, seed: int) -> None:
    panels = []
    for title, problem in (
        ("Without chance constraints", problems.paper_example("none")),
        ("Between two walls, with a budget of 0.02", problems.paper_example("wide")),
    ):
        result = solve(problem)
        if (plan := result.plan) is None:
            raise RuntimeError(result.message)
        states = sample(problem, plan, _RUNS, seed).states
        panels.append(Panel(f"{title}: cost {plan.cost:.1f}", problem, plan, states))
    save_paper_figure(load_scenario("paper").robot_model, panels, path)
