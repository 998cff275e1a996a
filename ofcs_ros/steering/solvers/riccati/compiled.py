"""The compiled solver's one entry: allocate, start, iterate."""

from __future__ import annotations

import numpy as np

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import entry
from ofcs_ros.steering.solvers.riccati import iteration, mean, setup, start
from ofcs_ros.steering.solvers.riccati.start import Solution
from ofcs_ros.steering.solvers.riccati.tuning import Tuning
from ofcs_ros.steering.solvers.riccati.workspace import AllRows, Model, Workspace

_USUAL_STEPS = 50

Rows = tuple[Indices, Array, Array, Array]


@entry
def run(
    matrices: tuple[Array, Array, Array, Array],
    reference: Array,
    first: tuple[Array, Array],
    filtered: tuple[Array, Array],
    last: tuple[Array, Array],
    equal: bool,
    state_rows: Rows,
    input_rows: Rows,
    risks: tuple[float, float],
    optimal: bool,
    old: Solution,
    tuning: Tuning,
    deadline: Array,
) -> tuple[int, int, Solution]:
    """Return the outcome, the Newton steps, and the last iterate. An empty `old` starts cold.

    `matrices` are A, B, Q and R; `first` and `last` the mean and covariance of the start's
    estimate and of the goal; rows are step, normal, offset and variance.
    """
    A, B, Q, R = matrices
    error, injected = filtered[0], filtered[1].copy()
    origin, target = last
    N, n, m = len(error) - 1, B.shape[1], B.shape[2]
    dense.add(injected[0], first[1], 1.0)
    drift, reference, first_mean = setup.relative_to_goal(A, reference, first[0], origin)
    budgets = setup.new_budgets(risks, (len(state_rows[0]), len(input_rows[0])))
    rows, normal, first_row = setup.merge_rows(state_rows, input_rows, budgets, origin, error)
    model = Model(
        n,
        m,
        equal,
        optimal,
        1e-4 if equal else 1e-7,
        setup.input_rounding(origin, target),
        setup.pad(A, N),
        setup.pad(B, N),
        setup.pad(Q, N),
        setup.pad(R, N),
        drift,
        reference,
        first_mean,
        injected,
        normal.copy(),
        first_row.copy(),
    )
    loop, goal, lifted = setup.new_loop(model), setup.new_terminal(model), setup.new_lifted(model)
    every = AllRows(rows, normal, first_row, np.empty_like(rows))
    work = Workspace(model, loop, goal, rows, budgets, lifted)

    outcome, steps, cold = iteration.STALLED, 0, len(old.mean) == 0
    if not setup.size_goal(model, loop, goal, target, error):
        outcome = iteration.NO_ROOM
    elif (cold or start.fits(model, old)) and mean.regulate(work):
        cost, least = start.cold(work) if cold else start.warm(work, old, origin)
        # The longer the horizon, the less a plan without rows tells of what they will cost.
        barrier = tuning.barrier * max(N / _USUAL_STEPS, 1.0) if cold else tuning.barrier
        barrier = max(barrier * cost / (len(rows) + n), least)
        outcome, steps = iteration.iterate(work, every, barrier, tuning, deadline)

    gain = np.zeros((N, m, n))
    for k in range(N + 1):
        if k < N:
            dense.assign(gain[k], loop.K[k], 1.0)
        for i in range(n):
            loop.mean[k, i] += origin[i]
    solution = Solution(
        rows, normal, budgets, goal.Lambda, goal.mean_price, loop.mean, loop.control[:N], gain
    )
    return outcome, steps, solution
