"""Newton's equations, solved as the LQ problem of `lifting` by one more Riccati sweep."""

from __future__ import annotations

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import matrix_kernel
from ofcs_ros.steering.solvers.riccati.lifting import dither_aim
from ofcs_ros.steering.solvers.riccati.native import (
    TILE,
    add_weighted_upper,
    multiply,
    multiply_add,
    multiply_negated,
    multiply_subtract,
    multiply_subtract_wide,
    multiply_tall,
    multiply_upper,
    multiply_wide,
    prefetch,
    subtract_upper,
)
from ofcs_ros.steering.solvers.riccati.workspace import (
    BOTH,
    MEAN,
    SIGMA,
    Lifted,
    Loop,
    Model,
    Records,
    Terminal,
    combined,
    lifted_inputs,
)

#: Fewer stages than this stay in the processor's cache from one sweep to the next.
_CACHED_STAGES = 128


@matrix_kernel
def _look_ahead(model: Model, lifted: Lifted, k: int) -> None:
    """Prefetch stage k. The processor cannot foresee a sweep that reads its blocks by columns."""
    if len(lifted.pivot) > _CACHED_STAGES and 0 <= k < len(lifted.pivot):
        prefetch(lifted.dynamics[k])
        prefetch(lifted.pivot[k])
        prefetch(lifted.coupling[k])
        prefetch(lifted.step[k])
        prefetch(lifted.offset[k])
        prefetch(lifted.gradient[model.first_row[2 * k] : model.first_row[2 * k + 2]])


@matrix_kernel
def factor(model: Model, loop: Loop, goal: Terminal, lifted: Lifted, damping: float) -> bool:
    """Eliminate the lifted inputs from the last stage back. Return whether all are convex.

    M is the stage's Hessian, and the cost-to-go P is its lower right block. Only their upper
    triangles are computed. `damping` is added to the diagonal, relative to its size.
    """
    n, m, first = model.n, model.m, model.first_row
    N, inputs, size = len(lifted.pivot) - 1, lifted.pivot.shape[1], lifted_inputs(model, loop)
    M, PF = lifted.hessian, lifted.work
    P, states = M[inputs:, inputs:], n + n * (n + 1) // 2
    _goal_hessian(P, goal, n)
    for k in range(N, -1, -1):
        _look_ahead(model, lifted, k - 1)
        if k < N:
            for i in range(states):
                for j in range(i):
                    P[i, j] = P[j, i]
            dense.apply(lifted.defect_pull[k], P, lifted.defect[k], states, n)
            multiply_wide(PF, P, lifted.dynamics[k, :states])
            multiply_upper(M, lifted.dynamics[k].T, PF[:states])
            dense.add(P, model.Q[min(k, len(model.Q) - 1), :n, :n], 2.0)
            dense.add(M, model.R[min(k, len(model.R) - 1), :m, :m], 2.0)
            for i in range(m, size):
                M[i, i] += 2.0
        begin, middle, end = first[2 * k], first[2 * k + 1], first[2 * k + 2]
        gradient, normal, curvature = lifted.gradient, model.normal, lifted.curvature
        _add_rows(P, normal[begin:middle], gradient[begin:middle, inputs:], curvature[:, begin:], n)
        if k < N:
            _add_rows(M, normal[middle:end], gradient[middle:end], curvature[:, middle:], m)
            for i in range(len(M) if damping > 0.0 else 0):
                M[i, i] += damping * abs(M[i, i])
            coupling = lifted.coupling[k, :size]
            if not _eliminate(M, lifted.pivot[k], coupling, lifted.root):
                return False
            subtract_upper(P, coupling.T, coupling)
    return True


@matrix_kernel
def _eliminate(M: Array, pivot: Array, coupling: Array, scratch: Array) -> bool:
    """With L L' the inputs' block of M, write pivot = L^-1, and that times the cross block.

    It goes a tile of rows at a time, so that nearly all the work is in products. L' takes the
    place of M's block. Returns whether that is definite.
    """
    size, inputs = len(coupling), len(pivot)
    root, inverse, diagonal = scratch[0], scratch[1], scratch[2, 0]
    for first in range(0, size, TILE):
        last = min(first + TILE, size)
        own, cross, left = M[first:last, first:size], M[first:last, inputs:], pivot[first:last]
        for i in range(last - first):
            diagonal[i] = own[i, i]
        above = M[:first, first:last].T
        multiply_subtract_wide(own, above, M[:first, first:size])
        multiply_subtract_wide(cross, above, coupling[:first])
        multiply_negated(left[:, :last], above, pivot[:first])
        dense.cholesky(root, own, last - first)
        for i in range(last - first):
            if not root[i, i] ** 2 > 1e-15 * abs(diagonal[i]):
                return False
            left[i, first + i] = 1.0
        dense.invert_lower(inverse, root, last - first)
        # Each tile is read whole before it is written, so these can work in place.
        multiply(own, inverse, own)
        multiply(left[:, :last], inverse, left)
        multiply(coupling[first:last], inverse, cross)
    return True


@matrix_kernel
def _add_rows(out: Array, normal: Array, gradient: Array, curvature: Array, size: int) -> None:
    """Add the rows' Hessians. A normal's entries come before all of its sigma's gradient."""
    if len(normal):
        add_weighted_upper(out[:size, :size], normal.T, normal, curvature[MEAN])
        add_weighted_upper(out[:size], normal.T, gradient, curvature[BOTH])
        add_weighted_upper(out, gradient.T, gradient, curvature[SIGMA])


@matrix_kernel
def _goal_hessian(P: Array, goal: Terminal, n: int) -> None:
    """Write the mean's spring, and the map d Sigma -> sym(left d Sigma right)."""
    U, V = goal.left, goal.right
    dense.clear(P)
    row = n
    for i in range(n):
        P[i, i] = goal.mean_stiffness[i]
        for j in range(i, n):
            column = n
            for c in range(n):
                for d in range(c, n):
                    value = U[i, c] * V[j, d] + U[i, d] * V[j, c]
                    value += U[j, c] * V[i, d] + U[j, d] * V[i, c]
                    P[row, column] = value * (0.5 if i == j else 1.0) * (0.5 if c == d else 1.0)
                    column += 1
            row += 1


@matrix_kernel
def substitute(model: Model, loop: Loop, goal: Terminal, lifted: Lifted, dither: float) -> None:
    """Solve for all right-hand sides. Column 0 carries the cost, the goal and the defects."""
    _backward(model, loop, goal, lifted, dither)
    _forward(model, loop, lifted)


@matrix_kernel
def _backward(model: Model, loop: Loop, goal: Terminal, lifted: Lifted, dither: float) -> None:
    """Carry the gradient back. Meanwhile `step` holds each stage's gradient."""
    n, m, first = model.n, model.m, model.first_row
    N, inputs, size = len(lifted.pivot) - 1, lifted.pivot.shape[1], lifted_inputs(model, loop)
    step, normal, on_mean, on_sigma = lifted.step, model.normal, lifted.force[0], lifted.force[1]
    aim = dither_aim(loop.dither[0], dither)
    dense.clear(step[N])
    at = inputs + n
    for i in range(n):
        step[N, inputs + i, 0] = goal.mean_price[i] + goal.mean_stiffness[i] * loop.mean[N, i]
        for j in range(i, n):
            step[N, at, 0] = goal.push[i, j] * (1.0 if i == j else 2.0)
            at += 1
    for k in range(N, -1, -1):
        _look_ahead(model, lifted, k - 1)
        whole, state = step[k], step[k, inputs:]
        begin, middle, end = first[2 * k], first[2 * k + 1], first[2 * k + 2]
        if k < N:
            ahead = step[k + 1, inputs : inputs + n + n * (n + 1) // 2]
            for i in range(len(ahead)):
                ahead[i, 0] += lifted.defect_pull[k, i]
            multiply_tall(whole, lifted.dynamics[k].T, ahead)
            Q, R = model.Q[min(k, len(model.Q) - 1)], model.R[min(k, len(model.R) - 1)]
            reference = model.reference[min(k, len(model.reference) - 1)]
            for j in range(n):
                miss = 2.0 * (loop.mean[k, j] - reference[j])
                for i in range(n):
                    state[i, 0] += Q[i, j] * miss
            at = m + m * n
            for b in range(m):
                for a in range(m):
                    whole[a, 0] += 2.0 * R[a, b] * loop.control[k, b]
                if at < size:
                    whole[at, 0] -= 2.0 * aim
                    at += m - b
        if begin < middle:
            multiply_add(state[:n], normal[begin:].T, on_mean[begin:middle])
            multiply_add(state, lifted.gradient[begin:, inputs:].T, on_sigma[begin:middle])
        if middle < end:
            multiply_add(whole[:m], normal[middle:].T, on_mean[middle:end])
            multiply_add(whole, lifted.gradient[middle:].T, on_sigma[middle:end])
        if k < N:
            offset = lifted.offset[k, :size]
            multiply_tall(offset, lifted.pivot[k], whole[:size])
            multiply_subtract(state, lifted.coupling[k].T, offset)


@matrix_kernel
def _forward(model: Model, loop: Loop, lifted: Lifted) -> None:
    """Roll the lifted system out, and read off each row's response."""
    n, m, first = model.n, model.m, model.first_row
    N, inputs, size = len(lifted.pivot) - 1, lifted.pivot.shape[1], lifted_inputs(model, loop)
    step, normal = lifted.step, model.normal
    of_mean, of_sigma = lifted.response[0], lifted.response[1]
    dense.clear(step[0])
    for i in range(n):
        step[0, inputs + i, 0] = model.start[i] - loop.mean[0, i]
    for k in range(N + 1):
        _look_ahead(model, lifted, k + 1)
        whole, state = step[k], step[k, inputs:]
        begin, middle, end = first[2 * k], first[2 * k + 1], first[2 * k + 2]
        if k < N:
            offset = lifted.offset[k, :size]
            multiply_add(offset, lifted.coupling[k], state)
            multiply_negated(whole[:inputs], lifted.pivot[k].T, offset)
            multiply_tall(step[k + 1, inputs:], lifted.dynamics[k], whole)
            for i in range(n):
                step[k + 1, inputs + i, 0] += lifted.defect[k, i]
        # A last tile runs over into later rows, which are written after these.
        multiply(of_mean[begin:middle], normal[begin:], state[:n])
        multiply(of_sigma[begin:middle], lifted.gradient[begin:, inputs:], state)
        multiply(of_mean[middle:end], normal[middle:], whole[:m])
        multiply(of_sigma[middle:end], lifted.gradient[middle:], whole)


@matrix_kernel
def move_mean(model: Model, loop: Loop, budgets: Records, lifted: Lifted, step: float) -> None:
    inputs = lifted.pivot.shape[1]
    for k in range(len(loop.mean)):
        for a in range(model.m):
            loop.control[k, a] += step * combined(lifted.step[k, a], budgets)
        for i in range(model.n):
            loop.mean[k, i] += step * combined(lifted.step[k, inputs + i], budgets)
