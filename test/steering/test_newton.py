"""Newton's equations at sizes where tiles run over, and where rounding is the danger."""

from dataclasses import replace

import numpy as np
import pytest

from ofcs_ros.bench.problems import faces
from ofcs_ros.bench.random_problems import random_problem
from ofcs_ros.steering.certificate import evaluate
from ofcs_ros.steering.plan import Options, Policy
from ofcs_ros.steering.problem import Cost, Goal, HalfSpaces, Problem, Risk, Start, System
from ofcs_ros.steering.solve import solve

RICCATI = Options("riccati")


@pytest.mark.parametrize("mode", ["at_most", "equal"])
@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, 5), (2, 6), (3, 1), (4, 5), (5, 3)])
def test_any_size_converges_to_clarabels_cost(n, m, mode):
    random, N, one = np.random.default_rng(n * m), 5, np.eye(n)
    A, B = one + 0.2 * random.normal(size=(n, n)), random.normal(size=(n, m))
    problem = Problem(
        N,
        System(A, B, 0.05 * one, one, 0.1 * one),
        Cost(0.1 * one, np.eye(m), np.zeros(n)),
        Start(np.ones(n), 0.01 * one, 0.01 * one),
        Goal(np.zeros(n), one),
        HalfSpaces.empty(n),
        HalfSpaces.empty(m),
        Risk(allocation="uniform"),
    )
    gains = np.broadcast_to(-0.3 * np.linalg.pinv(B), (N, m, n))
    witness = evaluate(problem, Policy(np.zeros((N + 1, n)), np.zeros((N, m)), gains))
    limit = np.abs(witness.feedforward.sum(axis=1)).max() + np.abs(gains[0].sum(axis=0)).sum()
    problem = replace(
        problem,
        goal=Goal(witness.mean[-1], witness.state_covariance[-1], mode),
        input_constraints=faces("limit", [np.ones(m), -np.ones(m)], limit, 0, N - 1),
    )
    ours, theirs = solve(problem, RICCATI), solve(problem, Options("clarabel"))
    assert ours.message == "certified"
    assert ours.plan.cost <= theirs.plan.cost * (1 + 1e-5)


@pytest.mark.parametrize("seed", [9, 100, 119, 210, 271, 288])
def test_an_input_that_saturates_along_no_axis_takes_no_more_steps(seed):
    result = solve(random_problem(seed), RICCATI)
    assert result.message == "certified" and result.iterations <= 25
