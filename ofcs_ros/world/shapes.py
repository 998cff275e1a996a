"""A world as capsules: the outlines of its obstacles, of its map's blocked cells and its bounds.

Outlines are enough to plan with, because a path that starts in free space and crosses no
outline stays there. `occupant` tells free space from the inside of a shape.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import entry
from ofcs_ros.world.obstacles import Circle, Obstacle, OccupancyMap, Polygon, World, is_blocked
from ofcs_ros.world.tree import Tree, build_tree

#: Owners of capsules and faces. From 0 on, an owner is an index into the world's obstacles.
MAP, BOUNDS, OFF_MAP, NOBODY, TRACKED = -1, -2, -3, -4, -5
#: Those of what a lidar shows come last.
SCANNED, UNSEEN = -6, -7
_NAMES = {
    MAP: "the map's blocked cells",
    BOUNDS: "bounds",
    OFF_MAP: "the map's edge",
    TRACKED: "a tracked obstacle",
    SCANNED: "an obstacle that the lidar saw",
    UNSEEN: "space that the lidar has not seen",
}


def name_of(owner: int) -> str:
    return _NAMES.get(owner, f"obstacles[{owner}]")


@dataclass(frozen=True, eq=False)
class Mover:
    """An obstacle that moves or is uncertain, at time 0, within `reach` of `center`."""

    index: int
    shape: Obstacle
    tree: Tree
    center: Array
    reach: float
    #: The standard deviation of its place, in the worst direction.
    deviation: float


def largest_deviation(covariance: Array) -> float:
    """Return the root of the larger eigenvalue of a 2 by 2 matrix, far quicker than LAPACK."""
    (a, b), (_, c) = covariance.tolist()
    return math.sqrt(max(0.5 * (a + c) + math.hypot(0.5 * (a - c), b), 0.0))


def capsules_of(shape: Obstacle) -> Array:
    if isinstance(shape, Circle):
        return np.array([[*shape.center, *shape.center, shape.radius]])
    return _ring(shape.vertices)


def fixed_tree(world: World) -> Tree:
    """Return the outlines of all that neither moves nor is uncertain, and of what is not seen."""
    tree, sight = reported_tree(world), world.sight
    if sight is None or not len(tree.capsules):
        return sight.tree if sight else tree
    if (known := sight.derived.get("with")) is None or known[0] is not tree:
        # All else lies behind the edge of what is seen.
        ends, radius = tree.capsules[:, :4].reshape(-1, 2, 2), tree.capsules[:, 4:]
        near = (ends.max(axis=1) + radius > sight.corner).all(axis=1)
        near &= (ends.min(axis=1) - radius < sight.corner + 2 * sight.reach).all(axis=1)
        capsules = np.concatenate((sight.tree.capsules, tree.capsules[near]))
        both = build_tree(capsules, np.concatenate((sight.tree.owner, tree.owner[near])))
        known = sight.derived["with"] = tree, both
    return known[1]


def reported_tree(world: World) -> Tree:
    """Return `fixed_tree` without what a lidar has shown."""
    if "tree" not in world.derived:
        fixed = [(i, shape) for i, shape in enumerate(world.obstacles) if shape.fixed]
        circles = [(i, shape) for i, shape in fixed if isinstance(shape, Circle)]
        centers = np.reshape([shape.center for _, shape in circles], (-1, 2))
        parts = [np.column_stack((centers, centers, [shape.radius for _, shape in circles]))]
        owners = [np.array([i for i, _ in circles], np.int64)]
        rings = [(i, _ring(shape.vertices)) for i, shape in fixed if isinstance(shape, Polygon)]
        if world.bounds is not None:
            (x0, y0), (x1, y1) = world.bounds
            rings.append((BOUNDS, _ring(np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]))))
        if world.map is not None:
            rings.append((MAP, _map_outline(world.map, world.unknown_is_free, world.open_edge)))
        parts += [ring for _, ring in rings]
        owners += [np.full(len(ring), owner) for owner, ring in rings]
        world.derived["tree"] = build_tree(np.concatenate(parts), np.concatenate(owners))
    return world.derived["tree"]


def movers_of(world: World) -> list[Mover]:
    if "movers" not in world.derived:
        world.derived["movers"] = [i for i, shape in enumerate(world.obstacles) if not shape.fixed]
    movers = []
    for index in world.derived["movers"]:
        shape = world.obstacles[index]
        capsules = capsules_of(shape)
        tree = build_tree(capsules, np.full(len(capsules), index))
        center = 0.5 * (tree.boxes[1, :2] + tree.boxes[1, 2:])
        reach = (np.hypot(*(capsules[:, :2] - center).T) + capsules[:, 4]).max()
        deviation = largest_deviation(shape.covariance)
        movers.append(Mover(index, shape, tree, center, float(reach), deviation))
    return movers


def occupant(world: World, points: Array) -> Indices:
    """Return the polygon, blocked or unseen cell, or outside that each point is in, or NOBODY."""
    if "polygons" not in world.derived:
        world.derived["polygons"] = _pack(
            {i: o for i, o in enumerate(world.obstacles) if o.fixed and isinstance(o, Polygon)}
        )
    polygons: tuple[Array, Indices, Array, Indices] = world.derived["polygons"]
    owner = _containing(*polygons, np.array(points, np.float64, order="C"))
    if (grid := world.map) is not None:
        local = (points - grid.origin[:2]) @ _rotation(grid) / grid.resolution
        on_map = np.asarray(((local >= 0) & (local < grid.cells.shape[::-1])).all(axis=1))
        column, row = np.where(on_map[:, None], local, 0).astype(np.int64).T
        owner[on_map & is_blocked(grid.cells[row, column], world.unknown_is_free)] = MAP
        if not world.open_edge:
            owner[~on_map] = OFF_MAP
    if world.bounds is not None:
        owner[((points < world.bounds[0]) | (points > world.bounds[1])).any(axis=1)] = BOUNDS
    if world.sight is not None:
        owner[(owner == NOBODY) & ~world.sight.is_free(points)] = UNSEEN
    return owner


def inside(shape: Obstacle, points: Array) -> NDArray[np.bool_]:
    """Return which points lie within a polygon. A circle's capsule covers its own inside."""
    if isinstance(shape, Circle):
        return np.zeros(len(points), bool)
    return _containing(*_pack({0: shape}), np.array(points, np.float64, order="C")) == 0


def _ring(vertices: Array) -> Array:
    return np.column_stack((vertices, np.roll(vertices, -1, axis=0), np.zeros(len(vertices))))


def _rotation(grid: OccupancyMap) -> Array:
    cosine, sine = math.cos(grid.origin[2]), math.sin(grid.origin[2])
    return np.array([[cosine, -sine], [sine, cosine]])


def _map_outline(grid: OccupancyMap, unknown_is_free: bool, open_edge: bool) -> Array:
    """Return the straight runs of cell edges between free and blocked, the outside included."""
    if (key := (unknown_is_free, open_edge)) not in grid.derived:
        blocked = np.pad(is_blocked(grid.cells, unknown_is_free), 1, constant_values=not open_edge)
        ends = []
        for cells, axes in ((blocked, slice(None, None, -1)), (blocked.T, slice(None))):
            edge = cells[1:] != cells[:-1]
            # Along each line, the places where an edge starts and stops alternate.
            ends.append(np.argwhere(edge[:, 1:] != edge[:, :-1])[:, axes])
        points = np.concatenate(ends) * grid.resolution @ _rotation(grid).T + grid.origin[:2]
        segments = points.reshape(-1, 4)
        grid.derived[key] = np.column_stack((segments, np.zeros(len(segments))))
    return grid.derived[key]


def _pack(polygons: dict[int, Polygon]) -> tuple[Array, Indices, Array, Indices]:
    rings = [polygon.vertices for polygon in polygons.values()]
    first = np.cumsum([0] + [len(ring) for ring in rings])
    boxes = np.reshape([(*ring.min(axis=0), *ring.max(axis=0)) for ring in rings], (-1, 4))
    return np.concatenate([np.zeros((0, 2)), *rings]), first, boxes, np.array([*polygons], np.int64)


@entry
def _containing(
    vertices: Array, first: Indices, boxes: Array, owner: Indices, points: Array
) -> Indices:
    """A point is inside where a ray from it crosses the outline an odd number of times."""
    found = np.empty(len(points), np.int64)
    for i in range(len(points)):
        x, y, found[i] = points[i, 0], points[i, 1], NOBODY
        for p in range(len(owner)):
            if x < boxes[p, 0] or y < boxes[p, 1] or x > boxes[p, 2] or y > boxes[p, 3]:
                continue
            odd, last = False, first[p + 1] - 1
            for j in range(first[p], first[p + 1]):
                x0, y0 = vertices[last, 0] - x, vertices[last, 1] - y
                x1, y1 = vertices[j, 0] - x, vertices[j, 1] - y
                if (y0 > 0.0) != (y1 > 0.0) and (x0 * y1 - x1 * y0 > 0.0) == (y1 > y0):
                    odd = not odd
                last = j
            if odd:
                found[i] = owner[p]
    return found
