"""The goal's share of an interior point iteration.

`at_most` is a semidefinite constraint with slack Z and price Lambda. Equalities (the mean, and
the covariance once `equal` is *filling* its room) get a very stiff spring, and a price that
takes over its force as in the method of multipliers. That keeps Newton's equations an LQ problem.
"""

from __future__ import annotations

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import matrix_kernel
from ofcs_ros.steering.solvers.riccati.native import multiply
from ofcs_ros.steering.solvers.riccati.workspace import (
    Lifted,
    Loop,
    Model,
    Records,
    Terminal,
    combined,
)


@matrix_kernel
def invert(out: Array, matrix: Array, n: int, scratch: Array) -> bool:
    """Invert a positive definite matrix. Return whether it was one."""
    root, inverse = scratch[0], scratch[1]
    definite = dense.cholesky(root, matrix, n)
    dense.clear(inverse)
    dense.invert_lower(inverse, root, n)
    multiply(out, inverse.T, inverse)
    return definite


@matrix_kernel
def _add_sandwich(
    out: Array, left: Array, middle: Array, right: Array, scale: float, scratch: Array
) -> None:
    """out += scale sym(left middle right)."""
    multiply(scratch[0], middle, right)
    multiply(scratch[1], left, scratch[0])
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] += 0.5 * scale * (scratch[1, i, j] + scratch[1, j, i])


@matrix_kernel
def size_of(matrix: Array, metric: Array, scratch: Array) -> float:
    """Return the Frobenius norm of a symmetric `matrix` where `metric` is the identity."""
    multiply(scratch[0], matrix, metric)
    return float(max(dense.inner(scratch[0], scratch[0].T), 0.0) ** 0.5)


@matrix_kernel
def write_curvature(model: Model, goal: Terminal, stiffness: float) -> None:
    if goal.filling[0]:
        price = goal.scale[0] + size_of(goal.Lambda, goal.target, goal.scratch)
        dense.assign(goal.left, goal.metric, stiffness * price)
        dense.assign(goal.right, goal.metric, 1.0)
    else:  # the HKM direction
        dense.assign(goal.left, goal.Lambda, 1.0)
        invert(goal.right, goal.Z, model.n, goal.scratch)


@matrix_kernel
def write_forces(goal: Terminal, barrier: float, correction: float) -> None:
    """Write `push`, for Lambda Z = barrier I."""
    _spare(goal)
    dense.clear(goal.push)
    _add_sandwich(goal.push, goal.left, goal.scratch[2], goal.right, -1.0, goal.scratch)
    if not goal.filling[0]:
        dense.add(goal.push, goal.right, barrier)
        _add_sandwich(goal.push, goal.d_Lambda, goal.d_Z, goal.right, -correction, goal.scratch)


@matrix_kernel
def read_direction(
    model: Model, goal: Terminal, budgets: Records, lifted: Lifted, longest: float
) -> float:
    """Recover the step of Lambda and Z. Return how far, up to `longest`, both stay definite."""
    n, d_Sigma = model.n, goal.scratch[2]
    at = lifted.pivot.shape[1] + n
    for i in range(n):
        for j in range(i, n):
            d_Sigma[i, j] = d_Sigma[j, i] = combined(lifted.step[len(lifted.step) - 1, at], budgets)
            at += 1
    dense.assign(goal.d_Lambda, goal.push, 1.0)
    _add_sandwich(goal.d_Lambda, goal.left, d_Sigma, goal.right, 1.0, goal.scratch)
    if goal.filling[0]:
        return longest
    for i in range(n):
        for j in range(n):
            goal.d_Z[i, j] = goal.room[i, j] - goal.reached[i, j] - d_Sigma[i, j] - goal.Z[i, j]
    longest = _definite_up_to(goal.Lambda, goal.d_Lambda, longest, n, goal.scratch)
    return _definite_up_to(goal.Z, goal.d_Z, longest, n, goal.scratch)


@matrix_kernel
def _definite_up_to(matrix: Array, change: Array, longest: float, n: int, scratch: Array) -> float:
    """Bisect with Cholesky factorisations, which are cheaper than one eigenvalue."""
    low, high, trial = 0.0, longest, longest
    for _ in range(60):
        dense.assign(scratch[0], matrix, 1.0)
        dense.add(scratch[0], change, trial)
        if dense.cholesky(scratch[1], scratch[0], n):
            low = trial
        else:
            high = trial
        if high - low <= max(1e-3, 0.1 * (1.0 - low)) * low:
            break
        trial = 0.5 * (low + high)
    return low


@matrix_kernel
def complementarity(goal: Terminal, step: float) -> float:
    """Return trace(Lambda Z), `step` along the direction."""
    first = dense.inner(goal.Lambda, goal.d_Z) + dense.inner(goal.d_Lambda, goal.Z)
    second = dense.inner(goal.d_Lambda, goal.d_Z)
    return dense.inner(goal.Lambda, goal.Z) + step * (first + step * second)


@matrix_kernel
def advance(
    model: Model, goal: Terminal, budgets: Records, lifted: Lifted, mean: Array, step: float
) -> None:
    """Move the mean's price. The final `mean` has already taken `step`."""
    for i in range(model.n):
        change = combined(lifted.step[len(lifted.step) - 1, lifted.pivot.shape[1] + i], budgets)
        goal.mean_price[i] += step * goal.mean_stiffness[i] * (mean[i] + (1.0 - step) * change)


@matrix_kernel
def start_filling(model: Model, goal: Terminal) -> None:
    """Turn the bound on the covariance into an equality."""
    goal.filling[0] = 1.0
    dense.add(goal.room, goal.target, -model.ridge)
    dense.clear(goal.Z)
    dense.clear(goal.d_Z)


@matrix_kernel
def _spare(goal: Terminal) -> None:
    """Write the room that is left into `scratch[2]`."""
    dense.assign(goal.scratch[2], goal.room, 1.0)
    dense.add(goal.scratch[2], goal.reached, -1.0)


@matrix_kernel
def errors(goal: Terminal) -> tuple[float, float]:
    """Return the goal's share of the optimality gap, and its relative residual."""
    _spare(goal)
    spare = goal.scratch[2]
    gap = dense.inner(goal.Lambda, spare)
    dense.add(spare, goal.Z, -1.0)
    return gap, size_of(spare, goal.metric, goal.scratch)


@matrix_kernel
def mean_gap(goal: Terminal, loop: Loop) -> float:
    """Return what the final mean's miss is worth at its price."""
    total = 0.0
    for i in range(len(goal.mean_price)):
        total += abs(goal.mean_price[i] * loop.mean[len(loop.mean) - 1, i])
    return total


@matrix_kernel
def holds(model: Model, goal: Terminal, mean: Array) -> bool:
    """Return whether the final mean and covariance are well within the certificate's tolerance."""
    _spare(goal)
    holding = True
    for i in range(model.n):
        # A goal variance of zero gives the mean no scale. The certificate has one of its own.
        holding &= mean[i] ** 2 * goal.metric[i, i] < 1e-13 or goal.metric[i, i] > 1e40
    for side in range(2 if model.equal else 1):
        dense.assign(goal.scratch[0], goal.tolerance, 1.0)
        dense.add(goal.scratch[0], goal.scratch[2], 1.0 - 2.0 * side)
        holding &= dense.cholesky(goal.scratch[1], goal.scratch[0], model.n)
    return holding
