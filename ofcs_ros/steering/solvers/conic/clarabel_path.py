"""The paper's sequential SDP, assembled directly for Clarabel.

This is the program of `cvxpy_path`, which is the easier one to read. The variables of step k
are `svec(M[k])`, `M = [[Sigma, U'], [U, Y]]`. An svec runs by columns, so Sigma comes first.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Options, Result
from ofcs_ros.steering.problem import Problem
from ofcs_ros.steering.solvers.conic import procedure
from ofcs_ros.steering.solvers.conic.assembly import (
    Assembly,
    ConicProgram,
    congruence,
    smat,
    svec,
    triangle,
)
from ofcs_ros.steering.solvers.conic.backend import Backend, Clarabel
from ofcs_ros.steering.solvers.conic.parts import MeanAndRows
from ofcs_ros.steering.solvers.conic.program import Solution, sequential_solution
from ofcs_ros.steering.solvers.conic.scaling import Model
from ofcs_ros.steering.solvers.conic.tangents import LinearRows


def solve(problem: Problem, options: Options, deadline: Deadline) -> Result:
    return procedure.run(problem, options, deadline, "clarabel", SequentialProgram)


class SequentialProgram:
    """Assembled once. Only the rows' coefficients and the prices change between solves."""

    def __init__(self, model: Model, backend: Callable[[ConicProgram], Backend] = Clarabel) -> None:
        stages, form = model.covariance, Assembly()
        N, n, m = stages.B.shape
        self._model, self._shared = model, MeanAndRows(form, model)
        M = self._M = form.variables(N, (n + m) * (n + m + 1) // 2)
        self._final = form.variables(n * (n + 1) // 2)
        Sigma = np.vstack((M[:, : len(self._final)], self._final))
        Y = M[:, triangle(n + m)[0] >= n]

        form.add_cost(Sigma[:-1], None, svec(stages.Q))
        form.add_cost(Y, None, svec(stages.R))
        form.add(form.rows("semidefinite", np.zeros(M.shape)), M, -1.0)
        form.add(form.rows("zero", svec(np.eye(n))), Sigma[0], 1.0)
        dynamics = form.rows("zero", svec(model.injected))
        form.add(dynamics, Sigma[1:], 1.0)
        form.add_product(dynamics, -congruence(np.concatenate((stages.A, stages.B), axis=2)), M)
        equal = model.problem.goal.covariance_mode == "equal"
        goal = form.rows("zero" if equal else "semidefinite", svec(model.target))
        form.add_product(goal, congruence(model.final_map), self._final)

        self._variances = []
        for rows, covariance in zip(model.rows, (Sigma, Y), strict=True):
            normal = rows.covariance_normal
            outer = svec(normal[:, :, None] * normal[:, None, :])
            where = self._shared.rows[rows.part, None]
            entries = form.add(where, covariance[rows.step], outer, changing=True)
            self._variances.append((entries, rows.part, outer))
        self._program = form.finish()
        self._cost = self._program.q[M]
        self._backend = backend(self._program)

    def solve(
        self, rows: LinearRows, slack_price: float, gap_weight: Array | None, deadline: Deadline
    ) -> Solution:
        model, program, shared = self._model, self._program, self._shared
        for entries, part, outer in self._variances:
            program.A.data[program.place[entries]] = (rows.slope[part, None] * outer).ravel()
        fixed = rows.slope * model.fixed_variance
        if not model.shares_risk:
            fixed += rows.reach * rows.quantile**2
        shared.write(program, rows, fixed, slack_price)
        program.q[self._M] = self._cost + (0.0 if gap_weight is None else svec(gap_weight))
        values = self._backend.solve(deadline)
        return sequential_solution(
            model,
            values[shared.mean],
            values[shared.feedforward],
            smat(values[self._M]),
            smat(values[self._final]),
            shared.slack(values, slack_price),
            shared.squared_quantile(values, rows),
        )
