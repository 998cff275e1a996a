"""From a reference path to a certified plan: the corridor's problem, its solve, and the re-fitting."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ofcs_ros.planning.escape import Escape, at_true_risk, find_escape
from ofcs_ros.planning.outcome import Cause, Planned, outcome_of, refusal
from ofcs_ros.planning.safety.corridor import CorridorFitter, face_rows
from ofcs_ros.planning.safety.rows import build_problem
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search.margins import Margins, spread
from ofcs_ros.planning.search.reference_path import SQUEEZED, ReferencePath
from ofcs_ros.steering.certificate import tails
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Options, Result
from ofcs_ros.steering.problem import HalfSpaces, Problem
from ofcs_ros.steering.solve import solve

#: The corridor is fitted again while that saves this share of the cost, and takes this share off
#: the risk that the last plan has at its faces.
_WORTHWHILE, _RELIEF = 0.01, 0.2
#: The most such solves, and the most steps in all but the first of them.
_MOST_REFITS, _REFIT_STEPS = 8, 1000


class Attempts:
    """Solves for one scenario, all within one time limit.

    Under `auto` they use the fast solver alone unless asked to be `thorough`: another duration or
    route is a much cheaper cure than the fallback.
    """

    def __init__(
        self,
        scenario: Scenario,
        margins: Margins,
        fitter: CorridorFitter,
        options: Options,
        deadline: Deadline,
    ) -> None:
        self._scenario, self._margins, self._fitter = scenario, margins, fitter
        self._options, self._deadline = options, deadline

    @property
    def overdue(self) -> bool:
        return self._deadline.passed

    @property
    def has_fallback(self) -> bool:
        return self._options.solver == "auto" and self._options.linearisation == "ccp"

    def plan(self, reference: ReferencePath, thorough: bool = False) -> Planned:
        """Return the best plan in the corridor of `reference path`, and in its successors."""
        scenario, N = self._scenario, reference.horizon
        corridor = self._fitter.fit(reference.positions)
        faces = face_rows(scenario, corridor)
        problem = build_problem(scenario, N, faces)
        mean = np.zeros((N + 1, scenario.system.states))
        known = 4 if scenario.robot_model.has_velocity else 2
        mean[:, :known] = reference.states[:, : min(known, mean.shape[1])]

        escape = None
        if len(faces):
            covariance = spread(scenario, self._margins.gain, N)[0]
            escape = find_escape(problem, faces, mean, covariance, self._margins)
        easiest = faces if escape is None else escape.eased[-1]
        # A reference path that is slightly too fast cuts corners that the solver need not.
        tight = reference.shortfall > SQUEEZED and not 1.01 < reference.speed_ratio < 1.3
        if tight and (reason := self._hopeless(easiest, mean)):
            planned = refusal(Cause.INFEASIBLE, reason)
        elif escape is None:
            planned = outcome_of(self._solve(problem, thorough), problem)
        else:
            planned = self._leave(problem, escape, thorough)
        planned = replace(planned, corridor=corridor)
        return planned if planned.budget_raised else self._refit(planned)

    def _leave(self, problem: Problem, escape: Escape, thorough: bool) -> Planned:
        """Return a plan from inside the margin: within the budget if possible, else least over."""
        if escape.risk < 3 * problem.risk.state:
            result = self._solve(problem, thorough=False)
            if result.plan is not None:
                return Planned(result, problem)
        for faces in escape.eased:
            eased = build_problem(self._scenario, problem.horizon, faces)
            result = self._solve(eased, thorough and faces is escape.eased[-1])
            if result.plan is not None:
                return at_true_risk(problem, result)
        return outcome_of(result, problem)

    def _solve(self, problem: Problem, thorough: bool) -> Result:
        options = self._options
        if self.has_fallback and not thorough:
            options = replace(options, solver="riccati")
        return solve(problem, options, deadline=self._deadline)

    def _hopeless(self, faces: HalfSpaces, mean: np.ndarray) -> str | None:
        """Return why not even perfect feedback along `mean` would do, to save a solve."""
        scenario = self._scenario
        error, injected = filter_covariances(scenario.system, scenario.start, len(mean) - 1)
        least = tails(faces, mean, error + injected)
        if not least.sum() > 2 * scenario.risk.state:
            return None
        worst = int(least.argmax())
        return (
            f"whatever the feedback, the risk is {min(least.sum(), 1):.3g} against a budget of "
            f"{scenario.risk.state:.3g}, most of all at {faces.name(worst)} at step "
            f"{faces.step[worst]}"
        )

    def _refit(self, planned: Planned) -> Planned:
        """Fit the corridor to the plan and solve again, while the cost falls."""
        scenario, result, plan = self._scenario, planned.result, planned.result.plan
        if plan is None or scenario.world.empty:
            return planned
        for _ in range(min(_MOST_REFITS, 1 + _REFIT_STEPS // plan.horizon)):
            assert planned.corridor is not None
            corridor, covariance = self._fitter.fit(plan.mean), plan.state_covariance
            faces = face_rows(scenario, corridor)
            before = tails(face_rows(scenario, planned.corridor), plan.mean, covariance).sum()
            # New faces that do not relieve this plan will not allow a much better one.
            relief = before - tails(faces, plan.mean, covariance).sum()
            if relief <= _RELIEF * before + 1e-4 * plan.state_risk + 1e-9 * scenario.risk.state:
                break
            problem = build_problem(scenario, plan.horizon, faces)
            better = self._solve(problem, thorough=False)
            if better.plan is None or better.plan.cost >= plan.cost:
                break
            planned = Planned(replace(better, fallback=result.fallback), problem, corridor=corridor)
            plan, cost = better.plan, plan.cost
            if plan.cost > (1 - _WORTHWHILE) * cost:
                break
        return planned
