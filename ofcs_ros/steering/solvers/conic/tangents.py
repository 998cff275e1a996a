"""Convex inner approximations of the chance constraints.

A row with margin d and variance v holds at the quantile z if `z sqrt(v) <= d`. For any s > 0
and z0 > 0, the inequality of the means gives a sufficient row that is linear in d, v and z^2::

    z0 v / (2 s) + s z^2 / (2 z0) <= d

With uniform allocation z = z0, and this is the tangent of the root at `sqrt(v) = s`. The paper's
two linearisations are two rules for s: a reference's deviation (Appendix A), or `d / z` at the
last solution (Appendix B). With optimal allocation z^2 is a variable too. A row's risk
`1 - Phi(z)` is convex in z^2, so chords bound it from above, and the budget is one more row.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.problem import Problem
from ofcs_ros.steering.solvers.conic.scaling import Model

#: The certificate has no tolerance on risk, so plans aim at this part of each budget.
AIM = 1 - 1e-6
#: No row is given less than this part of a uniform share.
_LEAST_SHARE = 1e-6
#: Where chords meet, in multiples of the spacing from the logarithm of a row's last risk,
_KNOTS = np.array([np.inf, 9, 3, 1, 0, -1, -3, -9, -np.inf])
#: but at no less than these shares, so that a row without risk can take some at once.
_LEAST_KNOTS = np.array([1, 1, 3e-2, 1e-3] + 5 * [_LEAST_SHARE])
_FINEST_SPACING, _WIDEST_SPACING = 0.01, 0.5
CHORDS = len(_KNOTS)  # between the knots, and a level one after the last


@dataclass(frozen=True, eq=False)
class Tangents:
    """Where each row is linearised, in the problem's units."""

    deviation: Array  # s
    quantile: Array  # z0
    back_off: Array  # extra margin, against the solver's rounding
    spacing: Array  # of the chords
    drift: Array  # the logarithm of the factor by which the last solution moved s / z0
    lead: Array  # how many more such moves s anticipates


@dataclass(frozen=True, eq=False)
class LinearRows:
    """The rows of one convex program, in a model's units.

    Each is `slope v + reach z^2 <= d - back_off + slack`. Where the risk is shared out, each
    row's risk, in uniform shares, is at least `chord_height - chord_slope z^2` for every chord.
    """

    quantile: Array
    slope: Array
    reach: Array
    back_off: Array
    chord_height: Array
    chord_slope: Array


def uniform_shares(problem: Problem) -> tuple[Array, Array]:
    """Return each row's share of its budget, and that budget."""
    counts = [len(problem.state_constraints), len(problem.input_constraints)]
    budget = np.repeat([problem.risk.state, problem.risk.input], counts) * AIM
    return budget / np.repeat(counts, counts), budget


def uniform_quantiles(problem: Problem) -> Array:
    return -ndtri(uniform_shares(problem)[0])


def reference_tangents(problem: Problem, deviation: Array) -> Tangents:
    """Appendix A: tangents at a reference's standard deviations, for uniform risk."""
    z = uniform_quantiles(problem)
    zero = np.zeros_like(z)
    return Tangents(deviation, z, zero, zero + _WIDEST_SPACING, zero, zero)


def first_tangents(problem: Problem, margin: Array, deviation: Array) -> Tangents:
    """Return the tangents with which the procedure leaves a plan that ignores the rows."""
    deviation = 0.4 * deviation  # active rows will tighten the feedback
    uniform = reference_tangents(problem, deviation)
    first = convex_concave_tangents(problem, uniform, margin, deviation, uniform.quantile**2)
    # `s = d / z` lets a margin only halve, and this plan's margins may be far from the last's.
    s = np.where(deviation > 0, np.sqrt(first.deviation * deviation), first.deviation)
    return replace(uniform, deviation=s, quantile=first.quantile)


def convex_concave_tangents(
    problem: Problem, last: Tangents, margin: Array, deviation: Array, squared_quantile: Array
) -> Tangents:
    """Appendix B: `s = d / z`, which linearises `z^2 v <= d^2` at the last solution's margin.

    A row that held that solution back takes `s = sqrt(v)` instead. The two agree to second order
    near a regular optimum, but this one also serves a violated row, and follows a vanishing
    variance where `d / z` could only halve.
    """
    z0, s = last.quantile, np.maximum(last.deviation, 1e-150)
    needed = z0 * deviation**2 / (2 * s) + s * squared_quantile / (2 * z0)
    binding = margin - last.back_off <= needed * (1 + 1e-3)
    z = z0
    if problem.risk.allocation == "optimal":
        share, budget = uniform_shares(problem)
        # A violated row keeps the risk that the program chose to spend on it.
        z = np.maximum(margin / np.maximum(deviation, 1e-150), np.sqrt(squared_quantile))
        z = np.clip(z, np.maximum(-ndtri(budget), 1e-2), -ndtri(_LEAST_SHARE * share))
    # A row that keeps creeping one way, as toward saturation, is linearised ever further ahead.
    drift = np.where(binding, np.log(np.maximum(deviation, 1e-150) * z0 / (s * z)), 0.0)
    creeping = (drift * last.drift > 0.6 * last.drift**2) & (np.abs(drift) > 1e-4)
    lead = np.where(creeping, 1.5 * last.lead + 1, 0.0)
    ahead = deviation * np.exp(np.clip(lead * drift, -1.0, 1.0))
    s = np.where(binding, ahead, np.maximum(deviation, margin / z))
    # Chords close in on a row's risk as it settles, and spread again if it moves.
    moved = np.abs(log_ndtr(-z) - log_ndtr(-z0))
    spacing = np.clip(np.maximum(moved, last.spacing) / 3, _FINEST_SPACING, _WIDEST_SPACING)
    return Tangents(s, z, last.back_off, spacing, drift, lead)


def linearise(model: Model, tangents: Tangents) -> LinearRows:
    """Return the coefficients of the rows."""
    z0 = tangents.quantile
    s = tangents.deviation / model.row_unit
    height = slope = np.zeros((len(z0), 0))
    if model.shares_risk:
        height, slope = _chords(model.problem, z0, tangents.spacing)
    back_off = tangents.back_off / model.row_unit
    return LinearRows(z0, z0 / (2 * s), s / (2 * z0), back_off, height, slope)


def _chords(problem: Problem, quantile: Array, spacing: Array) -> tuple[Array, Array]:
    """Return chords of the risk against z^2, dense near `quantile` and reaching both ends."""
    share, budget = (values[:, None] for values in uniform_shares(problem))
    risk = np.clip(
        ndtr(-quantile)[:, None] * np.exp(np.outer(spacing, _KNOTS)), _LEAST_KNOTS * share, budget
    )
    squared, risk = ndtri(risk) ** 2, risk / share
    width = np.diff(squared)
    distinct = width > 1e-6  # knots pile up at either end, and then repeat the level chord
    slope, height = np.zeros(risk.shape), np.full(risk.shape, _LEAST_SHARE)
    slope[:, :-1] = np.where(distinct, -np.diff(risk) / np.maximum(width, 1e-6), 0.0)
    height[:, :-1] = np.where(distinct, (risk + slope * squared)[:, :-1], _LEAST_SHARE)
    return height, slope
