"""Why a scenario has no plan, in the user's terms."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ofcs_ros.planning.outcome import Cause, Planned, refusal
from ofcs_ros.planning.safety.rows import build_problem
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search.margins import Margins
from ofcs_ros.planning.search.reference_path import SQUEEZED, ReferencePath
from ofcs_ros.planning.search.route import along, arc_lengths, connect, route_tree
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.necessary import impossibility
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world import shapes
from ofcs_ros.world.limits import MAX_HORIZON
from ofcs_ros.world.shapes import largest_deviation
from ofcs_ros.world.tree import distances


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
    return best[0] - scenario.robot.radius if best[0] > 0 else -math.inf, best[1], best[2]


def misplaced(scenario: Scenario, margins: Margins) -> Planned | None:
    """Return the refusal of a start or a goal at which the robot cannot be."""
    for end, point, off_map, blocked in (
        ("start", scenario.start.mean, Cause.START_OFF_MAP, Cause.START_IN_COLLISION),
        ("goal", scenario.goal.mean, Cause.GOAL_OFF_MAP, Cause.GOAL_IN_OBSTACLE),
    ):
        clearance, owner, _ = nearest_shape(scenario, point, moving=end == "start")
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
        cause = off_map if owner == shapes.BOUNDS else blocked
        if clearance <= 0:
            return refusal(cause, f"at {subject} the robot overlaps {name} by {-clearance:.3g} m")
    clearance, owner, needed = _clearance_at_goal(scenario, margins, -ndtri(scenario.risk.state))
    if clearance < needed:
        message = (
            f"{subject} leaves the robot {clearance:.3g} m from {name}, but its uncertainty needs at "
            f"least {needed:.3g} m"
        )
        return refusal(cause, message)
    return None


def speeding(scenario: Scenario) -> Planned | None:
    """Return the refusal of a start that one step of braking leaves above the speed limit."""
    robot, A, B = scenario.robot, scenario.system.A[0], scenario.system.B[0]
    if math.inf in (robot.max_speed, robot.max_acceleration):
        return None
    braking = robot.max_acceleration * np.abs(B[2:4]).sum(axis=1)
    if (np.abs(A[2:4] @ scenario.start.mean) - braking).max() <= robot.max_speed:
        return None
    speed = np.abs(scenario.start.mean[2:4]).max()
    return refusal(
        Cause.INFEASIBLE,
        f"the start's speed of {speed:.3g} m/s cannot be brought under robot.max_speed "
        f"({robot.max_speed:g} m/s) by step 1",
    )


def too_long(scenario: Scenario) -> Planned:
    return refusal(
        Cause.INFEASIBLE,
        f"within the robot's limits the mission takes over {MAX_HORIZON} steps "
        f"({MAX_HORIZON * scenario.dt:g} s): choose a nearer goal or a longer model.dt",
    )


def no_route(scenario: Scenario, margins: Margins, deadline: Deadline) -> Planned:
    """Tell an enclosed goal from one behind gaps that only the uncertainty closes."""
    certain, radius = np.zeros((2, 2)), scenario.robot.radius
    tree = route_tree(scenario, replace(margins, least=certain, least_sigmas=0.0))
    ends = np.array([scenario.start.mean[:2], scenario.goal.mean[:2]])
    route = connect(tree, ends, radius, certain, margins.least, deadline)
    if route is None:
        return refusal(
            Cause.NO_ROUTE,
            f"no route leads from {place(ends[0])} to the goal {place(ends[1])}: one of them is "
            f"enclosed for a robot of radius {radius:g} m",
        )
    points = along(route, np.linspace(0, arc_lengths(route)[-1], 2000))
    gap = points[distances(tree, points)[0].argmin()]
    message = (
        f"every route has a gap, such as the one at {place(gap)}, that is too narrow for the "
        f"robot's uncertainty, which needs {largest_deviation(margins.least):.3g} m on either side"
    )
    return replace(refusal(Cause.TOO_NARROW, message), route=route)


def explain(
    scenario: Scenario, margins: Margins, reference: ReferencePath, failed: Planned, needed: int
) -> Planned:
    """Put a failed solve down to what its reference path was short of. The route takes `needed` steps."""

    def because(cause: Cause, reason: str) -> Planned:
        message = f"{reason} ({failed.result.message})"
        result = replace(failed.result, status="infeasible", message=message)
        return replace(failed, result=result, cause=cause)

    if (reason := impossibility(build_problem(scenario, reference.horizon))) is not None:
        result = replace(failed.result, status="infeasible", message=reason)
        return replace(failed, result=result, cause=Cause.INFEASIBLE)
    if reference.speed_ratio > 1.05 and scenario.horizon is not None and scenario.horizon < needed:
        message = (
            f"horizon {scenario.horizon} ({scenario.horizon * scenario.dt:g} s) is too short: "
            f"within the robot's limits the route takes about {needed} steps"
        )
        result = replace(failed.result, status="infeasible", message=message)
        return replace(failed, result=result, cause=Cause.INFEASIBLE)
    # Until it could have stopped, the robot has no choice of place.
    braking = np.abs(reference.states[0, 2:]).max() / margins.acceleration / scenario.dt
    committed = reference.speed_ratio > 1.05 and reference.tightest_step <= braking
    if reference.shortfall > SQUEEZED and not scenario.world.empty:
        point = reference.positions[reference.tightest_step]
        then = scenario.shifted(reference.tightest_step, scenario.start)
        clearance, owner, _ = nearest_shape(then, point, moving=True)
        shape = scenario.world.obstacles[owner] if owner >= 0 else None
        if shape is not None and shape.velocity.any():
            return because(Cause.BLOCKED, f"obstacles[{owner}] comes too near at {place(point)}")
        if not committed and (
            clearance < 2 * margins.clearance or (shape is not None and not shape.fixed)
        ):
            reason = f"the way at {place(point)} is too narrow for the robot's uncertainty"
            return because(Cause.TOO_NARROW, reason)
    if reference.speed_ratio > 1.05:
        return because(Cause.INFEASIBLE, "the limits leave no way to turn or stop in time")
    if scenario.world.empty or failed.cause is not Cause.INFEASIBLE:
        return failed
    clearance, owner, needed_clearance = _clearance_at_goal(scenario, margins, margins.least_sigmas)
    if clearance >= 1.2 * needed_clearance:
        return failed
    cause = Cause.GOAL_OFF_MAP if owner == shapes.BOUNDS else Cause.GOAL_IN_OBSTACLE
    reason = f"the goal leaves the robot only {clearance:.3g} m from {shapes.name_of(owner)}"
    return because(cause, reason)


def _clearance_at_goal(
    scenario: Scenario, margins: Margins, sigmas: float
) -> tuple[float, int, float]:
    """Return the clearance at the goal, what limits it, and `sigmas` of the least spread there."""
    goal = scenario.goal
    clearance, owner, normal = nearest_shape(scenario, goal.mean, moving=False)
    covariance = (goal.covariance if goal.covariance_mode == "equal" else margins.floor)[:2, :2]
    if owner >= 0:
        covariance = covariance + scenario.world.obstacles[owner].covariance
    return clearance, owner, sigmas * math.sqrt(max(float(normal @ covariance @ normal), 0.0))
