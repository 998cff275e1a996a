"""The mean steering problem (paper, Problem 3), a quadratic program for OSQP."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import osqp

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.problem import Problem, expand
from ofcs_ros.steering.solvers.conic.assembly import Assembly
from ofcs_ros.steering.solvers.conic.stacks import times


@dataclass(frozen=True, eq=False)
class MeanPath:
    """A mean trajectory. Unless `converged`, it is finite but need not meet any constraint."""

    mean: Array  # (N + 1, n)
    feedforward: Array  # (N, m)
    converged: bool


def steer_mean(
    problem: Problem,
    state_margin: Array | float = 0.0,
    input_margin: Array | float = 0.0,
    deadline: Deadline | None = None,
    units: tuple[Array, Array] | None = None,
) -> MeanPath:
    """Minimise the mean's cost from start to goal, with `normal . mean <= offset - margin`.

    A margin is one number or one for each row; minus infinity lifts the row. `units` are
    typical sizes of the states and the inputs, where they differ much from one.
    """
    N, system, cost = problem.horizon, problem.system, problem.cost
    n, m = system.states, system.inputs
    x_unit, u_unit = units or (np.ones(n), np.ones(m))
    # Variables are offsets from the goal: map coordinates would swamp the tolerances.
    origin = problem.goal.mean
    A, B, Q, R = (expand(stack, N) for stack in (system.A, system.B, cost.Q, cost.R))
    pull = times(Q, origin - expand(cost.reference, N)) * x_unit
    Q, R = Q * np.outer(x_unit, x_unit), R * np.outer(u_unit, u_unit)
    weight = 1 / max(Q.max(), R.max())

    form = Assembly()
    x, u = form.variables(N + 1, n), form.variables(N, m)
    form.add_cost(x[:-1], weight * Q, 2 * weight * pull)
    form.add_cost(u, weight * R, 0.0)
    ends = np.stack((problem.start.mean - origin, np.zeros(n))) / x_unit
    form.add(form.rows("zero", ends), x[[0, -1]], 1.0)
    dynamics = form.rows("zero", (A @ origin - origin) / x_unit)
    form.add(dynamics, x[1:], 1.0)
    form.add_product(dynamics, -A * x_unit / x_unit[:, None], x[:-1])
    form.add_product(dynamics, -B * u_unit / x_unit[:, None], u)
    equalities = form.height
    for rows, margin, variable, unit, centre in (
        (problem.state_constraints, state_margin, x, x_unit, origin),
        (problem.input_constraints, input_margin, u, u_unit, np.zeros(m)),
    ):
        room = rows.offset - margin - rows.normal @ centre
        held = np.isfinite(room)
        normal = rows.normal[held] * unit
        length = np.linalg.norm(normal, axis=1)
        faces = form.rows("nonnegative", room[held] / length)
        form.add(faces[:, None], variable[rows.step[held]], normal / length[:, None])
    program = form.finish()

    solver = osqp.OSQP(algebra="builtin")
    values, converged = np.zeros(form.width), False
    try:
        solver.setup(
            program.P,
            program.q,
            program.A,
            np.where(np.arange(form.height) < equalities, program.b, -np.inf),
            program.b,
            verbose=False,
            eps_abs=1e-7,
            eps_rel=1e-7,
            # Without rows, a goal that is merely hard to reach must not pass for infeasible.
            eps_prim_inf=1e-4 if form.height > equalities else 1e-12,
            # Polishing finds the exact active set. With no inequality there is none to find.
            polishing=form.height > equalities,
            time_limit=min(max((deadline or Deadline()).seconds_left, 1e-6), 1e6),
        )
    except osqp.OSQPException:
        pass  # data too large or too ill-conditioned to factor
    else:
        answer = solver.solve(raise_error=False)
        if answer.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
            raise KeyboardInterrupt  # OSQP takes the signal for itself while it runs
        converged = answer.info.status_val == osqp.SolverStatus.OSQP_SOLVED
        if "infeasible" not in answer.info.status and np.isfinite(answer.x).all():
            values = answer.x
    mean = origin + values[x] * x_unit
    mean[0], mean[-1] = problem.start.mean, origin
    return MeanPath(mean, values[u] * u_unit, converged)
