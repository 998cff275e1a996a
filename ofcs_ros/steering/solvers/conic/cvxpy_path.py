"""The paper's sequential SDP in cvxpy, to be read beside its sections IV and V.

The data are those of `scaling.Model`, so the mean starts and ends at zero and the first
covariance is the identity. What changes between iterations is a `Parameter`: cvxpy compiles the
program once, and updates Clarabel's data in place.
"""

from __future__ import annotations

import warnings

import cvxpy as cp
import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Options, Result
from ofcs_ros.steering.problem import Problem
from ofcs_ros.steering.solvers.conic import backend, procedure
from ofcs_ros.steering.solvers.conic.program import Solution, sequential_solution
from ofcs_ros.steering.solvers.conic.scaling import Model
from ofcs_ros.steering.solvers.conic.tangents import CHORDS, LinearRows, uniform_quantiles


def solve(problem: Problem, options: Options, deadline: Deadline) -> Result:
    return procedure.run(problem, options, deadline, "cvxpy", CvxpyProgram)


class CvxpyProgram:
    """Problems 3 and 4 of the paper, joined by the linearised chance constraints."""

    def __init__(self, model: Model) -> None:
        N, n, m = model.mean.B.shape
        self._model = model
        self._mu, self._m = cp.Variable((N + 1, n)), cp.Variable((N, m))
        # M = [[Sigma, U'], [U, Y]] >= 0 is the Schur complement of Y >= U Sigma^-1 U'.
        self._M = [cp.Variable((n + m, n + m), PSD=True) for _ in range(N)]
        self._Sigma = [M[:n, :n] for M in self._M] + [cp.Variable((n, n), symmetric=True)]
        self._Y = [M[n:, n:] for M in self._M]
        self._cost: cp.Expression = cp.Constant(0.0)
        self._constraints: list[cp.Constraint] = []
        self._steer_mean()
        self._steer_covariance()
        if len(model.margin):
            self._bound_risk()
        self._problem = cp.Problem(cp.Minimize(self._cost), self._constraints)

    def _steer_mean(self) -> None:
        model, mu, m = self._model, self._mu, self._m
        stages, terms = model.mean, []
        self._constraints += [mu[0] == 0, mu[-1] == 0]
        for k, (A, B, Q, R) in enumerate(zip(stages.A, stages.B, stages.Q, stages.R, strict=True)):
            self._constraints.append(mu[k + 1] == A @ mu[k] + B @ m[k] + model.drift[k])
            terms.append(cp.quad_form(m[k], R, assume_PSD=True))
            if Q.any():
                terms.append(cp.quad_form(mu[k], Q, assume_PSD=True))
        self._cost += cp.sum(cp.hstack(terms))
        self._cost += cp.sum(cp.multiply(model.state_gradient, mu[:-1]))
        self._cost += cp.sum(cp.multiply(model.input_gradient, m))

    def _steer_covariance(self) -> None:
        model, Sigma, Y = self._model, self._Sigma, self._Y
        stages, terms = model.covariance, []
        self._constraints.append(_equal(Sigma[0], np.eye(Sigma[0].shape[0])))
        for k, (A, B, Q, R) in enumerate(zip(stages.A, stages.B, stages.Q, stages.R, strict=True)):
            # F M F' = A Sigma A' + B U A' + A U' B' + B Y B'
            F = np.hstack((A, B))
            self._constraints.append(_equal(Sigma[k + 1], F @ self._M[k] @ F.T + model.injected[k]))
            terms.append(cp.trace(Q @ Sigma[k]) + cp.trace(R @ Y[k]))
        self._cost += cp.sum(cp.hstack(terms))
        final = model.final_map @ Sigma[-1] @ model.final_map.T
        equal = model.problem.goal.covariance_mode == "equal"
        self._constraints.append(_equal(final, model.target) if equal else final << model.target)

    def _bound_risk(self) -> None:
        """Add the rows of `tangents`: slope v + reach z^2 <= d + slack."""
        model, count = self._model, len(self._model.margin)
        means, variances = [], []
        for rows, mean, covariance in zip(
            model.rows, (self._mu, self._m), (self._Sigma, self._Y), strict=True
        ):
            for k in np.unique(rows.step):
                a = rows.covariance_normal[rows.step == k]
                means.append(rows.mean_normal[rows.step == k] @ mean[k])
                variances.append(cp.sum(cp.multiply(a @ covariance[k], a), axis=1))
        d = model.margin - cp.hstack(means)
        v = model.fixed_variance + cp.hstack(variances)

        self._slope, self._reach, self._back_off = (cp.Parameter(count) for _ in range(3))
        penalty, self._inverse_price = cp.Variable(count, nonneg=True), cp.Parameter(nonneg=True)
        self._slack = self._inverse_price * penalty
        self._cost += cp.sum(penalty)
        if model.shares_risk:
            self._z_squared, risk = cp.Variable(count), cp.Variable(count)
            self._height, self._fall = cp.Parameter((count, CHORDS)), cp.Parameter((count, CHORDS))
            self._constraints += [
                risk >= self._height[:, i] - cp.multiply(self._fall[:, i], self._z_squared)
                for i in range(CHORDS)
            ]
            self._constraints += [cp.mean(risk[r.part]) <= 1 for r in model.rows if len(r.step)]
        else:
            self._z_squared = cp.Constant(uniform_quantiles(model.problem) ** 2)
        needed = cp.multiply(self._slope, v) + cp.multiply(self._reach, self._z_squared)
        self._constraints.append(needed <= d - self._back_off + self._slack)

    def solve(
        self, rows: LinearRows, slack_price: float, gap_weight: Array | None, deadline: Deadline
    ) -> Solution:
        model, problem = self._model, self._problem
        if len(model.margin):
            self._slope.value, self._reach.value = rows.slope, rows.reach
            self._back_off.value, self._inverse_price.value = rows.back_off, 1 / slack_price
        if model.shares_risk:
            self._height.value, self._fall.value = rows.chord_height, rows.chord_slope
        if gap_weight is not None:  # rare, so not worth a parameter in every program
            gaps = [cp.trace(W @ M) for W, M in zip(gap_weight, self._M, strict=True)]
            objective = cp.Minimize(self._cost + cp.sum(cp.hstack(gaps)))
            problem = cp.Problem(objective, self._constraints)
        backend.persist(lambda extra: _optimise(problem, deadline, extra))
        return sequential_solution(
            model,
            self._mu.value,
            self._m.value,
            np.array([M.value for M in self._M]),
            self._Sigma[-1].value,
            self._slack.value if len(model.margin) else np.zeros(0),
            np.maximum(self._z_squared.value, 0.0) if model.shares_risk else rows.quantile**2,
        )


def _equal(left: cp.Expression, right: cp.Expression | Array) -> cp.Constraint:
    """Equate symmetric matrices by one triangle, since repeated rows make Clarabel's singular."""
    return (left - right)[np.triu_indices(left.shape[0])] == 0


def _optimise(problem: cp.Problem, deadline: Deadline, extra: backend.Overrides) -> None:
    settings = {**backend.SETTINGS, **extra, "warm_start": not extra}
    with backend.catching_panics(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of an inaccurate solution, which the certificate judges
        try:
            problem.solve(cp.CLARABEL, time_limit=backend.seconds_left(deadline), **settings)
        except (cp.SolverError, ValueError) as error:  # the second for data that overflow
            raise backend.NoSolution(str(error)) from None
    backend.record_lap(problem.solver_stats.solve_time)
    if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise backend.Infeasible("Clarabel found a program infeasible")
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        backend.seconds_left(deadline)
        raise backend.NoSolution(f"Clarabel stopped with {problem.status}")
