"""One Newton step: its factorisation, its direction and its length."""

from __future__ import annotations

import math

from ofcs_ros.steering import dense
from ofcs_ros.steering.jit import matrix_kernel
from ofcs_ros.steering.solvers.riccati import allocation, chance, lifting, newton, sweeps, terminal
from ofcs_ros.steering.solvers.riccati.workspace import Records, Terminal, Workspace


@matrix_kernel
def complementarity(goal: Terminal, rows: Records, step: float) -> float:
    """Return the sum of all slacks times their prices, `step` along the direction."""
    return chance.complementarity(rows, step) + terminal.complementarity(goal, step)


@matrix_kernel
def factor(work: Workspace, exact_allocation: bool, stiffness: float) -> bool:
    """Factor Newton's equations, leaving out concave terms where they spoil convexity."""
    model, loop, goal, rows, _, lifted = work
    lifting.linearise(model, loop, rows, lifted)
    terminal.write_curvature(model, goal, stiffness)
    concave_terms, damping = 2 if exact_allocation else 1, 0.0
    while damping < 1e-7:
        chance.write_curvature(rows, lifted, concave_terms)
        if newton.factor(model, loop, goal, lifted, damping):
            return True
        if concave_terms:
            concave_terms -= 1
        else:  # What is left is convex, so only rounding can have spoilt it.
            damping = max(1e-14, 1e3 * damping)
    return False


@matrix_kernel
def direction(work: Workspace, barrier: float, dither: float, correction: float) -> float:
    """Find the step toward a barrier and a dither. Return how far along it the boundary lies."""
    model, loop, goal, rows, budgets, lifted = work
    chance.write_forces(rows, lifted, barrier, correction)
    terminal.write_forces(goal, barrier, correction)
    newton.substitute(model, loop, goal, lifted, dither)
    if model.optimal:
        allocation.balance(rows, budgets, lifted)
    longest = min(chance.read_direction(rows, budgets, lifted), 1.1)
    if loop.dither[0] > 0.0:
        share = 0.8 if correction else 1.0
        longest = min(longest, share * lifting.dither_limit(model, loop, budgets, lifted, dither))
    return terminal.read_direction(model, goal, budgets, lifted, longest)


@matrix_kernel
def advance(
    work: Workspace, step: float, dither: float, largest_miss: float, cut: float
) -> tuple[float, float]:
    """Take `step`, cut until the gains exist and the final covariance is near its prediction.

    Returns the step taken, which is zero if there is none, and the new cost.
    """
    model, loop, goal, rows, budgets, lifted = work
    taken, first_dither = 0.0, loop.dither[0]
    for attempt in range(15):
        newton.move_mean(model, loop, budgets, lifted, step - taken)
        dense.add(goal.Lambda, goal.d_Lambda, step - taken)
        dense.add(goal.Z, goal.d_Z, step - taken)
        taken = step
        chance.set_weights(rows, step)
        loop.dither[0] = first_dither + step * (dither - first_dither)
        cost = sweeps.respond(model, loop, rows, goal)
        if math.isfinite(cost) and terminal.errors(goal)[1] < largest_miss:
            chance.advance(rows, step)
            terminal.advance(model, goal, budgets, lifted, loop.mean[len(loop.mean) - 1], step)
            for budget in budgets:
                budget.price *= max(1.0 + step * budget.d_log_price, 0.0)
            return step, cost
        step *= cut if attempt < 2 else 0.5
    return 0.0, math.nan
