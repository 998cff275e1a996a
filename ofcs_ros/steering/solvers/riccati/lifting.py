"""The linear system that Newton's equations are about, in the changes of means and covariances.

Stack the next state over the input: Phi = (A + B K, K) and E = (B, I) C^-T, with H = C C'. With
Sigma = S S', a change of gain dK = C^-T V S^-1 costs |V|^2, and changes their covariance by::

    Phi d Sigma Phi' + E V (Phi S)' + (Phi S) V' E' + E dY E'

dY is the change of the dither's covariance, whitened by C. Neither V nor S is ever needed, only
how far a unit of cost can move each entry. That is a Kronecker product of E E' and Phi Sigma Phi'.
Symmetric matrices are listed by the rows of their upper triangle.
"""

from __future__ import annotations

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import inlined, matrix_kernel
from ofcs_ros.steering.solvers.riccati.lanes import load, store
from ofcs_ros.steering.solvers.riccati.native import (
    TILE,
    add_upper,
    mirror,
    multiply,
    multiply_add,
    multiply_wide,
)
from ofcs_ros.steering.solvers.riccati.workspace import (
    MEAN,
    SIGMA,
    Lifted,
    Loop,
    Model,
    Records,
    combined,
    goal_probes,
    layout,
)


@matrix_kernel
def write_probes(model: Model, loop: Loop, rows: Records, lifted: Lifted) -> None:
    """Write what each row reads: a' d mean, and d sigma = a' d Sigma a / (2 sigma)."""
    n, m, first, N = model.n, model.m, model.first_row, len(lifted.mean_map)
    spread_at, state_end, whole = layout(model)
    root, normal = lifted.scratch[0], lifted.scratch[1, 0]
    for k in range(N + 1):
        begin, middle = first[max(2 * k - 1, 0)], first[2 * k]
        lifted.first_probe[k], lifted.size[k] = begin, whole if begin < middle else state_end
        if begin < middle:
            _whiten(lifted.input_basis[k - 1], root, loop.Y[k - 1], m)
        for j in range(begin, first[2 * k + 1]):
            probe, sigma = lifted.probes[j], rows[j].sigma
            if j < middle:
                size, probe.first_at, probe.second_at, probe.second_end = m, 0, state_end, whole
            else:
                size, probe.first_at, probe.second_at, probe.second_end = n, m, spread_at, state_end
            probe.first_end = probe.first_at + size
            for c in range(size):
                normal[c] = lifted.gradient[j, MEAN, c] = model.normal[j, c]
                if j < middle:
                    normal[c] *= root[c, c]
                    for d in range(c + 1, m):
                        normal[c] += root[d, c] * model.normal[j, d]
            inverse, at = 1.0 / sigma if sigma > 0.0 else 0.0, 0
            for c in range(size):
                scaled = inverse * normal[c]
                for d in range(c, size, TILE):
                    store(lifted.gradient, (j, SIGMA, at + d - c), scaled * load(normal, (d,)))
                lifted.gradient[j, SIGMA, at] = 0.5 * scaled * normal[c]
                at += size - c
    lifted.first_probe[N + 1] = len(rows) + goal_probes(model)


@inlined
def _whiten(basis: Array, root: Array, Y: Array, m: int) -> None:
    """Find the basis in which the input's covariance is one.

    A saturated input gives up its feedback. In any other basis, its variance would then be a
    difference of far larger entries.
    """
    dense.cholesky(root, Y, m)
    for a in range(m):
        if root[a, a] == 0.0:
            root[a, a] = 1.0
    dense.invert_lower(basis, root, m)


@inlined
def propagate(model: Model, loop: Loop, lifted: Lifted, k: int) -> None:
    """Write the map from stage k to the next, and carry the compliance across it."""
    n, m, size, C = model.n, model.m, lifted.size[k + 1], lifted.compliance
    spread_at, state_end, _ = layout(model)
    joint, scratch = n + m if size > state_end else n, lifted.scratch
    Phi, right, G, M, inputs = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    E, B = lifted.spread_reach[k], model.B[min(k, len(model.B) - 1)]
    for i in range(n):  # Phi and E are transposed.
        for j in range(n):
            Phi[j, i] = loop.closed[k, i, j]
        for a in range(m):
            inputs[a, i] = B[i, a]
    if joint > n:
        dense.assign(inputs[:m, n:joint], lifted.input_basis[k].T, 1.0)
        multiply(Phi[:n, n:joint], loop.K[k].T, inputs[:m, n:])
    multiply(E[:, :joint], loop.whiten[k], inputs[:m])
    multiply(G[:joint, :joint], E.T, E[:m])
    multiply(right[:n, :joint], loop.Sigma[k], Phi[:n])
    multiply(M[:joint, :joint], Phi.T, right[:n])
    if loop.dither[0] > 0.0:
        dense.add(M[:joint, :joint], G, 0.5 * loop.dither[0])
        at = 0
        for i in range(joint):
            for j in range(i, n if i < n else joint):
                lifted.dither_map[k, at] = G[i, j]
                at += 1

    mean_map, spread_map, reach = lifted.mean_map[k], lifted.spread_map[k], lifted.mean_reach[k]
    _kronecker(spread_map, Phi, Phi, n, n, joint, False)
    states, half, spreads = state_end - m, lifted.half, state_end - spread_at
    multiply_wide(half[:states, :spread_at], C[m:, m:], mean_map[:n])
    multiply_wide(half[:states, spread_at:size], C[m:, spread_at:], spread_map[:spreads])
    multiply_wide(C[:spread_at, :size], mean_map.T, half[:n])
    multiply_add(C[:spread_at, :spread_at], reach.T, reach)
    _kronecker(C[spread_at:, spread_at:], G, M, n, joint, joint, True)
    add_upper(C[spread_at:size, spread_at:size], spread_map.T, half[n:states, spread_at:])
    mirror(C[:size, :size])
    for i in range(size):
        lifted.diagonal[i] = abs(C[i, i])


@inlined
def _kronecker(
    out: Array, U: Array, V: Array, n: int, rows: int, columns: int, upper: bool
) -> None:
    """out[(c, d), (i, j)] = (U[c, i] V[d, j] + U[d, i] V[c, j] + the same with V and U) / 2.

    Pairs lie both below n or both above. A whole product is a map, which counts c = d half.
    Each vector runs over into entries that are written after it.
    """
    at = 0
    for i in range(columns):
        end = n if i < n else columns
        for j in range(i, end, TILE):
            row = 0
            for c in range(i + 1 if upper else rows):
                u, v, us, vs = U[c, i], V[c, i], load(U, (c, j)), load(V, (c, j))
                store(out, (row, at + j - i), (1.0 if upper else 0.5) * (u * vs + v * us))
                row += 1
                for d in range(c + 1, n if c < n else rows):
                    one = u * load(V, (d, j)) + U[d, i] * vs
                    other = v * load(U, (d, j)) + V[d, i] * us
                    store(out, (row, at + j - i), 0.5 * (one + other))
                    row += 1
        at += end - i


@matrix_kernel
def dither_limit(model: Model, budgets: Records, lifted: Lifted) -> float:
    """Return the step at which some H could become singular, by Gershgorin's bound."""
    n, m, fall = model.n, model.m, 1e-300
    spread_at, state_end, _ = layout(model)
    priced, half = lifted.scratch[0], lifted.scratch[1]
    for k in range(len(lifted.mean_map)):
        E, at = lifted.spread_reach[k], spread_at
        joint = n + m if lifted.size[k + 1] > state_end else n
        dense.clear(priced[:joint, :joint])
        for i in range(joint):
            for j in range(i, n if i < n else joint):
                price = combined(lifted.adjoint[k + 1, at], budgets)
                priced[i, j] = priced[j, i] = price if i == j else 0.5 * price
                at += 1
        multiply(half[:m, :joint], E, priced[:joint])
        for a in range(m):
            disc = 0.0
            for b in range(m):
                change = 0.0  # of H, whitened
                for i in range(joint):
                    change += half[a, i] * E[b, i]
                disc += -change if a == b else abs(change)
            fall = max(fall, disc)
    return 1.0 / fall
