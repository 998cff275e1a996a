"""A way out for a robot that starts in free space, but inside its risk margin.

The first steps' risk is then beyond any plan's control. Those rows are eased to what the sketch
achieves, and the eased problem is solved within the usual budget. The plan is then certified
against the true rows, under a budget raised to exactly the risk that it has there.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.steering.certificate import evaluate, objection, tails
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Result
from ofcs_ros.steering.problem import HalfSpaces, Problem, unchecked
from ofcs_ros.world.margins import Margins
from ofcs_ros.world.outcome import Planned


@dataclass(frozen=True, eq=False)
class Escape:
    """The corridor's rows that lie inside the margin from step 0 on, and their sum of tails."""

    rows: NDArray[np.bool_]
    risk: float
    eased: HalfSpaces


def find_escape(
    faces: HalfSpaces, mean: Array, covariance: Array, margins: Margins, uniform: bool
) -> Escape | None:
    """Return the escape that the path `mean` makes, or None if it needs or makes none."""
    normal, step = faces.normal, faces.step
    slack = faces.offset - (normal * mean[step]).sum(axis=1)
    variance = np.einsum("ji,jik,jk->j", normal, covariance[step], normal) + faces.variance
    deviation = np.sqrt(np.maximum(variance, 0.0))
    # A start that is known exactly has no margin yet, but soon will.
    soon = np.sqrt(np.maximum(((normal[:, :2] @ margins.wanted) * normal[:, :2]).sum(axis=1), 0.0))
    inside = slack < 0.95 * np.maximum(margins.state_sigmas * deviation, soon)
    inside_at = np.bincount(step[inside], minlength=len(mean) + 1) > 0
    rows = inside & (step < inside_at.argmin())
    # A path that first gets much nearer is an approach, which stopping answers better.
    if not rows.any() or slack[rows].min() <= max(0.5 * slack[step == 0].min(), 0.0):
        return None
    sigmas = np.where(step == 0, 9.0, margins.state_sigmas + (0.3 if uniform else -0.3))
    shift = np.where(rows, np.maximum(sigmas * deviation - slack, 0.0), 0.0)
    risk = float(tails(faces, mean, covariance)[rows].sum())
    return Escape(rows, risk, unchecked(faces, offset=faces.offset + shift))


def at_true_risk(problem: Problem, eased: Result) -> Planned | None:
    """Return the plan of the eased problem, certified against the true `problem`."""
    assert eased.plan is not None
    plan, budget = evaluate(problem, eased.plan), problem.risk.state
    message, raised = eased.message, plan.state_risk > budget
    if raised:
        worst = problem.state_constraints.name(int(plan.state_tails.argmax()))
        message = (
            f"the start lies inside the risk margin of {worst}: the way out is certified at a "
            f"risk of {plan.state_risk:.3g}, over the budget {budget:.3g}"
        )
        # A sum of tails can pass the 0.5 that a user may ask for.
        problem = unchecked(problem, risk=unchecked(problem.risk, state=plan.state_risk))
    # With its mean beyond a face, the path would have left the free space.
    if plan.state_tails.max() >= 0.5 or objection(problem, plan) is not None:
        return None
    return Planned(replace(eased, message=message, plan=plan), problem, budget_raised=raised)
