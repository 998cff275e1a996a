"""Newton's equations, solved as an LQ problem in (d mean, d Sigma) by one more Riccati sweep.

With F = A + B K, Sigma = S S' and H = C C', write the change of gain as dK = C^-T V S^-1. It
then costs |V|^2, and no covariance is inverted, because only dK S is ever needed::

    d Sigma[k+1] = F d Sigma F' + (B C^-T) V (F S)' + (F S) V' (B C^-T)'
"""

from __future__ import annotations

import math

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import kernel
from ofcs_ros.steering.solvers.riccati.native import TILE, multiply, multiply_add
from ofcs_ros.steering.solvers.riccati.workspace import (
    Lifted,
    Loop,
    Model,
    Terminal,
    combined,
    lifted_inputs,
)

_ROOT_HALF = math.sqrt(0.5)


@kernel
def linearise(model: Model, loop: Loop, rows: Array, lifted: Lifted) -> None:
    """Write the lifted dynamics, the mean's defects and the rows' gradients."""
    n, m, first = model.n, model.m, model.first_row
    N, wide, narrow = len(loop.K) - 1, loop.K.shape[2], loop.K.shape[1]
    inputs = lifted.pivot.shape[1]
    S, FS = loop.scratch[0, :wide, :wide], loop.scratch[1, :wide, :wide]
    BC, g = loop.scratch[2, :narrow, :wide], loop.scratch[3, 0]
    white = loop.scratch[4, 0]
    dense.clear(S)
    for k in range(N + 1):
        for j in range(first[2 * k], first[2 * k + 1]):
            _sigma_gradient(lifted.jacobian[2 * j + 1], model.normal[j], rows[j].sigma, inputs, n)
        if k == N:
            break
        A, B = model.A[min(k, len(model.A) - 1)], model.B[min(k, len(model.B) - 1)]
        F, K, whiten, dynamics = loop.closed[k], loop.K[k], loop.whiten[k], lifted.dynamics[k]
        dense.cholesky(S, loop.Sigma[k], n)
        multiply(FS, F, S)
        for a in range(m):
            for i in range(n):
                total = 0.0
                for b in range(a + 1):
                    total += whiten[a, b] * B[i, b]
                BC[a, i] = total
        _covariance_dynamics(dynamics, F, FS, BC, inputs, n, m)
        if model.equal:
            _dither_dynamics(dynamics, BC, loop.dither[0], n, m)
        for i in range(n):
            defect = model.drift[min(k, len(model.drift) - 1), i] - loop.mean[k + 1, i]
            for a in range(m):
                defect += B[i, a] * loop.control[k, a]
            for j in range(n):
                defect += A[i, j] * loop.mean[k, j]
            lifted.defect[k, i] = defect
        for j in range(first[2 * k + 1], first[2 * k + 2]):
            # With g = K' a:  d variance = g' d Sigma g + 2 (C^-1 a)' V (S' g)
            normal, gradient, sigma = model.normal[j], lifted.jacobian[2 * j + 1], rows[j].sigma
            for i in range(n):
                total = 0.0
                for a in range(m):
                    total += K[a, i] * normal[a]
                g[i] = total
            _sigma_gradient(gradient, g, sigma, inputs, n)
            inverse = 1.0 / sigma if sigma > 0.0 else 0.0
            for c in range(n):
                total = 0.0
                for i in range(c, n):
                    total += S[i, c] * g[i]
                g[c] = total * inverse
            for a in range(m):
                total = 0.0
                for b in range(a + 1):
                    total += whiten[a, b] * normal[b]
                white[a] = total
                for c in range(n):
                    gradient[m + a * n + c] = total * g[c]
            if model.equal:
                column, root = m + m * n, math.sqrt(loop.dither[0]) * inverse
                for a in range(m):
                    for b in range(a, m):
                        gradient[column] = (
                            (_ROOT_HALF if a == b else 1.0) * root * white[a] * white[b]
                        )
                        column += 1


@kernel
def _dither_dynamics(out: Array, BC: Array, dither: float, n: int, m: int) -> None:
    column = m + m * n
    for a in range(m):
        for b in range(a, m):
            row, scale = n, math.sqrt(dither) * (_ROOT_HALF if a == b else 1.0)
            for i in range(n):
                for j in range(i, n):
                    out[row, column] = scale * (BC[a, i] * BC[b, j] + BC[b, i] * BC[a, j])
                    row += 1
            column += 1


@kernel
def dither_limit(model: Model, loop: Loop, budgets: Array, lifted: Lifted, target: float) -> float:
    """Return the step at which some H would reach zero, by Gershgorin's bound."""
    n, m, dither, discs = model.n, model.m, loop.dither[0], loop.scratch[0, 0]
    aim, fall = (target - dither) / math.sqrt(2.0 * dither), 1e-300
    for k in range(len(loop.K) - 1):
        at = m + m * n
        for a in range(m):
            discs[a] = -aim
        for a in range(m):
            for b in range(a, m):
                value = combined(lifted.step[k, at], budgets)
                if a == b:
                    discs[a] += value
                else:
                    discs[a] += _ROOT_HALF * abs(value)
                    discs[b] += _ROOT_HALF * abs(value)
                at += 1
            fall = max(fall, discs[a])
    return math.sqrt(0.5 * dither) / fall


@kernel
def _sigma_gradient(out: Array, g: Array, sigma: float, inputs: int, n: int) -> None:
    """d sigma = g' d Sigma g / (2 sigma), in the upper triangle's entries."""
    inverse, column = 1.0 / sigma if sigma > 0.0 else 0.0, inputs + n
    for i in range(n):
        scaled = g[i] * inverse
        out[column] = 0.5 * scaled * g[i]
        for j in range(i + 1, n):
            out[column + j - i] = scaled * g[j]
        column += n - i


@kernel
def _covariance_dynamics(
    out: Array, F: Array, FS: Array, BC: Array, inputs: int, n: int, m: int
) -> None:
    row = n
    for i in range(n):
        for j in range(i, n):
            for a in range(m):
                for c in range(n):
                    out[row, m + a * n + c] = BC[a, i] * FS[j, c] + BC[a, j] * FS[i, c]
            column = inputs + n
            for c in range(n):
                out[row, column] = F[i, c] * F[j, c]
                for d in range(c + 1, n):
                    out[row, column + d - c] = F[i, c] * F[j, d] + F[i, d] * F[j, c]
                column += n - c
            row += 1


@kernel
def _terminal_hessian(P: Array, goal: Terminal, n: int) -> None:
    """Write the Hessian of the goal's terms: d Sigma -> sym(left d Sigma right) for Sigma."""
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


@kernel
def factor(model: Model, goal: Terminal, lifted: Lifted) -> bool:
    """Eliminate the lifted inputs from the last stage back. Return whether all are convex."""
    n, m, first = model.n, model.m, model.first_row
    N, inputs, size = len(lifted.pivot) - 1, lifted.pivot.shape[1], lifted_inputs(model)
    M, jacobian, work = lifted.hessian, lifted.jacobian, lifted.work
    width = len(M)
    P, PF = M[inputs:, inputs:], work[: width - inputs]
    _terminal_hessian(P, goal, n)
    for k in range(N, -1, -1):
        if k < N:
            for i in range(width - inputs):
                total = 0.0
                for j in range(n):
                    total += P[j, i] * lifted.defect[k, j]
                lifted.defect_pull[k, i] = total
            multiply(PF, P, lifted.dynamics[k])
            multiply(M[:inputs], lifted.dynamics[k].T, PF)
            multiply(P, lifted.dynamics[k, :, inputs:].T, PF[:, inputs:])
            dense.add(P, model.Q[min(k, len(model.Q) - 1), :n, :n], 2.0)
            dense.add(M, model.R[min(k, len(model.R) - 1), :m, :m], 2.0)
            for i in range(m, size):
                M[i, i] += 2.0
        begin, middle, end = first[2 * k], first[2 * k + 1], first[2 * k + 2]
        for j in range(begin, end):
            both, mixed, alone = (
                lifted.curvature[j, 0],
                lifted.curvature[j, 1],
                lifted.curvature[j, 2],
            )
            at = 2 * (j - begin)
            for i in range(inputs if j < middle else 0, width):
                mean, sigma = jacobian[2 * j, i], jacobian[2 * j + 1, i]
                work[at, i] = both * mean + mixed * sigma
                work[at + 1, i] = mixed * mean + alone * sigma
        weighted = work[: 2 * (end - begin)]
        multiply_add(P, jacobian[2 * begin :, inputs:].T, weighted[:, inputs:])
        if k < N:
            multiply_add(M[:inputs], jacobian[2 * middle :].T, weighted[2 * (middle - begin) :])
            if not dense.cholesky(lifted.root, M, size):
                return False
            dense.invert_lower(lifted.pivot[k], lifted.root, size)
            coupling, negated = lifted.coupling[k], work[:size, : width - inputs]
            multiply(work[:inputs, : width - inputs], lifted.pivot[k], M[:size, inputs:])
            dense.assign(coupling, negated, -1.0)
            multiply_add(P, coupling.T, negated)
        for i in range(width - inputs):
            for j in range(i):
                P[i, j] = P[j, i] = 0.5 * (P[i, j] + P[j, i])
    return True


@kernel
def substitute(model: Model, loop: Loop, goal: Terminal, lifted: Lifted, dither: float) -> None:
    """Solve for all right-hand sides. Column 0 carries the cost, the goal and the defects."""
    n, m, first = model.n, model.m, model.first_row
    N, inputs, size = len(lifted.pivot) - 1, lifted.pivot.shape[1], lifted_inputs(model)
    step, jacobian = lifted.step, lifted.jacobian
    aim = (dither - loop.dither[0]) * math.sqrt(2.0 / loop.dither[0])
    # Backward, `step` holds each stage's gradient.
    dense.clear(step[N])
    at = inputs + n
    for i in range(n):
        step[N, inputs + i, 0] = goal.mean_price[i] + goal.mean_stiffness[i] * loop.mean[N, i]
        for j in range(i, n):
            step[N, at, 0] = goal.push[i, j] * (1.0 if i == j else 2.0)
            at += 1
    for k in range(N, -1, -1):
        gradient, begin, end = step[k], 2 * first[2 * k], 2 * first[2 * k + 2]
        if k < N:
            ahead = step[k + 1, inputs:]
            for i in range(len(ahead)):
                ahead[i, 0] += lifted.defect_pull[k, i]
            multiply(gradient, lifted.dynamics[k].T, ahead)
            Q, R = model.Q[min(k, len(model.Q) - 1)], model.R[min(k, len(model.R) - 1)]
            reference = model.reference[min(k, len(model.reference) - 1)]
            for j in range(n):
                for i in range(n):
                    gradient[inputs + i, 0] += 2.0 * Q[i, j] * (loop.mean[k, j] - reference[j])
            for b in range(m):
                for a in range(m):
                    gradient[a, 0] += 2.0 * R[a, b] * loop.control[k, b]
            if loop.dither[0] > 0.0:
                at = m + m * n
                for a in range(m):
                    gradient[at, 0] -= aim
                    at += m - a
        multiply_add(gradient, jacobian[begin:].T, lifted.force[begin:end])
        if k < N:
            multiply(lifted.offset[k], lifted.pivot[k], gradient[:size])
            multiply_add(gradient[inputs:], lifted.coupling[k].T, lifted.offset[k, :size])
    # Forward, it holds each stage's input and state.
    dense.clear(step[0])
    for i in range(n):
        step[0, inputs + i, 0] = model.start[i] - loop.mean[0, i]
    for k in range(N + 1):
        stage, begin, end = step[k], 2 * first[2 * k], 2 * first[2 * k + 2]
        if k < N:
            offset = lifted.offset[k]
            for i in range(size):
                for column in range(TILE):
                    offset[i, column] = -offset[i, column]
            multiply_add(offset, lifted.coupling[k], stage[inputs:])
            multiply(stage[:inputs], lifted.pivot[k].T, offset[:size])
            multiply(step[k + 1, inputs:], lifted.dynamics[k], stage)
            for i in range(n):
                step[k + 1, inputs + i, 0] += lifted.defect[k, i]
        # A last tile runs over into the next stage's rows, which are written after these.
        multiply(lifted.response[begin:end], jacobian[begin:], stage)


@kernel
def move_mean(model: Model, loop: Loop, budgets: Array, lifted: Lifted, step: float) -> None:
    inputs = lifted.pivot.shape[1]
    for k in range(len(loop.mean)):
        for a in range(model.m):
            loop.control[k, a] += step * combined(lifted.step[k, a], budgets)
        for i in range(model.n):
            loop.mean[k, i] += step * combined(lifted.step[k, inputs + i], budgets)
