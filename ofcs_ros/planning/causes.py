"""Why the ends or the route rule out a plan, in the user's terms. None of it needs a solve."""

from __future__ import annotations

import decimal
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ofcs_ros.planning.outcome import Cause, Planned, refusal
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search import waypoints
from ofcs_ros.planning.search.margins import Clearances, Margins, deviation
from ofcs_ros.planning.search.route import (
    along,
    arc_lengths,
    connect,
    end_positions,
    route_tree,
    through,
)
from ofcs_ros.robots.double_integrator import DoubleIntegrator
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world import shapes
from ofcs_ros.world.limits import MAX_HORIZON
from ofcs_ros.world.shapes import largest_deviation
from ofcs_ros.world.tree import distances

#: The last steps whose risk is summed at a goal. Earlier ones can keep well away.
_ARRIVAL_STEPS = 20
#: To spread less than this many times the least possible takes stiff feedback.
_STIFF = 1.3


def rounded_up(figure: float) -> float:
    """Return `figure` to two digits, and not below it: advice must hold as it is printed."""
    return float(decimal.Context(2, decimal.ROUND_CEILING).create_decimal(repr(float(figure))))


def place(point: Array) -> str:
    return f"({point[0]:.2f}, {point[1]:.2f})"


def nearest_shape(scenario: Scenario, point: Array, moving: bool) -> tuple[float, int, Array]:
    """Return the disc's clearance at `point`, what limits it, and the direction towards that.

    The clearance is minus infinity inside a shape. Obstacles in motion count only if `moving`.
    """
    world, points = scenario.world, point[None, :2]
    if (owner := int(shapes.occupant(world, points)[0])) != shapes.NOBODY:
        return -math.inf, owner, np.zeros(2)
    trees = [shapes.fixed_tree(world)]
    for mover in shapes.movers_of(world):
        if moving or not mover.shape.velocity.any():
            if shapes.inside(mover.shape, points)[0]:
                return -math.inf, mover.index, np.zeros(2)
            trees.append(mover.tree)
    best = math.inf, shapes.NOBODY, np.zeros(2)
    for tree in trees:
        distance, index, towards = distances(tree, points)
        if distance[0] < best[0]:
            direction = towards[0] / max(np.hypot(*towards[0]), 1e-300)
            best = float(distance[0]), int(tree.owner[index[0]]), direction
    return (
        best[0] - scenario.robot_model.outline.half_width if best[0] > 0 else -math.inf,
        best[1],
        best[2],
    )


def misplaced(scenario: Scenario, margins: Margins) -> Planned | None:
    """Return the refusal of a start or a goal at which the robot cannot be."""
    for end, point, off_map, blocked in (
        ("start", scenario.start.mean, Cause.START_OFF_MAP, Cause.START_IN_COLLISION),
        ("goal", scenario.goal.mean, Cause.GOAL_OFF_MAP, Cause.GOAL_IN_OBSTACLE),
    ):
        clearance, owner, _ = nearest_shape(scenario, point, moving=end == "start")
        if refused := overlapping(scenario, end, point, clearance, owner, off_map, blocked):
            return refused
    if _least_arrival_risk(scenario, margins) > scenario.risk.state:
        return refusal(*goal_too_near(scenario, margins))
    return None


def overlapping(
    scenario: Scenario,
    end: str,
    point: Array,
    clearance: float,
    owner: int,
    off_map: Cause,
    blocked: Cause,
) -> Planned | None:
    """Return the refusal of the place named `end`, if it has no `clearance` from `owner`."""
    subject, name = f"the {end} {place(point)}", shapes.name_of(owner)
    if clearance == -math.inf and owner in (shapes.BOUNDS, shapes.OFF_MAP):
        where = "outside the bounds" if owner == shapes.BOUNDS else "off the map"
        return refusal(off_map, f"{subject} lies {where}")
    if clearance == -math.inf and owner == shapes.MAP:
        trusting = unchecked(scenario.world, unknown_is_free=True)
        if shapes.occupant(trusting, point[None, :2])[0] != shapes.MAP:
            name = "the map's unknown cells, which block unless unknown_is_free is set"
    if clearance == -math.inf:
        return refusal(blocked, f"{subject} lies inside {name}")
    if clearance <= 0:
        cause = off_map if owner == shapes.BOUNDS else blocked
        depth = f" by {-clearance:.3g} m" if clearance else ""
        return refusal(cause, f"at {subject} the robot overlaps {name}{depth}")
    return None


def misplaced_waypoint(scenario: Scenario, margins: Clearances, room: Array) -> Planned | None:
    """Return the refusal of the first waypoint whose aim has too little `room`, if one has."""
    for point in scenario.waypoints[room < largest_deviation(margins.least)][:1]:
        clearance, owner, _ = nearest_shape(scenario, point, moving=False)
        off_map, blocked = Cause.GOAL_OFF_MAP, Cause.GOAL_IN_OBSTACLE
        return overlapping(
            scenario, "waypoint", point, clearance, owner, off_map, blocked
        ) or refusal(
            off_map if owner == shapes.BOUNDS else blocked,
            f"the waypoint {place(point)} leaves too little room for the robot and its "
            f"uncertainty: move it, or raise goal.waypoint_tolerance",
        )
    return None


def unless_astray(scenario: Scenario, planned: Planned) -> Planned:
    """Return `planned`, or its refusal if its mean does not pass the waypoints."""
    if (plan := planned.result.plan) is None or not len(scenario.waypoints):
        return planned
    path, reach = scenario.robot_model.position(plan.mean), scenario.waypoint_tolerance
    count = waypoints.count_passed(path, scenario.waypoints, waypoints.PLANNED * reach)
    if count == len(scenario.waypoints):
        return planned
    return refusal(
        Cause.INFEASIBLE,
        f"no plan was found that passes the waypoint {place(scenario.waypoints[count])} well "
        f"within goal.waypoint_tolerance ({reach:g} m)",
    )


def _clearance_at_goal(scenario: Scenario, covariance: Array) -> tuple[float, int, Array, float]:
    """Return `nearest_shape` at the goal, and the deviation of `covariance` towards it."""
    goal = scenario.goal
    clearance, owner, normal = nearest_shape(scenario, goal.mean, moving=False)
    covariance = goal.covariance if goal.covariance_mode == "equal" else covariance
    covariance = scenario.robot_model.position_covariance(covariance)
    if owner >= 0:
        covariance = covariance + scenario.world.obstacles[owner].covariance
    return clearance, owner, normal, deviation(normal, covariance)


def goal_is_tight(scenario: Scenario, margins: Margins) -> bool:
    """Tell whether only feedback near the stiffest could hold the robot clear at the goal."""
    if scenario.world.empty:
        return False
    clearance, _, _, least = _clearance_at_goal(scenario, margins.floor)
    return clearance < _STIFF * margins.state_sigmas * least


def goal_too_near(scenario: Scenario, margins: Margins) -> tuple[Cause, str]:
    """Blame the goal's clearance, and give the one that a moderate regulator needs."""
    clearance, owner, _, spread = _clearance_at_goal(scenario, margins.state_covariance)
    message = (
        f"the goal {place(end_positions(scenario)[1])} leaves the robot {clearance:.3g} m from "
        f"{shapes.name_of(owner)}, but its uncertainty needs more: move goal.mean away. "
        f"A clearance of {rounded_up(margins.state_sigmas * spread):g} m is ample"
    )
    return Cause.GOAL_OFF_MAP if owner == shapes.BOUNDS else Cause.GOAL_IN_OBSTACLE, message


def _least_arrival_risk(scenario: Scenario, margins: Margins) -> float:
    """Return the budget that the nearest shape takes in the last steps, under any feedback."""
    clearance, _, normal, least = _clearance_at_goal(scenario, margins.floor)
    if not least > 0:
        return 0.0
    model, robot, goal, dt = scenario.robot_model, scenario.robot, scenario.goal, scenario.dt
    distance = float(np.abs(np.diff(end_positions(scenario), axis=0)).max())
    steps = scenario.horizon or max(distance / (robot.max_speed * dt), 1.0)
    tail = float(ndtr(-clearance / least))
    if scenario.risk.allocation == "uniform":
        # Every row gets the same share, and a step has two rows or more for each face.
        return tail * steps * (len(model.state_limits()) + 2)
    resting = goal.covariance_mode == "at_most" and not model.velocity(goal.mean).any()
    if not (resting and isinstance(model, DoubleIntegrator) and robot.max_acceleration < math.inf):
        return tail
    # A robot that is about to stop cannot be far from where it stops.
    before = dt * np.arange(1, min(steps // 2, _ARRIVAL_STEPS) + 1)
    reach = 0.5 * robot.max_acceleration * np.abs(normal).sum() * before**2
    return tail + float(ndtr(-(clearance + reach) / least).sum())


def speeding(scenario: Scenario) -> Planned | None:
    """Return the refusal of a start that one step of braking leaves above the speed limit."""
    robot, model, state = scenario.robot, scenario.robot_model, scenario.start.mean
    if math.inf in (robot.max_speed, robot.max_acceleration):
        return None
    coasting = model.velocity(model.step(scenario.system, state, np.zeros(scenario.system.inputs)))
    braking = robot.max_acceleration * np.abs(model.velocity(scenario.system.B[0].T)).sum(axis=0)
    if (np.abs(coasting) - braking).max() <= robot.max_speed:
        return None
    speed = np.abs(model.velocity(state)).max()
    return refusal(
        Cause.INFEASIBLE,
        f"the start's speed of {speed:.3g} m/s cannot be brought under robot.max_speed "
        f"({robot.max_speed:g} m/s) by step 1",
    )


def too_long(scenario: Scenario) -> Planned:
    key = "base.dt" if scenario.base else "model.dt"
    return refusal(
        Cause.INFEASIBLE,
        f"within the robot's limits the mission takes over {MAX_HORIZON} steps "
        f"({MAX_HORIZON * scenario.dt:g} s): choose a nearer goal or a longer {key}",
    )


def no_route(
    scenario: Scenario, margins: Clearances, deadline: Deadline, scanned: Sequence[Array] = ()
) -> Planned:
    """Tell an enclosed goal from one behind gaps that only the uncertainty closes."""
    certain, radius = np.zeros((2, 2)), scenario.robot_model.outline.half_width
    size = "radius" if scenario.robot.footprint is None else "half width"
    cure = (
        "lower robot.radius or model.D"
        if scenario.base is None
        else "localise better (base.localisation)"
    )
    tree = route_tree(scenario, replace(margins, least=certain, least_sigmas=0.0), scanned)
    start, goal = end_positions(scenario)
    tried: list[Array] = []

    def leg(ends: Array) -> Array | None:
        tried.append(ends)
        return connect(tree, ends, radius, certain, margins.least, deadline)

    aims = waypoints.choose_aims(scenario, margins, scanned)[0]
    if (route := through(leg, start, aims, goal)) is None:
        (first, last), end = tried[-1], "goal" if len(tried) > len(aims) else "waypoint"
        return refusal(
            Cause.NO_ROUTE,
            f"no route leads from {place(first)} to the {end} {place(last)}: one of them is "
            f"enclosed for a robot of {size} {radius:g} m",
        )
    points = along(route, np.linspace(0, arc_lengths(route)[-1], 2000))
    gap = points[distances(tree, points)[0].argmin()]
    where = "that the robot is in" if math.dist(gap, start) <= radius else f"at {place(gap)}"
    message = (
        f"every route has a gap, such as the one {where}, that is too narrow for the "
        f"robot's uncertainty, which needs at least {largest_deviation(margins.least):.3g} m on "
        f"either side: widen it, or {cure}"
    )
    return replace(refusal(Cause.TOO_NARROW, message), route=route)
