"""The Riccati solver: optima, warm starts, and how it gives up."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from ofcs_ros.bench.problems import corridor, faces, long_case, paper_example
from ofcs_ros.bench.random_problems import random_problem
from ofcs_ros.steering.plan import Options, Result
from ofcs_ros.steering.problem import Goal, HalfSpaces, Start
from ofcs_ros.steering.solve import solve
from ofcs_ros.steering.solvers.riccati import compiled, solver

RICCATI = Options("riccati")
WIDE = paper_example("wide")


def solved(problem, warm=None):
    result = solve(problem, RICCATI, warm)
    assert (result.status, result.message, result.solver) == ("solved", "certified", "riccati")
    return result


def optimal(problem):
    return replace(problem, risk=replace(problem.risk, allocation="optimal"))


@pytest.mark.parametrize(
    ("walls", "uniform", "at_most"), [("wide", 355.92493, 351.95), ("open_end", 538.82958, 514.5)]
)
def test_optimal_allocation_spends_the_budget_and_saves_cost(walls, uniform, at_most):
    assert solved(paper_example(walls)).plan.cost == pytest.approx(uniform, rel=1e-5)
    plan = solved(paper_example(walls, "optimal")).plan
    assert plan.cost <= at_most
    assert 0.0199 < plan.state_risk <= 0.02


def test_random_problems_are_solved_and_optimal_allocation_costs_no_more():
    for seed in range(150):
        problem = random_problem(seed)
        uniform = solved(problem).plan
        for rows, tails, budget in (
            (problem.state_constraints, uniform.state_tails, problem.risk.state),
            (problem.input_constraints, uniform.input_tails, problem.risk.input),
        ):
            assert (tails * len(rows) <= budget).all(), seed
        assert solved(optimal(problem)).plan.cost <= uniform.cost * (1 + 1e-5), seed


def test_random_problems_cost_no_more_than_with_clarabel():
    small = [p for p in map(random_problem, range(90)) if p.horizon * p.system.states <= 60]
    pairs = [(solved(p).plan, solve(p, Options("clarabel")).plan) for p in small]
    ratios = [ours.cost / theirs.cost for ours, theirs in pairs if theirs is not None]
    assert len(ratios) >= 30
    assert max(ratios) <= 1 + 1e-5


def test_a_saturated_input_gives_up_its_feedback():
    limit = faces("thrust", [[0, -1]], 10.5, 0, 19)
    problem = replace(WIDE, goal=Goal(WIDE.goal.mean, 10 * np.eye(4)), input_constraints=limit)
    problem = replace(problem, state_constraints=faces("wall", [[0, 1, 0, 0]], 8.6, 1, 8))
    assert solved(problem).plan.cost <= solve(problem, Options("clarabel")).plan.cost * (1 + 1e-5)


def test_map_coordinates_change_nothing():
    near, shift = corridor(60, "optimal"), np.array([5e5, 5e6, 0, 0])
    rows = near.state_constraints
    far = replace(
        near,
        start=replace(near.start, mean=near.start.mean + shift),
        goal=replace(near.goal, mean=near.goal.mean + shift),
        state_constraints=replace(rows, offset=rows.offset + rows.normal @ shift),
    )
    assert solved(far).plan.cost == pytest.approx(solved(near).plan.cost, rel=1e-5)


@pytest.mark.parametrize("kind", [long_case, corridor])
def test_a_long_horizon_takes_few_steps_more(kind):
    assert solved(kind(1000)).iterations <= 2 * solved(kind(100)).iterations


def one_step_later(problem, plan):
    A, G = problem.system.A[0], problem.system.G[0]
    error = A @ plan.error_covariance[0] @ A.T + G @ G.T
    return problem.shifted(1, Start(plan.mean[1] + 0.002, np.zeros_like(A), error))


def test_a_warm_start_reaches_the_same_optimum_in_fewer_steps():
    problem = corridor(80, "optimal")
    first = solved(problem)
    later = one_step_later(problem, first.plan)
    warm, cold = solved(later, first), solved(later)
    assert warm.plan.cost == pytest.approx(cold.plan.cost, rel=1e-5)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("other", [corridor(30), corridor(200), random_problem(2)])
def test_a_warm_start_from_another_problem_is_ignored(other):
    assert solved(WIDE, solved(other)).plan.cost == solved(WIDE).plan.cost


def test_an_infeasible_problem_is_given_up_early_with_its_rows_named():
    gate = faces("gate", [[1, 0, 0, 0], [-1, 0, 0, 0]], [6.1, -5.9], 10, 10)
    problem = replace(WIDE, state_constraints=HalfSpaces.join([WIDE.state_constraints, gate]))
    result = solve(problem, RICCATI)
    assert (result.status, result.fallback) == ("infeasible", False)
    assert "gate 1 at step 10 by" in result.message
    assert "gate 2 at step 10 by" in result.message
    assert result.iterations <= 30
    assert solve(problem).fallback


def test_a_goal_that_no_input_reaches_is_infeasible():
    stuck = replace(WIDE.system, B=WIDE.system.B * [1, 0])
    problem = replace(paper_example("none"), system=stuck, goal=Goal(WIDE.goal.mean, np.eye(4)))
    result = solve(problem, RICCATI)
    assert result.status == "infeasible"
    assert "final mean misses" in result.message


def test_a_deadline_that_has_passed_stops_it_before_the_first_step():
    result = solve(WIDE, Options(time_limit=0))
    assert (result.status, result.iterations, result.fallback) == ("failed", 0, False)
    assert "time" in result.message


def test_auto_falls_back_to_clarabel_and_says_so(monkeypatch):
    monkeypatch.setattr(solver, "solve", lambda *_: (Result("failed", "broken"), False))
    result = solve(WIDE)
    assert (result.solver, result.fallback) == ("clarabel", True)
    assert result.plan.cost == pytest.approx(355.92493, rel=1e-5)
    assert solve(WIDE, RICCATI).status == "failed"


def test_threads_get_the_same_plans_from_one_build():
    problems = [random_problem(seed) for seed in range(16)]
    with ThreadPoolExecutor(4) as pool:
        together = [result.plan.cost for result in pool.map(solved, problems)]
    assert together == [solved(problem).plan.cost for problem in problems]
    assert len(compiled.run.signatures) == 1
