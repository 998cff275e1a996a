"""One Newton step: its factorisation, its direction and its length."""

from __future__ import annotations

import math

from ofcs_ros.steering import dense
from ofcs_ros.steering.jit import matrix_kernel
from ofcs_ros.steering.solvers.riccati import (
    allocation,
    chance,
    lifting,
    mean,
    newton,
    sweeps,
    terminal,
)
from ofcs_ros.steering.solvers.riccati.workspace import Records, Terminal, Workspace


@matrix_kernel
def complementarity(goal: Terminal, rows: Records, step: float) -> float:
    """Return the sum of all slacks times their prices, `step` along the direction."""
    return chance.complementarity(rows, step) + terminal.complementarity(goal, step)


@matrix_kernel
def factor(work: Workspace, exact_allocation: bool, stiffness: float) -> bool:
    """Factor Newton's equations, leaving out concave terms where they spoil convexity."""
    model, loop, goal, rows, _, lifted = work
    lifting.write_probes(model, loop, rows, lifted)
    terminal.write_probes(model, goal, lifted, len(rows), stiffness)
    mean.write_offsets(model, loop, goal, rows, lifted)
    for concave_terms in range(2 if exact_allocation else 1, -1, -1):
        chance.write_curvature(rows, lifted, concave_terms)
        if newton.factor(model, loop, lifted):
            return True
    return False


@matrix_kernel
def direction(work: Workspace, barrier: float, dither: float, correction: float) -> float:
    """Find the step toward a barrier and a dither. Return how far along it the boundary lies."""
    model, loop, goal, rows, budgets, lifted = work
    chance.write_forces(rows, lifted, barrier, correction)
    terminal.write_forces(model, goal, lifted, len(rows), barrier, correction)
    newton.forward(model, lifted, dither - loop.dither[0] if loop.dither[0] > 0.0 else 0.0)
    newton.backward(model, lifted)
    if model.optimal:
        allocation.balance(rows, budgets, lifted)
    longest = min(chance.read_direction(rows, budgets, lifted), 1.1)
    if loop.dither[0] > 0.0:
        share = 0.8 if correction else 1.0
        longest = min(longest, share * lifting.dither_limit(model, budgets, lifted))
    return terminal.read_direction(model, goal, budgets, lifted, len(rows), longest)


@matrix_kernel
def advance(
    work: Workspace, step: float, dither: float, largest_miss: float, cut: float
) -> tuple[float, float]:
    """Take `step`, cut until the gains exist and the final covariance is near its prediction.

    Returns the step taken, which is zero if there is none, and the new cost.
    """
    model, loop, goal, rows, budgets, lifted = work
    taken, first_dither = 0.0, loop.dither[0]
    mean.read_direction(model, budgets, lifted)
    for attempt in range(15):
        mean.move(model, loop, lifted, step - taken)
        dense.add(goal.Lambda, goal.d_Lambda, step - taken)
        dense.add(goal.Z, goal.d_Z, step - taken)
        taken = step
        chance.set_weights(rows, step)
        loop.dither[0] = first_dither + step * (dither - first_dither)
        cost = sweeps.respond(model, loop, rows, goal)
        if math.isfinite(cost) and terminal.errors(goal)[1] < largest_miss:
            chance.advance(rows, step)
            terminal.advance(model, goal, lifted, loop.mean[len(loop.mean) - 1], step)
            for budget in budgets:
                budget.price *= max(1.0 + step * budget.d_log_price, 0.0)
            return step, cost
        step *= cut if attempt < 2 else 0.5
    return 0.0, math.nan
