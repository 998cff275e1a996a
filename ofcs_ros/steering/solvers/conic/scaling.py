"""The problem in units of its own, which is what the convex programs see.

Means are offsets from a centre trajectory, in units of how far each entry moves. Covariances
are whitened at each step, `Sigma = T Sigma~ T'` and `Y = S Y~ S'`, so that the solution is near
the identity whatever the user's units, and a singular first covariance is exactly the identity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.problem import HalfSpaces, Problem, expand
from ofcs_ros.steering.solvers.conic.guess import Moments, complete_units
from ofcs_ros.steering.solvers.conic.stacks import (
    along,
    deviations,
    inverse,
    sandwich,
    times,
    transpose,
)

#: A row's margin is resolved to about 1e-8 of its unit, so no tangent is taken below this.
LEAST_DEVIATION = 1e-7


@dataclass(frozen=True, eq=False)
class Stages:
    """Dynamics and weights for steps 0..N-1."""

    A: Array
    B: Array
    Q: Array
    R: Array


@dataclass(frozen=True, eq=False)
class Rows:
    """State or input rows, each divided by its unit. `part` is their place among all rows."""

    part: slice
    step: Indices
    mean_normal: Array
    covariance_normal: Array


@dataclass(frozen=True, eq=False)
class Model:
    """The scaled problem. Arrays with one entry a row have the state rows first."""

    problem: Problem
    centre: Moments
    # mean[k+1] = A mean[k] + B feedforward[k] + drift[k], from zero to zero
    mean: Stages
    drift: Array
    state_gradient: Array  # of the cost, at the centre
    input_gradient: Array
    state_unit: Array
    input_unit: Array
    # Sigma[k+1] = [A B] M[k] [A B]' + injected[k], from the identity
    covariance: Stages
    injected: Array
    final_map: Array  # final_map Sigma[N] final_map' is at most, or equal to, `target`
    target: Array
    T: Array
    T_inverse: Array
    S: Array
    S_inverse: Array
    narrowed_to: Array  # see `_narrowed`
    # each row's margin is `margin - mean_normal . mean`
    rows: tuple[Rows, Rows]
    row_unit: Array
    margin: Array
    fixed_variance: Array  # the part that no feedback changes
    spread: Array  # the standard deviation that an identity covariance gives

    @property
    def shares_risk(self) -> bool:
        return self.problem.risk.allocation == "optimal" and len(self.margin) > 0

    @property
    def least_deviation(self) -> Array:
        """The smallest standard deviation of each row that these units resolve."""
        return np.maximum(3e-3 * self.spread, LEAST_DEVIATION) * self.row_unit

    def misfit(self, moments: Moments, tangent: Array) -> float:
        """Return by what factor variances have outgrown these units, or tangents have left them."""
        Sigma = sandwich(self.T_inverse, moments.estimate_covariance)
        Y = sandwich(self.S_inverse, moments.input_covariance)
        inputs = self.rows[1].part
        shrunk = (self.spread / np.maximum(tangent / self.row_unit, LEAST_DEVIATION))[inputs]
        # In too narrow units an input has too little effect for the solver to find its use.
        released = tangent[inputs] / self.narrowed_to
        moved = np.maximum(shrunk, released).max(initial=0.0)
        return float(max(Sigma.max(), Y.max(), moved**2 / 10))

    def restore(self, mean: Array, feedforward: Array, Sigma: Array, Y: Array) -> Moments:
        """Return scaled moments in the problem's units."""
        return Moments(
            self.centre.mean + mean * self.state_unit,
            self.centre.feedforward + feedforward * self.input_unit,
            sandwich(self.T, Sigma),
            sandwich(self.S, Y),
        )


def row_moments(problem: Problem, error: Array, moments: Moments) -> tuple[Array, Array]:
    """Return every row's margin `offset - normal . mean` and its standard deviation."""
    margins, variances = [], []
    for rows, mean, covariance in (
        (problem.state_constraints, moments.mean, moments.estimate_covariance + error),
        (problem.input_constraints, moments.feedforward, moments.input_covariance),
    ):
        margins.append(rows.offset - np.einsum("ji,ji->j", rows.normal, mean[rows.step]))
        variances.append(rows.variance + along(rows.normal, covariance[rows.step]))
    return np.concatenate(margins), np.sqrt(np.maximum(np.concatenate(variances), 0.0))


def scale(
    problem: Problem, error: Array, injected: Array, centre: Moments, tangent: Array
) -> Model:
    """Return the problem shifted to `centre`, in the units that `centre` suggests.

    `tangent` is the standard deviation at which each row is linearised.
    """
    N, system, cost = problem.horizon, problem.system, problem.cost
    A, B, Q, R = (expand(stack, N) for stack in (system.A, system.B, cost.Q, cost.R))
    states, inputs = problem.state_constraints, problem.input_constraints
    mean, feedforward = centre.mean.copy(), centre.feedforward
    mean[0], mean[-1] = problem.start.mean, problem.goal.mean
    centre = Moments(mean, feedforward, centre.estimate_covariance, centre.input_covariance)
    margin, _ = row_moments(problem, error, centre)
    x_unit, u_unit, stretch = _mean_units(problem, error, centre, margin)
    T, T_inverse, S = _covariance_units(problem, injected, centre, A, B, x_unit, u_unit)
    least = LEAST_DEVIATION * np.linalg.norm(inputs.normal * u_unit, axis=1)
    S, narrowed_to = _narrowed(S, inputs, np.maximum(tangent[len(states) :], least))

    miss = mean[:-1] - expand(cost.reference, N)
    Q_miss, R_input = times(Q, miss), times(R, feedforward)
    Q_white, R_white = transpose(T[:-1]) @ Q @ T[:-1], transpose(S) @ R @ S
    typical = (Q_miss * miss).sum() + (R_input * feedforward).sum()
    typical += np.einsum("kii->", Q_white) + np.einsum("kii->", R_white)
    weight = N / (typical * stretch**2)  # makes a step cost about one
    x_unit, u_unit = stretch * x_unit, stretch * u_unit
    drift = times(A, mean[:-1]) - mean[1:]
    drift += times(B, feedforward)

    target = problem.goal.covariance - error[-1]
    final = inverse(_root(target + T[-1] @ T[-1].T))
    lengths = [
        np.linalg.norm(rows.normal * unit, axis=1)
        for rows, unit in ((states, x_unit), (inputs, u_unit))
    ]
    row_unit = np.maximum(np.concatenate(lengths), margin)
    parts = slice(0, len(states)), slice(len(states), len(margin))
    state_rows, input_rows = (
        Rows(
            part,
            rows.step,
            rows.normal * unit / row_unit[part, None],
            np.einsum("ji,jik->jk", rows.normal, root[rows.step]) / row_unit[part, None],
        )
        for rows, part, unit, root in ((states, parts[0], x_unit, T), (inputs, parts[1], u_unit, S))
    )
    fixed = states.variance + along(states.normal, error[states.step]), inputs.variance
    return Model(
        problem=problem,
        centre=centre,
        mean=Stages(
            A * x_unit / x_unit[:, None],
            B * u_unit / x_unit[:, None],
            weight * Q * np.outer(x_unit, x_unit),
            weight * R * np.outer(u_unit, u_unit),
        ),
        drift=drift / x_unit,
        state_gradient=2 * weight * Q_miss * x_unit,
        input_gradient=2 * weight * R_input * u_unit,
        state_unit=x_unit,
        input_unit=u_unit,
        covariance=Stages(
            T_inverse[1:] @ A @ T[:-1], T_inverse[1:] @ B @ S, weight * Q_white, weight * R_white
        ),
        injected=_symmetric(sandwich(T_inverse[1:], injected[1:])),
        final_map=final @ T[-1],
        target=_symmetric(final @ target @ final.T),
        T=T,
        T_inverse=T_inverse,
        S=S,
        narrowed_to=narrowed_to,
        S_inverse=inverse(S),
        rows=(state_rows, input_rows),
        row_unit=row_unit,
        margin=margin / row_unit,
        fixed_variance=np.concatenate(fixed) / row_unit**2,
        spread=np.concatenate(
            [np.linalg.norm(r.covariance_normal, axis=1) for r in (state_rows, input_rows)]
        ),
    )


def _mean_units(
    problem: Problem, error: Array, centre: Moments, margin: Array
) -> tuple[Array, Array, float]:
    """Return the sizes of states and inputs, and by what factor violated rows will raise them."""
    x_unit, u_unit = complete_units(
        problem,
        np.maximum(np.ptp(centre.mean, axis=0), deviations(centre.estimate_covariance + error)),
        np.maximum(np.abs(centre.feedforward).max(axis=0), deviations(centre.input_covariance)),
    )
    normals = problem.state_constraints.normal * x_unit, problem.input_constraints.normal * u_unit
    length = np.concatenate([np.linalg.norm(normal, axis=1) for normal in normals])
    return x_unit, u_unit, float((-margin / length).max(initial=1.0))


def _covariance_units(
    problem: Problem,
    injected: Array,
    centre: Moments,
    A: Array,
    B: Array,
    x_unit: Array,
    u_unit: Array,
) -> tuple[Array, Array, Array]:
    """Return T, its inverse and S: roots of the centre's covariances, padded to be regular."""
    Sigma, Y = centre.estimate_covariance, centre.input_covariance
    spread = np.maximum(deviations(Sigma), 1e-6 * x_unit)
    spread, effort = complete_units(
        problem, spread, np.maximum(0.03 * deviations(Y), 1e-7 * u_unit)
    )
    S = _root(Y + np.diag(effort**2))
    padded = Sigma.copy()
    # With these terms no entry of the scaled A or B is much above ten.
    padded[1:] += 1e-2 * (sandwich(A, Sigma[:-1]) + B @ S @ transpose(B @ S))
    if problem.goal.covariance_mode == "equal":
        padded[-1] += 1e-1 * problem.goal.covariance
    diagonal = np.arange(len(spread))
    padded[:, diagonal, diagonal] *= 1 + 1e-4
    padded[:, diagonal, diagonal] += 1e-6 * spread**2
    T = _root(padded)
    T_inverse = inverse(T)
    # The first covariance is known, so its exact root serves, with zero columns if singular.
    first = problem.start.estimate_covariance + injected[0]
    values, vectors = np.linalg.eigh(T_inverse[0] @ first @ T_inverse[0].T)
    root = np.sqrt(np.where(values > 1e-11, values, 0.0))
    T[0] = T[0] @ vectors * root
    T_inverse[0] = (vectors / np.where(root > 0, root, np.inf)).T @ T_inverse[0]
    return T, T_inverse, S


def _narrowed(S: Array, rows: HalfSpaces, tangent: Array) -> tuple[Array, Array]:
    """Shrink S along input rows whose variance is vanishing, as that of a saturated input does.

    Also return the tangents of those rows, and infinity for the others.
    """
    weighted = times(transpose(S[rows.step]), rows.normal) / (3 * tangent[:, None])
    vanishing = np.square(weighted).sum(axis=1) > 1
    narrowed_to = np.where(vanishing, tangent, np.inf)
    if not vanishing.any():
        return S, narrowed_to
    weighted, information = weighted[vanishing], np.zeros_like(S)
    np.add.at(information, rows.step[vanishing], weighted[:, :, None] * weighted[:, None, :])
    values, vectors = np.linalg.eigh(information)
    shrink = vectors / np.sqrt(1 + np.maximum(values, 0.0))[:, None, :]
    return S @ shrink @ transpose(vectors), narrowed_to


def _root(covariance: Array) -> Array:
    """Return a regular root of each matrix, which rounding may have left slightly indefinite."""
    unit = np.sqrt(np.abs(covariance.diagonal(axis1=-2, axis2=-1)))[..., None]
    correlation = covariance / unit / transpose(unit)
    values, vectors = np.linalg.eigh(correlation)
    return unit * (vectors * np.sqrt(np.maximum(values, 1e-10))[..., None, :]) @ transpose(vectors)


def _symmetric(matrix: Array) -> Array:
    return 0.5 * (matrix + transpose(matrix))
