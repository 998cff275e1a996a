"""The certificate's compiled arithmetic. It shares no code with a solver but `dense`."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import entry

#: Allowed miss of the goal's mean, relative to the distance travelled plus its deviation.
MEAN_TOLERANCE = 1e-6
#: Allowed relative miss of the goal's variance, in any direction.
COVARIANCE_TOLERANCE = 1e-5


@entry
def closed_loop(
    A: Array,
    B: Array,
    Q: Array,
    R: Array,
    reference: Array,
    start: Array,
    first_covariance: Array,
    error: Array,
    injected: Array,
    centre: Array,
    feedforward: Array,
    gain: Array,
) -> tuple[Array, Array, Array, Array, float]:
    """Propagate u = K (estimate - centre) + feedforward, and return the moments and the cost.

    mean[k+1]  = A mean[k] + B control[k],  control[k] = K (mean[k] - centre[k]) + feedforward[k]
    Sigma[k+1] = (A + B K) Sigma[k] (A + B K)' + injected[k+1],  Y[k] = K Sigma[k] K'
    """
    horizon, m, n = gain.shape
    mean, control = np.zeros((horizon + 1, n)), feedforward.copy()
    Sigma, Y = injected.copy(), np.zeros((horizon, m, m))
    closed, scratch = np.empty((n, n)), np.empty(n)
    for i in range(n):
        mean[0, i] = start[i]
    dense.add(Sigma[0], first_covariance, 1.0)
    cost = 0.0
    for k in range(horizon):
        Ak, Bk = A[min(k, len(A) - 1)], B[min(k, len(B) - 1)]
        Qk, Rk = Q[min(k, len(Q) - 1)], R[min(k, len(R) - 1)]
        for i in range(m):
            for j in range(n):
                control[k, i] += gain[k, i, j] * (mean[k, j] - centre[k, j])
        for i in range(n):
            for j in range(m):
                mean[k + 1, i] += Bk[i, j] * control[k, j]
            for j in range(n):
                mean[k + 1, i] += Ak[i, j] * mean[k, j]
        dense.assign(closed, Ak, 1.0)
        dense.add_product(closed, Bk, gain[k])
        dense.add_congruence(Sigma[k + 1], closed, Sigma[k], scratch)
        dense.add_congruence(Y[k], gain[k], Sigma[k], scratch)
        for i in range(n):
            scratch[i] = mean[k, i] - reference[min(k, len(reference) - 1), i]
        cost += dense.quadratic(Qk, scratch, n) + dense.quadratic(Rk, control[k], m)
        cost += dense.inner(Qk, Sigma[k]) + dense.inner(Qk, error[k]) + dense.inner(Rk, Y[k])
    return mean, control, Sigma, Y, cost


@entry
def row_tails(
    step: Indices, normal: Array, offset: Array, variance: Array, mean: Array, covariance: Array
) -> tuple[Array, float]:
    """Return each row's P(normal . x > offset) for Gaussian x, and their sum."""
    tails, size, total = np.empty(len(step)), normal.shape[1], 0.0
    for j in range(len(step)):
        margin = offset[j]
        for i in range(size):
            margin -= normal[j, i] * mean[step[j], i]
        spread = variance[j] + dense.quadratic(covariance[step[j]], normal[j], size)
        if spread <= 0.0:
            tails[j] = 0.0 if margin >= 0.0 else 1.0
        else:
            tails[j] = 0.5 * math.erfc(margin / math.sqrt(2.0 * spread))
        total += tails[j]
    return tails, total


@entry
def goal_misses(
    mean: Array, estimate: Array, error: Array, goal: Array, target: Array
) -> tuple[int, bool, bool]:
    """Return a state whose mean misses, or -1; and whether the covariance is over, and under."""
    last, n = len(mean) - 1, len(goal)
    missed = -1
    over, under, root = np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    for i in range(n):
        travel = largest = 0.0
        for k in range(last + 1):
            travel = max(travel, abs(mean[k, i] - goal[i]))
            largest = max(largest, estimate[k, i, i] + error[k, i, i])
        deviation = math.sqrt(abs(target[i, i]))
        # An unstable loop must not buy itself tolerance by travelling far.
        allowed = MEAN_TOLERANCE * (travel + deviation)
        allowed = min(allowed, 0.01 * deviation) if deviation > 0.0 else allowed
        if not abs(mean[last, i] - goal[i]) <= allowed + 1e-13 * abs(goal[i]):
            missed = i
        for j in range(n):
            excess = estimate[last, i, j] + error[last, i, j] - target[i, j]
            over[i, j] = COVARIANCE_TOLERANCE * target[i, j] - excess
            under[i, j] = COVARIANCE_TOLERANCE * target[i, j] + excess
        rounding = 1e-12 * (target[i, i] if deviation > 0.0 else largest) + 1e-300
        over[i, i] += rounding
        under[i, i] += rounding
    return missed, not dense.cholesky(root, over, n), not dense.cholesky(root, under, n)
