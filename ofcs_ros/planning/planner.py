"""From a scenario to a certified plan.

    route -> reference -> corridor -> solve -> re-fit

A failed solve is answered first by a slower reference, then by a route that avoids where it failed.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ofcs_ros.planning import causes
from ofcs_ros.planning.attempts import Attempts
from ofcs_ros.planning.outcome import Cause, Planned, outcome_of, refusal
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.safety.corridor import CorridorFitter
from ofcs_ros.planning.safety.recertify import rebuild
from ofcs_ros.planning.safety.rows import build_problem
from ofcs_ros.planning.scenario import Scenario, robot_scenario
from ofcs_ros.planning.search.dodging import conflicts
from ofcs_ros.planning.search.durations import fastest, reference_paths
from ofcs_ros.planning.search.margins import choose_margins
from ofcs_ros.planning.search.reference_path import SQUEEZED, PathSmoother, ReferencePath
from ofcs_ros.planning.search.route import find_route, route_tree
from ofcs_ros.steering import solve as steering
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Options
from ofcs_ros.world import shapes
from ofcs_ros.world.obstacles import Circle, World
from ofcs_ros.world.tree import Tree

__all__ = ["Cause", "Planned", "plan_scenario", "rebuild", "warm_up"]

_DEFAULTS = Options()
_MOST_ROUTES = 6
#: Failed solves are slow ones. This bounds their horizons, summed over one route.
_MOST_FAILED_STEPS = 2000
#: A reference path this much too fast for the limits is not worth a solve while a slower one may follow.
_TOO_HASTY = 1.1
#: When moving obstacles lengthen a mission by this factor, another route is tried as well.
_LONG_WAIT = 1.5


def plan_scenario(
    scenario: Scenario, options: Options = _DEFAULTS, *, deadline: Deadline | None = None
) -> Planned:
    """Return a certified plan for the whole mission, or the cause why there is none.

    Time 0 of the world is step 0. The options' time limit covers the whole call. A `deadline`
    takes its place, and cancelling it from another thread ends the call as `failed`.
    """
    deadline = deadline or Deadline(options.time_limit)
    if scenario.horizon is not None and scenario.world.empty:
        problem = build_problem(scenario, scenario.horizon)
        return outcome_of(steering.solve(problem, options, deadline=deadline), problem)
    planned = causes.speeding(scenario) or _Search(scenario, options, deadline).run()
    if deadline.cancelled:
        return refusal(Cause.SOLVER_FAILED, "planning was cancelled")
    # A search that was cut short proves nothing about the scenario.
    if deadline.passed and planned.result.plan is None:
        return refusal(Cause.SOLVER_FAILED, "planning ran out of time")
    return planned


def warm_up() -> None:
    """Compile every kernel that planning uses, or load it from the cache."""
    steering.warm_up()
    crossing = Circle(np.array([2.5, 1.5]), 0.1, velocity=np.array([0.0, -0.7]))
    world = World((Circle(np.array([1.0, 0.0]), 0.1), crossing))
    scenario = robot_scenario((0.0, 0.0), (3.0, 0.0), world)
    plan_scenario(scenario, Options(solver="riccati"))
    clearance(scenario, scenario.start.mean)


class _Search:
    """The search over routes and durations for one scenario."""

    def __init__(self, scenario: Scenario, options: Options, deadline: Deadline) -> None:
        self.deadline = deadline
        self.scenario, self.margins = scenario, choose_margins(scenario)
        # Even a robot without noise needs a scale for what counts as near.
        scale = 1e-3 * self.margins.speed * scenario.dt + 0.02 * scenario.robot.radius
        self.fitter = CorridorFitter(scenario, max(self.margins.clearance, scale))
        self.smoother = PathSmoother(scenario, self.margins, self.fitter, deadline)
        self.attempts = Attempts(scenario, self.margins, self.fitter, options, deadline)
        #: Capsules over the positions where earlier routes failed.
        self.closed: list[Array] = []

    def run(self) -> Planned:
        scenario, margins = self.scenario, self.margins
        if scenario.world.empty:
            ends = np.array([self.smoother.start[:2], self.smoother.goal[:2]])
            if (base := fastest(self.smoother, ends)) is None:
                return causes.too_long(scenario)
            return replace(self._follow(base, self.fitter.tree)[0], corridor=None)
        if (refused := causes.misplaced(scenario, margins)) is not None:
            return refused

        best, route, run_out = None, None, False
        for _ in range(_MOST_ROUTES):
            tree = route_tree(scenario, margins, self.closed)
            route, last = find_route(scenario, margins, tree, self.deadline, run_out), route
            if route is None or (last is not None and np.array_equal(route, last)):
                break
            if (base := fastest(self.smoother, route)) is None:
                return best or causes.too_long(scenario)
            planned, reference = self._follow(base, tree)
            if best is None or _steps(planned) < _steps(best):
                best = replace(planned, route=route)
            elif best.result.plan is not None:
                break
            if self.attempts.overdue:
                break
            if not self._close(base, reference, planned):
                if best.result.plan is not None or run_out:
                    break
                run_out = True
        return best or causes.no_route(scenario, margins, self.deadline)

    def _follow(self, base: ReferencePath, tree: Tree) -> tuple[Planned, ReferencePath | None]:
        """Return the first plan along `base`, or the most telling failure, with its reference path."""
        attempts, failures = self.attempts, []
        hasty: list[ReferencePath] = []
        for reference in reference_paths(self.smoother, base, tree):
            if attempts.overdue:
                return refusal(Cause.SOLVER_FAILED, "planning ran out of time"), None
            if reference.speed_ratio > _TOO_HASTY:
                hasty.append(reference)
                continue
            planned = attempts.plan(reference)
            if planned.result.plan is not None:
                return planned, reference
            failures.append((reference, planned))
            if _futile(failures):
                break
        if not failures and hasty:
            reference = min(hasty, key=lambda each: each.speed_ratio)
            if (planned := attempts.plan(reference)).result.plan is not None:
                return planned, reference
            failures.append((reference, planned))
        if not failures:
            return self._barred(base), None

        reference, planned = min(
            failures[:2], key=lambda each: round(each[0].shortfall + each[0].speed_ratio, 1)
        )
        promising = reference.speed_ratio <= _TOO_HASTY and reference.shortfall <= SQUEEZED
        if attempts.has_fallback and (promising or planned.cause is Cause.SOLVER_FAILED):
            second = attempts.plan(reference, thorough=True)
            if second.result.plan is not None:
                return second, reference
            planned = second if planned.cause is Cause.SOLVER_FAILED else planned
        return causes.explain(
            self.scenario, self.margins, reference, planned, base.horizon
        ), reference

    def _barred(self, base: ReferencePath) -> Planned:
        met = conflicts(base.positions, self.fitter, self.margins)
        who = "a moving obstacle"
        if met:
            who = f"obstacles[{met[0][1].index}] at {causes.place(base.positions[met[0][0]])}"
        within = " within the horizon" if self.scenario.horizon else ""
        message = f"{who} bars the way{within}: neither waiting nor going around helps"
        return refusal(Cause.BLOCKED, message)

    def _close(
        self, base: ReferencePath, reference: ReferencePath | None, planned: Planned
    ) -> bool:
        """Close the place that spoilt this route to later ones. Return whether there is one."""
        delayed = self.scenario.horizon is None and _steps(planned) > _LONG_WAIT * base.horizon
        if planned.cause is Cause.TOO_NARROW and reference is not None:
            point = reference.positions[reference.tightest_step]
            self.closed.append(np.array([[*point, *point, self.fitter.margin]]))
            return True
        if planned.cause is Cause.BLOCKED or (planned.cause is Cause.NONE and delayed):
            for step, mover in conflicts(base.positions, self.fitter, self.margins)[:1]:
                then = mover.shape.moved(step * self.scenario.dt * mover.shape.velocity)
                self.closed.append(shapes.capsules_of(then))
                return True
        return False


def _futile(failures: list[tuple[ReferencePath, Planned]]) -> bool:
    """Tell whether to stop lengthening: more time makes no gap wider, and cures no solver."""
    squeezed = sum(reference.shortfall > SQUEEZED for reference, _ in failures)
    broken = sum(failed.cause is Cause.SOLVER_FAILED for _, failed in failures)
    steps = sum(reference.horizon for reference, _ in failures)
    return max(squeezed, broken) >= 3 or (steps > _MOST_FAILED_STEPS and len(failures) > 1)


def _steps(planned: Planned) -> float:
    return np.inf if planned.result.plan is None else planned.result.plan.horizon
