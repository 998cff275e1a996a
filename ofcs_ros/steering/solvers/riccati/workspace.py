"""All the memory of one solve, allocated before the first iteration.

Stages run 0..N, and the last one has no input. Means are relative to the goal, which keeps map
coordinates from costing digits.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import inlined, matrix_kernel
from ofcs_ros.steering.solvers.riccati.native import TILE

#: An array of `ROW`, `BUDGET` or `PROBE`.
Records: TypeAlias = NDArray[Any]

#: The solver aims this share inside the budgets, and `ROUNDING` of a row's size inside each
#: face, because the certificate has no tolerance for risk.
HELD_BACK, ROUNDING = 1e-5, 1e-9

#: The two kinds of row. Each has a risk budget of its own.
STATE, INPUT = 0, 1
#: What a row's probe reads first and second.
MEAN, SIGMA = 0, 1

#: One chance constraint, margin >= z sigma, as the two sides of a planar cone: the *near* side
#: is margin - z sigma >= 0 and the *far* side is margin + z sigma >= 0.
ROW = np.dtype(
    [("kind", np.int64), ("place", np.int64)]  # its index among all rows
    + [
        (name, np.float64)
        for name in (
            "offset",
            "backoff",  # by how much `offset` is tighter than the problem's
            "floor",  # variance that no gain changes
            "alarm",  # positive while it sleeps: the room at which it wakes
            "margin",
            "sigma",
            "z",
            "z_excess",  # z^2 above that of the budget's riskiest row
            "weight",  # w: the row adds w a a' to Q or R
            "near_slack",
            "near_price",
            "far_slack",
            "far_price",
            # Newton's equations: d(price) = push + stiffness d(violation)
            "near_push",
            "near_stiffness",
            "far_push",
            "far_stiffness",
            "give",  # 1 / z where the allocation moves z, else 0
            # the step
            "d_near_slack",
            "d_near_price",
            "d_far_slack",
            "d_far_price",
            "d_sigma",
            "d_pull",  # of the force on sigma
            "from_pull",  # that force, and sigma, where the step starts
            "from_sigma",
            "d_z",
        )
    ],
    align=True,
)

#: One risk budget. `price` is its multiplier and `least_z` the z of its riskiest row.
BUDGET = np.dtype(
    [(name, np.float64) for name in ("risk", "spent", "price", "least_z", "most_z", "d_log_price")],
    align=True,
)

#: Two springs in Newton's equations. Each reading is a gradient times a part of the lifted state.
PROBE = np.dtype(
    [(name, np.int64) for name in ("first_at", "first_end", "second_at", "second_end")]
    + [
        (name, np.float64)
        for name in (
            "lean",  # the first spring is on first + lean second, and the other on second
            "first_stiffness",
            "second_stiffness",
            "first_yield",  # the compliance that a spring meets, given all earlier ones
            "second_yield",
            "cross_yield",
            "first_share",  # 1 / (1 + stiffness yield)
            "second_share",
        )
    ],
    align=True,
)


class Model(NamedTuple):
    """The problem's constants. Matrices are stacks, padded to whole tiles."""

    n: int
    m: int
    equal: bool
    optimal: bool
    ridge: float  # the share of the goal's covariance that is added to its room
    rounding: float  # `ROUNDING` for input rows, which map coordinates make larger
    A: Array
    B: Array
    Q: Array
    R: Array
    drift: Array  # A goal - goal
    reference: Array
    start: Array
    injected: Array  # (N + 1, n, n); entry 0 is the estimate's whole first covariance
    normal: Array  # of the rows that are awake
    first_row: Indices  # stage k has state rows from [2 k], input rows from [2 k + 1] to [2 k + 2]


class Loop(NamedTuple):
    """The current policy, and its moments."""

    mean: Array
    control: Array
    K: Array
    closed: Array  # A + B K
    whiten: Array  # inverse Cholesky factor of H = R + B' P B
    Sigma: Array
    Y: Array  # the input's covariance
    dither: Array  # [0]: the input carries noise of covariance dither H^-1
    scratch: Array


class Terminal(NamedTuple):
    """The goal. Sigma_N - injected_N + Z = room, where Z is zero for `equal`."""

    target: Array  # the goal's covariance, made definite
    room: Array
    room_inverse: Array
    tolerance: Array
    metric: Array  # the inverse of `target`
    Lambda: Array
    Z: Array
    reached: Array  # Sigma_N - injected_N
    # Newton's equations: d(Lambda) = sym(left (push + left' d(Sigma_N) right) right')
    push: Array
    left: Array
    left_inverse: Array
    right: Array
    d_Lambda: Array
    d_Z: Array
    mean_price: Array
    mean_stiffness: Array
    filling: Array  # [0]: whether the covariance is held equal yet, and not only below
    scale: Array  # [0]: the cost at which feedback starts to fill the room
    scratch: Array


class Lifted(NamedTuple):
    """Newton's equations, as springs on a linear system.

    Stage k's vector holds the changes of control[k-1], mean[k], Sigma[k] and, if it has input
    rows, of the input's covariance at k-1. Maps are transposed. The last axis of `force`,
    `response`, `state` and `adjoint` holds TILE right-hand sides.
    """

    size: Indices  # (N + 1): of each stage's vector
    mean_map: Array  # (N, n, m + n): the regulator's gain and closed loop
    mean_reach: Array  # (N, m, m + n): its inputs, scaled to a Hessian of one
    offset: Array  # (N, m + n): what it adds while no price changes
    input_basis: Array  # (N, m, m): in which that covariance is taken
    spread_map: Array  # (N, Sigma, both covariances)
    spread_reach: Array  # (N, m, n + m): E
    dither_map: Array  # (N, both covariances): their change for a unit of dither
    first_probe: Indices  # (N + 2): the rows that are awake, and then the goal
    probes: Records
    gradient: Array  # (probes, 2, part)
    yields: Array  # (probes, 2, vector): the compliance times each spring's gradient
    force: Array  # (2, probes, TILE): on the two readings, less the present prices on the mean
    response: Array  # (2, probes, TILE): the step in those two
    state: Array  # (2, vector, TILE): [0] ends as the last stage's step
    adjoint: Array  # (N + 1, vector, TILE): the change of the force on each stage
    mean_step: Array  # (N + 1, m + n)
    compliance: Array  # (vector, vector)
    diagonal: Array  # of the compliance, before the stage's springs
    half: Array  # scratch for products with the compliance
    scratch: Array


class AllRows(NamedTuple):
    """Every row, asleep or not. The model and the workspace hold only those that are awake."""

    rows: Records
    normal: Array
    first_row: Indices
    awake: Records  # the memory of the workspace's rows


class Workspace(NamedTuple):
    model: Model
    loop: Loop
    goal: Terminal
    rows: Records
    budgets: Records
    lifted: Lifted


@matrix_kernel
def padded(size: int) -> int:
    return (size + TILE - 1) // TILE * TILE


@inlined
def layout(model: Model) -> tuple[int, int, int]:
    """Return where a stage's vector has Sigma, where that ends, and where all ends."""
    n, m = model.n, model.m
    state_end = m + n + n * (n + 1) // 2
    return m + n, state_end, state_end + m * (m + 1) // 2


@inlined
def goal_probes(model: Model) -> int:
    """The goal has a spring for each entry of an n by n matrix."""
    return (model.n * model.n + 1) // 2


@matrix_kernel
def combined(columns: Array, budgets: Records) -> float:
    """Add up one entry of the solutions for the separate right-hand sides."""
    state, inputs = budgets[STATE].d_log_price, budgets[INPUT].d_log_price
    total: float = columns[0] + columns[1] * state + columns[2] * inputs
    return total
