"""Planning where only a part of the world is known: by a lidar, or by a map that is still growing.

    hopeful route to the goal -> the part of it that is seen free -> a certified plan to rest there

The plan never leaves known space, so it needs no luck. The next one takes over before it ends.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ofcs_ros.planning import causes
from ofcs_ros.planning.outcome import Cause, Planned, refusal
from ofcs_ros.planning.partial.hopeful import HopefulRoutes
from ofcs_ros.planning.partial.local_goal import LEAST_PROGRESS, local_goals
from ofcs_ros.planning.planner import plan_scenario
from ofcs_ros.planning.scenario import NO_WAYPOINTS, Scenario
from ofcs_ros.planning.search import waypoints
from ofcs_ros.planning.search.margins import Margins, choose_margins
from ofcs_ros.planning.search.route import along, arc_lengths, split
from ofcs_ros.planning.wheeled.planner import BaseSearch, base_clearances
from ofcs_ros.robots.outline import wrapped
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Options
from ofcs_ros.steering.problem import Risk, unchecked
from ofcs_ros.world import shapes

_MOST_ROUTES = 3
#: The solver's iterations for one local goal. At first, a later attempt beats a late one.
_QUICK_ITERATIONS, _THOROUGH_ITERATIONS = 36, 150
#: Local goals that are tried on one route.
_MOST_GOALS = 3
#: The budgets that a short way back may take, once nothing else has been found.
_HEMMED_IN = 20.0
#: Refusals that a live map may lift as it grows.
_MAY_GROW = (Cause.GOAL_OFF_MAP, Cause.GOAL_IN_OBSTACLE, Cause.NO_ROUTE, Cause.TOO_NARROW)
#: Metres along the route to the place that a robot turns to, if it cannot see where to go.
_LOOK_AHEAD = 0.7
#: It faces that place within these radians.
_FACING = 0.25


@dataclass(frozen=True, eq=False)
class Course:
    """What one plan hands on to the next."""

    #: The positions that the robot is about to pass, from the start of the new plan on.
    path: Array | None = None
    #: The route that it is on, from there.
    route: Array | None = None
    #: Capsules over the places that the robot has come to and could not pass.
    closed: tuple[Array, ...] = ()
    #: Quick attempts from rest have failed, so no new scan is likely to help.
    thorough: bool = False


@dataclass(frozen=True, eq=False)
class Advance(Planned):
    """An outcome that holds only for what is known so far. A refusal may be lifted."""

    #: The rest of the route, if the plan ends short of the goal.
    beyond: Array | None = None
    closed: tuple[Array, ...] = ()


def plan_known_part(
    scenario: Scenario, options: Options, deadline: Deadline, course: Course
) -> Planned:
    """Return a plan to the goal or, as an `Advance`, towards it as far as the world is known."""
    whole = None
    if scenario.world.sight is None:
        whole = plan_scenario(scenario, options, deadline=deadline)
        if not (scenario.world.partly_known and whole.cause in _MAY_GROW):
            return whole
    planned = _Search(scenario, options, deadline, course).run()
    if whole is not None and not isinstance(planned, Advance):
        return whole  # no growth of the map would help
    if deadline.passed and planned.result.plan is None:
        return refusal(Cause.SOLVER_FAILED, "planning ran out of time")
    return planned


class _Search:
    def __init__(
        self, scenario: Scenario, options: Options, deadline: Deadline, course: Course
    ) -> None:
        self.scenario, self.options, self.deadline = scenario, options, deadline
        self.robot = robot = scenario.robot_model
        self.margins = (
            base_clearances(scenario)
            if isinstance(robot, WheeledBase)
            else choose_margins(scenario)
        )
        self.routes = HopefulRoutes(scenario, self.margins, deadline)
        self.course, self.closed, self.thorough = course, course.closed, course.thorough

    def run(self) -> Planned:
        if (refused := self.routes.misplaced()) is not None:
            return refused
        failure: Planned | None = None
        for _ in range(_MOST_ROUTES):
            if (
                route := self.routes.find(self.course.path, self.course.route, self.closed)
            ) is None:
                refused, final = self.routes.refusal()
                return refused if final else self._advance(failure or refused)
            planned, obstruction = self._follow(route)
            if planned.result.plan is not None:
                return planned
            failure = failure or planned
            if obstruction is None or not self.thorough or self.deadline.passed:
                break
            # A post there closes the gap. It stands clear of the robot, which has to back out.
            room = self.robot.outline.reach + shapes.largest_deviation(self.margins.least)
            post = (
                obstruction
                if math.dist(obstruction, route[0]) > room
                else along(route, np.array([room]))[0]
            )
            self.closed += (np.array([[*post, *post, 0.0]]),)
        assert failure is not None
        return self._advance(failure)

    def _follow(self, route: Array) -> tuple[Planned, Array | None]:
        """Return a plan along `route`; or the first failure, and the place that is to blame."""
        failure: tuple[Planned, Array | None] | None = None
        total = arc_lengths(route)[-1]
        lengths = local_goals(self.scenario, route, self.routes.tree, self.margins)
        for length in itertools.islice(lengths, _MOST_GOALS - (not self.thorough)):
            near, beyond = (route, None) if length >= total else split(route, length)
            if beyond is None and (len(self.routes.unrouted) or not self.routes.reaches_goal):
                beyond = route[-1:]
            passed = self.scenario.waypoints if beyond is None else self._before(route, length)
            planned, narrow = self._plan(near, beyond is not None, passed)
            if planned.result.plan is not None:
                return self._advance(replace(planned, route=route), beyond), None
            failure = failure or (planned, narrow)
            if planned.cause is Cause.START_IN_COLLISION or self.deadline.passed:
                return planned, None
        if (look := self._look(route)) is not None:
            return look
        inch = self._inch(route) if failure is None or self.thorough else None
        return inch or failure or self._unseen(route)

    def _before(self, route: Array, length: float) -> Array:
        """Return the waypoints that `route` has left behind after `length` metres."""
        points, tolerance = self.scenario.waypoints, self.scenario.waypoint_tolerance
        points = points[: waypoints.count_passed(route, points, tolerance)]
        lengths = waypoints.points_at(
            arc_lengths(route)[:, None], waypoints.approaches(route, points)
        )
        return points[lengths[:, 0] < length - LEAST_PROGRESS]

    def _plan(
        self,
        route: Array,
        partial: bool,
        passed: Array = NO_WAYPOINTS,
        heading: float | None = None,
        risk: Risk | None = None,
    ) -> tuple[Planned, Array | None]:
        scenario, robot = self.scenario, self.robot
        if partial:
            mean = robot.at_rest(route[-1], heading or 0.0)
            scenario = unchecked(
                scenario,
                goal=unchecked(scenario.goal, mean=mean, covariance_mode="at_most"),
                heading_tolerance=math.pi if heading is None else _FACING,
            )
        scenario = unchecked(scenario, horizon=None, waypoints=passed, risk=risk or scenario.risk)
        if isinstance(robot, WheeledBase):
            iterations = _THOROUGH_ITERATIONS if self.thorough else _QUICK_ITERATIONS
            search = BaseSearch(scenario, robot, self.options, self.deadline, partial, iterations)
            return search.along(route, self.thorough)
        if partial and isinstance(self.margins, Margins):
            # A local goal is only passed through, so it needs no tighter spread than the way there.
            ample = scenario.goal.covariance + 2 * self.margins.state_covariance
            scenario = unchecked(scenario, goal=unchecked(scenario.goal, covariance=ample))
        planned = plan_scenario(scenario, self.options, deadline=self.deadline)
        blamed = planned.cause in _MAY_GROW and (partial or planned.cause is Cause.TOO_NARROW)
        return planned, self.routes.tightest(route) if blamed else None

    def _look(self, route: Array) -> tuple[Planned, None] | None:
        """Return a plan that turns a base to face its route, if that is out of view."""
        sight, robot = self.scenario.world.sight, self.robot
        if sight is None or not robot.has_heading:
            return None
        x, y, yaw = robot.pose(self.scenario.start.mean)
        dx, dy = along(route, np.array([_LOOK_AHEAD]))[0] - (x, y)
        heading = math.atan2(dy, dx) - (sight.view[0] - sight.heading)
        if (
            abs(wrapped(heading - yaw)) < 2 * _FACING
            or arc_lengths(route)[-1] < robot.outline.reach
        ):
            return None
        planned, _ = self._plan(route[[0, 0]], True, heading=heading)
        if planned.result.plan is None:
            return None
        return self._advance(replace(planned, route=route), route), None

    def _inch(self, route: Array) -> tuple[Planned, None] | None:
        """Return a very short plan, where there is too little in view for a longer one.

        Ahead, that is for a narrow field of view. Backwards it is for a robot that is hemmed in,
        which may go over the budget as it may to leave a margin.
        """
        sight, (near, beyond) = self.scenario.world.sight, split(route, 1.7 * LEAST_PROGRESS)
        if sight is None:
            return None
        budget, backing = self.scenario.risk, not sight.faces(near[-1:], route[0])[0]
        if backing and not (self.thorough and sight.has_left):
            return None
        risk = replace(budget, state=min(_HEMMED_IN * budget.state, 0.4)) if backing else budget
        planned, _ = self._plan(near, True, risk=risk)
        if (plan := planned.result.plan) is None or (planned.budget_raised and not backing):
            return None
        if plan.state_risk > budget.state:
            message = f"the robot is hemmed in, and backs out at a risk of {plan.state_risk:.2g}"
            planned = replace(
                planned, result=replace(planned.result, message=message), budget_raised=True
            )
        return self._advance(replace(planned, route=route), beyond), None

    def _unseen(self, route: Array) -> tuple[Planned, Array | None]:
        """Refuse at the edge of what is known."""
        sight = self.scenario.world.sight
        edge = along(route, np.array([LEAST_PROGRESS + self.robot.outline.reach]))[0]
        what = shapes.name_of(shapes.UNSEEN) if sight else "space that the map does not show yet"
        message = f"beyond {causes.place(edge)} the way to the goal leads through {what}"
        return refusal(Cause.NO_ROUTE, message), None

    def _advance(self, planned: Planned, beyond: Array | None = None) -> Advance:
        fields = {name: getattr(planned, name) for name in Planned.__dataclass_fields__}
        beyond = None if beyond is None else np.vstack((beyond, self.routes.unrouted))
        return Advance(**fields, beyond=beyond, closed=self.closed)
