"""The sequential SDP finds the optimum, in any units and at the awkward edges."""

from dataclasses import replace

import numpy as np
import pytest
from conic_cases import (
    FREE,
    KNOWN,
    WIDE,
    at_most,
    from_known_estimate,
    optimal,
    plan_of,
    with_gate,
    with_goal_variances,
    with_input_limit,
)

from ofcs_ros.bench.problems import corridor, horizon_case, paper_example
from ofcs_ros.bench.random_problems import _in_units, random_problem
from ofcs_ros.steering.plan import Options
from ofcs_ros.steering.problem import Goal, Start
from ofcs_ros.steering.solve import solve

SHORT = horizon_case(10)


@pytest.mark.parametrize("name", KNOWN)
def test_the_problems_here_have_the_optima_of_the_reference_cases(name):
    # test/steering/test_reference_cases.py holds Clarabel and CVXPY to the same answers.
    problem, cost = KNOWN[name]
    assert plan_of(problem, "riccati").cost == pytest.approx(cost, rel=1e-5)


def test_uniform_allocation_holds_each_row_to_its_share():
    tails = plan_of(WIDE).state_tails
    assert tails.max() <= 0.02 / 40
    assert tails.max() == pytest.approx(0.02 / 40, rel=1e-3)


@pytest.mark.parametrize(("walls", "most"), [("wide", 351.95), ("open_end", 514.5)])
def test_optimal_allocation_spends_the_budget_for_a_lower_cost(walls, most):
    plan = plan_of(paper_example(walls, "optimal"))
    assert plan.cost <= most
    assert 0.0199 < plan.state_risk <= 0.02


def test_both_paths_share_out_state_and_input_risk_alike():
    problem = optimal(with_input_limit(at_most(SHORT), 10.5))
    tuned, plain = plan_of(problem), plan_of(problem, "cvxpy")
    assert tuned.cost == pytest.approx(plain.cost, rel=1e-5)
    assert min(tuned.state_risk, tuned.input_risk) > 0.0199


def test_optimal_allocation_passes_a_gate_that_uniform_cannot():
    problem = with_gate(WIDE, 0.42)
    assert solve(problem, Options("clarabel")).status == "infeasible"
    assert plan_of(optimal(problem)).state_risk <= 0.02


def test_a_corridor_with_many_active_rows():
    problem = corridor(40)
    uniform, shared_out = plan_of(problem), plan_of(optimal(problem))
    share = problem.risk.state / len(problem.state_constraints)
    assert (uniform.state_tails > 0.99 * share).sum() >= 10
    assert shared_out.cost < 0.99 * uniform.cost


def test_saturated_inputs_get_no_feedback_and_lose_no_cost():
    problem = with_input_limit(at_most(FREE), 4.5)
    plan = plan_of(problem)
    assert plan.feedforward[0, 1] == pytest.approx(-4.5, abs=1e-4)
    assert plan.gain[0, 1] @ plan.estimate_covariance[0] @ plan.gain[0, 1] < 1e-8
    assert plan.cost == pytest.approx(plan_of(problem, "block").cost, rel=1e-5)


# Time-varying, unstable, far from the origin or in odd units, with state and input rows.
@pytest.mark.parametrize("seed", [6, 12, 19, 26, 58, 98])
def test_random_problems_match_the_convex_block_optimum(seed):
    problem = at_most(random_problem(seed))
    assert plan_of(problem).cost == pytest.approx(plan_of(problem, "block").cost, rel=1e-5)


@pytest.mark.parametrize("solver", ["clarabel", "cvxpy"])
def test_units_and_origin_do_not_matter(solver):
    shift, rows = np.array([3e6, -5e6, 0, 0]), SHORT.state_constraints
    far = replace(
        SHORT,
        start=replace(SHORT.start, mean=SHORT.start.mean + shift),
        goal=replace(SHORT.goal, mean=SHORT.goal.mean + shift),
        state_constraints=replace(rows, offset=rows.offset + rows.normal @ shift),
    )
    odd = _in_units(far, np.array([1e3, 1e-3, 1e-2, 1e4]), np.array([1e-3, 1e3]))
    assert plan_of(odd, solver).cost == pytest.approx(KNOWN["N = 10"][1], rel=1e-5)


@pytest.mark.parametrize("solver", ["clarabel", "cvxpy"])
def test_an_uncertain_face_counts_like_uncertainty_of_the_state(solver):
    rows = SHORT.state_constraints
    problem = replace(SHORT, state_constraints=replace(rows, variance=np.full(len(rows), 0.005)))
    plan = plan_of(problem, solver)
    assert plan.cost > 1.001 * KNOWN["N = 10"][1]
    assert plan.state_tails.max() == pytest.approx(0.02 / len(rows), rel=1e-3)


def test_a_system_without_any_noise_touches_the_wall():
    zero = np.zeros((4, 4))
    problem = replace(
        at_most(WIDE), system=replace(WIDE.system, G=zero), start=Start(WIDE.start.mean, zero, zero)
    )
    plan, rows = plan_of(problem), problem.state_constraints
    margin = rows.offset - np.einsum("ji,ji->j", rows.normal, plan.mean[rows.step])
    assert 0 <= margin.min() < 1e-4


@pytest.mark.parametrize("variances", [[3, 3, 1, 1], [0.04, 0.04, 0.5, 0.5]])
def test_an_equal_goal_far_above_the_natural_spread(variances):
    plan = plan_of(with_goal_variances(from_known_estimate(FREE), variances))
    assert np.allclose(plan.state_covariance[-1], np.diag(variances), atol=1e-5 * max(variances))


@pytest.mark.parametrize("solver", ["clarabel", "cvxpy"])
def test_a_slack_relaxation_is_closed_with_real_feedback(solver):
    # With A = 0 the sign of the gain is free, so the relaxed optimum is noise and no gain at all.
    problem = random_problem(107)
    one, none = np.eye(1), problem.state_constraints.select(slice(0))
    problem = replace(
        problem,
        horizon=1,
        system=replace(problem.system, A=0 * one, B=one, G=0.1 * one, C=one, D=one),
        cost=replace(problem.cost, Q=0 * one, R=one),
        start=Start(np.zeros(1), one, 0 * one),
        goal=Goal(np.zeros(1), 4.01 * one, "equal"),
        state_constraints=none,
        input_constraints=none,
    )
    plan = plan_of(problem, solver)
    assert abs(plan.gain.item()) == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("solver", ["clarabel", "cvxpy"])
def test_one_shot_is_the_tangent_at_the_plan_without_rows(solver):
    result = solve(SHORT, Options(solver, "one_shot"))
    plan, rows = result.plan, SHORT.state_constraints
    free = plan_of(replace(SHORT, state_constraints=rows.select(slice(0))))

    def variance(of):
        return np.einsum("ji,jik,jk->j", rows.normal, of.state_covariance[rows.step], rows.normal)

    s, z = np.sqrt(variance(free)), 3.090232  # the quantile of 0.02 / 20
    margin = rows.offset - np.einsum("ji,ji->j", rows.normal, plan.mean[rows.step])
    assert (margin - z * (variance(plan) / (2 * s) + s / 2)).min() == pytest.approx(0, abs=1e-3)
    assert plan.cost > 1.001 * KNOWN["N = 10"][1]


def test_one_shot_can_share_out_the_risk():
    uniform = plan_of(SHORT, linearisation="one_shot")
    assert plan_of(optimal(SHORT), linearisation="one_shot").cost < uniform.cost
