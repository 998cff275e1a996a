"""A first guess of the moments, good to an order of magnitude, from which to take units."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.problem import Problem, expand
from ofcs_ros.steering.solvers.conic.mean_steering import steer_mean
from ofcs_ros.steering.solvers.conic.stacks import deviations, sandwich, transpose

#: Terminal weights to try, relative to the one at which the last input turns deadbeat.
_WEIGHTS = 10.0 ** np.arange(-8.0, 7.0)


@dataclass(frozen=True, eq=False)
class Moments:
    """Means and covariances of the estimate and of the input, in the problem's units."""

    mean: Array  # (N + 1, n)
    feedforward: Array  # (N, m)
    estimate_covariance: Array  # (N + 1, n, n)
    input_covariance: Array  # (N, m, m)


def first_guess(problem: Problem, error: Array, injected: Array, deadline: Deadline) -> Moments:
    """Return the best mean without chance constraints, and a regulator's covariances."""
    Sigma, Y = regulate(problem, error, injected, _WEIGHTS)
    excess = _excess(problem, error, Sigma[:, -1])
    # The gentlest regulator that meets the goal, or comes about as near as any.
    chosen = int(np.argmax(excess <= max(1.0, 1.1 * excess.min())))
    Sigma, Y = Sigma[chosen], Y[chosen]
    if problem.goal.covariance_mode == "equal":
        Sigma, Y = _spread(problem, error, Sigma, Y)
    state = np.maximum(deviations(Sigma + error), np.abs(problem.goal.mean - problem.start.mean))
    units = complete_units(problem, state, deviations(Y))
    path = steer_mean(problem, -math.inf, -math.inf, deadline, units)
    return Moments(path.mean, path.feedforward, Sigma, Y)


def regulate(
    problem: Problem, error: Array, injected: Array, weights: Array
) -> tuple[Array, Array]:
    """Return the covariances of estimate and input under one LQ regulator for each weight."""
    N, system, cost = problem.horizon, problem.system, problem.cost
    n, m = system.states, system.inputs
    A, B, Q, R = (expand(stack, N) for stack in (system.A, system.B, cost.Q, cost.R))
    W = _whitener(problem, error)
    authority = np.trace(np.linalg.solve(R, transpose(W @ B) @ (W @ B)), axis1=1, axis2=2).max()
    P = weights[:, None, None] * (W.T @ W) / (authority or 1.0)
    K, closed = np.empty((N, len(weights), m, n)), np.empty((N, len(weights), n, n))
    for k in reversed(range(N)):
        BP = B[k].T @ P
        K[k] = -np.linalg.solve(R[k] + BP @ B[k], BP @ A[k])
        closed[k] = A[k] + B[k] @ K[k]
        P = Q[k] + transpose(K[k]) @ R[k] @ K[k] + transpose(closed[k]) @ P @ closed[k]
    Sigma = np.empty((N + 1, len(weights), n, n))
    Sigma[0] = problem.start.estimate_covariance + injected[0]
    for k in range(N):
        Sigma[k + 1] = sandwich(closed[k], Sigma[k]) + injected[k + 1]
    return Sigma.swapaxes(0, 1), (sandwich(K, Sigma[:-1])).swapaxes(0, 1)


def _spread(problem: Problem, error: Array, Sigma: Array, Y: Array) -> tuple[Array, Array]:
    """Add what the covariances lack of an `equal` goal that is far above them."""
    W, N = _whitener(problem, error), problem.horizon
    values, vectors = np.linalg.eigh(sandwich(W, Sigma[-1]))
    lack = np.linalg.solve(W, vectors * np.sqrt(np.maximum(0.1 - values, 0.0)))
    if not lack.any():
        return Sigma, Y
    push = np.linalg.pinv(W @ expand(problem.system.B, N), rcond=1e-6) @ W @ lack
    ramp = np.linspace(0.0, 1.0, N + 1)[:, None, None]
    return Sigma + ramp * (lack @ lack.T), Y + push @ transpose(push) / N


def complete_units(problem: Problem, state: Array, inputs: Array) -> tuple[Array, Array]:
    """Return sizes of states and inputs that are positive, and consistent with the dynamics.

    An entry that stays at or near zero has no size of its own, so it takes one from its effect.
    """
    A, B = np.abs(problem.system.A).max(axis=0), np.abs(problem.system.B).max(axis=0)
    small = 0.1 / problem.horizon
    state = np.maximum(state, small * (B @ inputs))
    for _ in range(len(state) if not state.all() else 0):
        known = state > 0
        effect = (A[known] / state[known, None]).max(axis=0, initial=0.0)
        state = np.where(known, state, np.where(effect > 0, _inverse(effect), A @ state))
    state = np.where(state > 0, state, 1.0)
    inputs = np.maximum(inputs, small * _inverse((B / state[:, None]).max(axis=0)))
    return state, np.where(inputs > 0, inputs, 1.0)


def _inverse(values: Array) -> Array:
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)


def _whitener(problem: Problem, error: Array) -> Array:
    """Return W with W (goal covariance - final error) W' about the identity."""
    target = problem.goal.covariance
    unit = np.sqrt(np.where(target.diagonal() > 0, target.diagonal(), 1.0))
    values, vectors = np.linalg.eigh((target - error[-1]) / np.outer(unit, unit))
    return (vectors / np.sqrt(np.maximum(values, 1e-6))).T / unit


def _excess(problem: Problem, error: Array, final: Array) -> Array:
    """Return by what factor each final covariance is over what the goal allows."""
    W = _whitener(problem, error)
    relative = np.nan_to_num(W @ final @ W.T, nan=1e100, posinf=1e100, neginf=1e100)
    return np.abs(np.linalg.eigvalsh(relative)).max(axis=-1)
