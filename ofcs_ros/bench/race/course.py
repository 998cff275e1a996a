"""The course of the race: two walls with a door each, so that there is one way for all."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.planning.scenario import Scenario, robot_scenario
from ofcs_ros.planning.search.route import along, arc_lengths
from ofcs_ros.steering.checks import Array
from ofcs_ros.world.obstacles import Polygon, World

RADIUS, DOOR = 0.2, 0.9
#: Multiples of the usual disturbance and of the sensor's error, which is `SENSOR` metres.
NOISE_LEVELS, SENSOR = (1, 2, 3), 0.02
_START, _GOAL = (0.0, 0.0), (6.0, 0.0)
#: From the start through the middle of each door to the goal.
ROUTE = np.array([_START, (2.0, 0.6), (4.0, -0.6), _GOAL])
_HALF_WALL = np.array([0.1, 2.0])
_LENGTHS = np.linspace(0.0, arc_lengths(ROUTE)[-1], 700)
_POINTS = along(ROUTE, _LENGTHS)


@dataclass(frozen=True)
class Course:
    noise: float
    door: float = DOOR

    @property
    def slack(self) -> float:
        """The spread that the goal allows, over the usual one."""
        return max(self.noise / 2**0.5, 1.0)

    @functools.cached_property
    def walls(self) -> Array:
        """The middles of the four boxes."""
        aside = np.array([0.0, self.door / 2 + _HALF_WALL[1]])
        return np.concatenate((ROUTE[1:3] + aside, ROUTE[1:3] - aside))

    @functools.cached_property
    def scenario(self) -> Scenario:
        corners = _HALF_WALL * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
        boxes = tuple(Polygon(middle + corners) for middle in self.walls)
        world = World(boxes, bounds=np.array([[-2.0, -3.0], [8.0, 3.0]]))
        usual, scale = robot_scenario(_START, _GOAL, world, RADIUS), self.noise
        return replace(
            usual,
            system=replace(usual.system, G=scale * usual.system.G, D=scale * usual.system.D),
            start=replace(usual.start, error_covariance=scale**2 * usual.start.error_covariance),
            goal=replace(usual.goal, covariance=self.slack**2 * usual.goal.covariance),
        )

    def clearances(self, points: Array) -> Array:
        """Return the robot's clearance at `points` (..., 2) from each wall, as (..., walls)."""
        x, y = (np.abs(points[..., None, i] - self.walls[:, i]) - _HALF_WALL[i] for i in (0, 1))
        outside = np.sqrt(np.maximum(x, 0) ** 2 + np.maximum(y, 0) ** 2)
        return outside + np.minimum(np.maximum(x, y), 0) - RADIUS

    def normals(self, points: Array) -> Array:
        """Return the directions in which those grow fastest, as (..., walls, 2)."""
        offsets = points[..., None, :] - self.walls
        beyond = np.abs(offsets) - _HALF_WALL
        inside = (beyond <= 0).all(axis=-1, keepdims=True)
        ways = np.where(inside, beyond == beyond.max(axis=-1, keepdims=True), beyond.clip(0))
        return np.copysign(ways, offsets) / np.linalg.norm(ways, axis=-1, keepdims=True)


def on_route(points: Array) -> Array:
    """Return the route's nearest point to each of `points`."""
    return _POINTS[(np.square(_POINTS).sum(axis=1) - 2 * points @ _POINTS.T).argmin(axis=1)]


def ahead(position: Array, metres: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Return the points of the route that far past `position`, and which of them are its end."""
    lengths = _LENGTHS[np.square(_POINTS - position).sum(axis=1).argmin()] + metres
    return along(ROUTE, np.minimum(lengths, _LENGTHS[-1])), lengths >= _LENGTHS[-1]
