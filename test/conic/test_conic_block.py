"""The block formulation, and the certificate of its history feedback."""

from dataclasses import replace

import numpy as np
import pytest
from conic_cases import KNOWN, at_most, optimal, plan_of, with_input_limit

from ofcs_ros.bench.problems import horizon_case
from ofcs_ros.bench.sampling import sample
from ofcs_ros.steering.certificate import evaluate, objection
from ofcs_ros.steering.plan import Options
from ofcs_ros.steering.problem import Risk
from ofcs_ros.steering.solve import solve
from ofcs_ros.steering.solvers.conic.history import HistoryPlan, evaluate_history

RUNS = 20_000
PROBLEM = replace(with_input_limit(at_most(horizon_case(10)), 10.5), risk=Risk(0.2, 0.2, "uniform"))


@pytest.fixture(scope="module")
def plan():
    return plan_of(PROBLEM, "block")


@pytest.mark.parametrize("name", ["no walls", "input limits", "known estimate"])
def test_one_convex_program_gives_the_sequential_optimum(name):
    problem, cost = KNOWN[name]
    result = solve(problem, Options("block"))
    assert isinstance(result.plan, HistoryPlan)
    assert result.plan.cost == pytest.approx(cost, rel=1e-5)
    assert result.iterations == 1


def test_an_equal_goal_is_met_and_not_just_bounded():
    problem, cost = KNOWN["N = 10"]
    plan = plan_of(problem, "block")
    assert np.allclose(plan.state_covariance[-1], problem.goal.covariance, atol=1e-6)
    assert plan.cost == pytest.approx(cost, rel=1e-5)


def test_optimal_allocation():
    problem = optimal(PROBLEM)
    assert plan_of(problem, "block").cost == pytest.approx(plan_of(problem).cost, rel=1e-5)


def check_against_samples(plan, input_covariance):
    runs = sample(PROBLEM, plan, RUNS, seed=1)
    for values, mean, covariance in (
        (runs.states, plan.mean, plan.state_covariance),
        (runs.inputs, plan.feedforward, input_covariance),
    ):
        deviation = np.sqrt(covariance.diagonal(axis1=1, axis2=2)) + 1e-9
        centred = values - mean
        assert np.abs(centred.mean(axis=0) / deviation).max() < 4.5 / np.sqrt(RUNS)
        miss = np.einsum("rki,rkj->kij", centred, centred) / RUNS - covariance
        relative = miss / deviation[:, :, None] / deviation[:, None, :]
        assert np.abs(relative).max() < 4.5 * np.sqrt(2 / RUNS)
    for values, rows, risk in (
        (runs.states, PROBLEM.state_constraints, plan.state_risk),
        (runs.inputs, PROBLEM.input_constraints, plan.input_risk),
    ):
        broken = (np.einsum("rji,ji->rj", values[:, rows.step], rows.normal) > rows.offset).sum(1)
        assert risk > 1e-3
        assert broken.mean() == pytest.approx(risk, abs=4.5 * broken.std() / np.sqrt(RUNS))
    costs = np.square(runs.inputs).sum(axis=(1, 2))
    assert costs.mean() == pytest.approx(plan.cost, abs=4.5 * costs.std() / np.sqrt(RUNS))


def test_sampled_runs_match_the_certificate(plan):
    again, input_covariance = evaluate_history(PROBLEM, plan, plan.history_gain)
    assert again.cost == pytest.approx(plan.cost, rel=1e-12)
    check_against_samples(plan, input_covariance)


def test_the_certificate_sees_history_that_a_markov_one_would_miss(plan):
    causal = np.tri(10)[:, :, None, None]
    history = causal * np.random.default_rng(0).normal(size=plan.history_gain.shape)
    other, input_covariance = evaluate_history(PROBLEM, plan, history)
    check_against_samples(other, input_covariance)
    assert objection(PROBLEM, other) is not None
    assert objection(PROBLEM, evaluate(PROBLEM, other)) is None

    corrections = np.arange(12.0).reshape(3, 4)
    added = other.control_with_history(plan.mean[2], corrections) - plan.feedforward[2]
    assert np.allclose(added, sum(history[2, j] @ corrections[j] for j in range(3)))


def test_the_markov_part_alone_is_no_worse(plan):
    markov = evaluate(PROBLEM, plan)
    assert not plan.history_gain[np.triu_indices(10, 1)].any()
    assert markov.cost <= plan.cost * (1 + 1e-12)
    assert np.linalg.eigvalsh(plan.state_covariance - markov.state_covariance).min() > -1e-12


def test_a_problem_too_large_is_refused_before_it_is_built():
    problem = horizon_case(10)
    goal = replace(problem.goal, covariance=np.eye(4), covariance_mode="at_most")
    result = solve(replace(problem, horizon=1000, goal=goal), Options("block"))
    assert result.status == "failed"
    assert "over the limit" in result.message
