"""From a certified plan to one with the least horizon.

The usual duration leaves room for a plain regulator's feedback. Optimised gains need less.
"""

from __future__ import annotations

from dataclasses import replace

from ofcs_ros.planning.attempts import Attempts
from ofcs_ros.planning.outcome import Planned
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search.durations import retimed, timed_steps
from ofcs_ros.planning.search.reference_path import ReferencePath
from ofcs_ros.planning.work import WorkLimit

#: The share of the horizon that is cut at first, and the least that is worth a solve.
_FIRST_CUT, _LEAST_CUT = 0.12, 0.005


def hurried(scenario: Scenario, best: Planned, attempts: Attempts, limit: WorkLimit) -> Planned:
    """Play the best plan's mean faster and solve again, with half the cut after each failure.

    Small cuts keep the corridor in step with the plan.
    """
    if (plan := best.result.plan) is None or best.budget_raised:
        return best
    least, cut = max(timed_steps(scenario), 1), max(round(_FIRST_CUT * plan.horizon), 1)
    while cut >= _LEAST_CUT * plan.horizon and plan.horizon > least and limit.allows(plan.horizon):
        path = ReferencePath(scenario.robot_model.planar(plan.mean), 1.0, 0.0, 0, True)
        tried = attempts.plan(retimed(path, max(plan.horizon - cut, least)))
        # A way out of a margin may be answered with more steps than were asked for.
        found = tried.result.plan
        if found is None or tried.budget_raised or found.horizon >= plan.horizon:
            cut //= 2
        else:
            corridor = tried.corridor if best.corridor is not None else None
            best, plan = replace(tried, route=best.route, corridor=corridor), found
    return best
