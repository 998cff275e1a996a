"""From a scenario to a certified plan.

    route -> reference path -> corridor -> solve -> re-fit

A failed solve is answered first by a slower reference path, then by a route that avoids where it
failed, until the limit on the work is reached.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ofcs_ros.planning import causes, diagnosis, noise
from ofcs_ros.planning.attempts import Attempts
from ofcs_ros.planning.escape import LongEscape, is_final
from ofcs_ros.planning.hurry import hurried
from ofcs_ros.planning.outcome import Cause, Planned, outcome_of, refusal
from ofcs_ros.planning.people import ways
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.safety.corridor import CorridorFitter
from ofcs_ros.planning.safety.rows import build_problem
from ofcs_ros.planning.scenario import Scenario, base_scenario, robot_scenario
from ofcs_ros.planning.search import waypoints
from ofcs_ros.planning.search.dodging import conflicts
from ofcs_ros.planning.search.durations import fastest, reference_paths
from ofcs_ros.planning.search.margins import LARGE_SHARE, choose_margins
from ofcs_ros.planning.search.reference_path import PathSmoother, ReferencePath
from ofcs_ros.planning.search.route import arc_lengths, end_positions, find_route, route_tree
from ofcs_ros.planning.wheeled.planner import plan_base
from ofcs_ros.planning.work import WorkLimit, solve_within, worth_fallback
from ofcs_ros.robots.base import Base
from ofcs_ros.robots.limits import Robot
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering import solve as steering
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Options
from ofcs_ros.steering.problem import Problem
from ofcs_ros.world import shapes, survey
from ofcs_ros.world.obstacles import Circle, World
from ofcs_ros.world.tree import Tree

__all__ = ["Cause", "Planned", "plan_scenario", "warm_up"]

_DEFAULTS = Options()
_MOST_ROUTES = 6
#: Failures for lack of clearance, or by a breakdown, after which no longer duration is tried.
_MOST_FUTILE = 3
#: When moving obstacles lengthen a mission by this factor, another route is tried as well.
_LONG_WAIT = 1.5
#: Even a robot without noise needs a scale for what is near: these shares of a step and its radius.
_NEAR_STEP, _NEAR_RADIUS = 1e-3, 0.02


def plan_scenario(
    scenario: Scenario, options: Options = _DEFAULTS, *, deadline: Deadline | None = None
) -> Planned:
    """Return a certified plan for the whole mission, or the cause why there is none.

    Time 0 of the world is step 0. The options' time limit covers the whole call. A `deadline`
    takes its place, and cancelling it from another thread ends the call as `failed`.
    """
    deadline = deadline or Deadline(options.time_limit)
    if isinstance(scenario.robot_model, WheeledBase):
        planned = plan_base(scenario, scenario.robot_model, options, deadline)
    elif scenario.horizon is not None and scenario.world.empty and not len(scenario.waypoints):
        problem = build_problem(scenario, scenario.horizon)
        if not (scenario.robot_model.state_limits() or scenario.robot_model.input_limits()):
            return outcome_of(steering.solve(problem, options, deadline=deadline), problem)
        planned = _plan_directly(scenario, problem, options, deadline)
    else:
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
    survey.warm_up()
    crossing = Circle(np.array([2.5, 1.5]), 0.1, velocity=np.array([0.0, -0.7]))
    world = World((Circle(np.array([1.0, 0.0]), 0.1), crossing))
    scenario = robot_scenario((0.0, 0.0), (3.0, 0.0), world)
    plan_scenario(scenario, Options(solver="riccati"))
    clearance(scenario, scenario.start.mean)
    cart = Robot(footprint=((0.2, 0.1), (-0.2, 0.1), (-0.2, -0.1), (0.2, -0.1)), max_speed=1.0)
    scenario = base_scenario(Base("differential"), cart, (0, 0, 0), (3, 0, 0), world=world)
    plan_scenario(scenario, Options(solver="riccati"))
    ways.warm_up(scenario)


def _plan_directly(
    scenario: Scenario, problem: Problem, options: Options, deadline: Deadline
) -> Planned:
    """Plan for a robot with limits where there is neither a route nor a duration to find."""
    limit = WorkLimit(scenario, options, deadline)
    limit.extend(math.dist(*end_positions(scenario)))
    result = solve_within(problem, options, limit, fallback=False)
    if worth_fallback(options, result, problem.horizon):
        result = solve_within(problem, options, limit, fallback=True)
    planned = outcome_of(result, problem)
    if planned.cause is not Cause.INFEASIBLE or not scenario.robot_model.has_position:
        return planned
    margins = choose_margins(scenario)
    return diagnosis.explain_direct(scenario, margins, planned)


class _Search:
    """The search over routes and durations for one scenario."""

    def __init__(self, scenario: Scenario, options: Options, deadline: Deadline) -> None:
        self.scenario, self.options, self.margins = scenario, options, choose_margins(scenario)
        self.limit = WorkLimit(scenario, options, deadline, self.margins)
        scale = _NEAR_STEP * self.margins.speed * scenario.dt + _NEAR_RADIUS * scenario.robot.radius
        self.fitter = CorridorFitter(scenario, max(self.margins.clearance, scale))
        self.aims, self.room = waypoints.choose_aims(scenario, self.margins)
        self.smoother = PathSmoother(
            scenario, self.margins, self.fitter, self.limit.deadline, self.aims
        )
        self.attempts = Attempts(scenario, self.margins, self.fitter, options, self.limit)
        #: Capsules over the places where earlier routes failed.
        self.closed: list[Array] = []

    def run(self) -> Planned:
        scenario, margins = self.scenario, self.margins
        if not scenario.world.empty and (refused := causes.misplaced(scenario, margins)):
            return refused
        if refused := causes.misplaced_waypoint(scenario, margins, self.room):
            return refused
        if noise.no_room_for_speed(scenario, margins):
            return refusal(Cause.INFEASIBLE, noise.speed_advice(scenario, margins))
        planned = self._in_the_open() if scenario.world.empty else self._along_routes()
        if scenario.hurry and scenario.horizon is None and not scenario.world.partly_known:
            planned = hurried(scenario, planned, self.attempts, self.limit)
        if planned.result.plan is None or not (remark := noise.speed_remark(scenario, margins)):
            return planned
        result = replace(planned.result, message=f"{planned.result.message}; {remark}")
        return replace(planned, result=result)

    def _in_the_open(self) -> Planned:
        if (base := self._fastest(self.scenario.stations())) is None:
            return self._too_long()
        return replace(self._follow(base, self.fitter.tree)[0], corridor=None)

    def _along_routes(self) -> Planned:
        scenario, margins, deadline = self.scenario, self.margins, self.limit.deadline
        best, route, run_out = None, None, False
        for _ in range(_MOST_ROUTES):
            tree = route_tree(scenario, margins, self.closed)
            route, last = find_route(scenario, margins, tree, self.aims, deadline, run_out), route
            if route is None or (last is not None and np.array_equal(route, last)):
                break
            if (base := self._fastest(route)) is None:
                return best or self._too_long()
            planned, reference = self._follow(base, tree)
            if best is None or _steps(planned) < _steps(best):
                best = replace(planned, route=route)
            elif best.result.plan is not None:
                break
            if not self.limit.allows(base.horizon):
                break
            if not self._close(base, reference, planned):
                if best.result.plan is not None or run_out:
                    break
                run_out = True
        return best or self._without_route()

    def _without_route(self) -> Planned:
        """Refuse, unless the robot already stands in the gap that is too narrow for it."""
        scenario, margins = self.scenario, self.margins
        refused = causes.no_route(scenario, margins, self.limit.deadline)
        at_start = causes.nearest_shape(scenario, scenario.start.mean, moving=False)[0]
        if refused.route is None or at_start >= margins.clearance:
            return refused
        if (base := self._fastest(refused.route)) is None:
            return refused
        planned = self._follow(base, route_tree(scenario, margins))[0]
        return replace(planned, route=refused.route) if is_final(planned) else refused

    def _fastest(self, route: Array) -> ReferencePath | None:
        """Return the fastest reference path along `route`, unless it has too many steps."""
        self.limit.extend(arc_lengths(route)[-1])
        span = np.abs(np.diff(route, axis=0)).max(axis=1).sum()
        steps = self.scenario.horizon or span / (self.margins.speed * self.scenario.dt)
        return fastest(self.smoother, route) if self.limit.allows(steps) else None

    def _too_long(self) -> Planned:
        if self.margins.speed_share < LARGE_SHARE:
            return causes.too_long(self.scenario)
        advice = noise.speed_advice(self.scenario, self.margins)
        return refusal(
            Cause.INFEASIBLE,
            f"{advice} (at what is left, it takes too many steps, unless you give a horizon)",
        )

    def _follow(self, base: ReferencePath, tree: Tree) -> tuple[Planned, ReferencePath | None]:
        """Return the first plan along `base`, or the most telling failure, with its path."""
        failures: list[tuple[ReferencePath, Planned]] = []
        for reference in self._candidates(base, tree):
            planned = self.attempts.plan(reference)
            if is_final(planned):
                return planned, reference
            failures.append((reference, planned))
            if self._futile(failures) or not self.limit.allows(reference.horizon):
                break
        if not failures:
            return self._barred(base), None

        reference, planned = min(
            failures[:2], key=lambda each: round(each[0].shortfall + each[0].speed_ratio, 1)
        )
        if worth_fallback(self.options, planned.result, reference.horizon):
            planned = self.attempts.plan(reference, fallback=True)
            if is_final(planned):
                return planned, reference
        explained = diagnosis.explain(self.scenario, self.margins, reference, planned, base.horizon)
        return explained, reference

    def _candidates(self, base: ReferencePath, tree: Tree) -> Iterator[ReferencePath]:
        """Yield the reference paths that are not too fast or, if all are, the least so."""
        too_fast, found = [], False
        for reference in reference_paths(self.smoother, base, tree):
            if reference.too_fast:
                too_fast.append(reference)
            else:
                found = True
                yield reference
            if not self.limit.allows(reference.horizon):
                break
        if too_fast and not found:
            yield min(too_fast, key=lambda each: each.speed_ratio)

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
            # The way out of an aisle may be shorter at its other end.
            step = (
                planned.steps // 2 if isinstance(planned, LongEscape) else reference.tightest_step
            )
            point = reference.positions[step]
            self.closed.append(np.array([[*point, *point, self.fitter.margin]]))
            return True
        if planned.cause is Cause.BLOCKED or (planned.cause is Cause.NONE and delayed):
            for step, mover in conflicts(base.positions, self.fitter, self.margins)[:1]:
                then = mover.shape.moved(step * self.scenario.dt * mover.shape.velocity)
                self.closed.append(shapes.capsules_of(then))
                return True
        return False

    def _futile(self, failures: list[tuple[ReferencePath, Planned]]) -> bool:
        """Tell whether to stop lengthening: more time moves no wall, and cures no solver."""
        if len(failures) < _MOST_FUTILE:
            return False
        narrow = sum(reference.lacks_clearance for reference, _ in failures)
        broken = sum(failed.cause is Cause.SOLVER_FAILED for _, failed in failures)
        return max(narrow, broken) >= _MOST_FUTILE or causes.goal_is_tight(
            self.scenario, self.margins
        )


def _steps(planned: Planned) -> float:
    return np.inf if planned.result.plan is None else planned.result.plan.horizon
