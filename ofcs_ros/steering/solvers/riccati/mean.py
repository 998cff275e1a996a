"""The mean's share of Newton's equations.

Without the rows it is an LQ problem that never changes, so it is factored once for the whole
solve. Its regulator then carries every force on the mean. Vectors are (d control[k], d mean[k+1]).
"""

from __future__ import annotations

import math

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import inlined, matrix_kernel
from ofcs_ros.steering.solvers.riccati import sweeps
from ofcs_ros.steering.solvers.riccati.lanes import load, store, zeros
from ofcs_ros.steering.solvers.riccati.native import TILE
from ofcs_ros.steering.solvers.riccati.workspace import (
    Lifted,
    Loop,
    Model,
    Records,
    Terminal,
    Workspace,
    combined,
)


@matrix_kernel
def regulate(work: Workspace) -> bool:
    """Find that regulator, while the rows have no weight yet. Its gains stay in the loop.

    Returns False if rounding spoils it even with a softer goal.
    """
    model, loop, goal, rows, _, lifted = work
    n, m, spring = model.n, model.m, goal.scratch[0]
    dense.clear(spring)
    for _softer in range(4):
        for i in range(n):
            spring[i, i] = 0.5 * goal.mean_stiffness[i]
        if sweeps.backward(model, loop, rows, spring):
            break
        for i in range(n):
            goal.mean_stiffness[i] *= 1e-2
    else:
        return False
    for k in range(len(lifted.mean_map)):
        B = model.B[min(k, len(model.B) - 1)]
        dense.assign(lifted.mean_map[k], loop.K[k, :m].T, 1.0)
        dense.assign(lifted.mean_map[k, :, m:], loop.closed[k, :n].T, 1.0)
        for a in range(m):
            for b in range(m):
                unit = lifted.mean_reach[k, a, b] = math.sqrt(0.5) * loop.whiten[k, a, b]
                for i in range(n):
                    lifted.mean_reach[k, a, m + i] += unit * B[i, b]
    return True


@matrix_kernel
def roll_out(
    model: Model, loop: Loop, gain: Array, control: Array, centre: Array, origin: Array
) -> None:
    """Run the last steps of a policy from the start. Newton's steps then keep to the dynamics."""
    n, m, N = model.n, model.m, len(loop.K) - 1
    for i in range(n):
        loop.mean[0, i] = model.start[i]
    for k in range(N):
        then = len(gain) - N + k
        A, B = model.A[min(k, len(model.A) - 1)], model.B[min(k, len(model.B) - 1)]
        for a in range(m):
            total = control[then, a]
            for i in range(n):
                total += gain[then, a, i] * (loop.mean[k, i] + (origin[i] - centre[then, i]))
            loop.control[k, a] = total
        for i in range(n):
            total = model.drift[min(k, len(model.drift) - 1), i]
            for j in range(n):
                total += A[i, j] * loop.mean[k, j]
            for a in range(m):
                total += B[i, a] * loop.control[k, a]
            loop.mean[k + 1, i] = total


@matrix_kernel
def write_offsets(model: Model, loop: Loop, goal: Terminal, rows: Records, lifted: Lifted) -> None:
    """Write what the regulator adds at each step, against the cost's and the prices' gradient."""
    n, m, first, N = model.n, model.m, model.first_row, len(loop.K) - 1
    pull, before = lifted.scratch[0, 0], lifted.scratch[0, 1]
    for i in range(n):
        before[i] = goal.mean_price[i] + goal.mean_stiffness[i] * loop.mean[N, i]
    for k in range(N - 1, -1, -1):
        Q, R = model.Q[min(k, len(model.Q) - 1)], model.R[min(k, len(model.R) - 1)]
        dense.apply(pull, R, loop.control[k], m, m)
        for a in range(m):
            pull[a] *= 2.0
        for i in range(n):
            pull[m + i] = before[i]
        for j in range(first[2 * k + 1], first[2 * k + 3]):
            price, kind = rows[j].near_price + rows[j].far_price, rows[j].kind
            for i in range(m if kind else n):
                pull[i if kind else m + i] += price * model.normal[j, i]
        for i in range(0, m + n, TILE):
            store(lifted.offset, (k, i), zeros())
        _resist(lifted.offset[k], lifted.mean_reach[k], pull, m + n)
        dense.apply(before, lifted.mean_map[k], pull, n, m + n)
        for j in range(n):
            miss = 2.0 * (loop.mean[k, j] - model.reference[min(k, len(model.reference) - 1), j])
            for i in range(0, n, TILE):
                store(before, (i,), load(before, (i,)) + miss * load(Q, (j, i)))


@inlined
def _resist(out: Array, reach: Array, pull: Array, size: int) -> None:
    """out -= reach' reach pull."""
    for a in range(len(reach)):
        total = 0.0
        for i in range(size):
            total += reach[a, i] * pull[i]
        for i in range(0, size, TILE):
            store(out, (i,), load(out, (i,)) - total * load(reach, (a, i)))


@matrix_kernel
def read_direction(model: Model, budgets: Records, lifted: Lifted) -> None:
    """Roll the mean's step out, with the change of the rows' forces added to the offsets."""
    n, m, step, pull = model.n, model.m, lifted.mean_step, lifted.scratch[0, 0]
    for k in range(len(lifted.mean_map)):
        for i in range(0, m + n, TILE):
            total = load(lifted.offset, (k, i))
            for j in range(n):
                total = total + step[k, m + j] * load(lifted.mean_map, (k, j, i))
            store(step, (k + 1, i), total)
        for i in range(m + n):
            pull[i] = combined(lifted.adjoint[k + 1, i], budgets)
        _resist(step[k + 1], lifted.mean_reach[k], pull, m + n)


@matrix_kernel
def move(model: Model, loop: Loop, lifted: Lifted, step: float) -> None:
    for k in range(1, len(loop.mean)):
        for a in range(model.m):
            loop.control[k - 1, a] += step * lifted.mean_step[k, a]
        for i in range(model.n):
            loop.mean[k, i] += step * lifted.mean_step[k, model.m + i]
