"""All the memory of one solve, allocated before the first iteration.

Stages run 0..N, and the last one has no input. Means are relative to the goal, which keeps map
coordinates from costing digits.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import matrix_kernel
from ofcs_ros.steering.solvers.riccati.native import TILE

#: An array of `ROW` or of `BUDGET`.
Records: TypeAlias = NDArray[Any]

#: The solver aims this share inside the budgets, and `ROUNDING` of a row's size inside each
#: face, because the certificate has no tolerance for risk.
HELD_BACK, ROUNDING = 1e-5, 1e-9

#: The two kinds of row. Each has a risk budget of its own.
STATE, INPUT = 0, 1
#: What a row's force, response or curvature is taken in.
MEAN, SIGMA, BOTH = 0, 1, 2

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
            "alarm",  # positive while it sleeps: the room at which it wakes. Negative once it has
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
    # Newton's equations: d(Lambda) = push + sym(left d(Sigma_N) right)
    push: Array
    left: Array
    right: Array
    d_Lambda: Array
    d_Z: Array
    mean_price: Array
    mean_stiffness: Array
    filling: Array  # [0]: whether the covariance is held equal yet, and not only below
    scale: Array  # [0]: the cost at which feedback starts to fill the room
    scratch: Array


class Lifted(NamedTuple):
    """Newton's equations as an LQ problem.

    Its state is (d mean, upper triangle of d Sigma) and its input is (d control, V). A stage
    vector is the input followed by the state, each padded. The last axis of vectors holds TILE
    right-hand sides.
    """

    dynamics: Array  # (N + 1, state, stage)
    gradient: Array  # (rows, stage): of each row's sigma
    curvature: Array  # (3, rows): each row's Hessian in a'mean and sigma
    force: Array  # (2, rows, TILE): its gradient in those two
    response: Array  # (2, rows, TILE): the step in those two
    pivot: Array  # (N + 1, input, input): inverse Cholesky factor of the input's Hessian
    coupling: Array  # (N + 1, input, state): pivot times the cross Hessian
    defect: Array  # (N + 1, n): by how much the mean breaks the dynamics
    defect_pull: Array  # (N + 1, state): the next stage's Hessian times that
    offset: Array  # (N + 1, input, TILE)
    step: Array  # (N + 1, stage, TILE)
    hessian: Array  # (stage, stage)
    work: Array
    root: Array  # scratch for one tile of the elimination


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


@matrix_kernel
def lifted_inputs(model: Model, loop: Loop) -> int:
    """Count d control, V and, while there is dither, the upper triangle of dY."""
    m = model.m
    return m + m * model.n + (m * (m + 1) // 2 if loop.dither[0] > 0.0 else 0)


@matrix_kernel
def combined(columns: Array, budgets: Records) -> float:
    """Add up one entry of the solutions for the separate right-hand sides."""
    state, inputs = budgets[STATE].d_log_price, budgets[INPUT].d_log_price
    total: float = columns[0] + columns[1] * state + columns[2] * inputs
    return total
