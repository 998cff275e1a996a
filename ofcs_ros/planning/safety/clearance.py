"""Clearance of true paths against the true geometry. No corridor is involved."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.outline import placed
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import entry
from ofcs_ros.world import shapes
from ofcs_ros.world.footprints import polygon_distances
from ofcs_ros.world.obstacles import World
from ofcs_ros.world.tree import STACK, Tree, nearest

#: Metres by which the chords that stand for a parabola may stray from it.
TOLERANCE = 1e-5
#: Metres between the places at which a footprint is tried, and the most of them in a step.
_STRIDE, _MOST_PLACES = 0.02, 100


def clearance(
    scenario: Scenario, states: Array, world: World | None = None, time: float = 0.0
) -> Array:
    """Return the least distance from the robot's outline to anything, along each step's path.

    A negative value is a collision. `states` are true states, the first at `time` seconds of
    `world`, which is by default the scenario's. One state gives that state's clearance.
    Uncertain obstacles stand at their mean: see `World.sampled`.
    """
    world = scenario.world if world is None else world
    states = np.atleast_2d(np.asarray(states, np.float64))
    if world.empty:
        return np.full(max(len(states) - 1, 1), math.inf)
    dt, model = scenario.dt, scenario.robot_model
    if scenario.robot.footprint is not None:
        return _of_footprint(scenario, states, world, time)
    if len(states) == 1:
        dt, curves = 0.0, np.tile(model.position(states), (1, 3, 1))
    else:
        curves = model.swept(states)
    start = curves[:, 0]
    distance = _signed(
        shapes.fixed_tree(world), curves, shapes.occupant(world, start) != shapes.NOBODY
    )
    times = time + dt * (np.arange(len(start))[:, None, None] + [[0.0], [0.5], [1.0]])
    for mover in shapes.movers_of(world):
        relative = curves - times * mover.shape.velocity
        within = shapes.inside(mover.shape, relative[:, 0])
        distance = np.minimum(distance, _signed(mover.tree, relative, within))
    return distance - scenario.robot.radius


def nearest_to_outline(scenario: Scenario, state: Array, moving: bool) -> tuple[float, int]:
    """Return the clearance at `state`, and its owner. Obstacles in motion count if `moving`."""
    outline, movers = scenario.robot_model.outline, shapes.movers_of(scenario.world)
    polygon = placed(outline.polygon, scenario.robot_model.pose(state)[None])
    trees = [mover.tree for mover in movers if moving or not mover.shape.velocity.any()]
    found = [(math.inf, shapes.NOBODY)]
    for tree in (shapes.fixed_tree(scenario.world), *trees):
        gap, index = polygon_distances(tree, polygon)
        if index[0] >= 0:
            found.append((float(gap[0]) - outline.radius, int(tree.owner[index[0]])))
    return min(found)


def _of_footprint(scenario: Scenario, states: Array, world: World, time: float) -> Array:
    """Place the footprint so often that no corner moves over `_STRIDE` from one to the next."""
    model, steps = scenario.robot_model, max(len(states) - 1, 1)
    poses, shares = model.pose(states), np.zeros(1)
    if len(states) > 1:
        moves = np.abs(np.diff(poses, axis=0)) @ [1.0, 1.0, model.outline.reach]
        shares = np.linspace(0, 1, 2 + int(min(moves.max() / _STRIDE, _MOST_PLACES)))
        bezier = np.column_stack(((1 - shares) ** 2, 2 * shares * (1 - shares), shares**2))
        yaw = poses[:-1, 2:] + shares * np.diff(poses[:, 2:], axis=0)
        poses = np.dstack((bezier @ model.swept(states), yaw)).reshape(-1, 3)
    polygons, centres = placed(model.outline.polygon, poses), poses[:, :2]
    inside = shapes.occupant(world, centres) != shapes.NOBODY
    distance = _negative(polygon_distances(shapes.fixed_tree(world), polygons)[0], inside)
    times = time + scenario.dt * np.add.outer(np.arange(steps), shares).reshape(-1, 1)
    for mover in shapes.movers_of(world):
        travel = times * mover.shape.velocity
        gaps = polygon_distances(mover.tree, polygons - travel[:, None])[0]
        distance = np.minimum(
            distance, _negative(gaps, shapes.inside(mover.shape, centres - travel))
        )
    return distance.reshape(steps, -1).min(axis=1)


def _signed(tree: Tree, curves: Array, within: np.ndarray) -> Array:
    return _negative(_swept(tree.capsules, tree.boxes, curves), within)


def _negative(distance: Array, within: np.ndarray) -> Array:
    # A point robot that crosses an outline is at distance 0 from it, yet has collided.
    return np.where(within | (distance <= 0), -np.maximum(np.abs(distance), 1e-12), distance)


@entry
def _swept(capsules: Array, boxes: Array, curves: Array) -> Array:
    """Return the distance to each quadratic Bezier curve, given by its three points."""
    distance, stack = np.empty(len(curves)), np.empty(STACK, np.int64)
    for k in range(len(curves)):
        x, y = curves[k, 0, 0], curves[k, 0, 1]
        vx, vy = 2 * (curves[k, 1, 0] - x), 2 * (curves[k, 1, 1] - y)
        ax, ay = curves[k, 2, 0] - x - vx, curves[k, 2, 1] - y - vy
        # Each of n chords strays from the curve by |a| / (4 n^2).
        needed = math.sqrt(math.sqrt(ax * ax + ay * ay) / (4 * TOLERANCE))
        pieces = int(needed) + 1 if needed < 1024 else 1024
        distance[k] = math.inf
        for i in range(pieces):
            s, t = i / pieces, (i + 1) / pieces
            x0, y0 = s * (vx + s * ax), s * (vy + s * ay)
            ex, ey = t * (vx + t * ax) - x0, t * (vy + t * ay) - y0
            gap = nearest(capsules, boxes, stack, x + x0, y + y0, ex, ey)[0]
            distance[k] = min(distance[k], gap)
    return distance
