"""Where the iteration starts: from nothing, or from the solution of an earlier problem."""

from __future__ import annotations

import math
from typing import NamedTuple

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import matrix_kernel
from ofcs_ros.steering.solvers.riccati import chance, mean, sweeps, terminal
from ofcs_ros.steering.solvers.riccati.workspace import Model, Records, Workspace

#: The first dither, as a multiple of the barrier.
DITHER = 10.0


class Solution(NamedTuple):
    """The last iterate. Its mean is in the problem's own coordinates."""

    rows: Records
    normal: Array
    budgets: Records
    Lambda: Array
    mean_price: Array
    mean: Array
    control: Array
    gain: Array


@matrix_kernel
def cold(work: Workspace) -> tuple[float, float]:
    """Steer without the rows. Return the cost, and a barrier that about fills the goal's room."""
    model, loop, goal, rows, budgets, lifted = work
    N, still = len(loop.K) - 1, lifted.mean_step
    mean.roll_out(model, loop, loop.K[:N], loop.control, still, still[0])
    # With no prices yet, one Newton step solves the mean steering problem.
    mean.write_offsets(model, loop, goal, rows, lifted)
    mean.read_direction(model, budgets, lifted)
    mean.move(model, loop, lifted, 1.0)
    price = 0.1 * goal.scale[0]
    for _ in range(6):
        dense.assign(goal.Lambda, goal.room_inverse, price)
        cost = sweeps.respond(model, loop, rows, goal)
        excess = terminal.size_of(goal.reached, goal.room_inverse, goal.scratch)
        if excess < 4.0:
            break
        price *= max(3.0, min(math.sqrt(excess), 100.0))
    dense.clear(goal.Lambda)
    return cost, price


@matrix_kernel
def fits(model: Model, old: Solution) -> bool:
    """Return whether this problem's rows and steps are the last ones of the old problem."""
    skipped = len(old.normal) - len(model.normal)
    if skipped < 0 or len(old.mean) < len(model.injected):
        return False
    if old.mean.shape[1] != model.n or old.control.shape[1] != model.m:
        return False
    for j in range(len(model.normal)):
        for i in range(model.normal.shape[1]):
            if old.normal[skipped + j, i] != model.normal[j, i]:
                return False
    return True


@matrix_kernel
def warm(work: Workspace, old: Solution, origin: Array) -> tuple[float, float]:
    """Take over the old prices, and run the old policy from the new start.

    Returns the cost, and a barrier in keeping with how far that leaves the optimum.
    """
    model, loop, goal, rows, budgets, _ = work
    n = model.n
    for j in range(len(rows)):
        row, before = rows[j], old.rows[len(old.rows) - len(rows) + j]
        row.near_price, row.far_price = before.near_price, before.far_price
        row.weight = before.weight
        if model.optimal:
            row.z = before.z
            budgets[row.kind].least_z = old.budgets[row.kind].least_z
    if model.equal:
        terminal.start_filling(model, goal)
    if model.equal or dense.cholesky(goal.scratch[0], old.Lambda, n):
        dense.assign(goal.Lambda, old.Lambda, 1.0)
    for i in range(n):
        goal.mean_price[i] = old.mean_price[i]
    mean.roll_out(model, loop, old.gain, old.control, old.mean, origin)
    cost = sweeps.respond(model, loop, rows, goal) + 1e-3 * goal.scale[0]
    gap = chance.errors(rows)[0] + abs(terminal.errors(goal)[0])
    return cost, min(1.5 * gap, 0.03 * cost) / (len(rows) + n)


@matrix_kernel
def centre(work: Workspace, barrier: float) -> float:
    """Raise all prices until each slack times its price is `barrier`. Return the new cost."""
    model, loop, goal, rows, _, _ = work
    chance.centre(rows, barrier, model.rounding)
    dense.add(goal.Lambda, goal.room_inverse, barrier)
    if goal.filling[0]:
        loop.dither[0] = DITHER * barrier
    else:
        terminal.invert(goal.Z, goal.Lambda, model.n, goal.scratch)
        dense.assign(goal.Z, goal.Z, barrier)
    return sweeps.respond(model, loop, rows, goal)
