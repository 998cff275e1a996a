"""Rows that sleep change the solver's path, and not its optimum."""

from dataclasses import replace

import numpy as np
import pytest

from ofcs_ros.bench.problems import corridor, many_axes
from ofcs_ros.bench.random_problems import random_problem
from ofcs_ros.bench.solvers import one_step_later
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Options
from ofcs_ros.steering.solve import solve
from ofcs_ros.steering.solvers.riccati import solver
from ofcs_ros.steering.solvers.riccati.tuning import COLD

RICCATI = Options("riccati")


def both_ways(problem, monkeypatch):
    """Return which rows slept at first, and at the end, once the two costs are seen to agree."""
    filtered = filter_covariances(problem.system, problem.start, problem.horizon)
    first = solver._run(problem, filtered, solver._NOTHING, COLD._replace(iterations=0), Deadline())
    screened = solve(problem, RICCATI)
    with monkeypatch.context() as patch:
        patch.setattr(solver, "COLD", COLD._replace(sleeping=np.inf))
        plain = solve(problem, RICCATI)
    assert screened.plan.cost == pytest.approx(plain.plan.cost, rel=2e-5)
    assert not plain.multipliers.rows["alarm"].any()
    return first[2].rows["alarm"] > 0, screened.multipliers.rows["alarm"] > 0


@pytest.mark.parametrize("allocation", ["uniform", "optimal"])
def test_most_rows_of_a_corridor_sleep(allocation, monkeypatch):
    assert both_ways(corridor(100, allocation), monkeypatch)[1].mean() > 0.7


def test_rows_that_slept_too_soon_wake(monkeypatch):
    slept = [both_ways(random_problem(seed), monkeypatch) for seed in range(60)]
    assert sum((first & ~last).any() for first, last in slept) >= 3


def test_a_warm_start_wakes_the_rows_that_a_new_start_needs():
    problem = corridor(100)
    first = solve(problem, RICCATI)
    later = one_step_later(problem, first.plan, None)
    later = replace(
        later, start=replace(later.start, mean=np.add(later.start.mean, (0.2, 0.3, 0, 0.6)))
    )
    cold, warm = solve(later, RICCATI), solve(later, RICCATI, first)
    assert warm.plan.cost == pytest.approx(cold.plan.cost, rel=2e-5)


@pytest.mark.parametrize("axes", [1, 3])
def test_sizes_that_are_no_whole_tiles_agree_with_clarabel(axes):
    problem = many_axes(axes, 30)
    problem = replace(problem, risk=replace(problem.risk, allocation="uniform"))
    problem = replace(problem, goal=replace(problem.goal, mean=0.5 * problem.goal.mean))
    conic = solve(problem, Options("clarabel")).plan
    assert solve(problem, RICCATI).plan.cost == pytest.approx(conic.cost, rel=1e-4)
