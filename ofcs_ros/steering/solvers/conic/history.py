"""Policies that feed back the whole history of the estimate, and their certificate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ofcs_ros.steering.certificate import evaluate, tails
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.plan import Plan, Policy
from ofcs_ros.steering.problem import Problem, at, expand


@dataclass(frozen=True, eq=False)
class HistoryPlan(Plan):
    """The block formulation's plan. Its figures are those of the law::

        u[k] = gain[k] (estimate[k] - mean[k]) + feedforward[k] + sum_j history_gain[k, j] e[j]

    over j <= k, where e[0] is `estimate[0] - mean[0]` and each later e[j] is the correction that
    the measurement at step j made to the estimate. `control_with_history` applies it.

    `gain` is the regression of the input on the current estimate, so the history term is
    uncorrelated with that estimate and only adds variance. Whatever takes this for a plain
    `Policy` therefore drops that term, and gets no higher a cost, risk or covariance.
    """

    history_gain: Array  # (N, N, m, n), zero for j > k

    def control_with_history(self, estimate: Array, corrections: Array) -> Array:
        """Return the input at step k, given e[0..k] as the rows of `corrections`."""
        k = len(corrections) - 1
        history = np.einsum("jmn,jn->m", self.history_gain[k, : k + 1], corrections)
        return self.control(k, estimate) + history


def evaluate_history(problem: Problem, policy: Policy, history: Array) -> tuple[HistoryPlan, Array]:
    """Propagate `policy` plus the `history` gains, with no verdict. Also return Cov(u[k]).

    The e[j] are independent, so it is enough to follow each one's effect on estimate and input.
    """
    N, system, n = problem.horizon, problem.system, problem.system.states
    error, injected = filter_covariances(system, problem.start, N)
    markov = evaluate(problem, policy, (error, injected))  # the history term has mean zero
    noise = injected.copy()
    noise[0] += problem.start.estimate_covariance
    response = np.tile(np.eye(n), (N + 1, 1, 1))  # of the current estimate, to each e[j]
    Sigma, Y = noise.copy(), np.empty((N, system.inputs, system.inputs))
    for k in range(N):
        past = slice(k + 1)
        control = policy.gain[k] @ response[past] + history[k, past]
        response[past] = at(system.A, k) @ response[past] + at(system.B, k) @ control
        Y[k] = np.tensordot(control @ noise[past], control, ((0, 2), (0, 2)))
        Sigma[k + 1] += np.tensordot(response[past] @ noise[past], response[past], ((0, 2), (0, 2)))

    Q, R, reference = (expand(stack, N) for stack in vars(problem.cost).values())
    miss, feedforward = markov.mean[:-1] - reference, markov.feedforward
    cost = np.einsum("ki,kij,kj->", miss, Q, miss) + (Q * (Sigma + error)[:-1]).sum()
    cost += np.einsum("ki,kij,kj->", feedforward, R, feedforward) + (R * Y).sum()
    state_tails = tails(problem.state_constraints, markov.mean, Sigma + error)
    input_tails = tails(problem.input_constraints, feedforward, Y)
    plan = HistoryPlan(
        mean=markov.mean,
        feedforward=feedforward,
        gain=markov.gain,
        estimate_covariance=Sigma,
        error_covariance=error,
        cost=float(cost),
        state_tails=state_tails,
        input_tails=input_tails,
        state_risk=float(state_tails.sum()),
        input_risk=float(input_tails.sum()),
        history_gain=history,
    )
    return plan, Y
