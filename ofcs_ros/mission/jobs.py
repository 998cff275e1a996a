"""The solves of a mission. A job holds all that it needs, so it can run on any thread."""

from __future__ import annotations

import abc
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ofcs_ros.mission.leg import Leg, Reserve, affordable, implausible, no_worse
from ofcs_ros.mission.stopping import come_to_rest
from ofcs_ros.planning.outcome import Cause, Planned
from ofcs_ros.planning.planner import plan_scenario
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.certificate import evaluate
from ofcs_ros.steering.plan import Options, Policy, Result
from ofcs_ros.steering.problem import Problem, Risk, unchecked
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
    """What a job found. `result` is None where it saw no need to solve."""

    result: Result | None
    #: Of a `PlanJob`: the outcome, then the law after the plan and how long that takes to stop.
    planned: Planned | None = None
    tail: tuple[Policy, int] | None = None
    #: Of a `ResolveJob`: the reserve if the plan is to be taken, and the running policy's risk.
    reserve: Reserve | None = None
    running_risk: float = 0.0
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Job(abc.ABC):
    """A solve whose plan would take over at `first_step`."""

    first_step: int
    options: Options

    def run(self) -> Answer:
        """Solve. Whatever goes wrong, a panic in a solver included, becomes a failed result."""
        began = time.perf_counter()
        try:
            answer = self._solve()
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:
            answer = failure(f"the solver broke down: {type(error).__name__}: {error}")
        return unchecked(answer, seconds=time.perf_counter() - began)

    @abc.abstractmethod
    def _solve(self) -> Answer: ...


def failure(message: str) -> Answer:
    return Answer(Result("failed", message))


@dataclass(frozen=True, eq=False)
class PlanJob(Job):
    """Plan from scratch: for a new goal, or after the running plan was given up."""

    task: Scenario
    #: What to turn to if `task` has no plan: another horizon, then a larger budget.
    other_horizon: int | None
    full_risk: Risk

    def _solve(self) -> Answer:
        deadline = time.monotonic() + self.options.time_limit
        attempts = list(self._attempts())
        for task in attempts:
            options = self.options if task is attempts[-1] else without_fallback(self.options)
            options = replace(options, time_limit=max(deadline - time.monotonic(), 1e-3))
            planned = plan_scenario(task, options)
            if planned.cause in _FINAL:
                break
        result, problem = planned.result, planned.problem
        if result.plan is None or problem is None:
            return Answer(result, planned)
        N = problem.horizon
        tail = come_to_rest(task, task.system.shifted(N), task.goal.mean, None, task.world)
        return Answer(result, planned, tail)

    def _attempts(self) -> Iterator[Scenario]:
        task = self.task
        yield task
        if task.horizon != self.other_horizon:
            yield (task := unchecked(task, horizon=self.other_horizon))
        if task.risk != self.full_risk:
            yield unchecked(task, risk=self.full_risk)


def without_fallback(options: Options) -> Options:
    """For a solve whose failure costs little: Clarabel would take many steps over it."""
    return replace(options, solver="riccati") if options.solver == "auto" else options


@dataclass(frozen=True, eq=False)
class ResolveJob(Job):
    """Solve the rest of a leg again, from the belief predicted for `first_step`.

    A routine re-solve must be no worse than the running policy in risk, final moments and cost.
    A *repair* may cost more: it pays off a debt, or, if `disturbed`, brings back a robot whose
    risk is over the budget or which will miss the goal.
    """

    leg: Leg
    rest: Problem
    policy: Policy
    budget: Risk
    routine: bool
    disturbed: bool

    def _solve(self) -> Answer:
        rest, reserve, budget = self.rest, self.leg.reserve, self.budget
        running = evaluate(rest, self.policy)
        problem = no_worse(rest, running, reserve)
        miss = running.mean[-1] - rest.goal.mean
        astray = self.disturbed and implausible(miss, rest.goal.covariance, 1.0)
        risky = running.state_risk > budget.state or running.input_risk > budget.input
        repair = reserve.state < 0 or astray or (self.disturbed and risky)
        if repair:
            left = (running.state_risk + reserve.state, running.input_risk + reserve.input)
            most = Risk(budget.state, budget.input) if self.disturbed and risky else Risk(0.5, 0.5)
            risk = affordable(budget, *left, most)
            mean = rest.goal.mean if astray else problem.goal.mean
            problem = unchecked(problem, risk=risk, goal=unchecked(problem.goal, mean=mean))
        elif not self.routine:
            return Answer(None)
        result = solve(problem, self.options, self.leg.warm)
        plan = result.plan
        if plan is None or not (repair or plan.cost <= running.cost):
            return Answer(result, running_risk=running.state_risk)
        after = reserve.after(rest.goal, running, plan)
        if repair:
            # What a disturbance added and the repair took away again was never promised.
            state, inputs = min(after.state, max(reserve.state, 0)), min(after.input, reserve.input)
            after = Reserve(state, max(inputs, 0.0), reserve.moment)
        elif min(after.state, after.input) < 0:  # by rounding only, which is no debt
            after = Reserve(max(after.state, 0.0), max(after.input, 0.0), after.moment)
        return Answer(result, reserve=after, running_risk=running.state_risk)
