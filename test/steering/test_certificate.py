"""The certificate against sampled runs, and against plans that it must refuse."""

import re
from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from ofcs_ros.bench.problems import faces, paper_example
from ofcs_ros.steering.certificate import certify, evaluate
from ofcs_ros.steering.checks import InputError
from ofcs_ros.steering.plan import Policy
from ofcs_ros.steering.problem import Cost, Goal, Risk
from ofcs_ros.steering.solve import solve

RUNS = 20_000
WIDE = paper_example("wide", "optimal")
# Large budgets, so that 20,000 runs resolve each active row's tail.
SAMPLED = replace(
    WIDE,
    cost=Cost(np.diag([0.2, 0.2, 0, 0]), np.diag([1, 0.5]), np.array([5.0, 5, 0, 0])),
    input_constraints=faces("thrust", [[1, 0], [-1, 0], [0, 1], [0, -1]], 11, 0, 19),
    risk=Risk(0.1, 0.05),
)


@pytest.fixture(scope="module")
def runs():
    """The plan, and true states and inputs from a filter whose gains are FilterPy's."""
    plan, random = solve(SAMPLED).plan, np.random.default_rng(5)
    A, B, G, C, D = (getattr(SAMPLED.system, name)[0] for name in "ABGCD")
    start, gains = SAMPLED.start, KalmanFilter(4, 3)
    gains.P = start.error_covariance.copy()
    estimate = random.multivariate_normal(start.mean, start.estimate_covariance, RUNS)
    state = estimate + random.multivariate_normal(np.zeros(4), start.error_covariance, RUNS)
    states, inputs = [state], []
    for k in range(SAMPLED.horizon):
        gains.update(np.zeros(3), D @ D.T, C)
        innovation = (state - estimate) @ C.T + random.normal(size=(RUNS, 3)) @ D.T
        estimate = estimate + innovation @ gains.K.T
        inputs.append((estimate - plan.mean[k]) @ plan.gain[k].T + plan.feedforward[k])
        state = state @ A.T + inputs[-1] @ B.T + random.normal(size=(RUNS, 4)) @ G.T
        estimate = estimate @ A.T + inputs[-1] @ B.T
        gains.predict(F=A, Q=G @ G.T)
        states.append(state)
    return plan, np.array(states), np.array(inputs)


def test_sampled_moments_match_the_prediction(runs):
    plan, states, _ = runs
    for state, mean, covariance in zip(states, plan.mean, plan.state_covariance, strict=True):
        white = np.linalg.solve(np.linalg.cholesky(covariance), (state - mean).T)
        assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(RUNS)
        assert np.abs(np.cov(white) - np.eye(4)).max() < 4.5 * np.sqrt(2 / RUNS)


def test_sampled_cost_matches_the_prediction(runs):
    plan, states, inputs = runs
    miss, cost = states[:-1] - SAMPLED.cost.reference[0], SAMPLED.cost
    costs = ((miss @ cost.Q[0]) * miss).sum((0, 2)) + ((inputs @ cost.R[0]) * inputs).sum((0, 2))
    assert costs.mean() == pytest.approx(plan.cost, abs=4 * costs.std() / np.sqrt(RUNS))


@pytest.mark.parametrize("kind", ["state", "input"])
def test_sampled_violations_match_each_tail_and_keep_the_budget(runs, kind):
    plan, states, inputs = runs
    rows, tails = getattr(SAMPLED, f"{kind}_constraints"), getattr(plan, f"{kind}_tails")
    values = (states if kind == "state" else inputs)[rows.step]
    violated = np.einsum("jri,ji->jr", values, rows.normal) > rows.offset[:, None]
    budget = getattr(SAMPLED.risk, kind)
    assert tails.sum() == pytest.approx(budget, rel=1e-3)
    assert (np.abs(violated.mean(axis=1) - tails) < 4.5 * np.sqrt(tails / RUNS) + 1 / RUNS).all()
    assert 0.2 * budget < violated.any(axis=0).mean() < budget + 3 * np.sqrt(budget / RUNS)


def changed(plan, **changes):
    return replace(Policy(plan.mean, plan.feedforward, plan.gain), **changes)


def test_each_kind_of_bad_plan_is_refused_by_name():
    plan = solve(WIDE).plan
    last = np.arange(20)[:, None] == 19
    roomy = replace(WIDE, goal=Goal(WIDE.goal.mean, 1.001 * WIDE.goal.covariance, "equal"))
    tight = replace(WIDE, goal=Goal(WIDE.goal.mean, 0.999 * WIDE.goal.covariance))
    for problem, policy, reason in [
        (replace(WIDE, risk=Risk(plan.state_risk * (1 - 1e-9))), plan, "state risk .* wall 1"),
        (WIDE, changed(plan, feedforward=plan.feedforward - 0.001 * last), "final mean misses"),
        (WIDE, changed(plan, gain=plan.gain * np.nan), "not finite"),
        (tight, plan, "is over the goal's"),
        (roomy, plan, "is under the goal's"),
    ]:
        result = certify(problem, policy, "test")
        assert (result.status, result.plan) == ("failed", None)
        assert re.search(reason, result.message)


def test_conditioning_on_an_estimate_keeps_the_control_law():
    plan = solve(WIDE).plan
    rest = WIDE.shifted(3, replace(WIDE.start, mean=plan.mean[3] + 0.1))
    conditioned, estimate = evaluate(rest, plan.shifted(3)), np.array([3.0, 6, 2, 1])
    assert conditioned.mean[0] == pytest.approx(plan.mean[3] + 0.1)
    for k in range(rest.horizon):
        assert conditioned.control(k, estimate) == pytest.approx(plan.control(k + 3, estimate))


def test_a_policy_of_another_length_is_an_input_error():
    with pytest.raises(InputError, match=r"gain: expected shape \(20, 2, 4\), got \(19, 2, 4\)"):
        evaluate(WIDE, solve(WIDE).plan.shifted(1))
