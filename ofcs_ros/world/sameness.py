"""Whether two worlds, or parts of them, say the same."""

from __future__ import annotations

import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.world.obstacles import Circle, Obstacle, OccupancyMap, World

#: A moving obstacle this close to where it was expected, in metres, has not changed.
_SAME_PLACE = 1e-6


def same_world(one: World, other: World) -> bool:
    return one is other or (
        one.unknown_is_free == other.unknown_is_free
        and one.sight is other.sight
        and len(one.obstacles) == len(other.obstacles)
        and same_bounds(one.bounds, other.bounds)
        and all(map(same_obstacle, one.obstacles, other.obstacles))
        and same_map(one.map, other.map)
    )


def same_fixed_parts(one: World, other: World) -> bool:
    """Tell whether pre-processing of the fixed parts of one serves the other too."""
    return (
        one.map is other.map
        and one.unknown_is_free == other.unknown_is_free
        and same_bounds(one.bounds, other.bounds)
        and len(one.obstacles) == len(other.obstacles)
        and all(
            a is b or not (a.fixed or b.fixed)
            for a, b in zip(one.obstacles, other.obstacles, strict=True)
        )
    )


def same_bounds(one: Array | None, other: Array | None) -> bool:
    return one is other if one is None or other is None else np.array_equal(one, other)


def same_map(one: OccupancyMap | None, other: OccupancyMap | None) -> bool:
    if one is other or one is None or other is None:
        return one is other
    frames = (one.resolution, one.origin, one.live) == (other.resolution, other.origin, other.live)
    return frames and np.array_equal(one.cells, other.cells)


def same_obstacle(one: Obstacle, other: Obstacle) -> bool:
    if one is other:
        return True
    first, second = _figures(one), _figures(other)
    return (
        first.shape == second.shape
        and np.abs(first - second).max() <= _SAME_PLACE
        and np.array_equal(one.covariance, other.covariance)
    )


def _figures(shape: Obstacle) -> Array:
    if isinstance(shape, Circle):
        return np.concatenate((shape.center, [shape.radius], shape.velocity))
    return np.concatenate((shape.vertices.ravel(), shape.velocity))
