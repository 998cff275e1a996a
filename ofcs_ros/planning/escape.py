"""A way out for a robot that starts in free space, but inside its risk margin.

The first steps' risk is then beyond any plan's control. Those rows are eased to what the reference
achieves, and the eased problem is solved within the usual budget. The plan is then certified
against the true rows, under a budget raised to exactly the risk that it has there.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ofcs_ros.planning.outcome import Cause, Planned, refusal
from ofcs_ros.planning.search.margins import Margins
from ofcs_ros.steering.certificate import evaluate, objection, tails
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Result
from ofcs_ros.steering.problem import HalfSpaces, Problem, unchecked


@dataclass(frozen=True, eq=False)
class Escape:
    """The reference path's risk until it leaves the margin, and the corridor's rows eased ever more."""

    risk: float
    eased: tuple[HalfSpaces, ...]


def find_escape(
    problem: Problem, faces: HalfSpaces, mean: Array, covariance: Array, margins: Margins
) -> Escape | None:
    """Return the escape that the path `mean` makes, or None if it needs or makes none."""
    normal, step, risk, sigmas = faces.normal, faces.step, problem.risk, margins.state_sigmas
    if risk.allocation == "uniform":
        sigmas = max(sigmas, -ndtri(max(risk.state / len(problem.state_constraints), 1e-300)))
    slack = faces.offset - (normal * mean[step]).sum(axis=1)
    variance = np.einsum("ji,jik,jk->j", normal, covariance[step], normal) + faces.variance
    deviation = np.sqrt(np.maximum(variance, 0.0))
    # A start that is known exactly has no margin yet, but soon will.
    soon = np.sqrt(np.maximum(((normal[:, :2] @ margins.wanted) * normal[:, :2]).sum(axis=1), 0.0))
    # The reference path runs exactly on its margin wherever it can, which in its first steps it cannot.
    inside = slack < np.where(step < 2, 1.02, 0.95) * np.maximum(sigmas * deviation, soon)
    inside_at = np.bincount(step[inside], minlength=len(mean) + 1) > 0
    rows = inside & (step < inside_at.argmin())
    # A path that first gets much nearer is an approach, which stopping answers better.
    if not rows.any() or slack[rows].min() <= max(0.5 * slack[step == 0].min(), 0.0):
        return None

    def eased(kept: float) -> HalfSpaces:
        # Nothing can be done about step 0, so its rows are to take no part of the budget.
        wanted = np.where(step == 0, max(kept, 9.0), kept) * deviation
        return unchecked(faces, offset=faces.offset + rows * np.maximum(wanted - slack, 0.0))

    ladder = [sigmas + 0.3]
    if risk.allocation == "optimal":
        # These rows would take the whole budget unless the plan leaves faster than the reference path.
        ladder.insert(0, -ndtri(max(risk.state / max(int((rows & (step > 0)).sum()), 4), 1e-300)))
    return Escape(float(tails(faces, mean, covariance)[rows].sum()), tuple(map(eased, ladder)))


def at_true_risk(problem: Problem, eased: Result) -> Planned:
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
        if plan.state_risk >= 1:
            message += " (a sum of tails: from 1 on, it promises nothing for the first steps)"
        # A sum of tails can pass the 0.5 that a user may ask for.
        problem = unchecked(problem, risk=unchecked(problem.risk, state=plan.state_risk))
    # With its mean beyond a face, the path would have left the free space.
    if plan.state_tails.max() >= 0.5 or objection(problem, plan) is not None:
        return refusal(Cause.INFEASIBLE, "no way out of the risk margin at the start was found")
    return Planned(replace(eased, message=message, plan=plan), problem, budget_raised=raised)
