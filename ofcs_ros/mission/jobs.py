"""The solves of a mission. A job holds all that it needs, so it can run on any thread."""

from __future__ import annotations

import abc
import time
from dataclasses import dataclass, replace

import numpy as np

from ofcs_ros.mission.motion import Motion
from ofcs_ros.mission.situation import Situation
from ofcs_ros.planning.outcome import Cause, Planned
from ofcs_ros.planning.partial.planner import Course, plan_known_part
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.certificate import evaluate
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Options, Plan, Policy, Result
from ofcs_ros.steering.problem import Goal, Problem, Risk, unchecked
from ofcs_ros.steering.solve import solve

#: Causes that neither more time nor more risk can cure.
_FINAL = (
    Cause.NONE,
    Cause.START_IN_COLLISION,
    Cause.START_OFF_MAP,
    Cause.GOAL_OFF_MAP,
    Cause.NO_ROUTE,
)


@dataclass(frozen=True, eq=False)
class Answer:
    """What a job found."""

    result: Result
    #: Of a `PlanJob`.
    planned: Planned | None = None
    #: Of a `ResolveJob` whose plan is worth taking: what that adds to the final second moment.
    added_moment: Array | None = None
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Job(abc.ABC):
    """A solve whose plan would take over from `basis` at `first_step`."""

    first_step: int
    basis: Motion
    #: What was known, and what was committed, when it was handed out for this `first_step`.
    situation: Situation
    committed: Motion | None
    options: Options
    #: Cancelling it, from any thread, ends the solve.
    deadline: Deadline

    def run(self) -> Answer:
        """Solve. Whatever goes wrong, a panic in a solver included, becomes a failed result."""
        began = time.perf_counter()
        try:
            answer = failure("the solve was given up") if self.deadline.passed else self._solve()
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:
            answer = failure(f"the solver broke down: {type(error).__name__}: {error}")
        return unchecked(answer, seconds=time.perf_counter() - began)

    @abc.abstractmethod
    def _solve(self) -> Answer: ...


def failure(message: str) -> Answer:
    return Answer(Result("failed", message))


def risky_stop(answer: Answer, risk: float, at_goal: bool) -> Answer:
    """Return the refusal of a plan because of the stop that would follow it."""
    message = f"the stop at the end of what is known has a risk of {min(risk, 1):.2g}"
    if at_goal:
        message = (
            f"the robot cannot stop safely after a goal with this velocity: the stop has a "
            f"risk of {min(risk, 1):.2g}. Lower the speed in goal.mean, or move the goal"
        )
    assert answer.planned is not None
    result = Result("infeasible", message)
    return Answer(result, replace(answer.planned, result=result, cause=Cause.INFEASIBLE))


def without_fallback(options: Options) -> Options:
    """For a solve whose failure costs little: Clarabel would take many steps over it."""
    return replace(options, solver="riccati") if options.solver == "auto" else options


@dataclass(frozen=True, eq=False)
class PlanJob(Job):
    """Plan from scratch: for a new goal, after the active plan was given up, or to go beyond it."""

    #: Tried in turn, until one has a plan.
    tasks: tuple[Scenario, ...]
    course: Course

    def _solve(self) -> Answer:
        for task in self.tasks:
            options = self.options if task is self.tasks[-1] else without_fallback(self.options)
            planned = plan_known_part(task, options, self.deadline, self.course)
            if planned.cause in _FINAL or self.deadline.passed:
                break
        return Answer(planned.result, planned)


@dataclass(frozen=True, eq=False)
class ResolveJob(Job):
    """Solve the rest of the active plan again, from the belief predicted for `first_step`.

    A routine re-solve must be no worse than the running policy in final moments and cost. A
    *repair* may cost more: it brings the risk down, or a disturbed robot back to its goal.
    """

    rest: Problem
    policy: Policy
    warm: Result
    #: What the state risk and the input risk may change by. Each pair is tried in turn. With
    #: none, `rest` keeps its own budgets and final covariance.
    changes: tuple[Array, ...]
    #: What the final covariance may grow by.
    spare_moment: Array
    repair: bool
    #: Aim at the goal, and not at the running policy's final mean.
    astray: bool

    def _solve(self) -> Answer:
        rest, running = self.rest, evaluate(self.rest, self.policy)
        result = Result("infeasible", "the steps that are fixed take all the risk that is left")
        if not self.changes:
            goal = unchecked(rest.goal, mean=running.mean[-1])
            result = solve(
                unchecked(rest, goal=goal), self.options, self.warm, deadline=self.deadline
            )
        for change in self.changes:
            if running.state_risk + change[0] < 0 or running.input_risk + change[1] < 0:
                continue
            problem = no_worse(rest, running, change, self.spare_moment, self.astray)
            if (result := solve(problem, self.options, self.warm, deadline=self.deadline)).plan:
                break
        plan = result.plan
        if plan is None or not (self.repair or plan.cost <= running.cost):
            return Answer(result)
        added = second_moment(rest.goal, plan) - second_moment(rest.goal, running)
        return Answer(result, added_moment=0 * added if self.repair else added)


def no_worse(
    rest: Problem, running: Plan, change: Array, spare_moment: Array, astray: bool = False
) -> Problem:
    """Return the problem of doing as well as `running`, give or take what is allowed."""
    spread = running.estimate_covariance[-1] + running.error_covariance[-1]
    mean = rest.goal.mean if astray else running.mean[-1]
    goal = unchecked(
        rest.goal, mean=mean, covariance=spread + spare_moment, covariance_mode="at_most"
    )
    budgets = np.clip(np.array([running.state_risk, running.input_risk]) + change, 1e-300, 0.5)
    return unchecked(rest, goal=goal, risk=Risk(float(budgets[0]), float(budgets[1])))


def reserve_share(horizon: int) -> float:
    """Return the share of a reserve that one routine re-solve may spend, so that it lasts."""
    return min(2 / horizon, 0.5)


def second_moment(goal: Goal, plan: Plan) -> Array:
    """Return E (x[N] - goal) (x[N] - goal)'."""
    miss = plan.mean[-1] - goal.mean
    moment: Array = miss[:, None] * miss + plan.estimate_covariance[-1] + plan.error_covariance[-1]
    return moment
