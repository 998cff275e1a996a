"""From a scenario with a `base` to a certified plan.

    route -> manoeuvre -> reference path -> linearise -> solve -> certify

A failed solve is answered by a slower reference path, then by another manoeuvre, and then by a
route that avoids where it failed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from ofcs_ros.planning import causes
from ofcs_ros.planning.outcome import Cause, Planned, refusal
from ofcs_ros.planning.safety.clearance import nearest_to_outline
from ofcs_ros.planning.safety.corridor import CorridorFitter
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search import waypoints
from ofcs_ros.planning.search.dodging import conflicts, dodge
from ofcs_ros.planning.search.margins import RAMP_STEPS, Clearances
from ofcs_ros.planning.search.route import along, arc_lengths, connect, route_tree, through
from ofcs_ros.planning.wheeled.attempt import Attempt
from ofcs_ros.planning.wheeled.manoeuvres import SLIGHT_TURN, manoeuvres
from ofcs_ros.planning.wheeled.pacing import body_moves
from ofcs_ros.planning.wheeled.reference import Reference, ReferenceFinder, headed
from ofcs_ros.planning.work import WorkLimit
from ofcs_ros.robots.outline import wrapped
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Options
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world import shapes
from ofcs_ros.world.limits import MAX_HORIZON
from ofcs_ros.world.tree import Tree, distances

_MOST_ROUTES = 5
#: How many times slower to try the narrow places. Noise falls with the speed.
_SLOWINGS = (1.0, 1.7, 3.0)
#: A step is narrow from this share of the budget on. The others get this share of the slowing.
_RISKY_STEP, _EVERYWHERE = 0.03, 0.1
#: The slowing sets in over this share of the time that braking takes.
_EASING = 0.25
#: The solver's gains seldom save a path whose risk is this many budgets under a moderate regulator.
_WORTH_SOLVING = 4.0
#: A path that is too fast is slowed by this much more than it needs, and by this factor at most.
_BEYOND_RATIO, _MOST_SLOWING = 1.03, 1.4
#: A reference path up to this much over its caps leaves the solver enough of the limits.
_WITHIN_CAPS = 1.04
#: A path is timed again if that saves this share of its duration.
_WORTH_RETIMING = 0.07
#: Under feedback the position spreads by about this many times the localiser's error.
_SPREAD = 1.3
#: Rows that are near their limit in each step beside an obstacle.
_ROWS_BESIDE = 4
#: The robot looks this many times its own reach ahead and behind for room to turn.
_RUN_REACHES = 4.0
#: The shares of the limits that the search among moving obstacles counts on.
_DODGING_SPEED, _DODGING_CHANGE = 0.8, 0.5
#: Within this share of its tolerance, a goal is only turned to.
_NEAR_ENOUGH = 0.3


def plan_base(
    scenario: Scenario, robot: WheeledBase, options: Options, deadline: Deadline
) -> Planned:
    return BaseSearch(scenario, robot, options, deadline).run()


def base_clearances(scenario: Scenario) -> Clearances:
    robot, world, budget = scenario.robot_model, scenario.world, scenario.risk.state
    assert isinstance(robot, WheeledBase)
    (_, speed, change), outline = robot.command_limits[:, 0], robot.outline
    steps = arc_lengths(scenario.stations())[-1] / (speed * robot.dt) + RAMP_STEPS
    passing = _ROWS_BESIDE * (1 + outline.reach / (speed * robot.dt))
    sigmas, least = -ndtri(np.maximum([budget / (2 * steps + passing), budget / passing], 1e-300))
    error, scanned = robot.position_covariance(robot.pose_errors(scenario.start.mean[None])[:, 0])
    if world.sight is not None:
        scanned = scanned + world.sight.variance * np.eye(2)
        error = scanned if world.reported().empty else max(error, scanned, key=np.trace)
    swing = outline.reach - outline.half_width
    return Clearances(
        state_sigmas=sigmas,
        least_sigmas=least,
        least=least**2 * error,
        wanted=(swing + _SPREAD * sigmas * shapes.largest_deviation(error)) ** 2 * np.eye(2),
        speed=_DODGING_SPEED * speed,
        acceleration=_DODGING_CHANGE * change,
    )


class BaseSearch:
    """With `local`, the goal is only a place on the way, which need not be met exactly.

    See `WorkLimit` for `iterations`.
    """

    def __init__(
        self,
        scenario: Scenario,
        robot: WheeledBase,
        options: Options,
        deadline: Deadline,
        local: bool = False,
        iterations: float = math.inf,
    ) -> None:
        self.scenario, self.robot, self.local = scenario, robot, local
        self.start, self.goal = robot.pose(scenario.start.mean), robot.pose(scenario.goal.mean)
        self.margins = base_clearances(scenario)
        sigmas = self.margins.state_sigmas
        self.limit = WorkLimit(scenario, options, deadline, iterations=iterations)
        self.fitter = CorridorFitter(scenario, self.margins.clearance)
        self.aims, self.room = waypoints.choose_aims(scenario, self.margins)
        self.finder = ReferenceFinder(
            scenario, robot, self.fitter, sigmas, self.limit.deadline, self.aims, local
        )
        self.attempt = Attempt(scenario, robot, self.fitter, options, self.limit)
        self.heading = None if scenario.heading_tolerance >= math.pi else float(self.goal[2])

    def run(self) -> Planned:
        if refused := self._misplaced() or causes.misplaced_waypoint(
            self.scenario, self.margins, self.room
        ):
            return refused
        reach = math.sqrt(2) * self.scenario.robot.max_speed * MAX_HORIZON * self.robot.dt
        if arc_lengths(self.scenario.stations())[-1] > reach:
            return causes.too_long(self.scenario)
        best: Planned | None = None
        closed: list[Array] = []
        for _ in range(_MOST_ROUTES):
            tree = route_tree(self.scenario, self.margins, closed)
            if (route := self._route(tree)) is None:
                break
            planned, narrow = self._along(route, tree, not closed)
            if best is None or planned.result.plan is not None:
                best = planned
            if planned.result.plan is not None or narrow is None or self.limit.deadline.passed:
                break
            closed.append(np.array([[*narrow, *narrow, self.fitter.margin]]))
        return best or causes.no_route(self.scenario, self.margins, self.limit.deadline)

    def along(self, route: Array, vary_ends: bool) -> tuple[Planned, Array | None]:
        """Return a plan along a route that is given; or the failure, and where it lacked room."""
        if (refused := self._misplaced()) is not None:
            return refused, None
        route = self.start[None, :2].repeat(2, axis=0) if self._near_enough() else route
        return self._along(route, route_tree(self.scenario, self.margins), vary_ends)

    def _along(self, route: Array, tree: Tree, vary_ends: bool) -> tuple[Planned, Array | None]:
        self.limit.extend(arc_lengths(route)[-1])
        planned, narrow = self._follow(route, tree)
        if narrow is not None and vary_ends:
            for other in self._straight_at_an_end(route, narrow, tree):
                if not self.limit.allows(RAMP_STEPS):
                    break
                if (again := self._follow(other, tree)[0]).result.plan is not None:
                    return replace(again, route=other), None
        return replace(planned, route=route), narrow

    def _misplaced(self) -> Planned | None:
        """Return the refusal of a start or a goal at which the robot cannot be."""
        scenario = self.scenario
        if scenario.world.empty:
            return None
        for end, state, off_map, blocked in (
            ("start", scenario.start.mean, Cause.START_OFF_MAP, Cause.START_IN_COLLISION),
            ("goal", scenario.goal.mean, Cause.GOAL_OFF_MAP, Cause.GOAL_IN_OBSTACLE),
        ):
            if end == "goal" and self.local:
                return None
            gap, owner, _ = causes.nearest_shape(scenario, state, moving=end == "start")
            if gap > -math.inf and (end == "start" or self.heading is not None):
                gap, owner = nearest_to_outline(scenario, state, moving=end == "start")
            if (
                refused := causes.overlapping(scenario, end, state, gap, owner, off_map, blocked)
            ) is not None:
                return refused
        if gap < (needed := shapes.largest_deviation(self.margins.least)):
            return refusal(
                off_map if owner == shapes.BOUNDS else blocked,
                f"the goal {causes.place(self.goal)} leaves the robot {gap:.3g} m from "
                f"{shapes.name_of(owner)}, but an error of localisation of "
                f"{self.robot.position_error:.2g} m needs over {needed:.3g} m: move goal.pose away",
            )
        return None

    @property
    def _run(self) -> Array:
        """The way to a stop, straight ahead."""
        velocity = self.robot.velocity(self.scenario.start.mean)
        return velocity * np.linalg.norm(velocity) / (2 * self.finder.caps[2, 0])

    def _near_enough(self) -> bool:
        away = arc_lengths(self.scenario.stations())[-1] + np.linalg.norm(self._run)
        return bool(away < _NEAR_ENOUGH * (self.scenario.goal_tolerance or 0.0))

    def _route(self, tree: Tree) -> Array | None:
        start, run = self.start[:2], self._run
        if self._near_enough():
            return np.array([start, start])
        route, length = self._connect(tree, start, self.goal[:2]), float(np.linalg.norm(run))
        if route is None or length < _NEAR_ENOUGH * (self.scenario.goal_tolerance or 0.0):
            return route
        # A robot in motion needs a straight run to stop in, where the route turns sharply.
        ahead = along(route, np.array([length]))[0] - start
        turn = wrapped(math.atan2(ahead[1], ahead[0]) - math.atan2(run[1], run[0]))
        if (
            abs(turn) < 2 * SLIGHT_TURN
            or (rest := self._connect(tree, start + run, self.goal[:2])) is None
        ):
            return route
        return np.vstack((start, rest))

    def _connect(self, tree: Tree, first: Array, last: Array) -> Array | None:
        margins, radius = self.margins, self.robot.outline.half_width

        def leg(ends: Array) -> Array | None:
            if self.scenario.world.empty:
                return ends
            return connect(tree, ends, radius, margins.least, margins.wanted, self.limit.deadline)

        return through(leg, first, self.aims, last)

    def _straight_at_an_end(self, route: Array, narrow: Array, tree: Tree) -> Iterator[Array]:
        """Yield routes that go straight to where there is room to turn, at an end that has none."""
        reach = self.robot.outline.reach
        for index, (x, y, yaw) in enumerate((self.start, self.goal)):
            if math.dist(narrow, (x, y)) > 2 * reach or (index and self.local):
                continue
            for sign in (1, -1):
                lengths = sign * reach * np.linspace(0.5, _RUN_REACHES, 12)
                points = np.array([x, y]) + np.outer(lengths, [math.cos(yaw), math.sin(yaw)])
                passable = (
                    distances(tree, np.tile([x, y], (12, 1)), points)[0]
                    > self.robot.outline.half_width
                )
                room = (
                    np.minimum(distances(tree, points)[0], reach + self.margins.clearance)
                    * passable
                )
                point = points[room.argmax()]
                ends = (self.start[:2], point) if index else (point, self.goal[:2])
                if room.max() > reach and (middle := self._connect(tree, *ends)) is not None:
                    yield np.vstack((middle, route[-1]) if index else (route[0], middle))

    def _follow(self, route: Array, tree: Tree) -> tuple[Planned, Array | None]:
        """Return the first plan along `route`; or the first failure, and where it lacked room."""
        ways = manoeuvres(
            self.robot, route, self.start[2], self.heading, tree, self.margins.clearance / 2
        )
        failure: tuple[Planned, Array | None] | None = None
        for poses in sorted(ways, key=lambda each: self._price(each, tree)):
            if self.finder.duration(poses) * _BEYOND_RATIO > MAX_HORIZON * self.robot.dt:
                return failure or (causes.too_long(self.scenario), None)
            if failure and not self.limit.allows(self.finder.duration(poses) / self.robot.dt):
                break
            for reference in self._references(poses, tree):
                if not self.limit.allows(reference.horizon):
                    break
                planned = self.attempt.plan(reference, self.margins.state_sigmas)
                planned = causes.unless_astray(self.scenario, planned)
                if planned.result.plan is not None:
                    return planned, None
                step = self.attempt.narrow
                narrow = None if step is None else self.robot.position(reference.states[step])
                failure = failure or (self._explained(planned, narrow), narrow)
                # No lower speed widens a gap.
                if planned.cause is Cause.TOO_NARROW or not self.limit.allows(reference.horizon):
                    break
        if failure is None and self.limit.deadline.passed:
            return refusal(Cause.SOLVER_FAILED, "planning ran out of time"), None
        if failure is None and not any(each.shape.velocity.any() for each in self.fitter.movers):
            return refusal(Cause.INFEASIBLE, "no plan was found within the limit on work"), None
        message = "a moving obstacle bars the way: neither waiting nor going around helps"
        return failure or (refusal(Cause.BLOCKED, message), None)

    def _price(self, poses: Array, tree: Tree) -> tuple[bool, bool, float]:
        """Order manoeuvres by their time, after those with room to turn.

        One that stops short of the goal should also end facing the way on.
        """
        moves = body_moves(poses)
        turning = poses[1:][~moves[:, :2].any(axis=1), :2]
        needed = self.robot.outline.reach + self.margins.clearance / 2
        cramped = (distances(tree, turning)[0] < needed).any()
        return bool(cramped), bool(self.local and moves[-1, 0] < 0), self.finder.duration(poses)

    def _references(self, poses: Array, tree: Tree) -> Iterator[Reference]:
        """Yield ever slower reference paths near `poses`."""
        finder, robot, free = self.finder, self.robot, self.heading is None
        base = finder.optimised(finder.timed(poses), free, rounds=3)
        # The optimised path is smoother than the route, and may be driven faster.
        path = self._to_goal(base, poses)
        if (retimed := finder.timed(path)).shape[0] < (1 - _WORTH_RETIMING) * base.horizon:
            quicker = finder.optimised(retimed, free, rounds=2)
            base = quicker if quicker.speed_ratio <= _WITHIN_CAPS else base
        budget = self.scenario.risk.state
        for slowing in _SLOWINGS:
            reference = base if slowing == 1 else self._slowed(base, poses, slowing)
            for _ in range(3):
                if reference.speed_ratio <= _WITHIN_CAPS:
                    break
                factor = min(_BEYOND_RATIO * reference.speed_ratio, _MOST_SLOWING)
                slower = _resampled(
                    self._to_goal(reference, poses), np.full(reference.horizon, factor)
                )
                reference = finder.optimised(slower, free, rounds=2)
            base = reference if slowing == 1 else base
            later = reference.risks[self.attempt.grace_steps :].sum()
            if slowing == 1 and later > _WORTH_SOLVING * budget:
                continue
            # Against moving obstacles the robot counts as the disc that it turns in.
            disc, positions = (
                unchecked(self.fitter, radius=robot.outline.reach),
                robot.position(reference.states),
            )
            if not conflicts(positions, disc, self.margins):
                yield reference
                continue
            dodged = dodge(positions, disc, self.margins, tree, None, self.limit.deadline)
            if dodged is not None:
                guess = headed(dodged, self._to_goal(reference, poses))
                yield finder.optimised(guess, free, rounds=4, moving=True)

    def _slowed(self, base: Reference, poses: Array, factor: float) -> Reference:
        """Return `base`, slower by `factor` where its risk is, and a little slower all along."""
        risky = base.risks[1:] > _RISKY_STEP * self.scenario.risk.state
        _, speed, change = self.finder.caps[:, 0]
        width = 1 + round(_EASING * speed / change / self.robot.dt)
        shares = ndimage.gaussian_filter1d(
            ndimage.maximum_filter1d(1.0 * risky, 2 * width + 1), width
        )
        factors = 1 + (factor - 1) * (_EVERYWHERE + (1 - _EVERYWHERE) * shares)
        return self.finder.optimised(
            _resampled(self._to_goal(base, poses), factors), self.heading is None, rounds=2
        )

    def _to_goal(self, reference: Reference, poses: Array) -> Array:
        """Return the reference path's poses, ending exactly where `poses` do."""
        path = self.robot.pose(reference.states).copy()
        path[-1, : 2 if self.heading is None else 3] = poses[-1, : 2 if self.heading is None else 3]
        return path

    def _explained(self, planned: Planned, narrow: Array | None) -> Planned:
        if narrow is None or planned.cause is Cause.SOLVER_FAILED:
            return planned
        message = (
            f"the way at {causes.place(narrow)} is too narrow for the robot's uncertainty: "
            f"widen it, or lower base.localisation or base.slip ({planned.result.message})"
        )
        return replace(
            planned, result=replace(planned.result, message=message), cause=Cause.TOO_NARROW
        )


def _resampled(poses: Array, factors: Array) -> Array:
    """Return a pose for each step, if each step between `poses` takes its factor as long."""
    known = np.append(0.0, np.cumsum(factors))
    times = np.linspace(0, known[-1], min(math.ceil(known[-1]), MAX_HORIZON) + 1)
    return np.column_stack([np.interp(times, known, axis) for axis in poses.T])
