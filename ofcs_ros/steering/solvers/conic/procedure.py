"""The convex-concave procedure (paper, Appendix B), around any of the convex programs.

The paper needs a feasible start and gives none. Here every row has slack, at a price that rises
until the slack is gone; slack that stays means that no plan was found.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from ofcs_ros.steering.certificate import objection
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Options, Plan, Result
from ofcs_ros.steering.problem import HalfSpaces, Problem, unchecked
from ofcs_ros.steering.solvers.conic import causes, tangents
from ofcs_ros.steering.solvers.conic.backend import Infeasible, NoSolution, OutOfTime, seconds_left
from ofcs_ros.steering.solvers.conic.guess import Moments, first_guess
from ofcs_ros.steering.solvers.conic.program import Program, Solution
from ofcs_ros.steering.solvers.conic.relaxation import GapPenalty, falls_short
from ofcs_ros.steering.solvers.conic.scaling import Model, row_moments, scale

ENDED_EARLY = "certified, but the search for a cheaper plan ended early"

_MOST_SOLVES = 100
_MOST_REPAIRS = 8
#: Stop when the cost is estimated to lie this near its limit, relatively.
_TOLERANCE = 1e-6
#: Slack below this, in a model's units, is the solver's rounding.
_NO_SLACK = 1e-7
#: Prices of a unit of slack, in multiples of the whole cost.
_FIRST_PRICE, _LAST_PRICE = 1e1, 1e5
#: Choose new units when variances are this far from the model's.
_MOST_MISFIT = 300.0


def run(
    problem: Problem,
    options: Options,
    deadline: Deadline,
    solver: str,
    build: Callable[[Model], Program],
    exact: bool = False,
) -> Result:
    """Solve `problem` with the programs that `build` makes.

    Those are `exact` if they hold a row at a fixed quantile with no linearisation.
    """
    exact = exact and problem.risk.allocation == "uniform"
    one_shot = options.linearisation == "one_shot" and not exact
    procedure = _Procedure(problem, one_shot, exact, deadline, solver, build)
    # Overflow shows as numbers that are not finite, which every later stage refuses.
    with np.errstate(all="ignore"):
        try:
            return procedure.run()
        except OutOfTime:
            return procedure.result("failed", f"{solver} ran out of time")
        except (NoSolution, np.linalg.LinAlgError) as error:
            return procedure.broken(error)


class _Procedure:
    """The state that one solve carries from one convex program to the next."""

    model: Model
    program: Program
    tangents: tangents.Tangents

    def __init__(
        self,
        problem: Problem,
        one_shot: bool,
        exact: bool,
        deadline: Deadline,
        solver: str,
        build: Callable[[Model], Program],
    ) -> None:
        self.problem, self.one_shot, self.deadline = problem, one_shot, deadline
        self.exact, self.solver, self.build = exact, solver, build
        self.error, self.injected = filter_covariances(
            problem.system, problem.start, problem.horizon
        )
        self.solves = self.repairs = 0
        self.best: Plan | None = None
        self.costs: list[float] = []  # of the solutions without slack
        # A low price lets a poor first tangent give way, and exact rows have none.
        self.price = _FIRST_PRICE * (10 if exact else 1)
        self.slack = math.inf  # of the last solution, summed
        self.unmet: str | None = None  # what it failed to do
        self.gap = GapPenalty()

    def run(self) -> Result:
        self.start()
        while self.solves < _MOST_SOLVES:
            solution = self.solve_convex()
            if not self.rows_are_final:
                self.move_tangents(solution)
            if solution.slack.max(initial=0.0) > _NO_SLACK:
                verdict = self.judge_slack(solution)
            else:
                verdict = self.judge_plan(solution)
            if verdict is not None:
                return verdict
            if self.misfits(solution):
                self.rescale(solution.claimed)
            elif self.gap.price:
                self.gap.follow(solution.relaxed, self.problem.system.states)
        if self.unmet is not None:
            return self.result("infeasible", self.unmet)
        return self.result("failed", f"{self.solver} did not converge in {self.solves} solves")

    def start(self) -> None:
        """Linearise at the plan without chance constraints."""
        problem = self.problem
        seconds_left(self.deadline)
        centre = first_guess(problem, self.error, self.injected, self.deadline)
        if self.one_shot and len(problem.state_constraints) + len(problem.input_constraints):
            centre = self.solve_without_rows(centre)
        margin, deviation = row_moments(problem, self.error, centre)
        if self.exact:  # so that no tangent shapes the units
            self.tangents = tangents.reference_tangents(problem, np.full_like(margin, 1e30))
        elif self.one_shot:
            self.tangents = tangents.reference_tangents(problem, deviation)
        else:
            self.tangents = tangents.first_tangents(problem, margin, deviation)
        self.rescale(centre)

    def solve_without_rows(self, centre: Moments) -> Moments:
        free = unchecked(
            self.problem,
            state_constraints=HalfSpaces.empty(self.problem.system.states),
            input_constraints=HalfSpaces.empty(self.problem.system.inputs),
        )
        none = tangents.reference_tangents(free, np.zeros(0))
        model = scale(free, self.error, self.injected, centre, none.deviation)
        self.solves += 1
        rows = tangents.linearise(model, none)
        return self.build(model).solve(rows, 1.0, None, self.deadline).claimed

    def rescale(self, centre: Moments) -> None:
        self.model = scale(self.problem, self.error, self.injected, centre, self.tangents.deviation)
        seconds_left(self.deadline)
        self.program = self.build(self.model)
        self.gap.forget()

    def solve_convex(self) -> Solution:
        s = np.maximum(self.tangents.deviation, self.model.least_deviation)
        self.tangents = replace(self.tangents, deviation=s)
        rows = tangents.linearise(self.model, self.tangents)
        self.solves += 1
        price = self.price * self.problem.horizon  # the model's cost is about one a step
        return self.program.solve(rows, price, self.gap.weight, self.deadline)

    @property
    def rows_are_final(self) -> bool:
        return self.one_shot or self.exact or not len(self.model.margin)

    def move_tangents(self, solution: Solution) -> None:
        margin, deviation = row_moments(self.problem, self.error, solution.claimed)
        self.tangents = tangents.convex_concave_tangents(
            self.problem, self.tangents, margin, deviation, solution.squared_quantile
        )

    def misfits(self, solution: Solution) -> bool:
        return self.model.misfit(solution.claimed, self.tangents.deviation) > _MOST_MISFIT

    def regrowing(self, solution: Solution) -> bool:
        """Tell whether a variance is coming back from near zero, too small yet to move the cost."""
        growing = self.tangents.drift.max(initial=0.0) > 0.1 or self.misfits(solution)
        return growing and not _converged(self.costs[:-5])

    def judge_slack(self, solution: Solution) -> Result | None:
        """Raise the price of slack unless it is falling fast, and give up once it is stuck."""
        shortfall = solution.slack * self.model.row_unit
        self.unmet = causes.violated_row(self.problem, solution.slack, shortfall)
        if self.one_shot:
            self.unmet += ". One-shot linearisation is conservative: ccp may find a plan"
        last, self.slack = self.slack, float(shortfall.sum())
        stuck = self.slack > 0.97 * last
        if stuck and self.price >= _LAST_PRICE:
            return self.result("infeasible", self.unmet)
        if self.slack > 0.3 * last or self.rows_are_final:
            self.price = min(self.price * (100 if stuck else 10), _LAST_PRICE)
        return None

    def judge_plan(self, solution: Solution) -> Result | None:
        """Keep the best certified plan, and stop once the cost has converged."""
        plan = solution.plan
        self.slack, self.unmet = math.inf, None
        self.costs.append(plan.cost)
        if self.rows_are_final and not self.gap.price:
            converged = True
        else:
            converged = _converged(self.costs) and not self.regrowing(solution)
        if (reason := objection(self.problem, plan)) is None:
            cheaper = self.best is None or plan.cost < self.best.cost
            self.best = plan if cheaper else self.best
            self.gap.reward(cheaper)
            return self.result("solved", "certified") if converged else None
        rises = (np.diff(self.costs) > 0).sum()  # rounding can keep the cost from ever settling
        if not (converged or rises >= 3 or self.gap.price or self.repairs):
            return None  # early solutions are often rounded badly, and are left behind anyway
        if converged and self.best and abs(self.best.cost / plan.cost - 1) <= 3 * _TOLERANCE:
            return self.result("solved", "certified")
        return self.repair(solution, reason)

    def repair(self, solution: Solution, reason: str) -> Result | None:
        """Answer the certificate's objection to a solution without slack, or give up."""
        problem, plan = self.problem, solution.plan
        self.unmet = f"no plan was found that passes the certificate. Of the last, {reason}"
        if plan.state_risk > problem.risk.state or plan.input_risk > problem.risk.input:
            margin, deviation = row_moments(problem, self.error, solution.propagated)
            shortfall = np.sqrt(solution.squared_quantile) * deviation - margin
            rounding = np.clip(shortfall, 0.0, 1e-5 * self.model.row_unit)
            self.tangents = replace(self.tangents, back_off=self.tangents.back_off + 2 * rounding)
        elif falls_short(problem, plan):
            self.unmet = causes.unspread(reason)
            if not self.gap.exhausted:
                self.gap.raise_price()
                return None
        self.repairs += 1
        if self.repairs < _MOST_REPAIRS:
            if self.repairs % 3 == 2:
                self.rescale(solution.claimed)
            return None
        return self.result("infeasible", self.unmet)

    def broken(self, error: Exception) -> Result:
        """Return the outcome when a convex program gives nothing."""
        # High prices are what breaks a program, and they come of a demand that stays unmet.
        cause = self.unmet if self.price > 10 * _FIRST_PRICE or self.gap.price else None
        if self.unmet is None and not self.costs:
            # With slack on every row, only the goal can make a program infeasible.
            proven = isinstance(error, Infeasible)
            cause = causes.unreachable_goal(self.problem, self.error, self.injected, proven)
        if cause is not None:
            return self.result("infeasible", cause)
        return self.result("failed", f"{self.solver} broke down: {error}")

    def result(self, status: Literal["solved", "infeasible", "failed"], message: str) -> Result:
        """Whatever stops the procedure, a plan that is already certified stands."""
        if self.best is not None and status != "solved":
            status, message = "solved", ENDED_EARLY
        return Result(status, message, self.best, self.solver, self.solves)


def _converged(costs: list[float]) -> bool:
    if len(costs) < 2:
        return False
    drops = np.abs(np.diff(costs[-3:]))
    # Convergence is linear, so what is left to gain is a geometric series.
    rate = min(drops[-1] / drops[0], 0.9) if drops[0] > 0 else 0.0
    return bool(drops[-1] <= _TOLERANCE * (1 - rate) * costs[-1] + 1e-300)
