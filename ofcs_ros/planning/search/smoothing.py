"""The path of least acceleration under soft linear rows: a banded quadratic programme.

A path is given by its control points q[0..N+1], those of a uniform quadratic B-spline:

    p[k] = (q[k] + q[k+1]) / 2
    v[k] = (q[k+1] - q[k]) / dt
    a[k] = (q[k] - 2 q[k+1] + q[k+2]) / dt^2

This is exactly the double integrator, with no equality rows. Each row touches three neighbouring
points, so an interior point step is one Cholesky factorisation of bandwidth 6. Rows are soft so
that a path always comes back, and its violations say what is short: time or clearance.
"""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.clock import has_passed
from ofcs_ros.steering.jit import entry, kernel

#: Price of a squared violation, against a squared acceleration. Both are of order one.
_STIFFNESS = 2e4
#: Pull towards the given path. It keeps the system well conditioned on long horizons.
_ANCHOR = 1e-9
_BAND = 6


@entry
def smooth(
    points: Array, step: Indices, normal: Array, slack: Array, deadline: Array
) -> tuple[Array, int]:
    """Return the displacement d of the points that minimises half the squared second differences.

    Row j asks for `normal[j] . d[step[j] : step[j] + 3] <= slack[j]`, with the three points
    flattened. The first two and the last two points stay. `deadline` is a `Deadline.time`.
    Also returns the number of iterations.
    """
    size, rows = 2 * len(points), len(step)
    # One spare point, for rows at the last step.
    d, move, gradient = np.zeros(size + 2), np.zeros(size + 2), np.zeros(size + 2)
    band = np.zeros((size + 2, _BAND))
    s, price, ds, dprice = np.zeros(rows), np.zeros(rows), np.zeros(rows), np.zeros(rows)
    weight, residual, pull = np.zeros(rows), np.zeros(rows), np.zeros(rows)
    for j in range(rows):
        s[j] = max(slack[j], 0.0) + 1.0
        price[j] = 3.0 / s[j]
        residual[j] = s[j] - price[j] / _STIFFNESS - slack[j]
    unmet, iterations = 1.0, 0
    for _ in range(50):
        iterations += 1
        _energy(points, d, band, gradient)
        gap = 0.0
        for j in range(rows):
            gap += s[j] * price[j] / rows
            weight[j] = price[j] / (s[j] + price[j] / _STIFFNESS)
            first = 2 * step[j]
            for a in range(_BAND):
                scaled = weight[j] * normal[j, a]
                if scaled != 0.0:
                    for b in range(a + 1):
                        band[first + a, a - b] += scaled * normal[j, b]
        if (unmet < 1e-3 and gap < 1e-3) or has_passed(deadline):
            break
        _factor(band, size - 4)
        # Mehrotra's predictor, then its corrector.
        target, length = 0.0, 1.0
        for corrector in range(2):
            for i in range(size + 2):
                move[i] = -gradient[i]
            for j in range(rows):
                centring = (target - corrector * ds[j] * dprice[j]) / price[j] - s[j]
                ds[j], pull[j] = centring, weight[j] * (unmet * residual[j] + centring)
                for a in range(_BAND):
                    move[2 * step[j] + a] -= (price[j] + pull[j]) * normal[j, a]
            _substitute(band, move, size - 4)
            steepest = 1e-9
            for j in range(rows):
                change = 0.0
                for a in range(_BAND):
                    change += normal[j, a] * move[2 * step[j] + a]
                dprice[j] = pull[j] + weight[j] * change
                relative = dprice[j] / price[j]
                ds[j] -= s[j] * relative
                steepest = max(steepest, -relative, -ds[j] / s[j])
            length, reached = min(1.0, 0.99 / steepest), 0.0
            for j in range(0 if corrector else rows):
                reached += (s[j] + length * ds[j]) * (price[j] + length * dprice[j]) / rows
            target = reached**3 / (gap * gap + 1e-300)
        if not math.isfinite(move[4]):
            break
        for i in range(size):
            d[i] += length * move[i]
        for j in range(rows):
            s[j] += length * ds[j]
            price[j] += length * dprice[j]
        unmet *= 1.0 - length
    return d[:size], iterations


@kernel
def _energy(points: Array, d: Array, band: Array, gradient: Array) -> None:
    """Set the objective's Hessian and gradient. `band[i, j]` is the entry (i, i - j)."""
    for i in range(len(d)):
        gradient[i], band[i, 0] = _ANCHOR * d[i], _ANCHOR
        for j in range(1, _BAND):
            band[i, j] = 0.0
    for k in range(len(points) - 2):
        for axis in range(2):
            i = 2 * k + axis
            bend = points[k, axis] - 2 * points[k + 1, axis] + points[k + 2, axis]
            bend += d[i] - 2 * d[i + 2] + d[i + 4]
            gradient[i] += bend
            gradient[i + 2] -= 2 * bend
            gradient[i + 4] += bend
            band[i, 0] += 1.0
            band[i + 2, 0] += 4.0
            band[i + 4, 0] += 1.0
            band[i + 2, 2] -= 2.0
            band[i + 4, 2] -= 2.0
            band[i + 4, 4] += 1.0


@kernel
def _factor(band: Array, stop: int) -> None:
    """Cholesky in place, of the free entries 4..stop-1. The diagonal holds its inverse."""
    for i in range(4, stop):
        first = max(4, i - _BAND + 1)
        for j in range(first, i + 1):
            value = band[i, i - j]
            for k in range(first, j):
                value -= band[i, i - k] * band[j, j - k]
            if j < i:
                band[i, i - j] = value * band[j, 0]
            else:
                band[i, 0] = 1.0 / math.sqrt(max(value, 1e-14 * band[i, 0]))


@kernel
def _substitute(band: Array, x: Array, stop: int) -> None:
    for i in range(len(x)):
        if not 4 <= i < stop:
            x[i] = 0.0
    for i in range(4, stop):
        for k in range(max(4, i - _BAND + 1), i):
            x[i] -= band[i, i - k] * x[k]
        x[i] *= band[i, 0]
    for i in range(stop - 1, 3, -1):
        for k in range(i + 1, min(stop, i + _BAND)):
            x[i] -= band[k, k - i] * x[k]
        x[i] *= band[i, 0]
