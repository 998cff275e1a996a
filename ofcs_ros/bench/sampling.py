"""Sampled runs of one fixed plan: the true system, its filter and the plan's law."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Plan
from ofcs_ros.steering.problem import Problem, at
from ofcs_ros.steering.solvers.conic.history import HistoryPlan


@dataclass(frozen=True, eq=False)
class Runs:
    states: Array  # (runs, N + 1, n), true
    inputs: Array  # (runs, N, m)


def sample(problem: Problem, plan: Plan, runs: int, seed: int) -> Runs:
    """Fly `runs` runs at once, with no re-solve."""
    random, start, N = np.random.default_rng(seed), problem.start, problem.horizon
    estimate = random.multivariate_normal(start.mean, start.estimate_covariance, runs)
    state = estimate + random.multivariate_normal(0 * start.mean, start.error_covariance, runs)
    states, inputs = [state], []
    corrections = np.empty((runs, N, len(start.mean)))
    for k in range(N):
        A, B, G, C, D = (at(getattr(problem.system, name), k) for name in "ABGCD")
        measurement = state @ C.T + random.standard_normal((runs, len(D))) @ D.T
        L = np.linalg.solve(D @ D.T, C @ plan.error_covariance[k]).T
        before = estimate if k else start.mean
        estimate = estimate + (measurement - estimate @ C.T) @ L.T
        corrections[:, k] = estimate - before
        control = (estimate - plan.mean[k]) @ plan.gain[k].T + plan.feedforward[k]
        if isinstance(plan, HistoryPlan):
            past = slice(k + 1)
            control += np.tensordot(
                corrections[:, past], plan.history_gain[k, past], ((1, 2), (0, 2))
            )
        state = state @ A.T + control @ B.T + random.standard_normal((runs, G.shape[1])) @ G.T
        estimate = estimate @ A.T + control @ B.T
        states.append(state)
        inputs.append(control)
    return Runs(np.stack(states, axis=1), np.stack(inputs, axis=1))
