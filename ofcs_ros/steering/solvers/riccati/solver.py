"""The Riccati solver as Python sees it: attempts, the certificate, and messages."""

from __future__ import annotations

import dataclasses

import numpy as np

from ofcs_ros.steering.certificate import certify, evaluate, objection
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.deadline import Deadline, iteration_work
from ofcs_ros.steering.necessary import impossibility
from ofcs_ros.steering.plan import Policy, Result
from ofcs_ros.steering.problem import Problem
from ofcs_ros.steering.solvers.riccati import compiled, iteration
from ofcs_ros.steering.solvers.riccati.start import Solution
from ofcs_ros.steering.solvers.riccati.tuning import CAREFUL, COLD, WARM, Tuning
from ofcs_ros.steering.solvers.riccati.workspace import BUDGET, INPUT, ROW

_NAME = "riccati"
#: Setting up, starting and certifying cost about as much as this many iterations.
_SETUP_ITERATIONS = 3
#: Hard problems seldom converge in fewer, so a second attempt needs the work for this many.
_SECOND_ITERATIONS = 25
_EMPTY = np.zeros((0, 0))
_NOTHING = Solution(
    np.zeros(0, ROW),
    _EMPTY,
    np.zeros(0, BUDGET),
    _EMPTY,
    np.zeros(0),
    _EMPTY,
    _EMPTY,
    np.zeros((0, 0, 0)),
)


def solve(problem: Problem, deadline: Deadline, warm: Result | None) -> tuple[Result, bool]:
    """Solve by `deadline`. Also return whether the outcome is final.

    It is not final where another solver might still find a plan, or a cheaper one.
    """
    filtered = filter_covariances(problem.system, problem.start, problem.horizon)
    old = warm.multipliers if warm is not None else None
    attempts = [(_NOTHING, COLD), (_NOTHING, CAREFUL)]
    if isinstance(old, Solution):
        attempts.insert(0, (old, WARM))
    total, unfinished = 0, None
    work = problem_work(problem)
    for start, tuning in attempts:
        affordable = deadline.work / work - _SETUP_ITERATIONS
        if tuning is CAREFUL and affordable < _SECOND_ITERATIONS:
            break
        if affordable < 1:
            return _out_of_work(total), True
        limited = tuning
        if affordable < tuning.iterations:
            limited = tuning._replace(iterations=int(affordable))
        outcome, steps, solution = _run(problem, filtered, start, limited, deadline)
        deadline.work -= (steps + _SETUP_ITERATIONS) * work
        total += steps
        if outcome == iteration.OUT_OF_TIME:
            return Result("failed", "riccati ran out of time", None, _NAME, total), True
        policy = Policy(solution.mean, solution.control, solution.gain)
        result = certify(problem, policy, _NAME, total, solution, filtered)
        if result.plan is not None:
            if outcome == iteration.CONVERGED:
                return result, True
            unfinished = dataclasses.replace(result, message="certified, but not shown optimal")
        elif tuning is COLD:
            if (cause := impossibility(problem)) is not None:
                return Result("infeasible", cause, None, _NAME, total), True
            if outcome in (iteration.NO_ROOM, iteration.DIVERGED):
                break
            if steps == limited.iterations < tuning.iterations:
                return _out_of_work(total), True
    return unfinished or _diagnosis(problem, policy, solution, outcome, total), False


def _out_of_work(steps: int) -> Result:
    message = "no plan was found within the limit on work, which the solver clarabel does not have"
    return Result("infeasible", message, None, _NAME, steps)


def problem_work(problem: Problem) -> float:
    """Return the work of one iteration on `problem`."""
    rows = len(problem.state_constraints) + len(problem.input_constraints)
    return iteration_work(problem.horizon, rows)


def _run(
    problem: Problem,
    filtered: tuple[Array, Array],
    old: Solution,
    tuning: Tuning,
    deadline: Deadline,
) -> tuple[int, int, Solution]:
    system, cost, start, goal = problem.system, problem.cost, problem.start, problem.goal
    states, inputs, risk = problem.state_constraints, problem.input_constraints, problem.risk
    return compiled.run(
        (system.A, system.B, cost.Q, cost.R),
        cost.reference,
        (start.mean, start.estimate_covariance),
        filtered,
        (goal.mean, goal.covariance),
        goal.covariance_mode == "equal",
        (states.step, states.normal, states.offset, states.variance),
        (inputs.step, inputs.normal, inputs.offset, inputs.variance),
        (float(risk.state), float(risk.input)),
        risk.allocation == "optimal",
        old,
        tuning,
        deadline.time,
    )


def _diagnosis(
    problem: Problem, policy: Policy, solution: Solution, outcome: int, steps: int
) -> Result:
    """Name what stood in the way. Rows that cannot all hold are those whose prices ran away."""
    rows = solution.rows
    with np.errstate(all="ignore"):
        reach = rows["z"] * rows["sigma"]
        short = reach - rows["margin"]
        blame = np.nan_to_num(rows["near_price"] * short)
        reason = objection(problem, evaluate(problem, policy))
    if outcome == iteration.NO_ROOM:
        message = "goal.covariance leaves no room above what the sensor and the noise allow"
    elif len(rows) and (short > 1e-4 * (reach + np.abs(rows["margin"]))).any() and blame.max() > 0:
        culprits: dict[str, str] = {}
        inputs_so_far = np.cumsum(rows["kind"] == INPUT)
        for j in np.argsort(-blame)[: np.count_nonzero(blame > 0.01 * blame.max())]:
            kind = rows["kind"][j]
            source = problem.input_constraints if kind == INPUT else problem.state_constraints
            row = inputs_so_far[j] - 1 if kind == INPUT else j - inputs_so_far[j]
            name = source.name(int(row))
            culprits.setdefault(name, f"{name} at step {source.step[row]} by {short[j]:.3g}")
            if len(culprits) == 2:
                break
        message = "the last attempt broke " + ", and ".join(culprits.values())
    elif reason is not None and np.isfinite(policy.gain).all():
        message = f"the last attempt fell short: {reason}"
    else:
        return Result("failed", f"riccati did not converge in {steps} steps", None, _NAME, steps)
    return Result("infeasible", f"no plan was found: {message}", None, _NAME, steps)
