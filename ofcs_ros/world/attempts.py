"""From a sketch to a certified plan: the corridor's problem, its solve, and the re-fitting."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from ofcs_ros.steering.certificate import tails
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.plan import Options, Result
from ofcs_ros.steering.problem import HalfSpaces, Problem
from ofcs_ros.steering.solve import solve
from ofcs_ros.world.corridor import Surroundings, face_rows
from ofcs_ros.world.escape import at_true_risk, find_escape
from ofcs_ros.world.margins import Margins, spread
from ofcs_ros.world.outcome import Cause, Planned, outcome_of, refusal
from ofcs_ros.world.rows import build_problem
from ofcs_ros.world.scenario import Scenario
from ofcs_ros.world.sketch import Sketch

#: The corridor is fitted again while that saves this share of the cost, at most so many times.
_WORTHWHILE, _MOST_REFITS = 0.01, 8


class Attempts:
    """Solves for one scenario, all within one time limit.

    Under `auto` they use the fast solver alone unless asked to be `thorough`: another duration or
    route is a much cheaper cure than the fallback.
    """

    def __init__(
        self,
        scenario: Scenario,
        margins: Margins,
        around: Surroundings,
        options: Options,
        deadline: float,
    ) -> None:
        self._scenario, self._margins, self._around = scenario, margins, around
        self._options, self._deadline = options, deadline

    @property
    def overdue(self) -> bool:
        return time.monotonic() >= self._deadline

    @property
    def has_fallback(self) -> bool:
        return self._options.solver == "auto"

    def plan(self, sketch: Sketch, thorough: bool = False) -> Planned:
        """Return the best plan in the corridor of `sketch`, and in its successors."""
        scenario, N = self._scenario, sketch.horizon
        corridor = self._around.fit(sketch.places)
        faces = face_rows(scenario, corridor)
        problem = build_problem(scenario, N, faces)
        mean = np.zeros((N + 1, scenario.system.states))
        known = 4 if scenario.has_velocity else 2
        mean[:, :known] = sketch.states[:, : min(known, mean.shape[1])]

        escape, budget = None, scenario.risk.state
        if len(faces):
            covariance = spread(scenario, self._margins.gain, N)[0]
            uniform = scenario.risk.allocation == "uniform"
            escape = find_escape(faces, mean, covariance, self._margins, uniform)
        if sketch.squeeze > 0.1 and (
            reason := self._hopeless(faces if escape is None else escape.eased, mean)
        ):
            return replace(refusal(Cause.INFEASIBLE, reason), corridor=corridor)

        if escape is None or escape.risk < 3 * budget:
            planned = replace(
                outcome_of(self._solve(problem, thorough), problem), corridor=corridor
            )
            if planned.result.plan is not None:
                return self._refit(planned)
            if escape is None:
                return planned
        result = self._solve(build_problem(scenario, N, escape.eased), thorough)
        if result.plan is None:
            return replace(outcome_of(result, problem), corridor=corridor)
        cornered = refusal(Cause.INFEASIBLE, "no way out of the risk margin at the start was found")
        return replace(at_true_risk(problem, result) or cornered, corridor=corridor)

    def _solve(self, problem: Problem, thorough: bool, warm: Result | None = None) -> Result:
        options = replace(self._options, time_limit=max(self._deadline - time.monotonic(), 0.0))
        if not self.has_fallback:
            return solve(problem, options, warm)
        result = solve(
            problem, replace(options, solver="clarabel" if thorough else "riccati"), warm
        )
        return replace(result, fallback=thorough)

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
        for _ in range(_MOST_REFITS):
            result, plan = planned.result, planned.result.plan
            assert plan is not None and planned.problem is not None
            rows = planned.problem.state_constraints
            on_place = plan.state_tails[rows.normal[:, :2].any(axis=1)].max(initial=0.0)
            # Where no face holds the plan back, another corridor cannot improve it.
            if self._scenario.world.empty or on_place < 0.1 * plan.state_risk / len(rows):
                break
            corridor = self._around.fit(plan.mean)
            faces = face_rows(self._scenario, corridor)
            problem = build_problem(self._scenario, plan.horizon, faces)
            better = self._solve(problem, thorough=False, warm=result)
            if better.plan is None or better.plan.cost >= plan.cost:
                break
            planned = Planned(replace(better, fallback=result.fallback), problem, corridor=corridor)
            if better.plan.cost > (1 - _WORTHWHILE) * plan.cost:
                break
        return planned
