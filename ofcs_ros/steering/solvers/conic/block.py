"""The block (batch) formulation, which the paper times itself against.

The estimate is driven by independent corrections e[j] = W[j] xi[j], with xi[j] standard normal.
Every input may depend on all of them so far, which makes the deviations linear in the unknowns::

    u[k] - feedforward[k] = sum_j F[k, j] xi[j]      estimate[k] - mean[k] = sum_j X[k, j] xi[j]
    X[j, j] = W[j]      X[k+1, j] = A X[k, j] + B F[k, j]

A row's standard deviation is the norm of `a' X[k, :]`, so at a fixed quantile the problem is one
convex program, with O(N^2) unknowns. It gets the same solver, scaling and direct assembly as the
sequential one. The X stay as variables, which keeps it sparse, and the one large LMI on
`X[N, :] X[N, :]'` is split into the equivalent small ones, `V[j] >= X[N, j] X[N, j]'`.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ofcs_ros.steering.certificate import evaluate, objection
from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Options, Policy, Result
from ofcs_ros.steering.problem import Problem, unchecked
from ofcs_ros.steering.solvers.conic import procedure
from ofcs_ros.steering.solvers.conic.assembly import Assembly, congruence, smat, svec, triangle
from ofcs_ros.steering.solvers.conic.backend import Clarabel
from ofcs_ros.steering.solvers.conic.history import evaluate_history
from ofcs_ros.steering.solvers.conic.parts import MeanAndRows
from ofcs_ros.steering.solvers.conic.program import Solution, inverse_root
from ofcs_ros.steering.solvers.conic.scaling import LEAST_DEVIATION, Model
from ofcs_ros.steering.solvers.conic.stacks import transpose
from ofcs_ros.steering.solvers.conic.tangents import LinearRows

#: Unknowns and cone rows. Clarabel's set-up cannot be interrupted, and past this takes gigabytes.
MOST_ENTRIES = 300_000


def solve(problem: Problem, options: Options, deadline: Deadline) -> Result:
    N, system = problem.horizon, problem.system
    rank = min(system.states, system.measurements)
    steps = problem.state_constraints.step.sum() + problem.input_constraints.step.sum()
    entries = rank * (N * (N + 1) // 2 * (system.states + system.inputs) + int(steps))
    if entries > MOST_ENTRIES:
        message = (
            f"the block formulation of this problem has {entries:,} unknowns and cone rows, "
            f"over the limit of {MOST_ENTRIES:,}: the other solvers grow only linearly"
        )
        return Result("failed", message, solver="block")
    result = procedure.run(problem, options, deadline, "block", BlockProgram, exact=True)
    if result.plan is None:
        return result
    # `HistoryPlan` promises that its Markov part is safe alone. Check that too.
    bounded = unchecked(problem, goal=unchecked(problem.goal, covariance_mode="at_most"))
    if (reason := objection(bounded, evaluate(problem, result.plan))) is None:
        return result
    message = f"the certificate rejected the Markov part of the plan from block: {reason}"
    return dataclasses.replace(result, status="failed", message=message, plan=None)


class BlockProgram:
    """Each column of the W[j] is one *source* of noise, with responses from its step on."""

    def __init__(self, model: Model) -> None:
        form, stages = Assembly(), model.covariance
        N, n, m = stages.B.shape
        self._model, self._shared = model, MeanAndRows(form, model)
        first = np.diag(model.T[0].any(axis=0).astype(float))
        values, vectors = np.linalg.eigh(np.concatenate((first[None], model.injected)))
        self._born, column = np.nonzero(values > 1e-12)
        self._sources = vectors[self._born, :, column] * np.sqrt(values[self._born, column, None])
        # Sources are in order of birth, so those at work at step k are the first count[k].
        count = np.searchsorted(self._born, np.arange(N + 1), side="right")
        self._X = [form.variables(int(size), n) for size in count]
        self._F = [form.variables(int(size), m) for size in count[:-1]]
        for k, X in enumerate(self._X):
            old = count[k - 1] if k else 0
            dynamics = form.rows(
                "zero", np.vstack((np.zeros((old, n)), self._sources[old : len(X)]))
            )
            form.add(dynamics, X, 1.0)
            if k:
                form.add_product(dynamics[:old], -stages.A[k - 1], self._X[k - 1])
                form.add_product(dynamics[:old], -stages.B[k - 1], self._F[k - 1])
            if k < N:
                form.add_cost(X, stages.Q[k], 0.0)
                form.add_cost(self._F[k], stages.R[k], 0.0)
        self._bound_final_covariance(form)
        self._bound_rows(form)
        self._program = form.finish()
        self._backend = Clarabel(self._program, direct_solve_method="auto")

    def _bound_final_covariance(self, form: Assembly) -> None:
        """[[I, X'], [X, V]] >= 0 for each group of n sources, and the V sum to the target."""
        model, X = self._model, self._X[-1]
        n = X.shape[1]
        groups = max(-(-len(X) // n), 1)
        row, column, factor = triangle(2 * n)
        self._M = form.variables(groups, len(row))
        form.add(form.rows("semidefinite", np.zeros(self._M.shape)), self._M, -1.0)
        form.add(
            form.rows("zero", np.tile(svec(np.eye(n)), (groups, 1))), self._M[:, column < n], 1
        )
        corner = (row < n) & (column >= n)
        link = form.rows("zero", np.zeros((groups, n * n)))
        form.add(link, self._M[:, corner], 1 / factor[corner])
        source = np.arange(groups)[:, None] * n + row[corner]
        state = np.broadcast_to(column[corner] - n, source.shape)
        real = source < len(X)
        form.add(link[real], X[source[real], state[real]], -1.0)
        equal = model.problem.goal.covariance_mode == "equal"
        goal = form.rows("zero" if equal else "semidefinite", svec(model.target))
        form.add_product(goal, congruence(model.final_map), self._M[:, row >= n])

    def _bound_rows(self, form: Assembly) -> None:
        """Each row's deviation t is a norm. Shared risk also needs the variance, v >= t^2."""
        model = self._model
        t = form.variables(len(model.margin))
        for rows, responses in zip(model.rows, (self._X, self._F), strict=True):
            for k in np.unique(rows.step):
                here = np.flatnonzero(rows.step == k)
                b = np.zeros((len(here), 2 + len(responses[k])))
                b[:, 1] = np.sqrt(
                    np.maximum(model.fixed_variance[rows.part][here], LEAST_DEVIATION**2)
                )
                cone = form.rows("second_order", b / self._unit()[rows.part][here, None])
                form.add(cone[:, 0], t[rows.part][here], -1.0)
                normal = rows.covariance_normal[here] / self._unit()[rows.part][here, None]
                form.add(cone[:, 2:, None], responses[k], -normal[:, None, :])
        bound: Indices = t
        if model.shares_risk:
            bound = form.variables(len(t))
            cone = form.rows("second_order", np.tile([1.0, -1.0, 0.0], (len(t), 1)))
            form.add(cone, np.column_stack((bound, bound, t)), np.array([-1.0, -1.0, -2.0]))
        self._bound = form.add(self._shared.rows, bound, 1.0, changing=True)

    def _unit(self) -> Array:
        spread = [np.square(rows.covariance_normal).sum(axis=1) for rows in self._model.rows]
        return np.sqrt(
            np.maximum(np.concatenate(spread) + self._model.fixed_variance, LEAST_DEVIATION**2)
        )

    def solve(
        self, rows: LinearRows, slack_price: float, gap_weight: Array | None, deadline: Deadline
    ) -> Solution:
        program, shared, unit = self._program, self._shared, self._unit()
        weight = rows.slope * unit**2 if self._model.shares_risk else rows.quantile * unit
        program.A.data[program.place[self._bound]] = weight
        shared.write(program, rows, np.zeros_like(unit), slack_price)
        program.q[self._M] = 0.0 if gap_weight is None else svec(gap_weight)
        return self._read(self._backend.solve(deadline), rows, slack_price)

    def _read(self, values: Array, rows: LinearRows, price: float) -> Solution:
        """Split each input's response into feedback on the estimate and the rest, and propagate."""
        model, shared = self._model, self._shared
        N, n, m = model.covariance.B.shape
        X, F = [values[X] for X in self._X], [values[F] for F in self._F]
        Sigma, Y = np.array([x.T @ x for x in X]), np.array([f.T @ f for f in F])
        root = inverse_root(Sigma[:-1])
        K = np.array([f.T @ x for f, x in zip(F, X[:-1], strict=True)]) @ root @ transpose(root)
        # The sources of one step are orthogonal, so this row recovers xi from that step's e.
        recover = self._sources / np.square(self._sources).sum(axis=1, keepdims=True)
        recover = np.einsum("si,sij->sj", recover, model.T_inverse[self._born])
        history = np.zeros((N, N, m, n))
        for k in range(N):
            rest = (F[k] - X[k] @ K[k].T) @ model.S[k].T
            alive = slice(len(rest))
            np.add.at(history[k], self._born[alive], rest[:, :, None] * recover[alive, None, :])
        claimed = model.restore(values[shared.mean], values[shared.feedforward], Sigma, Y)
        policy = Policy(claimed.mean, claimed.feedforward, model.S @ K @ model.T_inverse[:-1])
        return Solution(
            claimed,
            *evaluate_history(model.problem, policy, history),
            shared.slack(values, price),
            shared.squared_quantile(values, rows),
            smat(values[self._M]),
        )
