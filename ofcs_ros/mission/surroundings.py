"""The world as last reported, and whether a new report says anything new."""

from __future__ import annotations

import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world.obstacles import Circle, Obstacle, OccupancyMap, World

#: A moving obstacle this close to where it was expected, in metres, has not changed.
_SAME_PLACE = 1e-6


class Surroundings:
    """A world and the time at which it was so.

    The scenario's own moving obstacles set out at step 0 instead, for as long as reports keep
    them where they are expected.
    """

    def __init__(self, world: World) -> None:
        self._world, self._time = world, 0.0
        self._own = {i: shape for i, shape in enumerate(world.obstacles) if shape.velocity.any()}
        self.started = False
        #: Counts the changes.
        self.version = 0

    def at(self, time: float) -> World:
        world = self._world.advanced(time - self._time)
        if self.started or not self._own:
            return world
        obstacles = (self._own.get(i, shape) for i, shape in enumerate(world.obstacles))
        return unchecked(world, obstacles=tuple(obstacles))

    def rewind(self) -> None:
        """Put the scenario's obstacles back, to wait for `start`."""
        self.started = False

    def start(self, time: float) -> None:
        """Take `time` as that of step 0, unless there is one already."""
        if not self.started:
            self._world, self._time, self.started = self.at(time), time, True

    def shift_clock(self, seconds: float) -> None:
        self._time += seconds

    def report(self, world: World, time: float) -> bool:
        """Take `world` as the truth at `time`. Return whether that is news."""
        expected = self.at(time)
        if _same_world(world, expected):
            return False
        self._own = {
            i: shape
            for i, shape in self._own.items()
            if i < len(world.obstacles)
            and _same_obstacle(world.obstacles[i], expected.obstacles[i])
        }
        self._world, self._time = world, time
        self.version += 1
        return True


def _same_world(one: World, other: World) -> bool:
    return one is other or (
        one.unknown_is_free == other.unknown_is_free
        and len(one.obstacles) == len(other.obstacles)
        and _same_bounds(one.bounds, other.bounds)
        and all(map(_same_obstacle, one.obstacles, other.obstacles))
        and _same_map(one.map, other.map)
    )


def _same_bounds(one: Array | None, other: Array | None) -> bool:
    return one is other if one is None or other is None else np.array_equal(one, other)


def _same_map(one: OccupancyMap | None, other: OccupancyMap | None) -> bool:
    if one is other or one is None or other is None:
        return one is other
    frames = (one.resolution, one.origin) == (other.resolution, other.origin)
    return frames and np.array_equal(one.cells, other.cells)


def _same_obstacle(one: Obstacle, other: Obstacle) -> bool:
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
