"""Iterative LQR on a base's nonlinear model, under soft rows. It only finds reference paths.

It minimises, over the inputs u[k] and the states x[k] that they lead to,

    sum of weights[k] . (x[k] - target[k])^2 + effort . u[k]^2
    + the squared excess of each row, normal . x[step] - bound
    + stiffness * the squared excess of each input over its cap, as a share of that cap
"""

from __future__ import annotations

import numpy as np

from ofcs_ros.robots.kinematics import advance
from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import entry, kernel

#: The iteration ends when a step saves less than this share of the cost.
_SETTLED = 2e-3
#: A step that saves nothing is halved at most this often.
_HALVINGS = 10

#: Target and weights; effort, caps and stiffness; the rows' step, normal and bound.
Objective = tuple[Array, Array, Array, Array, float, Indices, Array, Array]


@entry
def optimise(
    states: Array,
    inputs: Array,
    objective: Objective,
    dt: float,
    lag: float,
    iterations: int,
    guess: bool,
) -> tuple[Array, Array, Array]:
    """Return better states and inputs, and the feedback gains about them.

    A `guess` need not obey the model. It is first followed with feedback, from its first state.
    """
    horizon, m, n = len(inputs), inputs.shape[1], states.shape[1]
    x, u, tried_x, tried_u = states.copy(), inputs.copy(), states.copy(), inputs.copy()
    A, B = np.empty((horizon, n, n)), np.empty((horizon, n, m))
    gain, shift = np.zeros((horizon, m, n)), np.zeros((horizon, m))
    work = (np.empty((n + m, n + m + 1)), np.empty((n, n + 1)), np.empty((n, n + m + 1)))
    for k in range(horizon):
        advance(tried_x[k + 1], A[k], B[k], x[k], u[k], dt, lag)
    cost = np.inf if guess else _cost(x, u, objective)
    for _ in range(iterations):
        _backward(gain, shift, A, B, x, u, objective, work)
        length, tried = 1.0, np.inf
        for _ in range(_HALVINGS):
            for k in range(horizon):
                for i in range(m):
                    tried_u[k, i] = u[k, i] + length * shift[k, i]
                    for j in range(n):
                        tried_u[k, i] += gain[k, i, j] * (tried_x[k, j] - x[k, j])
                advance(tried_x[k + 1], A[k], B[k], tried_x[k], tried_u[k], dt, lag)
            tried = _cost(tried_x, tried_u, objective)
            if tried < cost:
                break
            length *= 0.5
        if not tried < cost:
            break
        settled = length > 0.2 and tried > (1 - _SETTLED) * cost
        x, tried_x, u, tried_u, cost = tried_x, x, tried_u, u, tried
        if settled:
            break
    return x, u, gain


@kernel
def _cost(x: Array, u: Array, objective: Objective) -> float:
    target, weights, effort, caps, stiffness, step, normal, bound = objective
    cost = 0.0
    for k in range(len(x)):
        for i in range(x.shape[1]):
            cost += weights[k, i] * (x[k, i] - target[k, i]) ** 2
    for k in range(len(u)):
        for i in range(u.shape[1]):
            cost += (
                effort[i] * u[k, i] ** 2 + stiffness * max(abs(u[k, i]) / caps[i] - 1.0, 0.0) ** 2
            )
    for j in range(len(step)):
        cost += max(_excess(normal[j], x[step[j]], bound[j]), 0.0) ** 2
    return cost


@kernel
def _excess(normal: Array, state: Array, bound: float) -> float:
    excess = -bound
    for i in range(len(state)):
        excess += normal[i] * state[i]
    return excess


@kernel
def _backward(
    gain: Array,
    shift: Array,
    A: Array,
    B: Array,
    x: Array,
    u: Array,
    objective: Objective,
    work: tuple[Array, Array, Array],
) -> None:
    """The Riccati sweep of a Gauss-Newton step. The last column of each matrix is the gradient."""
    target, weights, effort, caps, stiffness, step, normal, bound = objective
    H, value, product = work
    horizon, m, n = gain.shape
    size, row = n + m, len(step) - 1
    for k in range(horizon, -1, -1):
        dense.clear(H)
        if k < horizon:
            # H = [A B]' value [A B], with the states first.
            dense.clear(product)
            for i in range(n):
                product[i, size] = value[i, n]
                for a in range(n):
                    for j in range(size):
                        product[i, j] += value[i, a] * (A[k, a, j] if j < n else B[k, a, j - n])
            for i in range(size):
                for a in range(n):
                    factor = A[k, a, i] if i < n else B[k, a, i - n]
                    if factor != 0.0:
                        for j in range(size + 1):
                            H[i, j] += factor * product[a, j]
            for i in range(m):
                H[n + i, n + i] += effort[i]
                H[n + i, size] += effort[i] * u[k, i]
                over = abs(u[k, i]) / caps[i] - 1.0
                if over > 0.0:
                    H[n + i, n + i] += stiffness / caps[i] ** 2
                    H[n + i, size] += stiffness * over / caps[i] * (1.0 if u[k, i] > 0.0 else -1.0)
        for i in range(n):
            H[i, i] += weights[k, i]
            H[i, size] += weights[k, i] * (x[k, i] - target[k, i])
        while row >= 0 and step[row] == k:
            excess = _excess(normal[row], x[k], bound[row])
            if excess > 0.0:
                for i in range(n):
                    H[i, size] += excess * normal[row, i]
                    for j in range(n):
                        H[i, j] += normal[row, i] * normal[row, j]
            row -= 1
        # Gauss-Jordan on the inputs leaves their law in their own rows, and the value in the rest.
        for p in range(n, size if k < horizon else n):
            pivot = H[p, p]
            for j in range(size + 1):
                H[p, j] /= pivot
            for i in range(size):
                factor = H[i, p]
                if i != p and factor != 0.0:
                    for j in range(size + 1):
                        H[i, j] -= factor * H[p, j]
        for i in range(m if k < horizon else 0):
            shift[k, i] = -H[n + i, size]
            for j in range(n):
                gain[k, i, j] = -H[n + i, j]
        for i in range(n):
            value[i, n] = H[i, size]
            for j in range(n):
                value[i, j] = 0.5 * (H[i, j] + H[j, i])
