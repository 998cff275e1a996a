"""The certificate. No solver is trusted: every figure of a plan is recomputed from its policy."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.steering import propagation
from ofcs_ros.steering.checks import Array, check_shape
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.plan import Plan, Policy, Result
from ofcs_ros.steering.problem import HalfSpaces, Problem


def tails(rows: HalfSpaces, mean: Array, covariance: Array) -> Array:
    """Return each row's chance of violation, given the moments at each step."""
    if len(rows) and rows.step[-1] >= min(len(mean), len(covariance)):
        raise IndexError(f"a row at step {rows.step[-1]} lies past the moments given")
    return _tails(rows, np.ascontiguousarray(mean), np.ascontiguousarray(covariance))[0]


def _tails(rows: HalfSpaces, mean: Array, covariance: Array) -> tuple[Array, float]:
    return propagation.row_tails(
        rows.step, rows.normal, rows.offset, rows.variance, mean, covariance
    )


def evaluate(problem: Problem, policy: Policy, filtered: tuple[Array, Array] | None = None) -> Plan:
    """Propagate `policy` from the problem's start, with no verdict.

    The plan returned is the same control law, written about its closed-loop mean. `filtered`
    is the problem's `filter_covariances`, where the caller has them.
    """
    system, cost, start, N = problem.system, problem.cost, problem.start, problem.horizon
    _, n, m = system.B.shape
    gain = np.ascontiguousarray(policy.gain, np.float64)
    check_shape("gain", gain, (N, m, n))
    check_shape("mean", policy.mean, (N + 1, n))
    check_shape("feedforward", policy.feedforward, (N, m))
    error, injected = filtered or filter_covariances(system, start, N)
    mean, control, estimate, control_covariance, expected_cost = propagation.closed_loop(
        system.A,
        system.B,
        cost.Q,
        cost.R,
        cost.reference,
        start.mean,
        start.estimate_covariance,
        error,
        injected,
        np.ascontiguousarray(policy.mean, np.float64),
        np.ascontiguousarray(policy.feedforward, np.float64),
        gain,
    )
    state_tails, state_risk = _tails(problem.state_constraints, mean, estimate + error)
    input_tails, input_risk = _tails(problem.input_constraints, control, control_covariance)
    return Plan(
        mean=mean,
        feedforward=control,
        gain=gain,
        estimate_covariance=estimate,
        error_covariance=error,
        cost=expected_cost,
        state_tails=state_tails,
        input_tails=input_tails,
        state_risk=state_risk,
        input_risk=input_risk,
    )


def objection(problem: Problem, plan: Plan) -> str | None:
    """Return why `plan` does not solve `problem`, or None if it does. Risk has no tolerance."""
    if not math.isfinite(plan.cost + plan.state_risk + plan.input_risk):
        return "its figures are not finite"
    goal, risk = problem.goal, problem.risk
    for kind, rows, row_tails, total, budget in (
        ("state", problem.state_constraints, plan.state_tails, plan.state_risk, risk.state),
        ("input", problem.input_constraints, plan.input_tails, plan.input_risk, risk.input),
    ):
        if total > budget:
            worst = int(np.argmax(row_tails))
            return (
                f"its {kind} risk {total:.6g} is over the budget {budget:.6g}, most of all at "
                f"{rows.name(worst)} at step {rows.step[worst]} ({row_tails[worst]:.3g})"
            )
    missed, over, under = propagation.goal_misses(
        plan.mean, plan.estimate_covariance, plan.error_covariance, goal.mean, goal.covariance
    )
    if missed >= 0:
        miss = plan.mean[-1, missed] - goal.mean[missed]
        return f"its final mean misses the goal by {miss:.3g} in state {missed}"
    if over or (under and goal.covariance_mode == "equal"):
        variances = ", ".join(f"{value:.6g}" for value in plan.state_covariance[-1].diagonal())
        side = "over" if over else "under"
        return f"its final covariance, with variances {variances}, is {side} the goal's"
    return None


def certify(
    problem: Problem,
    policy: Policy,
    solver: str,
    iterations: int = 0,
    multipliers: object = None,
    filtered: tuple[Array, Array] | None = None,
) -> Result:
    """Return a solved result if `policy` passes, and a failed one that says why if not."""
    plan = evaluate(problem, policy, filtered)
    if (reason := objection(problem, plan)) is not None:
        message = f"the certificate rejected the plan from {solver}: {reason}"
        return Result("failed", message, None, solver, iterations)
    return Result("solved", "certified", plan, solver, iterations, False, multipliers)
