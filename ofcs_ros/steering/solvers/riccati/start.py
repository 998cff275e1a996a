"""Where the iteration starts: from nothing, or from the solution of an earlier problem."""

from __future__ import annotations

import math
from typing import NamedTuple

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import matrix_kernel
from ofcs_ros.steering.solvers.riccati import chance, lifting, newton, sweeps, terminal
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
    price = 0.1 * goal.scale[0]
    for _ in range(6):
        dense.assign(goal.Lambda, goal.room_inverse, price)
        sweeps.respond(model, loop, rows, goal)
        excess = terminal.size_of(goal.reached, goal.room_inverse, goal.scratch)
        if excess < 4.0:
            break
        price *= max(3.0, min(math.sqrt(excess), 100.0))
    # With no forces yet, one Newton step solves the mean steering problem.
    lifting.linearise(model, loop, rows, lifted)
    if not newton.factor(model, loop, goal, lifted, 0.0):
        newton.factor(model, loop, goal, lifted, 1e-11)
    newton.substitute(model, loop, goal, lifted, 0.0)
    newton.move_mean(model, loop, budgets, lifted, 1.0)
    dense.clear(goal.Lambda)
    return sweeps.forward(model, loop, rows, goal.reached), price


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
    n, m, N = model.n, model.m, len(loop.K) - 1
    for j in range(len(rows)):
        row, before = rows[j], old.rows[len(old.rows) - len(rows) + j]
        row.near_price, row.far_price = before.near_price, before.far_price
        row.weight, row.alarm = before.weight, max(before.alarm, 0.0)
        if model.optimal:
            row.z = before.z
            budgets[row.kind].least_z = old.budgets[row.kind].least_z
    if model.equal:
        terminal.start_filling(model, goal)
    if model.equal or dense.cholesky(goal.scratch[0], old.Lambda, n):
        dense.assign(goal.Lambda, old.Lambda, 1.0)
    for i in range(n):
        goal.mean_price[i], loop.mean[0, i] = old.mean_price[i], model.start[i]
    for k in range(N):
        then = len(old.gain) - N + k
        A, B = model.A[min(k, len(model.A) - 1)], model.B[min(k, len(model.B) - 1)]
        for a in range(m):
            control = old.control[then, a]
            for i in range(n):
                control += old.gain[then, a, i] * (
                    loop.mean[k, i] + (origin[i] - old.mean[then, i])
                )
            loop.control[k, a] = control
        for i in range(n):
            state = model.drift[min(k, len(model.drift) - 1), i]
            for j in range(n):
                state += A[i, j] * loop.mean[k, j]
            for a in range(m):
                state += B[i, a] * loop.control[k, a]
            loop.mean[k + 1, i] = state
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
