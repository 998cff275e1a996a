"""The same noise under several risk budgets, with and without re-solving."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ofcs_ros.sim.monte_carlo import Experiment, Runner, simulate
from ofcs_ros.sim.summary import Mean, Summary, mean, summarise


@dataclass(frozen=True, eq=False)
class Calibration:
    """One scenario at one budget. `cost_change` is what re-solving adds, run by run."""

    name: str
    budget: float
    replan: Summary
    no_replan: Summary
    cost_change: Mean
    #: Control periods that a new plan took.
    solve_periods: float
    #: Re-solving promises to cost no more only for a `model`, in a world that stays as it is.
    cost_is_promised: bool

    @property
    def excess(self) -> tuple[str, ...]:
        """Each promise that was broken by more than sampling error explains."""
        found = [f"with re-solves, {text}" for text in self.replan.excess]
        found += [f"without re-solves, {text}" for text in self.no_replan.excess]
        if self.cost_is_promised and self.cost_change.value > self.cost_change.error:
            found.append(f"re-solving raises the mean cost by {self.cost_change.value:.3g}")
        return tuple(found)


def at_budget(experiment: Experiment, budget: float) -> Experiment:
    """Return the experiment with this state budget, allocated optimally: the hardest to keep."""
    scenario = experiment.scenario
    risk = replace(scenario.risk, state=budget, allocation="optimal")
    return replace(experiment, scenario=replace(scenario, risk=risk))


def calibrate(
    name: str,
    experiment: Experiment,
    runs: int,
    workers: int | None = None,
    progress: Callable[[int], object] = lambda done: None,
) -> Calibration:
    """Fly `runs` missions with re-solves, and the same ones without."""
    scenario, settings = experiment.scenario, experiment.settings
    both = [replace(experiment, settings=replace(settings, replan=on)) for on in (True, False)]
    solved, fixed = (simulate(Runner(each), runs, workers, progress) for each in both)
    change = mean([a.verdict.cost - b.verdict.cost for a, b in zip(solved, fixed, strict=True)])
    periods = (
        math.nan if experiment.solve_time == "measured" else experiment.solve_time / scenario.dt
    )
    summaries = summarise(scenario, solved), summarise(scenario, fixed)
    promised = not (scenario.appearing or scenario.base or scenario.lidar)
    return Calibration(name, scenario.risk.state, *summaries, change, round(periods, 9), promised)
