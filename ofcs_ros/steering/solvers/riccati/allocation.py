"""Optimal risk allocation, inside the interior point iteration.

Minimising sum(price sigma z) subject to sum(tail(z)) <= risk gives
price sigma = budget price * density(z). So the z follow from the rows' prices, as the gains do.
"""

from __future__ import annotations

import math

from ofcs_ros.steering.jit import matrix_kernel
from ofcs_ros.steering.solvers.riccati.workspace import (
    HELD_BACK,
    MEAN,
    SIGMA,
    STATE,
    Lifted,
    Records,
)

_ROOT_TWO, _ROOT_TWO_PI = math.sqrt(2.0), math.sqrt(2.0 * math.pi)


@matrix_kernel
def tail(z: float) -> float:
    return 0.5 * math.erfc(z / _ROOT_TWO)


@matrix_kernel
def quantile(chance: float) -> float:
    """Return z with tail(z) = chance, by Newton's method on the concave log(tail)."""
    z = math.sqrt(-2.0 * math.log(chance))
    for _ in range(30):
        change = math.log(tail(z) / chance) * tail(z) * _ROOT_TWO_PI * math.exp(0.5 * z * z)
        z += change
        if abs(change) < 1e-7:  # and so the error that is left is its square
            break
    return z


@matrix_kernel
def allocate(rows: Records, budgets: Records, tolerance: float) -> None:
    """Set every z, so that each budget is spent to within a relative `tolerance`."""
    for kind in range(len(budgets)):
        budget, largest = budgets[kind], 0.0
        for row in rows:
            if row.kind == kind:
                largest = max(largest, row.near_price * row.sigma)
        if not largest > 0.0:
            budget.price = 0.0
            continue
        for row in rows:
            if row.kind == kind:
                worth = row.near_price * row.sigma
                row.z_excess = 2.0 * math.log(largest / worth) if worth > 0.0 else math.inf
        least = budget.least_z
        if budget.price > 1.01 * largest * _ROOT_TWO_PI:
            least = math.sqrt(2.0 * math.log(budget.price / (largest * _ROOT_TWO_PI)))
        for _ in range(20):
            least = budget.least_z = min(max(least, 0.01), 0.99 * budget.most_z)
            budget.price = largest * _ROOT_TWO_PI * math.exp(0.5 * least * least)
            budget.spent, slope = _spread(rows, kind, least, budget.most_z)
            excess = math.log(budget.spent / budget.risk)
            if abs(excess) < tolerance:
                break
            change = excess * budget.spent * budget.price / (slope * least)
            least += min(max(change, -0.7 * least), 2.0)


@matrix_kernel
def freeze(rows: Records, budgets: Records) -> None:
    """Spend the budgets exactly, and hold every z where it then stands."""
    allocate(rows, budgets, 0.1 * HELD_BACK)
    for row in rows:
        row.give = 0.0
    for budget in budgets:
        budget.price = 0.0


@matrix_kernel
def _spread(rows: Records, kind: int, least: float, most: float) -> tuple[float, float]:
    """Set z^2 = least^2 + z_excess, up to `most`. Return the risk spent, and its sensitivity."""
    spent = slope = 0.0
    for row in rows:
        if row.kind == kind:
            squared = least * least + row.z_excess
            row.z, row.give, row.d_z = most, 0.0, 0.0
            if squared < most * most:
                row.z = math.sqrt(squared)
                row.give = 1.0 / row.z
                spent += tail(row.z)
                slope += row.near_price * row.sigma * row.give
    return spent, slope


@matrix_kernel
def balance(rows: Records, budgets: Records, lifted: Lifted) -> None:
    """Choose the change of both budgets' prices that spends them exactly: a 2 x 2 system."""
    force, response = lifted.force, lifted.response
    state, input_ = budgets[0], budgets[1]
    b0, b1 = state.price * (state.risk - state.spent), input_.price * (input_.risk - input_.spent)
    a00 = a01 = a11 = 0.0
    for j in range(len(rows)):
        row = rows[j]
        mean, sigma = force[MEAN, j, 1 + row.kind], force[SIGMA, j, 1 + row.kind]
        share = row.sigma * row.give
        moved = share * row.near_push + mean * response[MEAN, j, 0] + sigma * response[SIGMA, j, 0]
        own = mean * response[MEAN, j, 1 + row.kind] + sigma * response[SIGMA, j, 1 + row.kind]
        own -= share * row.near_stiffness * row.near_slack
        if row.kind == STATE:
            b0, a00 = b0 - moved, a00 + own
            a01 += mean * response[MEAN, j, 2] + sigma * response[SIGMA, j, 2]
        else:
            b1, a11 = b1 - moved, a11 + own
    a00, a11 = a00 if a00 < 0.0 else -1.0, a11 if a11 < 0.0 else -1.0
    determinant = a00 * a11 - a01 * a01
    state.d_log_price = (a11 * b0 - a01 * b1) / determinant
    input_.d_log_price = (a00 * b1 - a01 * b0) / determinant


@matrix_kernel
def gap(budgets: Records) -> float:
    """Return the budgets' share of the optimality gap."""
    total = 0.0
    for budget in budgets:
        total += budget.price * abs(budget.spent - budget.risk)
    return total


@matrix_kernel
def within_budgets(rows: Records, budgets: Records) -> bool:
    """Return whether the true tails fit the budgets, with half of what is held back to spare."""
    state = inputs = 0.0
    for row in rows:
        margin = row.margin + 0.5 * row.backoff
        if margin < 12.0 * row.sigma or budgets[row.kind].risk < 1e-20:
            chance = tail(margin / row.sigma) if row.sigma > 0.0 else 1.0 * (margin < 0.0)
            state, inputs = (state, inputs + chance) if row.kind else (state + chance, inputs)
    allowance = 1.0 + 0.5 * HELD_BACK
    return bool(state <= allowance * budgets[0].risk and inputs <= allowance * budgets[1].risk)
