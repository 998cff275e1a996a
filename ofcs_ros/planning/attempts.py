"""From a reference path to a certified plan: the corridor, its solve, and the re-fitting."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ofcs_ros.planning import causes
from ofcs_ros.planning.escape import (
    Escape,
    LongEscape,
    at_true_risk,
    find_escape,
    grace_steps,
    is_final,
)
from ofcs_ros.planning.outcome import Cause, Planned, outcome_of, refusal
from ofcs_ros.planning.safety.corridor import CorridorFitter, face_rows
from ofcs_ros.planning.safety.rows import build_problem
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search import waypoints
from ofcs_ros.planning.search.durations import slowed
from ofcs_ros.planning.search.margins import Margins
from ofcs_ros.planning.search.reference_path import ReferencePath
from ofcs_ros.planning.work import WorkLimit, solve_within
from ofcs_ros.steering.certificate import tails
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.plan import Options, Result
from ofcs_ros.steering.problem import HalfSpaces, Problem, unchecked

#: The corridor is fitted again while that saves this share of the cost, and takes this share off
#: the risk that the last plan has at its faces.
_WORTHWHILE, _RELIEF = 0.01, 0.2
#: A relief below these shares of the plan's risk and of the budget changes no solve.
_OF_RISK, _OF_BUDGET = 1e-4, 1e-9
#: The most such solves, and the most steps in all but the first of them.
_MOST_REFITS, _REFIT_STEPS = 8, 1000
#: A way out of the margin whose reference path takes under this many budgets may fit in one.
_NEARLY_WITHIN = 3
#: Smoothing hurries a path through a long margin, beyond the limits, whatever its duration. Played
#: this much more slowly, it can be followed.
_UNHURRIED = 1.25
#: The solver's mean can halve the risk along a reference path, but not do much better.
_HOPELESS = 2
#: One row's tail can fall further. Under `uniform`, each has a budget of its own.
_HOPELESS_ROW = 10


class Attempts:
    """Solves for one scenario, all within one limit on time and work.

    Under `auto` they use the fast solver unless asked for the `fallback`: another duration or
    route is a much cheaper cure.
    """

    def __init__(
        self,
        scenario: Scenario,
        margins: Margins,
        fitter: CorridorFitter,
        options: Options,
        limit: WorkLimit,
    ) -> None:
        self._scenario, self._margins, self._fitter = scenario, margins, fitter
        self._options, self._limit = options, limit

    def plan(self, reference: ReferencePath, fallback: bool = False) -> Planned:
        """Return the best plan in the corridor of `reference`, and in its successors."""
        scenario = self._scenario
        planned, escape = self._first_plan(reference, fallback)
        lingers = escape is not None and escape.steps > grace_steps(scenario)
        if (
            not is_final(planned)
            and lingers
            and not scenario.horizon
            and self._limit.allows(reference.horizon)
        ):
            planned = self._first_plan(slowed(reference, _UNHURRIED), fallback)[0]
        return causes.unless_astray(
            scenario, planned if planned.budget_raised else self._refit(planned)
        )

    def _first_plan(
        self, reference: ReferencePath, fallback: bool
    ) -> tuple[Planned, Escape | None]:
        scenario = self._scenario
        corridor = self._fitter.fit(reference.positions)
        faces = face_rows(scenario, corridor)
        problem = build_problem(scenario, reference.horizon, faces)
        if len(scenario.waypoints):
            cost = waypoints.following(scenario, self._margins, reference.positions)
            problem = unchecked(problem, cost=cost)
        mean = scenario.robot_model.from_planar(reference.states)

        escape = find_escape(scenario, problem, faces, mean, self._margins) if len(faces) else None
        easiest = faces if escape is None else escape.eased[-1]
        tight = reference.lacks_clearance and not reference.may_cut_corners
        if tight and (reason := self._hopeless(problem, easiest, mean)):
            planned = refusal(Cause.INFEASIBLE, reason)
        elif escape is None:
            planned = outcome_of(self._solve(problem, fallback), problem)
        else:
            planned = self._leave(problem, escape, fallback)
        return replace(planned, corridor=corridor), escape

    def _leave(self, problem: Problem, escape: Escape, fallback: bool) -> Planned:
        """Return a plan from inside the margin: within the budget if possible, else least over."""
        scenario = self._scenario

        def solved(faces: HalfSpaces) -> Planned:
            result = self._solve(self._within(problem, faces), fallback)
            if result.plan is None:
                return outcome_of(result, problem)
            return at_true_risk(scenario, problem, escape, result)

        if not fallback and escape.risk < _NEARLY_WITHIN * problem.risk.state:
            result = self._solve(problem)
            if result.plan is not None:
                return Planned(result, problem)
        for faces in escape.eased[-1:] if fallback else escape.eased:
            planned = solved(faces)
            if planned.result.plan is not None:
                break
            if isinstance(planned, LongEscape):
                # The plan may have lingered in the margin only because it was allowed to.
                brisk = solved(escape.briefly_eased)
                return planned if brisk.result.plan is None else brisk
        return planned

    def _within(self, problem: Problem, faces: HalfSpaces) -> Problem:
        """Return `problem` in another corridor."""
        return unchecked(build_problem(self._scenario, problem.horizon, faces), cost=problem.cost)

    def _solve(self, problem: Problem, fallback: bool = False) -> Result:
        return solve_within(problem, self._options, self._limit, fallback)

    def _hopeless(self, problem: Problem, faces: HalfSpaces, mean: np.ndarray) -> str | None:
        """Return why not even perfect feedback along `mean` would do, to save a solve."""
        scenario = self._scenario
        error, injected = filter_covariances(scenario.system, scenario.start, len(mean) - 1)
        least = tails(faces, mean, error + injected)
        budget, risk, factor = scenario.risk.state, least.sum(), _HOPELESS
        if scenario.risk.allocation == "uniform" and not risk > factor * budget:
            budget /= max(len(problem.state_constraints), 1)
            risk, factor = least.max(initial=0.0), _HOPELESS_ROW
        if not risk > factor * budget:
            return None
        worst = int(least.argmax())
        return (
            f"whatever the feedback, the risk is {min(risk, 1):.3g} against a budget of "
            f"{budget:.3g}, most of all at {faces.name(worst)} at step "
            f"{faces.step[worst]}"
        )

    def _refit(self, planned: Planned) -> Planned:
        """Fit the corridor to the plan and solve again, while the cost falls."""
        scenario, result, plan = self._scenario, planned.result, planned.result.plan
        if plan is None or scenario.world.empty:
            return planned
        for _ in range(min(_MOST_REFITS, 1 + _REFIT_STEPS // plan.horizon)):
            if not self._limit.allows(plan.horizon):
                break
            assert planned.corridor is not None and planned.problem is not None
            corridor, covariance = self._fitter.fit(plan.mean), plan.state_covariance
            faces = face_rows(scenario, corridor)
            before = tails(face_rows(scenario, planned.corridor), plan.mean, covariance).sum()
            # New faces that do not relieve this plan will not allow a much better one.
            relief = before - tails(faces, plan.mean, covariance).sum()
            negligible = _OF_RISK * plan.state_risk + _OF_BUDGET * scenario.risk.state
            if relief <= _RELIEF * before + negligible:
                break
            problem = self._within(planned.problem, faces)
            better = self._solve(problem)
            if better.plan is None or better.plan.cost >= plan.cost:
                break
            planned = Planned(replace(better, fallback=result.fallback), problem, corridor=corridor)
            plan, cost = better.plan, plan.cost
            if plan.cost > (1 - _WORTHWHILE) * cost:
                break
        return planned
