"""The global route: a polyline from start to goal through gaps that the robot can pass."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search import astar
from ofcs_ros.planning.search.margins import Clearances
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.world import shapes
from ofcs_ros.world.shapes import largest_deviation
from ofcs_ros.world.tree import Tree, build_tree, distances

#: The most cells of a quadtree, at 60 bytes each. A search that needs more is made coarser.
_CELLS, _CELLS_PER_CAPSULE = 1 << 20, 16

Surcharge = tuple[NDArray[np.uint8], Array]
NO_SURCHARGE: Surcharge = np.zeros((0, 0), np.uint8), np.ones(4)


def end_positions(scenario: Scenario) -> Array:
    """Return the positions of the start and of the goal, (2, 2)."""
    return scenario.robot_model.position(np.array([scenario.start.mean, scenario.goal.mean]))


def route_tree(scenario: Scenario, margins: Clearances, closed: Sequence[Array] = ()) -> Tree:
    """Return all that a route must avoid, with the capsules `closed` by earlier attempts."""
    tree = shapes.fixed_tree(scenario.world)
    extra = [*closed]
    for mover in shapes.movers_of(scenario.world):
        if not mover.shape.velocity.any():
            extra.append(grown(scenario, margins, mover))
    owners = [np.full(len(capsules), shapes.NOBODY) for capsules in extra]
    # The scenario's own lasting constraints on the position are walls for the robot's centre.
    start, goal = end_positions(scenario)
    for constraint in scenario.state_constraints:
        on_position = scenario.robot_model.position(constraint.normal)
        if constraint.steps is None and np.count_nonzero(on_position) == np.count_nonzero(
            constraint.normal
        ):
            length = np.linalg.norm(constraint.normal)
            normal, offset = on_position / length, constraint.offset / length
            if normal @ start < offset < normal @ start + 1e9:
                foot = start + (offset - normal @ start + scenario.robot.radius) * normal
                reach = 4 * np.abs([*(tree.boxes[1].reshape(2, 2) - start), goal - start]).max()
                along = reach * np.array([-normal[1], normal[0]])
                extra.append(np.array([[*(foot - along), *(foot + along), 0.0]]))
                owners.append(np.array([shapes.BOUNDS]))
    if not extra:
        return tree
    return build_tree(
        np.concatenate([tree.capsules, *extra]), np.concatenate([tree.owner, *owners])
    )


def grown(scenario: Scenario, margins: Clearances, mover: shapes.Mover) -> Array:
    """Return an uncertain obstacle's capsules, grown by the clearance that its uncertainty adds."""
    own = largest_deviation(margins.least)
    growth = math.hypot(own, margins.least_sigmas * mover.deviation) - own
    ends = end_positions(scenario)
    # It must not swallow the start or the goal: what their risk is, the solver says.
    spare = distances(mover.tree, ends)[0].min() - scenario.robot_model.outline.half_width
    capsules = shapes.capsules_of(mover.shape)
    capsules[:, 4] += max(min(growth, 0.9 * spare), 0.0)
    return capsules


def find_route(
    scenario: Scenario,
    margins: Clearances,
    tree: Tree,
    aims: Array,
    deadline: Deadline,
    run_out: bool = False,
) -> Array | None:
    """Return the points of a route through `aims`, or None if there is none.

    A start or goal in motion gets a straight run to stop in where the route would turn sharply
    from its velocity, or always with `run_out`.
    """
    start, goal = (
        scenario.robot_model.planar(scenario.start.mean),
        scenario.robot_model.planar(scenario.goal.mean),
    )
    ends = np.array([start[:2], goal[:2]])

    def leg(pair: Array) -> Array | None:
        return connect(tree, pair, scenario.robot.radius, margins.least, margins.wanted, deadline)

    route = through(leg, ends[0], aims, ends[1])
    if route is None:
        return None
    inner = ends.copy()
    for end, (velocity, path) in enumerate(((start[2:], route), (-goal[2:], route[::-1]))):
        run = velocity * np.abs(velocity).max() / (2 * margins.acceleration)
        length = np.hypot(*run)
        if length > margins.clearance:
            heading = along(path, np.array([length]))[0] - path[0]
            if run_out or heading @ run < 0.7 * length**2:
                inner[end] += _clear_part(tree, path[0], run, scenario.robot.radius, margins)
    if (inner == ends).all():
        return route
    middle = through(leg, inner[0], aims, inner[1])
    return route if middle is None else np.vstack((ends[:1], middle, ends[1:]))


def through(
    leg: Callable[[Array], Array | None], first: Array, aims: Array, last: Array
) -> Array | None:
    """Return a polyline from `first` by `aims` to `last`, if `leg` joins each two of them."""
    points = np.vstack((first, aims, last))
    parts = [points[:1]]
    for index in range(len(points) - 1):
        if (part := leg(points[index : index + 2])) is None:
            return None
        parts.append(part[1:])
    return np.vstack(parts)


def connect(
    tree: Tree,
    ends: Array,
    radius: float,
    least: Array,
    wanted: Array,
    deadline: Deadline,
    surcharge: Surcharge = NO_SURCHARGE,
    parts: int = 6,
) -> Array | None:
    """Return a polyline between the two `ends`. See `astar.search` for the other arguments.

    The smallest cells are the least clearance cut into `parts`.
    """
    clearance = radius + largest_deviation(wanted)
    if distances(tree, ends[:1], ends[1:])[0][0] > clearance:
        return ends
    # Beyond the last obstacle there is nothing to search for, however far off the bounds are.
    inner = tree.capsules[tree.owner != shapes.BOUNDS]
    corners = [inner[:, i : i + 2] + sign * inner[:, 4:] for i in (0, 2) for sign in (-1, 1)]
    points = np.concatenate([ends, *corners])
    low, high = points.min(axis=0), points.max(axis=0)
    padding = 4 * clearance + 0.05 * (high - low).max() + 1e-6
    domain = np.array([low - padding, high + padding])
    extent = (domain[1] - domain[0]).max()

    # Fine enough for the gaps that matter to this robot, yet not for a point robot's every crack.
    need = radius + largest_deviation(least)
    finest = max(min(need / parts, clearance - radius), need / 16, min(extent / 2048, need / 3))
    finest = min(max(finest, extent / (16384 if need else 2048)), extent / 64)
    ends = np.column_stack((ends, distances(tree, ends)[0]))
    forms = np.ascontiguousarray(least), np.ascontiguousarray(wanted)
    capacity = max(_CELLS, _CELLS_PER_CAPSULE * len(inner))

    def attempt(size: float) -> tuple[int, Array]:
        return astar.search(
            tree.capsules,
            tree.boxes,
            ends,
            domain,
            size,
            radius,
            *forms,
            surcharge,
            capacity,
            deadline.time,
        )

    outcome, route = attempt(finest)
    if outcome == astar.EXHAUSTED and finest > need / 12 > 0:
        outcome, route = attempt(finest / 3)  # A gap may have slipped between the cells.
    else:
        while outcome == astar.TOO_LARGE:
            outcome, route = attempt(finest := 3 * finest)
    if outcome != astar.FOUND:
        return None
    return astar.straighten(tree.capsules, tree.boxes, route, clearance)


def arc_lengths(points: Array) -> Array:
    return np.concatenate(([0.0], np.cumsum(np.hypot(*(points[1:] - points[:-1]).T))))


def along(points: Array, lengths: Array) -> Array:
    """Return the positions at `lengths` along a polyline."""
    known = arc_lengths(points)
    return np.column_stack([np.interp(lengths, known, axis) for axis in points.T])


def split(route: Array, length: float) -> tuple[Array, Array]:
    """Return a polyline up to `length`, and from there on."""
    index, point = arc_lengths(route).searchsorted(length), along(route, np.array([length]))
    return np.vstack((route[: max(index, 1)], point)), np.vstack((point, route[index:]))


def _clear_part(tree: Tree, point: Array, run: Array, radius: float, margins: Clearances) -> Array:
    """Return as much of `run` from `point` as has clearance."""
    runs = np.linspace(0, 1, 9)[:, None] * run
    clearance = distances(tree, np.broadcast_to(point, runs.shape), point + runs)[0]
    enough = clearance >= min(radius + largest_deviation(margins.least), clearance[0] - 1e-9)
    return runs[max(int(enough.sum()) - 1, 0)]
