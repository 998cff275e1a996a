"""Closing the gap where the relaxation `Y >= U Sigma^-1 U'` is slack.

A gap is noise that the program counts on and no gain injects. Under `at_most` it never pays.
Under `equal` it can be the cheapest way to spread the state, and the plan then falls short of
the goal's covariance. `E |u - K x|^2` is linear in `M = [[Sigma, U'], [U, Y]]` for a fixed K, and
zero only without a gap, so it is added to the cost, and K follows the solutions.
"""

from __future__ import annotations

import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Plan
from ofcs_ros.steering.problem import Problem
from ofcs_ros.steering.solvers.conic.program import inverse_root
from ofcs_ros.steering.solvers.conic.stacks import transpose

_FIRST_PRICE, _LAST_PRICE = 1e-4, 1e3


def falls_short(problem: Problem, plan: Plan) -> bool:
    """Tell whether `plan` ends with less spread, on the whole, than an `equal` goal asks."""
    if problem.goal.covariance_mode != "equal":
        return False
    target = problem.goal.covariance
    unit = np.sqrt(np.where(target.diagonal() > 0, target.diagonal(), 1.0))
    square = np.outer(unit, unit)
    lack = np.linalg.pinv(target / square) @ ((target - plan.state_covariance[-1]) / square)
    return bool(np.trace(lack) > 1e-6)


class GapPenalty:
    """Its price is zero until a gap shows. `weight` is the W of the penalty `sum tr(W M)`."""

    def __init__(self) -> None:
        self.price = 0.0
        self.weight: Array | None = None
        self._gain: Array | None = None
        self._streak = 0  # of certified plans, each cheaper than the last

    @property
    def exhausted(self) -> bool:
        return self.price >= _LAST_PRICE

    def raise_price(self) -> None:
        self.price = max(self.price * (2 if self._streak else 4), _FIRST_PRICE)
        self._streak = 0

    def reward(self, cheaper: bool) -> None:
        """The penalty also holds the gains back, so ease it while plans pass."""
        self._streak = self._streak + 1 if cheaper else 1
        self.price *= 0.85

    def forget(self) -> None:
        """Drop what was in the last model's units."""
        self.weight = self._gain = None

    def follow(self, relaxed: Array, n: int) -> None:
        if not self.price:
            return
        last, self._gain = self._gain, _nearest_gain(relaxed, n)
        K = self._gain
        if last is not None and self._streak:  # Nesterov's momentum: these are proximal steps
            K = K + (K - last) * (self._streak - 1) / (self._streak + 2)
        identity = np.tile(np.eye(K.shape[1]), (len(K), 1, 1))
        residual = np.concatenate((-K, identity), axis=2)
        self.weight = self.price * transpose(residual) @ residual


def _nearest_gain(relaxed: Array, n: int) -> Array:
    """Return the gain nearest to `U Sigma^-1` that makes all of Y from the estimate."""
    Sigma, U, Y = relaxed[:, :n, :n], relaxed[:, n:, :n], relaxed[:, n:, n:]
    values, vectors = np.linalg.eigh(Y)
    Y_root = vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]
    root = inverse_root(Sigma)
    # The nudge settles ties, as when U is zero, toward directions that the estimate fills.
    nudge = (
        1e-9 * np.eye(Y.shape[-1], n)[::-1, ::-1] * np.sign(np.abs(root).sum(axis=1, keepdims=True))
    )
    left, _, right = np.linalg.svd(transpose(Y_root) @ U @ root + nudge, full_matrices=False)
    return Y_root @ left @ right @ transpose(root)
