"""The convex-concave procedure (paper, Appendix B), around any of the convex programs.

The paper needs a feasible start and gives none. Here every row has slack, at a price that rises
until the slack is gone; slack that stays means that no plan was found.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from ofcs_ros.steering.certificate import objection
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.plan import Options, Plan, Result
from ofcs_ros.steering.problem import HalfSpaces, Problem, unchecked
from ofcs_ros.steering.solvers import causes
from ofcs_ros.steering.solvers.backend import Infeasible, NoSolution, OutOfTime, seconds_left
from ofcs_ros.steering.solvers.guess import Moments, first_guess
from ofcs_ros.steering.solvers.program import Program, Solution, gap_weights
from ofcs_ros.steering.solvers.scaling import Model, row_moments, scale
from ofcs_ros.steering.solvers.tangents import (
    convex_concave_tangents,
    least_deviation,
    linearise,
    reference_tangents,
)

_MOST_SOLVES = 80
#: Stop when the cost is estimated to lie this near its limit, relatively.
_TOLERANCE = 1e-6
#: Slack below this, in a model's units, is the solver's rounding.
_NO_SLACK = 1e-7
#: Prices of slack and of the relaxation's gap, relative to the cost.
_FIRST_PRICE, _LAST_PRICE = 1e2, 1e6
_FIRST_GAP_PRICE, _LAST_GAP_PRICE = 1e-4, 1e4


def run(
    problem: Problem,
    options: Options,
    deadline: float,
    solver: str,
    build: Callable[[Model], Program],
) -> Result:
    """Solve `problem` with the programs that `build` makes."""
    # Overflow shows as numbers that are not finite, which every later stage refuses.
    with np.errstate(all="ignore"):
        return _Procedure(problem, deadline, solver, build).run(options.linearisation == "one_shot")


class _Procedure:
    """The state that one solve carries from one convex program to the next."""

    def __init__(
        self, problem: Problem, deadline: float, solver: str, build: Callable[[Model], Program]
    ) -> None:
        self.problem, self.deadline, self.solver, self.build = problem, deadline, solver, build
        self.filtered = filter_covariances(problem.system, problem.start, problem.horizon)
        self.solves = 0
        self.best: Plan | None = None
        self.costs: list[float] = []  # of the certified plans
        self.slacks: list[float] = []  # summed, while some is left
        self.price = _FIRST_PRICE
        self.gap_price = 0.0
        self.gap_weight: Array | None = None
        self.rejections = 0

    def run(self, one_shot: bool) -> Result:
        try:
            self.start(one_shot)
            return self.iterate(one_shot)
        except OutOfTime:
            return self.result("failed", f"{self.solver} ran out of time")
        except (NoSolution, np.linalg.LinAlgError) as error:
            if self.best is None and (cause := self.diagnose(isinstance(error, Infeasible))):
                return self.result("infeasible", cause)
            return self.result("failed", f"{self.solver} broke down: {error}")

    def start(self, one_shot: bool) -> None:
        """Linearise at the plan without chance constraints."""
        problem = self.problem
        seconds_left(self.deadline)
        centre = first_guess(problem, *self.filtered, self.deadline)
        self.rescale(centre)
        if one_shot and len(self.model.margin) and not self.program.exact:
            centre = self.unconstrained(centre)
        margin, deviation = row_moments(problem, self.filtered[0], centre)
        self.tangents = reference_tangents(problem, deviation)
        if not one_shot:
            self.move_tangents(margin, deviation, self.tangents.quantile**2)
            self.tangents = dataclasses.replace(self.tangents, spacing=np.full(len(margin), 0.5))

    def iterate(self, one_shot: bool) -> Result:
        while self.solves < _MOST_SOLVES:
            solution = self.solve_convex()
            fixed = one_shot or (self.program.exact and not self.model.shares_risk)
            fixed = fixed or not len(solution.slack)
            reason = objection(self.problem, solution.plan)
            if solution.slack.max(initial=0.0) > _NO_SLACK:
                if not self.raise_price(solution):
                    return self.result("infeasible", self.name_row(solution, one_shot))
            else:
                converged = self.converged(solution.plan) or (fixed and self.settled(solution))
                if reason is None:
                    if self.best is None or solution.plan.cost < self.best.cost:
                        self.best = solution.plan
                    if converged:
                        return self.result("solved", "certified")
                elif converged or self.gap_price or self.rejections:
                    if self.best and self.best.cost <= (1 + 3 * _TOLERANCE) * solution.plan.cost:
                        return self.result("solved", "certified")
                    if (verdict := self.repair(solution, reason)) is not None:
                        return verdict
            if not fixed:
                moments = row_moments(self.problem, self.filtered[0], solution.claimed)
                self.move_tangents(*moments, solution.squared_quantile)
            if self.misfit(solution) > 300:
                self.rescale(solution.claimed)
            elif self.gap_price:
                self.gap_weight = gap_weights(solution.relaxed, self.problem.system.states)
        if solution.slack.max(initial=0.0) > _NO_SLACK:
            return self.result("infeasible", self.name_row(solution, one_shot))
        return self.result("failed", f"{self.solver} did not converge in {self.solves} solves")

    def solve_convex(self) -> Solution:
        s = np.maximum(self.tangents.deviation, least_deviation(self.model))
        self.tangents = dataclasses.replace(self.tangents, deviation=s)
        rows = linearise(self.model, self.tangents)
        gap = None if self.gap_weight is None else self.gap_price * self.gap_weight
        self.solves += 1
        return self.program.solve(rows, self.price * self.problem.horizon, gap, self.deadline)

    def unconstrained(self, centre: Moments) -> Moments:
        system = self.problem.system
        free = unchecked(
            self.problem,
            state_constraints=HalfSpaces.empty(system.states),
            input_constraints=HalfSpaces.empty(system.inputs),
        )
        model = scale(free, *self.filtered, centre)
        rows = linearise(model, reference_tangents(free, np.zeros(0)))
        self.solves += 1
        return self.build(model).solve(rows, 0.0, None, self.deadline).claimed

    def move_tangents(self, margin: Array, deviation: Array, squared_quantile: Array) -> None:
        self.tangents = convex_concave_tangents(
            self.problem, self.tangents, margin, deviation, squared_quantile
        )

    def rescale(self, centre: Moments) -> None:
        self.model = scale(self.problem, *self.filtered, centre)
        self.program = self.build(self.model)
        self.gap_weight = None

    def misfit(self, solution: Solution) -> float:
        """Return by what factor the solution's variances are off the model's units."""
        model, claimed = self.model, solution.claimed
        Sigma = model.T_inverse @ claimed.estimate_covariance @ model.T_inverse.mT
        Y = np.linalg.solve(model.S, np.linalg.solve(model.S, claimed.input_covariance).mT)
        return float(max(np.abs(Sigma).max(), np.abs(Y).max()))

    def raise_price(self, solution: Solution) -> bool:
        """Raise the price of slack unless it is falling fast. Return False once it is stuck."""
        total = float(solution.slack @ self.model.row_unit)
        last = self.slacks[-1] if self.slacks else math.inf
        self.slacks.append(total)
        if self.price >= _LAST_PRICE:
            return total < 0.97 * last
        if total > 0.3 * last:
            self.price *= 10 if total < 0.97 * last else 100
            self.price = min(self.price, _LAST_PRICE)
        return True

    def repair(self, solution: Solution, reason: str) -> Result | None:
        """Answer the certificate's objection to a solution without slack, or give up."""
        problem, plan = self.problem, solution.plan
        true = Moments(
            plan.mean, plan.feedforward, plan.estimate_covariance, solution.input_covariance
        )
        margin, deviation = row_moments(problem, self.filtered[0], true)
        if plan.state_risk > problem.risk.state or plan.input_risk > problem.risk.input:
            shortfall = np.sqrt(solution.squared_quantile) * deviation - margin
            shortfall = np.clip(shortfall, 0.0, 1e-5 * self.model.row_unit)
            back_off = self.tangents.back_off + 2 * shortfall
            self.tangents = dataclasses.replace(self.tangents, back_off=back_off)
        elif problem.goal.covariance_mode == "equal" and self.gap_price < _LAST_GAP_PRICE:
            self.gap_price = max(4 * self.gap_price, _FIRST_GAP_PRICE)
            return None
        self.rejections += 1
        if self.rejections % 3 == 0:
            self.rescale(solution.claimed)
        if self.rejections < 8:
            return None
        if self.gap_price >= _LAST_GAP_PRICE:
            return self.result(
                "infeasible",
                f"no feedback was found that spreads the state to goal.covariance, as "
                f"covariance_mode equal asks: {reason}. Use at_most unless the spread is wanted",
            )
        return self.result(
            "failed", f"the certificate rejected the plan from {self.solver}: {reason}"
        )

    def converged(self, plan: Plan) -> bool:
        """Note the cost of a plan without slack, and return whether it has stopped falling."""
        self.slacks.clear()
        self.costs.append(plan.cost)
        if len(self.costs) < 2:
            return False
        drops = -np.diff(self.costs[-3:])
        # Convergence is linear, so what is left to gain is a geometric series.
        rate = np.clip(drops[-1] / drops[0], 0.0, 0.9) if drops[0] > 0 else 0.0
        return bool(abs(drops[-1]) <= _TOLERANCE * (1 - rate) * plan.cost)

    def settled(self, solution: Solution) -> bool:
        return not self.gap_price and self.misfit(solution) <= 300

    def name_row(self, solution: Solution, one_shot: bool) -> str:
        cause = causes.violated_row(
            self.problem, solution.slack, solution.slack * self.model.row_unit
        )
        if one_shot and not self.program.exact:
            cause += ". One-shot linearisation is conservative: ccp may find a plan"
        return cause

    def diagnose(self, proven: bool) -> str | None:
        """With slack on every row, only the goal can make a program infeasible."""
        try:
            cause = causes.unreachable_goal(self.problem, *self.filtered)
        except np.linalg.LinAlgError:
            cause = None
        if cause is None and proven:
            return f"no feedback reaches goal.covariance at step {self.problem.horizon}"
        return cause

    def result(self, status: Literal["solved", "infeasible", "failed"], message: str) -> Result:
        """Whatever stops the procedure, a plan that is already certified stands."""
        if self.best is not None and status != "solved":
            status, message = "solved", "certified, but the search for a cheaper plan ended early"
        return Result(status, message, self.best, self.solver, self.solves)
