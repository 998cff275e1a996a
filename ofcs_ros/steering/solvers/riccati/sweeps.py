"""For fixed multipliers the covariance part is an LQG problem: two sweeps solve it."""

from __future__ import annotations

import math
from typing import Any

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import inlined, matrix_kernel
from ofcs_ros.steering.solvers.riccati.lanes import load, store
from ofcs_ros.steering.solvers.riccati.native import (
    TILE,
    mirror,
    multiply,
    multiply_add,
    multiply_negated,
)
from ofcs_ros.steering.solvers.riccati.workspace import Loop, Model, Records, Terminal


@matrix_kernel
def respond(model: Model, loop: Loop, rows: Records, goal: Terminal) -> float:
    """Find the best gains for the current weights and Lambda. Return their cost, or NaN."""
    if not backward(model, loop, rows, goal.Lambda):
        return math.nan
    return forward(model, loop, rows, goal.reached)


@inlined
def _copy(out: Array, matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(0, matrix.shape[1], TILE):
            store(out, (i, j), load(matrix, (i, j)))


@inlined
def _add_weights(
    out: Array, normal: Array, rows: Records, first: int, last: int, size: int
) -> None:
    for j in range(first, last):
        for a in range(size):
            scaled = rows[j].weight * normal[j, a]
            if scaled != 0.0:
                for b in range(0, size, TILE):
                    store(out, (a, b), load(out, (a, b)) + scaled * load(normal, (j, b)))


@matrix_kernel
def backward(model: Model, loop: Loop, rows: Records, Lambda: Array) -> bool:
    """K = -H^-1 B' P A with H = R + B' P B, then P = Q + K' R K + (A + B K)' P (A + B K).

    Q and R carry the rows' weights, and P starts from Lambda. This form of P stays positive
    under weights of any size. Returns False where H is not definite, which a negative Lambda
    can cause.
    """
    n, m, first = model.n, model.m, model.first_row
    N, wide, narrow = len(loop.K) - 1, loop.K.shape[2], loop.K.shape[1]
    P, PF = loop.scratch[0, :wide, :wide], loop.scratch[1, :wide, :wide]
    PB = loop.scratch[2, :wide, :narrow]
    R, H = loop.scratch[3, :narrow, :narrow], loop.scratch[4, :narrow, :narrow]
    cross, half = loop.scratch[5, :narrow, :wide], loop.scratch[6, :narrow, :wide]
    root = loop.scratch[7]
    dense.assign(P, Lambda, 1.0)
    _add_weights(P, model.normal, rows, first[2 * N], first[2 * N + 1], n)
    for k in range(N - 1, -1, -1):
        A, B = model.A[min(k, len(model.A) - 1)], model.B[min(k, len(model.B) - 1)]
        K, closed, whiten = loop.K[k], loop.closed[k], loop.whiten[k]
        _copy(R, model.R[min(k, len(model.R) - 1)])
        _add_weights(R, model.normal, rows, first[2 * k + 1], first[2 * k + 2], m)
        multiply(PB, P, B[:n])
        _copy(H, R)
        multiply_add(H, B.T, PB)
        if not dense.cholesky(root, H, m):
            return False
        dense.invert_lower(whiten, root, m)
        multiply(cross, PB.T, A)
        multiply(half, whiten, cross[:m])
        multiply_negated(K, whiten.T, half[:m])
        _copy(closed, A)
        multiply_add(closed, B, K[:m])
        multiply(PF, P, closed)
        multiply(half, R, K[:m])
        _copy(P, model.Q[min(k, len(model.Q) - 1)])
        multiply_add(P, closed.T, PF)
        multiply_add(P, K.T, half[:m])
        _add_weights(P, model.normal, rows, first[2 * k], first[2 * k + 1], n)
    return True


@matrix_kernel
def forward(model: Model, loop: Loop, rows: Records, reached: Array) -> float:
    """Sigma = (A + B K) Sigma (A + B K)' + injected; then each row's margin and sigma.

    Returns the cost, less the estimation error's share, which is constant.
    """
    n, m, first = model.n, model.m, model.first_row
    N, wide, narrow = len(loop.K) - 1, loop.K.shape[2], loop.K.shape[1]
    turned, right = loop.scratch[0, :wide, :wide], loop.scratch[1, :wide, :wide]
    KSigma, B_turned = loop.scratch[2, :narrow, :wide], loop.scratch[3, :m, :wide]
    scaled, noise = loop.scratch[5, :narrow, :narrow], loop.scratch[6, :narrow, :narrow]
    cost = 0.0
    dense.assign(loop.Sigma[0], model.injected[0], 1.0)
    for k in range(N):
        Sigma, Y, K, closed = loop.Sigma[k], loop.Y[k], loop.K[k], loop.closed[k]
        multiply(KSigma, K, Sigma)
        for a in range(m):
            for b in range(m):
                total = 0.0
                for i in range(n):
                    total += KSigma[a, i] * K[b, i]
                Y[a, b] = total
        dither, whiten = loop.dither[0], loop.whiten[k]
        if dither > 0.0:
            dense.assign(scaled, whiten, dither)
            multiply(noise, whiten.T, scaled)
            dense.add(Y, noise, 1.0)
        for j in range(first[2 * k], first[2 * k + 1]):
            measure(rows[j], model.normal[j], loop.mean[k], Sigma)
        for j in range(first[2 * k + 1], first[2 * k + 2]):
            measure(rows[j], model.normal[j], loop.control[k], Y)
        Q, R = model.Q[min(k, len(model.Q) - 1)], model.R[min(k, len(model.R) - 1)]
        reference = model.reference[min(k, len(model.reference) - 1)]
        for i in range(n):
            if Q[i, i] != 0.0:
                for j in range(n):
                    miss = (loop.mean[k, i] - reference[i]) * (loop.mean[k, j] - reference[j])
                    cost += Q[i, j] * (miss + Sigma[i, j])
        cost += dense.quadratic(R, loop.control[k], m) + dense.inner(R, Y)
        for i in range(wide):
            for j in range(wide):
                turned[i, j] = closed[j, i]
        multiply(right, Sigma, turned)
        multiply(reached, closed, right)
        if dither > 0.0:
            B = model.B[min(k, len(model.B) - 1)]
            dense.assign(B_turned, B.T, 1.0)
            multiply(KSigma, noise, B_turned)
            multiply_add(reached, B, KSigma[:m])
        mirror(reached)
        for i in range(n):
            for j in range(n):
                loop.Sigma[k + 1, i, j] = reached[i, j] + model.injected[k + 1, i, j]
    for j in range(first[2 * N], first[2 * N + 1]):
        measure(rows[j], model.normal[j], loop.mean[N], loop.Sigma[N])
    return cost


@inlined
def measure(row: Any, normal: Array, mean: Array, covariance: Array) -> None:
    margin, variance, scale = row.offset - row.backoff, 0.0, 0.0
    for a in range(len(mean)):
        if normal[a] != 0.0:
            margin -= normal[a] * mean[a]
            total = 0.0
            for b in range(len(mean)):
                total += covariance[a, b] * normal[b]
            variance += normal[a] * total
            scale += abs(covariance[a, a]) * normal[a] ** 2
    row.margin = margin
    # Where the terms cancel, the certificate's sum may round to this much though ours is zero.
    row.sigma = math.sqrt(max(variance, 1e-15 * scale) + row.floor)
