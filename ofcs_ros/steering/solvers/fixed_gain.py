"""Steering with a gain that is given. It is for comparisons: it shows what optimised gains buy.

The gain fixes every variance. What is left is a problem without noise, whose rows have those
variances as their own, and the Riccati solver finds its mean and its risk allocation.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ofcs_ros.steering.certificate import certify, evaluate
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Options, Policy, Result
from ofcs_ros.steering.problem import HalfSpaces, Problem, unchecked
from ofcs_ros.steering.solvers.riccati import solver as riccati

_NAME = "fixed gain"


@dataclass(frozen=True)
class FixedGain(Options):
    gain: Array = field(kw_only=True, compare=False)


def solve(problem: Problem, gain: Array, deadline: Deadline, warm: Result | None) -> Result:
    N, (m, n) = problem.horizon, gain.shape
    gains, none = np.broadcast_to(gain, (N, m, n)), np.zeros((n, n))
    spread = evaluate(problem, Policy(np.zeros((N + 1, n)), np.zeros((N, m)), gains))
    certain = unchecked(
        problem,
        system=unchecked(problem.system, G=0 * problem.system.G),
        start=unchecked(problem.start, estimate_covariance=none, error_covariance=none),
        goal=unchecked(problem.goal, covariance_mode="at_most"),
        state_constraints=_widened(problem.state_constraints, spread.state_covariance),
        input_constraints=_widened(
            problem.input_constraints, gain @ spread.estimate_covariance @ gain.T
        ),
    )
    found = riccati.solve(certain, deadline, warm)[0]
    if found.plan is None:
        return found
    policy = Policy(found.plan.mean, found.plan.feedforward, gains)
    result = certify(problem, policy, _NAME, found.iterations, found.multipliers)
    # Only the final covariance can be at fault, and no other mean would change that.
    return result if result.plan else Result("infeasible", result.message, None, _NAME)


def _widened(rows: HalfSpaces, covariances: Array) -> HalfSpaces:
    added = np.einsum("ji,jik,jk->j", rows.normal, covariances[rows.step], rows.normal)
    return unchecked(rows, variance=rows.variance + added)
