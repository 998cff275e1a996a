"""The chance constraints' share of an interior point iteration.

A row has a slack and a price for each side of its cone. Its mean feels the force
near_price + far_price, and its sigma the force z (near_price - far_price). The far side can
never be the one violated. It is there so that a step cannot ask for a negative sigma, which
matters wherever a saturated input gives up its feedback.
"""

from __future__ import annotations

import math

from ofcs_ros.steering.jit import matrix_kernel
from ofcs_ros.steering.solvers.riccati.workspace import (
    MEAN,
    ROUNDING,
    SIGMA,
    Lifted,
    Records,
    combined,
)

#: How far a weight may stray from the paper's linearisation, as a factor.
_BAND = 30.0


@matrix_kernel
def centre(rows: Records, barrier: float, input_rounding: float) -> None:
    """Raise the prices, and set the slacks, so that their products are about `barrier`."""
    for row in rows:
        reach = row.z * row.sigma
        size = reach + abs(row.margin)
        size = size if size > 0.0 else 1.0
        if row.near_slack == 0.0:  # the first call, and the first sight of the row's scale
            row.backoff += (input_rounding if row.kind else ROUNDING) * (abs(row.offset) + size)
        near = max(abs(row.margin - reach), 0.3 * size)
        row.near_price += barrier / near
        row.far_price += barrier / (near + 2.0 * reach)
        row.near_slack = barrier / row.near_price
        row.far_slack = max(barrier / row.far_price, row.near_slack + 2.0 * reach)
        row.weight = row.z**2 * (row.near_price + row.far_price) / (row.near_slack + row.far_slack)


@matrix_kernel
def set_weights(rows: Records, step: float) -> None:
    """Weigh each variance for the point `step` along the direction.

    The weight w pulls on sigma with the force 2 w sigma. Force and sigma both move linearly, and
    w is their ratio, which is exact for a single row however far it moves. It stays within
    a band around the paper's linearisation, which is defined even where sigma is zero.
    """
    for row in rows:
        price = row.near_price + row.far_price + step * (row.d_near_price + row.d_far_price)
        slack = row.near_slack + row.far_slack + step * (row.d_near_slack + row.d_far_slack)
        z = max(row.z + step * row.d_z, 0.5 * row.z)
        row.weight = paper = z * z * price / slack
        if row.from_sigma > 0.0:
            sigma = row.from_sigma + step * row.d_sigma
            weight = 0.5 * (row.from_pull + step * row.d_pull) / sigma if sigma > 0.0 else math.inf
            row.weight = min(max(weight, paper / _BAND), paper * _BAND)


@matrix_kernel
def write_curvature(rows: Records, lifted: Lifted, concave_terms: int) -> None:
    """Write each row's Hessian in (a'mean, sigma), as the two springs of its probe.

    Two terms are concave: the first takes back the curvature w sigma^2 that the weight put in,
    and the second is the allocation's. `concave_terms` says how many of them to include.
    """
    for j in range(len(rows)):
        row = rows[j]
        near = row.near_stiffness = row.near_price / (row.near_slack + row.sigma * row.give)
        far = row.far_stiffness = row.far_price / row.far_slack
        slope = row.z - row.give
        probe, far_share = lifted.probes[j], far / (near + far)
        probe.first_stiffness, probe.lean = near + far, slope - far_share * (slope + row.z)
        probe.second_stiffness = near * far_share * (slope + row.z) ** 2
        if concave_terms > 0:
            probe.second_stiffness -= 2.0 * row.weight
        if concave_terms > 1 and row.give > 0.0:
            probe.second_stiffness -= row.near_price * row.give / row.sigma


@matrix_kernel
def write_forces(rows: Records, lifted: Lifted, barrier: float, correction: float) -> None:
    """Write each row's gradient in (a'mean, sigma), for slack times price equal to `barrier`.

    `correction` weighs Mehrotra's second-order term from the last direction. Columns 1 and 2
    are the forces for a unit change in the logarithm of each budget's price.
    """
    for j in range(len(rows)):
        row = rows[j]
        reach = row.z * row.sigma
        near = (barrier - correction * row.d_near_slack * row.d_near_price) / row.near_price
        far = (barrier - correction * row.d_far_slack * row.d_far_price) / row.far_price
        row.near_push = row.near_stiffness * (near - row.margin + reach)
        row.far_push = row.far_stiffness * (far - row.margin - reach)
        far_price = row.far_price + row.far_push
        slope = row.z - row.give
        lifted.force[MEAN, j, 0] = row.near_push + row.far_push
        lifted.force[SIGMA, j, 0] = (
            row.z * (row.near_price - far_price)
            + slope * row.near_push
            - 2.0 * row.weight * row.sigma
        )
        push = row.near_stiffness * row.sigma * row.give
        lifted.force[MEAN, j, 1 + row.kind] = push
        lifted.force[SIGMA, j, 1 + row.kind] = slope * push + row.near_price * row.give


@matrix_kernel
def read_direction(rows: Records, budgets: Records, lifted: Lifted) -> float:
    """Recover each row's step. Return the longest that keeps slacks and prices positive."""
    shrink = 1e-9
    for j in range(len(rows)):
        row = rows[j]
        d_mean = combined(lifted.response[MEAN, j], budgets)
        d_sigma = row.d_sigma = combined(lifted.response[SIGMA, j], budgets)
        d_log_price = budgets[row.kind].d_log_price
        row.d_near_price = row.near_push + row.near_stiffness * (
            d_mean + (row.z - row.give) * d_sigma + row.sigma * row.give * d_log_price
        )
        row.d_far_price = row.far_push + row.far_stiffness * (d_mean - row.z * d_sigma)
        relative = row.d_near_price / row.near_price
        reach = row.z * (row.sigma + d_sigma)
        row.d_far_slack = row.margin - d_mean + reach - row.far_slack
        if row.give > 0.0:
            row.d_z = row.give * (d_log_price - relative - d_sigma / row.sigma)
            reach += row.sigma * row.d_z
        row.d_near_slack = row.margin - d_mean - reach - row.near_slack
        row.from_sigma, row.from_pull = row.sigma, 2.0 * row.weight * row.sigma
        probe = lifted.probes[j]
        row.d_pull = combined(lifted.force[SIGMA, j], budgets)
        row.d_pull += probe.lean * probe.first_stiffness * (d_mean + probe.lean * d_sigma)
        row.d_pull += (probe.second_stiffness + 2.0 * row.weight) * d_sigma
        shrink = max(shrink, -relative, -row.d_near_slack / row.near_slack)
        shrink = max(shrink, -row.d_far_price / row.far_price, -row.d_far_slack / row.far_slack)
    return 1.0 / shrink


@matrix_kernel
def complementarity(rows: Records, step: float) -> float:
    """Return the sum of slack times price, `step` along the direction."""
    total = 0.0
    for row in rows:
        slack = row.near_slack + step * row.d_near_slack
        total += slack * (row.near_price + step * row.d_near_price)
        slack = row.far_slack + step * row.d_far_slack
        total += slack * (row.far_price + step * row.d_far_price)
    return total


@matrix_kernel
def advance(rows: Records, step: float) -> None:
    for row in rows:
        row.near_slack += step * row.d_near_slack
        row.near_price += step * row.d_near_price
        row.far_slack += step * row.d_far_slack
        row.far_price += step * row.d_far_price


@matrix_kernel
def errors(rows: Records) -> tuple[float, float]:
    """Return the rows' share of the optimality gap and of the residual, in units of cost."""
    gap = residual = 0.0
    for row in rows:
        reach = row.z * row.sigma
        near, far = row.margin - reach, row.margin + reach
        unbalanced = row.z * (row.near_price - row.far_price) - 2.0 * row.weight * row.sigma
        gap += abs(near) * row.near_price + abs(far) * row.far_price + abs(unbalanced) * row.sigma
        residual += abs(near - row.near_slack) * row.near_price
    return gap, residual


@matrix_kernel
def hold(rows: Records) -> bool:
    """Return whether every row keeps to its own share of the risk, up to what is held back."""
    holding = True
    for row in rows:
        holding &= row.margin + 0.5 * row.backoff >= (row.z - 5e-7) * row.sigma
    return holding
