"""The derivatives that make Newton's equations an LQ problem in (d mean, d Sigma).

With F = A + B K, Sigma = S S' and H = C C', write the change of gain as dK = C^-T V S^-1. It
then costs |V|^2, and no covariance is inverted, because only dK S is ever needed::

    d Sigma[k+1] = F d Sigma F' + E V (F S)' + (F S) V' E' + E dY E',    E = B C^-T

dY is the change of the dither's covariance, whitened by C. Its entries are scaled so that
they too cost their square. Symmetric matrices are listed by the rows of their upper triangle.
"""

from __future__ import annotations

import math

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import matrix_kernel
from ofcs_ros.steering.solvers.riccati.native import multiply
from ofcs_ros.steering.solvers.riccati.workspace import Lifted, Loop, Model, Records, combined

_ROOT_HALF = math.sqrt(0.5)


@matrix_kernel
def linearise(model: Model, loop: Loop, rows: Records, lifted: Lifted) -> None:
    """Write the lifted dynamics, the mean's defects, and the gradient of each row's sigma."""
    n, m, first = model.n, model.m, model.first_row
    N, wide, narrow = len(loop.K) - 1, loop.K.shape[2], loop.K.shape[1]
    S, FS = loop.scratch[0, :wide, :wide], loop.scratch[1, :wide, :wide]
    E, vectors = loop.scratch[2, :wide, :narrow], loop.scratch[3]
    turned = loop.scratch[4, :narrow, :narrow]
    Sigma_at, dither = lifted.pivot.shape[1] + n, loop.dither[0]
    dense.clear(S)
    for k in range(N + 1):
        for j in range(first[2 * k], first[2 * k + 1]):
            _by_covariance(lifted.gradient[j], model.normal[j], rows[j].sigma, Sigma_at, n)
        if k == N:
            break
        A, B = model.A[min(k, len(model.A) - 1)], model.B[min(k, len(model.B) - 1)]
        F, K, whiten = loop.closed[k], loop.K[k], loop.whiten[k]
        dense.cholesky(S, loop.Sigma[k], n)
        multiply(FS, F, S)
        dense.assign(turned, whiten.T, 1.0)
        multiply(E, B, turned[:m])
        _covariance_dynamics(lifted.dynamics[k], F, FS, E, Sigma_at, n, m)
        if dither > 0.0:
            _dither_dynamics(lifted.dynamics[k], E, dither, n, m)
        for i in range(n):
            defect = model.drift[min(k, len(model.drift) - 1), i] - loop.mean[k + 1, i]
            for a in range(m):
                defect += B[i, a] * loop.control[k, a]
            for j in range(n):
                defect += A[i, j] * loop.mean[k, j]
            lifted.defect[k, i] = defect
        for j in range(first[2 * k + 1], first[2 * k + 2]):
            # With g = K' a and c = C^-1 a:  d variance = g' d Sigma g + 2 c' V (S' g) + c' dY c
            g, c, Sg, sigma = vectors[0], vectors[1], vectors[2], rows[j].sigma
            dense.apply(g, K.T, model.normal[j], n, m)
            dense.apply(c, whiten, model.normal[j], m, m)
            dense.apply(Sg, S.T, g, n, n)
            _by_covariance(lifted.gradient[j], g, sigma, Sigma_at, n)
            inverse, at = 1.0 / sigma if sigma > 0.0 else 0.0, m
            for a in range(m):
                for i in range(n):
                    lifted.gradient[j, at] = inverse * c[a] * Sg[i]
                    at += 1
            for a in range(m if dither > 0.0 else 0):
                for b in range(a, m):
                    lifted.gradient[j, at] = inverse * _dither_unit(dither, a, b) * c[a] * c[b]
                    at += 1


@matrix_kernel
def _by_covariance(out: Array, g: Array, sigma: float, at: int, n: int) -> None:
    """d sigma = g' d Sigma g / (2 sigma)."""
    inverse = 1.0 / sigma if sigma > 0.0 else 0.0
    for i in range(n):
        scaled = g[i] * inverse
        out[at] = 0.5 * scaled * g[i]
        for j in range(i + 1, n):
            out[at + j - i] = scaled * g[j]
        at += n - i


@matrix_kernel
def _covariance_dynamics(
    out: Array, F: Array, FS: Array, E: Array, Sigma_at: int, n: int, m: int
) -> None:
    row = n
    for i in range(n):
        for j in range(i, n):
            for a in range(m):
                left, right = E[i, a], E[j, a]
                for c in range(n):
                    out[row, m + a * n + c] = left * FS[j, c] + right * FS[i, c]
            at = Sigma_at
            for c in range(n):
                left, right = F[i, c], F[j, c]
                out[row, at] = left * right
                for d in range(c + 1, n):
                    out[row, at + d - c] = left * F[j, d] + right * F[i, d]
                at += n - c
            row += 1


@matrix_kernel
def _dither_unit(dither: float, a: int, b: int) -> float:
    """A unit of entry (a, b) adds this much, times e_a e_b' + e_b e_a', to dY."""
    return math.sqrt(dither) * (_ROOT_HALF if a == b else 1.0)


@matrix_kernel
def _dither_dynamics(out: Array, E: Array, dither: float, n: int, m: int) -> None:
    at = m + m * n
    for a in range(m):
        for b in range(a, m):
            row, unit = n, _dither_unit(dither, a, b)
            for i in range(n):
                for j in range(i, n):
                    out[row, at] = unit * (E[i, a] * E[j, b] + E[i, b] * E[j, a])
                    row += 1
            at += 1


@matrix_kernel
def dither_aim(dither: float, target: float) -> float:
    """Return the diagonal entry that turns `dither` into `target` while H stands still."""
    return (target - dither) / math.sqrt(2.0 * dither)


@matrix_kernel
def dither_limit(
    model: Model, loop: Loop, budgets: Records, lifted: Lifted, target: float
) -> float:
    """Return the step at which some H could become singular, by Gershgorin's bound."""
    n, m, dither, discs = model.n, model.m, loop.dither[0], loop.scratch[0, 0]
    aim, fall = dither_aim(dither, target), 1e-300
    for k in range(len(loop.K) - 1):
        at = m + m * n
        for a in range(m):
            discs[a] = -aim
        for a in range(m):
            for b in range(a, m):
                value = combined(lifted.step[k, at], budgets)
                if a == b:
                    discs[a] += value
                else:
                    discs[a] += _ROOT_HALF * abs(value)
                    discs[b] += _ROOT_HALF * abs(value)
                at += 1
            fall = max(fall, discs[a])
    return math.sqrt(0.5 * dither) / fall
