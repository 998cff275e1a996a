"""A running plan, and the ledger that keeps its promises while it is re-solved.

Let R be the sum of the running policy's remaining tails, given all that has been measured, and
S the reserve. Measurements move R but not its expectation, and a re-solve that changes R by d
changes S by -d. So the expected number of violations never grows past the first R + S, the
budget. The final second moment about the goal has a reserve of its own. See docs/risk.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ofcs_ros.mission.schedule import Schedule
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Plan, Result
from ofcs_ros.steering.problem import Goal, Problem, Risk, Start, System, unchecked
from ofcs_ros.world.obstacles import World

#: A new plan in mid-mission gets at least this share of the budget, whatever is left.
LEAST_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Reserve:
    """What is promised but not spent. A negative risk is a debt, left by a changed world."""

    state: float
    input: float
    moment: Array

    def after(self, goal: Goal, old: Plan, new: Plan) -> Reserve:
        """Return the reserve once `new` has replaced `old`. Both start from the same belief."""
        return Reserve(
            self.state + old.state_risk - new.state_risk,
            self.input + old.input_risk - new.input_risk,
            self.moment + second_moment(goal, old) - second_moment(goal, new),
        )


@dataclass(frozen=True, eq=False)
class Leg:
    """The rows that the schedule is certified against, from `first_step` to `end_step`."""

    first_step: int
    problem: Problem
    world: World  # as at `first_step`
    reserve: Reserve
    warm: Result  # the latest solve
    tail: Schedule  # the stop or hold that follows
    rest_step: int

    @property
    def end_step(self) -> int:
        return self.first_step + self.problem.horizon

    def rest(self, step: int, start: Start, system: System, first_row: int = 1) -> Problem:
        """Return what is left at `step`, where `system` begins.

        No later input changes the state rows of that step itself; `first_row` = 0 keeps them.
        """
        problem, done = self.problem, step - self.first_step
        return unchecked(
            problem,
            horizon=problem.horizon - done,
            system=system,
            cost=problem.cost.shifted(done),
            start=start,
            state_constraints=problem.state_constraints.shifted(done, first_row),
            input_constraints=problem.input_constraints.shifted(done),
        )


def second_moment(goal: Goal, plan: Plan) -> Array:
    """Return E (x[N] - goal) (x[N] - goal)'."""
    miss = plan.mean[-1] - goal.mean
    moment: Array = miss[:, None] * miss + plan.estimate_covariance[-1] + plan.error_covariance[-1]
    return moment


def implausible(miss: Array, covariance: Array, sigmas: float) -> bool:
    """Tell whether `miss` is `sigmas` longer than a typical draw with this covariance."""
    length = miss @ np.linalg.lstsq(covariance, miss, rcond=None)[0]
    return not length <= (np.sqrt(len(miss)) + sigmas) ** 2


def first_reserve(problem: Problem, plan: Plan) -> Reserve:
    """Return what `plan` leaves unspent of `problem`."""
    risk, goal = problem.risk, problem.goal
    unspent = goal.covariance - second_moment(goal, plan)
    return Reserve(risk.state - plan.state_risk, risk.input - plan.input_risk, unspent)


def no_worse(rest: Problem, running: Plan, reserve: Reserve) -> Problem:
    """Return the re-solve's problem: do as well as `running`, with a share of the reserve."""
    share = min(2 / rest.horizon, 0.5)
    spread = running.estimate_covariance[-1] + running.error_covariance[-1]
    goal = unchecked(
        rest.goal,
        mean=running.mean[-1],
        covariance=spread + share * reserve.moment,
        covariance_mode="at_most",
    )
    state = running.state_risk + share * reserve.state
    inputs = running.input_risk + share * reserve.input
    return unchecked(rest, goal=goal, risk=Risk(_budget(state), _budget(inputs)))


def affordable(budget: Risk, state: float, inputs: float, most: Risk) -> Risk:
    """Return the budgets for a new plan in mid-mission, when this much is left of `budget`."""
    return Risk(
        min(max(state, LEAST_SHARE * budget.state), most.state),
        min(max(inputs, LEAST_SHARE * budget.input), most.input),
        most.allocation,
    )


def _budget(risk: float) -> float:
    return min(risk, 0.5) if risk > 1e-300 else 1e-300
