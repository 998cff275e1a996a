"""From a problem's arrays to the solver's workspace: the only compiled code that allocates."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import allocator, matrix_kernel
from ofcs_ros.steering.solvers.riccati.allocation import quantile
from ofcs_ros.steering.solvers.riccati.native import TILE, multiply
from ofcs_ros.steering.solvers.riccati.terminal import invert
from ofcs_ros.steering.solvers.riccati.workspace import (
    BUDGET,
    HELD_BACK,
    PROBE,
    ROUNDING,
    ROW,
    Lifted,
    Loop,
    Model,
    Records,
    Terminal,
    goal_probes,
    layout,
    padded,
)

#: Stiff enough to leave no miss, and soft enough to leave the Hessian five digits.
_MEAN_STIFFNESS = 1e10


@allocator
def pad(stack: Array, steps: int) -> Array:
    """Copy the entries of `stack` that `steps` steps use into whole tiles."""
    out = np.zeros((min(len(stack), steps), padded(stack.shape[1]), padded(stack.shape[2])))
    for k in range(len(out)):
        dense.assign(out[k], stack[k], 1.0)
    return out


@allocator
def relative_to_goal(
    A: Array, reference: Array, start: Array, goal: Array
) -> tuple[Array, Array, Array]:
    """Return the drift A goal - goal, the reference and the start, all about the goal."""
    n = len(goal)
    drift, shifted, first = np.zeros((len(A), n)), np.zeros((len(reference), n)), np.zeros(n)
    for i in range(n):
        first[i] = start[i] - goal[i]
        for k in range(len(A)):
            for j in range(n):
                drift[k, i] += (A[k, i, j] - (1.0 if i == j else 0.0)) * goal[j]
        for k in range(len(reference)):
            shifted[k, i] = reference[k, i] - goal[i]
    return drift, shifted, first


@matrix_kernel
def input_rounding(goal: Array, target: Array) -> float:
    """Return the relative error of an input that the rounding of a stored mean can cause."""
    rounding = ROUNDING
    for i in range(len(goal)):
        if target[i, i] > 0.0:
            rounding = max(rounding, min(2e-15 * abs(goal[i]) / math.sqrt(target[i, i]), 1e-6))
    return rounding


@allocator
def new_budgets(risks: tuple[float, float], counts: tuple[int, int]) -> Records:
    """Return both budgets, with `least_z` at the uniform allocation."""
    budgets = np.zeros(2, BUDGET)
    for kind in range(2):
        budget = budgets[kind]
        budget.risk = risks[kind] * (1.0 - HELD_BACK)
        share = max(budget.risk / max(counts[kind], 1), 1e-250)
        # Rows held at `most_z` go uncounted, so all of them together must fit what is held back.
        budget.least_z, budget.most_z = quantile(share), quantile(0.1 * HELD_BACK * share)
    return budgets


@allocator
def merge_rows(
    state: tuple[Indices, Array, Array, Array],
    inputs: tuple[Indices, Array, Array, Array],
    budgets: Records,
    goal: Array,
    error: Array,
) -> tuple[Records, Array, Indices]:
    """Return the rows in stage order, their normals, and where each stage's rows begin."""
    count, stages = len(state[0]) + len(inputs[0]), len(error)
    rows = np.zeros(count, ROW)
    normals = np.zeros((count + TILE, padded(max(state[1].shape[1], inputs[1].shape[1]))))
    first, taken, j = np.zeros(2 * stages + 1, np.int64), np.zeros(2, np.int64), 0
    for k in range(stages):
        for kind in range(2):
            step, normal, offset, variance = inputs if kind else state
            while taken[kind] < len(step) and step[taken[kind]] == k:
                source, row = taken[kind], rows[j]
                row.kind, row.place, row.z = kind, j, budgets[kind].least_z
                row.offset, row.floor = offset[source], variance[source]
                for i in range(normal.shape[1]):
                    normals[j, i] = normal[source, i]
                    if not kind:
                        row.offset -= normal[source, i] * goal[i]
                        # What the certificate's arithmetic in map coordinates can lose.
                        row.backoff += 1e-14 * abs(normal[source, i] * goal[i])
                if not kind:
                    row.floor += max(dense.quadratic(error[k], normal[source], len(goal)), 0.0)
                taken[kind] += 1
                j += 1
            first[2 * k + kind + 1] = j
    return rows, normals, first


@allocator
def new_loop(model: Model) -> Loop:
    stages, wide, narrow = len(model.injected), padded(model.n), padded(model.m)
    return Loop(
        np.zeros((stages, model.n)),
        np.zeros((stages, model.m)),
        np.zeros((stages, narrow, wide)),
        np.zeros((stages, wide, wide)),
        np.zeros((stages, narrow, narrow)),
        np.zeros((stages, wide, wide)),
        np.zeros((stages, model.m, model.m)),
        np.zeros(1),
        np.zeros((8, max(wide, narrow), max(wide, narrow))),
    )


@allocator
def new_terminal(model: Model) -> Terminal:
    M, v = np.zeros((17, padded(model.n), padded(model.n))), np.zeros((4, model.n))
    first = (M[0], M[1], M[2], M[3], M[4], M[5], M[6], M[7], M[8], M[9], M[10], M[11], M[12])
    return Terminal(*first, M[13], v[0], v[1], v[2], v[3], M[14:])


@allocator
def new_lifted(model: Model) -> Lifted:
    """Allocate Newton's equations, with room for the vectors that run over."""
    n, m, N = model.n, model.m, len(model.injected) - 1
    spread_at, state_end, whole = layout(model)
    width, spreads, joint = (
        padded(whole + TILE - 1),
        padded(whole - spread_at + TILE - 1),
        padded(m + n),
    )
    count, part = (
        len(model.normal) + goal_probes(model),
        max(state_end - spread_at, whole - state_end),
    )
    return Lifted(
        np.zeros(N + 1, np.int64),
        np.zeros((N, padded(n), joint)),
        np.zeros((N, m, joint)),
        np.zeros((N, joint)),
        np.zeros((N, m, m)),
        np.zeros((N, padded(state_end - spread_at), spreads)),
        np.zeros((N, padded(m), joint)),
        np.zeros((N * model.equal, spreads)),
        np.zeros(N + 2, np.int64),
        np.zeros(count, PROBE),
        np.empty((count, 2, part + TILE - 1)),
        np.empty((count, 2, padded(whole))),
        np.zeros((2, count, TILE)),
        np.empty((2, count, TILE)),
        np.zeros((2, width, TILE)),
        np.zeros((N + 1, width, TILE)),
        np.zeros((N + 1, joint)),
        np.zeros((width, width)),
        np.zeros(width),
        np.zeros((width, width)),
        np.zeros((5, joint, joint + TILE)),
    )


@matrix_kernel
def size_goal(model: Model, loop: Loop, goal: Terminal, target: Array, error: Array) -> bool:
    """Find the room that the goal leaves, and its scales. Return whether there is any room."""
    n, N = model.n, len(loop.K) - 1
    dense.assign(goal.room, target, 1.0)
    dense.add(goal.room, error[N], -1.0)
    dense.add(goal.room, model.injected[N], -1.0)
    # A goal on the floor needs an interior. `at_most` takes it from the certificate's tolerance,
    # and `equal` gives it back when it starts filling.
    dense.add(goal.room, target, model.ridge)
    dense.assign(goal.tolerance, target, 3e-6 if model.equal else 1e-7)
    dense.assign(goal.target, target, 1.0)
    for i in range(n):
        least = 1e-13 * (target[i, i] or model.injected[0, i, i] + error[0, i, i]) + 1e-60
        goal.room[i, i] += least
        goal.tolerance[i, i] += least
        goal.target[i, i] += 1e6 * least
    invert(goal.metric, goal.target, n, goal.scratch)
    if not invert(goal.room_inverse, goal.room, n, goal.scratch):
        return False
    # The Gramian of the last steps tells how far a unit of cost moves each final state.
    wide, narrow = loop.K.shape[2], loop.K.shape[1]
    gramian, ahead, spare = goal.scratch[0], goal.scratch[1], goal.scratch[2]
    reach, root, whiten = loop.scratch[0, :wide, :narrow], loop.scratch[1], loop.scratch[2]
    spread = loop.scratch[3, :n, : model.m]
    dense.clear(gramian)
    dense.clear(ahead)
    for i in range(n):
        ahead[i, i] = 1.0
    for k in range(N - 1, -1, -1):
        dense.cholesky(root, model.R[min(k, len(model.R) - 1)], model.m)
        dense.invert_lower(whiten, root, model.m)
        multiply(reach, ahead, model.B[min(k, len(model.B) - 1)])
        dense.clear(spread)
        dense.add_product(spread, reach[:n, : model.m], whiten[: model.m, : model.m].T)
        dense.add_gram(gramian, spread)
        multiply(spare, ahead, model.A[min(k, len(model.A) - 1)])
        dense.assign(ahead, spare, 1.0)
        done = N - k >= n
        for i in range(n):
            done &= gramian[i, i] > 0.0
        if done:
            break
    for i in range(n):
        goal.mean_stiffness[i] = _MEAN_STIFFNESS / gramian[i, i] if gramian[i, i] > 0.0 else 0.0
    total = dense.inner(gramian, goal.room_inverse)
    goal.scale[0] = 1.0 / total if total > 0.0 else 1.0
    return True
