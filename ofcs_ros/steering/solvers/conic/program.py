"""What the convex-concave procedure asks of a convex program, and what it gets back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ofcs_ros.steering.certificate import evaluate
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Plan, Policy
from ofcs_ros.steering.solvers.conic.guess import Moments
from ofcs_ros.steering.solvers.conic.scaling import Model
from ofcs_ros.steering.solvers.conic.stacks import sandwich, transpose
from ofcs_ros.steering.solvers.conic.tangents import LinearRows


@dataclass(frozen=True, eq=False)
class Solution:
    """One convex program's optimum."""

    claimed: Moments  # what the program's variables say
    plan: Plan  # what its policy really does, with no verdict yet
    input_covariance: Array  # likewise
    slack: Array  # of each row, in the model's units
    squared_quantile: Array
    relaxed: Array  # the matrices [[Sigma, U'], [U, Y]] that stand for Y = U Sigma^-1 U'

    @property
    def propagated(self) -> Moments:
        plan = self.plan
        return Moments(plan.mean, plan.feedforward, plan.estimate_covariance, self.input_covariance)


class Program(Protocol):
    """A convex program for one `Model`, solved again and again with other rows."""

    def solve(
        self, rows: LinearRows, slack_price: float, gap_weight: Array | None, deadline: Deadline
    ) -> Solution:
        """Minimise `cost + slack_price sum(slack) + sum tr(gap_weight relaxed)`."""


def sequential_solution(
    model: Model,
    mean: Array,
    feedforward: Array,
    M: Array,
    final: Array,
    slack: Array,
    squared_quantile: Array,
) -> Solution:
    """Recover `K = U Sigma^-1` from `M = [[Sigma, U'], [U, Y]]`, and propagate it."""
    n = len(final)
    # The first covariance's null space is padding: no estimate lies there.
    real = np.ones(M.shape[-1], bool)
    real[:n] = model.T[0].any(axis=0)
    M = np.concatenate((M[:1] * np.outer(real, real), M[1:]))
    Sigma, U, Y = M[:, :n, :n], M[:, n:, :n], M[:, n:, n:]
    claimed = model.restore(mean, feedforward, np.concatenate((Sigma, final[None])), Y)
    root = inverse_root(Sigma)
    gain = model.S @ U @ root @ transpose(root) @ model.T_inverse[:-1]
    plan = evaluate(model.problem, Policy(claimed.mean, claimed.feedforward, gain))
    input_covariance = sandwich(gain, plan.estimate_covariance[:-1])
    return Solution(claimed, plan, input_covariance, slack, squared_quantile, M)


def inverse_root(Sigma: Array) -> Array:
    """Return F with F F' the pseudo-inverse: variances below the solver's rounding are zero."""
    values, vectors = np.linalg.eigh(Sigma)
    return vectors / np.sqrt(np.where(values > 1e-9, values, np.inf))[:, None, :]
