"""A way out for a robot that starts in free space, but inside its risk margin.

The first steps' risk is then beyond any plan's control. Those rows are eased to what the reference
path achieves, and the eased problem is solved within the usual budget. The plan is then certified
against the true rows, under a budget raised to exactly the risk that it has there.

That is granted for about a second. A longer way out needs the user's consent, `risk.escape`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ofcs_ros.planning.causes import rounded_up
from ofcs_ros.planning.outcome import Cause, Planned, refusal
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search.margins import Margins, spread
from ofcs_ros.steering.certificate import evaluate, objection, tails
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Result
from ofcs_ros.steering.problem import HalfSpaces, Problem, unchecked

#: Time enough to step away from a wall, and too little to drive along one.
_GRACE_SECONDS = 1.0
#: The start fixes the mean of the corridor's rows at this many steps, all but entirely.
_FIXED_STEPS = 2
#: A row is inside the margin if it keeps less than this share of it. At the fixed steps, one that
#: barely keeps it would take too much of the budget. Later the reference path runs on its margin,
#: and its soft rows leave it a little short.
_INSIDE_AT_FIRST, _INSIDE_LATER = 1.02, 0.95
#: A path that gives up this share of its clearance is an approach, which stopping answers better.
_APPROACH = 0.5
#: Standard deviations beyond which a row takes no part of any budget: its tail is 1e-19.
_NEGLIGIBLE_SIGMAS = 9.0
#: Those added to the usual margin by the last easing, so that the solver has some choice.
_SPARE_SIGMAS = 0.3
#: The first easing shares the budget among at least this many rows, so that none takes it all.
_FEWEST_ROWS = 4


@dataclass(frozen=True, eq=False)
class Escape:
    """How a reference path leaves the margin."""

    #: Its risk until then, and the first step at which it is outside.
    risk: float
    steps: int
    #: The corridor's rows, eased ever more.
    eased: tuple[HalfSpaces, ...]
    #: The last of those, but eased for the grace period only.
    briefly_eased: HalfSpaces


@dataclass(frozen=True, eq=False)
class LongEscape(Planned):
    """The refusal of a way out that stays inside the margin for `steps` steps."""

    steps: int = 0


def is_final(planned: Planned) -> bool:
    """Tell whether there is no call for a slower path. A slower way out is only riskier."""
    return planned.result.plan is not None or isinstance(planned, LongEscape)


def grace_steps(scenario: Scenario) -> int:
    """Return the last step whose risk may be over the budget without the user's consent."""
    return max(round(_GRACE_SECONDS / scenario.dt), _FIXED_STEPS - 1)


def find_escape(
    scenario: Scenario, problem: Problem, faces: HalfSpaces, mean: Array, margins: Margins
) -> Escape | None:
    """Return the escape that the path `mean` makes, or None if it needs or makes none."""
    normal, step, risk, sigmas = faces.normal, faces.step, problem.risk, margins.state_sigmas
    if risk.allocation == "uniform":
        sigmas = max(sigmas, _quantile(risk.state / len(problem.state_constraints)))
    covariance = spread(scenario, margins.gain, problem.horizon)[0]
    slack = faces.offset - (normal * mean[step]).sum(axis=1)
    variance = np.einsum("ji,jik,jk->j", normal, covariance[step], normal) + faces.variance
    deviation = np.sqrt(np.maximum(variance, 0.0))
    # A start that is known exactly has no margin yet, but soon will.
    towards = scenario.robot_model.position(normal)
    soon = np.sqrt(np.maximum(((towards @ margins.wanted) * towards).sum(axis=1), 0.0))
    share = np.where(step < _FIXED_STEPS, _INSIDE_AT_FIRST, _INSIDE_LATER)
    inside = slack < share * np.maximum(sigmas * deviation, soon)
    outside_from = int((np.bincount(step[inside], minlength=len(mean) + 1) > 0).argmin())
    rows = inside & (step < outside_from)
    if not rows.any() or slack[rows].min() <= max((1 - _APPROACH) * slack[step == 0].min(), 0.0):
        return None

    def eased(kept: float, chosen: np.ndarray) -> HalfSpaces:
        # Nothing can be done about step 0, so its rows are to take no part of the budget.
        wanted = np.where(step == 0, max(kept, _NEGLIGIBLE_SIGMAS), kept) * deviation
        return unchecked(faces, offset=faces.offset + chosen * np.maximum(wanted - slack, 0.0))

    ladder = [sigmas + _SPARE_SIGMAS]
    if risk.allocation == "optimal":
        # These rows would take the whole budget unless the plan leaves faster than the path.
        ladder.insert(0, _quantile(risk.state / max(int((rows & (step > 0)).sum()), _FEWEST_ROWS)))
    return Escape(
        float(tails(faces, mean, covariance)[rows].sum()),
        outside_from,
        tuple(eased(kept, rows) for kept in ladder),
        eased(ladder[-1], rows & (step <= grace_steps(scenario))),
    )


def at_true_risk(scenario: Scenario, problem: Problem, escape: Escape, eased: Result) -> Planned:
    """Return the plan of an eased problem, certified against the true `problem`, or refuse it."""
    assert eased.plan is not None
    plan, budget, rows = (
        evaluate(problem, eased.plan),
        problem.risk.state,
        problem.state_constraints,
    )
    # With its mean beyond a face, the path would have left the free space.
    sound = plan.state_tails.max() < 0.5
    raised = plan.state_risk > budget
    if raised:
        # A sum of tails can pass the 0.5 that a user may ask for.
        problem = unchecked(problem, risk=unchecked(problem.risk, state=plan.state_risk))
    if not sound or objection(problem, plan) is not None:
        return refusal(Cause.INFEASIBLE, "no way out of the risk margin at the start was found")
    if not raised:
        return Planned(replace(eased, plan=plan), problem)

    subject = (
        f"the start lies inside the risk margin of {rows.name(int(plan.state_tails.argmax()))}"
    )
    chance = min(plan.state_risk, 1.0)
    later = plan.state_tails[rows.step > grace_steps(scenario)].sum()
    if later > budget and chance > (scenario.escape_risk or 0.0):
        over = f"the budget {budget:.3g}"
        if scenario.escape_risk is not None:
            over = f"risk.escape ({scenario.escape_risk:g})"
        message = (
            f"{subject}, and the way out takes {escape.steps * scenario.dt:.3g} s at a risk of "
            f"{chance:.3g}, over {over}: set risk.escape to {rounded_up(chance):g} to accept that"
        )
        return LongEscape(Result("infeasible", message), cause=Cause.TOO_NARROW, steps=escape.steps)
    message = (
        f"{subject}: the way out is certified at a risk of {plan.state_risk:.3g}, over the budget "
        f"{budget:.3g}"
    )
    if plan.state_risk >= 1:
        seconds = escape.steps * scenario.dt
        message += f" (a sum of tails: from 1 on, it promises nothing for those {seconds:.3g} s)"
    return Planned(replace(eased, message=message, plan=plan), problem, budget_raised=True)


def _quantile(tail: float) -> float:
    return float(-ndtri(max(tail, 1e-300)))
