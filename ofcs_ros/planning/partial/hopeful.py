"""The route to the goal if all that is unknown were free. Nothing here bears on the certificate."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ofcs_ros.planning import causes
from ofcs_ros.planning.outcome import Cause, Planned, refusal
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search import waypoints
from ofcs_ros.planning.search.margins import Clearances
from ofcs_ros.planning.search.route import (
    NO_SURCHARGE,
    along,
    arc_lengths,
    connect,
    end_positions,
    route_tree,
    split,
    through,
)
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world import shapes
from ofcs_ros.world.limits import MAX_WAY
from ofcs_ros.world.sight import CELL
from ofcs_ros.world.tree import Tree, distances

#: A robot under way keeps to its path for these seconds, and these metres at least. It could
#: hardly leave it sooner.
_KEPT_SECONDS, _KEPT_METRES = 0.4, 0.25
#: It changes sides within the first of these metres only to save as many, or for a way that is
#: wider by more than the second figure.
_LOYAL_METRES, _AS_WIDE = 1.0, 0.03
#: A metre through a shadow costs this much more than one in plain view. What hides a place often
#: goes on behind.
_SHADOW_PRICE = 1.5
#: The share of the usual dislike of narrow places. With all of it, robots seek a wider way.
_WANTED = 0.4
#: A gap with less than this many times the least clearance is a last resort. Few plans pass one,
#: and a robot that has driven into it has to back out blind.
_COMFORTABLE = 1.3
#: Finer cells than for one plan, or a gap would open and shut as the cells shift between plans.
_PARTS = 11
#: A route leads through the waypoints of about these seconds, twice as far as a plan does.
_ROUTED_SECONDS = 10.0
#: The cosine of a turn that is one back.
_BACK = -0.2


class HopefulRoutes:
    def __init__(self, scenario: Scenario, margins: Clearances, deadline: Deadline) -> None:
        sight, self._margins, self._deadline = scenario.world.sight, margins, deadline
        self._scenario = unchecked(scenario, world=scenario.world.hopeful())
        self._whole = self._scenario
        self._scanned = list(sight.remembered) if sight else []
        self._radius, self._ends = scenario.robot_model.outline.half_width, end_positions(scenario)
        # Far waypoints are joined by straight lines, until the robot comes nearer.
        stations = scenario.stations()
        near = int(arc_lengths(stations).searchsorted(_ROUTED_SECONDS * max(margins.speed, 1.0)))
        #: The waypoints and the goal that come after the end of a route.
        self.unrouted = stations[near + 1 :]
        self._scenario = unchecked(self._scenario, waypoints=scenario.waypoints[:near])
        self._aims, self._room = waypoints.choose_aims(self._scenario, margins, self._scanned)
        self._goal = self._ends[1].copy()
        if len(self.unrouted):
            self._ends[1], self._aims = self._aims[-1], self._aims[:-1]
        self._shadows = NO_SURCHARGE
        if sight is not None:
            self._shadows = sight.shadows(), np.array([*sight.corner, CELL, _SHADOW_PRICE])
        #: All that the last route had to avoid.
        self.tree: Tree
        #: False if it only leads to a place to stop at, before turning back.
        self.reaches_goal = True

    def misplaced(self) -> Planned | None:
        """Return the refusal of a goal or a waypoint that is ruled out whatever is seen."""
        scenario = self._whole
        if (way := arc_lengths(scenario.stations())[-1]) > MAX_WAY:
            words = f"the way to the goal is {way:.3g} m long, over the limit of {MAX_WAY:,.0f} m"
            return refusal(Cause.GOAL_OFF_MAP, words)
        if scenario.world.empty:
            return None
        gap, owner, _ = causes.nearest_shape(scenario, scenario.goal.mean, moving=False)
        room = waypoints.choose_aims(scenario, self._margins)[1]
        return causes.overlapping(
            scenario, "goal", self._goal, gap, owner, Cause.GOAL_OFF_MAP, Cause.GOAL_IN_OBSTACLE
        ) or causes.misplaced_waypoint(scenario, self._margins, room)

    def find(
        self, path: Array | None, before: Array | None, closed: tuple[Array, ...]
    ) -> Array | None:
        """Return a route that begins along `path`, and like the one `before` if that is as good."""
        self.tree = route_tree(self._scenario, self._margins, [*self._scanned, *closed])
        self.reaches_goal = True
        route = self._along(path)
        if route is None or before is None or not self.reaches_goal:
            return route
        (kept, rest), new = split(before, _LOYAL_METRES), split(route, _LOYAL_METRES)[0]
        if (
            math.dist(kept[-1], new[-1]) < _LOYAL_METRES / 2
            or arc_lengths(rest)[-1] < _LOYAL_METRES
        ):
            return route
        if (onward := self._onward(kept)) is None:
            return route
        loyal = np.vstack((kept, onward[1:]))
        wide = min(self._narrowest(route), self._radius + self._margins.clearance / 2) - _AS_WIDE
        longer = arc_lengths(loyal)[-1] - arc_lengths(route)[-1]
        turns_back = _turns_back(kept, onward, _LOYAL_METRES)
        return (
            route
            if longer > _LOYAL_METRES or self._narrowest(loyal) < wide or turns_back
            else loyal
        )

    def _along(self, path: Array | None) -> Array | None:
        start = self._ends[:1]
        if path is None:
            return self._onward(start)
        speed = float(
            np.linalg.norm(self._scenario.robot_model.velocity(self._scenario.start.mean))
        )
        length = min(max(_KEPT_SECONDS * speed, _KEPT_METRES), arc_lengths(path)[-1])
        kept = split(path, length)[0]
        clear = self._narrowest(kept) > self._radius
        left = arc_lengths(np.vstack((start, self._aims, self._ends[1])))[-1]
        if not clear or length < _KEPT_METRES / 2 or left < 2 * length:
            return self._onward(start)
        if (rest := self._onward(kept)) is None:
            return None
        if not _turns_back(kept, rest, 2 * length):
            return np.vstack((kept, rest[1:]))
        braking = speed**2 / (2 * self._margins.acceleration)
        if braking < _KEPT_METRES / 4:
            return self._onward(start)
        self.reaches_goal = False
        return split(path, min(braking + length / 2, arc_lengths(path)[-1]))[0]

    def tightest(self, route: Array) -> Array:
        points = along(route, np.linspace(0, arc_lengths(route)[-1], 100))
        return points[distances(self.tree, points)[0].argmin()]

    def refusal(self) -> tuple[Planned, bool]:
        """Return why there is no route, and whether that is so whatever the lidar sees."""
        scenario, margins, goal = self._scenario, self._margins, self._goal
        seen = self.tree
        self.tree = route_tree(scenario, margins)
        if self._onward(self._ends[:1]) is None:
            return causes.no_route(scenario, margins, self._deadline), True
        if distances(seen, goal[None])[0][0] < self._radius + shapes.largest_deviation(
            margins.least
        ):
            message = f"the goal {causes.place(goal)} is too near {shapes.name_of(shapes.SCANNED)}"
            return refusal(Cause.GOAL_IN_OBSTACLE, message), False
        refused = causes.misplaced_waypoint(scenario, margins, self._room) or causes.no_route(
            scenario, margins, self._deadline, self._scanned
        )
        return replace(refused, route=None), False

    def _narrowest(self, route: Array) -> float:
        return float(distances(self.tree, route[:-1], route[1:])[0].min())

    def _onward(self, kept: Array) -> Array | None:
        """Return a route from the end of the polyline `kept`, by the waypoints that are left."""
        reach = waypoints.PLANNED * self._scenario.waypoint_tolerance
        passed = waypoints.count_passed(kept, self._scenario.waypoints, reach)
        return through(self._connect, kept[-1], self._aims[passed:], self._ends[1])

    def _connect(self, ends: Array) -> Array | None:
        margins = self._margins
        if not len(self.tree.capsules):
            return ends
        wanted = _WANTED * margins.wanted + (1 - _WANTED) * margins.least
        for least in (min(_COMFORTABLE**2 * margins.least, wanted, key=np.trace), margins.least):
            route = connect(
                self.tree, ends, self._radius, least, wanted, self._deadline, self._shadows, _PARTS
            )
            if route is not None:
                break
        return route


def _turns_back(first: Array, second: Array, length: float) -> bool:
    """Tell whether `length` metres of the polyline `second` lead back along `first`."""
    before, after = first[-1] - first[0], along(second, np.array([length]))[0] - second[0]
    return bool(before @ after < _BACK * np.linalg.norm(before) * np.linalg.norm(after))
