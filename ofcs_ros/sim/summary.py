"""Measured against promised: the figures of many runs, each with its sampling error."""

from __future__ import annotations

import collections
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, chdtri

from ofcs_ros.mission.arrival import in_place
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.sim.monte_carlo import Run
from ofcs_ros.sim.tracker import has_reports
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.problem import Goal

#: Of every interval here.
CONFIDENCE = 0.95
_NORMAL_QUANTILE = math.sqrt(chdtri(1, 1 - CONFIDENCE))


@dataclass(frozen=True)
class Rate:
    """A share of the runs, with its exact (Clopper-Pearson) interval."""

    count: int
    rate: float
    low: float
    high: float


@dataclass(frozen=True)
class Mean:
    """A sample mean. The true one lies within `error` of it."""

    value: float
    error: float


@dataclass(frozen=True, eq=False)
class Moment:
    """E (x - goal) (x - goal)' on arrival, and each entry's error.

    `ratio` is that moment over the goal's covariance, in the direction where it is largest.
    """

    matrix: Array
    matrix_error: Array
    ratio: Mean


@dataclass(frozen=True, eq=False)
class Summary:
    runs: int
    arrivals: Rate
    safe_arrivals: Rate  # with no collision on the way
    #: Of those, the ones whose true state is within the goal's tolerances, if it has any.
    exact_arrivals: Rate | None
    collisions: Rate
    #: With a crowd: runs that touched somebody while moving, and those that did so only at rest.
    contacts_moving: Rate | None
    contacts_at_rest: Rate | None
    state_violations: Rate  # collisions included
    input_violations: Rate
    #: The budgets, and the mean of what the runs promised after any change of the world.
    state_budget: float
    input_budget: float
    risk_bound: float
    input_bound: float
    median_risk_bound: float
    terminal_moment: Moment | None  # None with a base, lidar or tracker, or under two arrivals
    cost: Mean
    median_seconds: float  # of simulated time, among arrivals
    least_clearance: float
    failures: dict[str, int]  # runs that did not arrive, by cause
    inconsistent_runs: int  # in which the filter ended up warning of too much noise
    steps: int
    plans: int
    resolves: int
    accepted: int
    fallbacks: int
    stops: int
    #: Each promise that was broken by more than sampling error explains, in words.
    excess: tuple[str, ...]


def summarise(scenario: Scenario, runs: list[Run]) -> Summary:
    arrived = [run for run in runs if run.arrived]
    state = rate([run.verdict.state_violated for run in runs])
    inputs = rate([run.verdict.input_violated for run in runs])
    bound = float(np.mean([run.risk_bound for run in runs]))
    input_bound = float(np.mean([run.input_bound for run in runs]))
    finals = np.array([run.final_state for run in arrived])
    promised_moment = len(arrived) > 1 and not (
        scenario.base or scenario.lidar or has_reports(scenario)
    )
    moment = terminal_moment(scenario.goal, finals) if promised_moment else None
    excess = [
        f"{name} violations in {seen.rate:.2%} of runs (at least {seen.low:.2%}), "
        f"over the promised {promised:.2%}"
        for name, seen, promised in (
            ("state", state, max(bound, scenario.risk.state)),
            ("input", inputs, max(input_bound, scenario.risk.input)),
        )
        if seen.low > promised
    ]
    if moment is not None and moment.ratio.value - moment.ratio.error > 1:
        excess.append(f"the final second moment is {moment.ratio.value:.3g} times the goal's")
    met = [run.verdict.contacts for run in runs]
    causes = (run.outcome.cause.value if run.outcome else "timed_out" for run in runs)
    seconds = (
        float(np.median([run.steps for run in arrived])) * scenario.dt if arrived else math.nan
    )
    return Summary(
        runs=len(runs),
        arrivals=rate([run.arrived for run in runs]),
        safe_arrivals=rate([run.arrived and run.verdict.clearance >= 0 for run in runs]),
        exact_arrivals=None
        if scenario.goal_tolerance is None
        else rate([_exact(scenario, run) for run in runs]),
        collisions=rate([run.verdict.clearance < 0 for run in runs]),
        contacts_moving=rate([each.moving > 0 for each in met]) if scenario.crowd else None,
        contacts_at_rest=rate([each.only_at_rest for each in met]) if scenario.crowd else None,
        state_violations=state,
        input_violations=inputs,
        state_budget=scenario.risk.state,
        input_budget=scenario.risk.input,
        risk_bound=bound,
        input_bound=input_bound,
        median_risk_bound=float(np.median([run.risk_bound for run in runs])),
        terminal_moment=moment,
        cost=mean([run.verdict.cost for run in runs]),
        median_seconds=seconds,
        least_clearance=min(run.verdict.clearance for run in runs),
        failures=dict(collections.Counter(cause for cause in causes if cause != "none")),
        inconsistent_runs=sum(not run.consistent for run in runs),
        steps=sum(run.steps for run in runs),
        plans=sum(run.counts.plans for run in runs),
        resolves=sum(run.counts.resolves for run in runs),
        accepted=sum(run.counts.accepted for run in runs),
        fallbacks=sum(run.counts.fallbacks for run in runs),
        stops=sum(run.counts.stops for run in runs),
        excess=tuple(excess),
    )


def _exact(scenario: Scenario, run: Run) -> bool:
    miss = scenario.robot_model.difference(run.final_state, scenario.goal.mean)
    return run.arrived and run.verdict.clearance >= 0 and in_place(scenario, scenario.goal, miss)


def rate(events: list[bool]) -> Rate:
    count, total, tail = int(sum(events)), len(events), (1 - CONFIDENCE) / 2
    low = betaincinv(count, total - count + 1, tail) if count else 0.0
    high = betaincinv(count + 1, total - count, 1 - tail) if count < total else 1.0
    return Rate(count, count / total, float(low), float(high))


def mean(samples: ArrayLike, quantile: float = _NORMAL_QUANTILE) -> Mean:
    values = np.asarray(samples)
    spread = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.inf
    return Mean(float(values.mean()), float(quantile * spread))


def terminal_moment(goal: Goal, finals: Array) -> Moment:
    """Return the second moment of `finals` about the goal."""
    miss, (count, n) = finals - goal.mean, finals.shape
    matrix = miss.T @ miss / count
    variance = (np.square(miss).T @ np.square(miss) / count - np.square(matrix)).clip(0)
    scale = np.sqrt(np.maximum(goal.covariance.diagonal(), 1e-300))
    root = np.linalg.cholesky(goal.covariance / scale / scale[:, None] + 1e-12 * np.eye(n))
    whitened = np.linalg.solve(root, (miss / scale).T).T
    worst = np.linalg.eigh(whitened.T @ whitened)[1][:, -1]
    # The direction was picked for being the worst, so the interval must hold for all at once.
    quantile = math.sqrt(chdtri(n * (n + 1) // 2, 1 - CONFIDENCE))
    ratio = mean(np.square(whitened @ worst), quantile)
    return Moment(matrix, _NORMAL_QUANTILE * np.sqrt(variance / (count - 1)), ratio)
