"""The goal's share of an interior point iteration.

`at_most` is a semidefinite constraint with slack Z and price Lambda. Equalities (the mean, and
the covariance once `equal` is *filling* its room) get a very stiff spring, and a price that
takes over its force as in the method of multipliers. That keeps Newton's equations an LQ problem.
"""

from __future__ import annotations

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import matrix_kernel
from ofcs_ros.steering.solvers.riccati.lanes import store, zeros
from ofcs_ros.steering.solvers.riccati.native import multiply, multiply_add, multiply_negated
from ofcs_ros.steering.solvers.riccati.workspace import (
    Lifted,
    Loop,
    Model,
    Records,
    Terminal,
    combined,
    goal_probes,
    layout,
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
def size_of(matrix: Array, metric: Array, scratch: Array) -> float:
    """Return the Frobenius norm of a symmetric `matrix` where `metric` is the identity."""
    multiply(scratch[0], matrix, metric)
    return float(max(dense.inner(scratch[0], scratch[0].T), 0.0) ** 0.5)


@matrix_kernel
def write_probes(
    model: Model, goal: Terminal, lifted: Lifted, first: int, stiffness: float
) -> None:
    """Put a unit spring on each entry of left' d(Sigma_N) right, in the probes from `first` on."""
    n, root, inverse, left, right = model.n, goal.scratch[0], goal.scratch[1], goal.left, goal.right
    price = goal.scale[0] + size_of(goal.Lambda, goal.target, goal.scratch)
    dense.cholesky(root, goal.target if goal.filling[0] else goal.Z, n)
    dense.clear(inverse)
    dense.invert_lower(inverse, root, n)
    dense.assign(right, inverse.T, 1.0)
    if goal.filling[0]:
        dense.assign(left, right, (stiffness * price) ** 0.5)
    else:  # the HKM direction
        dense.cholesky(left, goal.Lambda, n)
        dense.invert_lower(goal.left_inverse, left, n)
    spread_at, state_end, _ = layout(model)
    for entry in range(2 * goal_probes(model)):
        j, a, b = first + entry // 2, min(entry // n, n - 1), entry % n
        probe, used = lifted.probes[j], 1.0 * (entry < n * n)
        probe.first_at = probe.second_at = spread_at
        probe.first_end = probe.second_end = state_end
        probe.lean, probe.first_stiffness, probe.second_stiffness, at = 0.0, 1.0, used, 0
        for c in range(n):
            for d in range(c, n):
                value = left[c, a] * right[d, b] + left[d, a] * right[c, b]
                lifted.gradient[j, entry % 2, at] = 0.5 * value if c == d else value
                at += 1


@matrix_kernel
def write_forces(
    model: Model, goal: Terminal, lifted: Lifted, first: int, barrier: float, correction: float
) -> None:
    """Write `push`, for Lambda Z = barrier I."""
    n, aim, whole, spare = model.n, goal.scratch[0], goal.scratch[1], goal.scratch[2]
    _spare(goal)
    multiply_negated(whole, goal.left.T, spare)
    if not goal.filling[0]:
        multiply(aim, goal.d_Lambda, goal.d_Z)
        dense.assign(aim, aim, -correction)
        for i in range(n):
            aim[i, i] += barrier
        multiply_add(whole, goal.left_inverse, aim)
    multiply(goal.push, whole, goal.right)
    for entry in range(2 * goal_probes(model)):
        store(lifted.force, (entry % 2, first + entry // 2, 0), zeros())
        if entry < n * n:
            lifted.force[entry % 2, first + entry // 2, 0] = goal.push[entry // n, entry % n]


@matrix_kernel
def read_direction(
    model: Model, goal: Terminal, budgets: Records, lifted: Lifted, first: int, longest: float
) -> float:
    """Recover the step of Lambda and Z. Return how far, up to `longest`, both stay definite."""
    n, pull, half, d_Sigma = model.n, goal.scratch[0], goal.scratch[1], goal.scratch[2]
    dense.assign(pull, goal.push, 1.0)
    for entry in range(n * n):
        response = lifted.response[entry % 2, first + entry // 2]
        pull[entry // n, entry % n] += combined(response, budgets)
    multiply(half, goal.left, pull)
    dense.assign(d_Sigma, goal.right.T, 1.0)
    multiply(pull, half, d_Sigma)
    at = layout(model)[0]
    for i in range(n):
        for j in range(i, n):
            d_Sigma[i, j] = d_Sigma[j, i] = combined(lifted.state[0, at], budgets)
            goal.d_Lambda[i, j] = goal.d_Lambda[j, i] = 0.5 * (pull[i, j] + pull[j, i])
            at += 1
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
def advance(model: Model, goal: Terminal, lifted: Lifted, mean: Array, step: float) -> None:
    """Move the mean's price. The final `mean` has already taken `step`."""
    for i in range(model.n):
        change = lifted.mean_step[len(lifted.mean_step) - 1, model.m + i]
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
