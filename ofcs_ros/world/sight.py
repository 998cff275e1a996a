"""What a lidar has shown so far, as of one moment. It never changes, so any thread may read it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.robots.base import WANDER_SECONDS
from ofcs_ros.robots.outline import wrapped
from ofcs_ros.steering.checks import Array
from ofcs_ros.world.cells import FREE, UNSEEN, Cells
from ofcs_ros.world.tree import Tree

#: The side of a cell, in metres.
CELL = 0.025
#: Metres within which what the lidar faced is taken to have been in its sight.
_CLOSE = 1.5


@dataclass(frozen=True, eq=False)
class Sight:
    """Beyond the square of `cells` around the robot, nothing counts as seen."""

    cells: Cells
    #: The lower left corner of that square.
    corner: Array
    #: The surfaces in it, and the edge of its free cells.
    tree: Tree
    #: The capsules of every surface that is remembered, near or far, in parts.
    remembered: tuple[Array, ...]
    #: The robot's pose. Its lidar's position, and the middle and the half width of the field of
    #: view, in the fixed frame.
    position: Array
    heading: float
    sensor: Array
    view: tuple[float, float]
    #: Of the place of a surface about the robot.
    variance: float
    #: The variances of the localiser's position and heading.
    localiser: tuple[float, float]
    #: Where the lidar has lately been: rows of x, y, the middle of its view, and the seconds since.
    trail: Array
    #: The robot has left the place where it started, around which space is free only on trust.
    has_left: bool
    derived: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def reach(self) -> float:
        """Metres from the robot to the sides of the square."""
        return CELL * len(self.cells) / 2

    def is_free(self, points: Array) -> NDArray[np.bool_]:
        return self._at(points) == FREE

    def is_seen(self, points: Array) -> NDArray[np.bool_]:
        return self._at(points) != UNSEEN

    def _at(self, points: Array) -> Cells:
        local = (points - self.corner) / CELL
        within = np.asarray(((local >= 0) & (local < len(self.cells))).all(axis=1))
        column, row = np.where(within[:, None], local, 0).astype(np.int64).T
        return np.where(within, self.cells[row, column], UNSEEN)

    def shadows(self) -> Cells:
        """Return 1 for each cell that is unseen though the lidar would reach it, and else 0."""
        x, y = self.corner[:, None] + CELL * np.arange(len(self.cells)) - self.position[:, None]
        return ((self.cells == UNSEEN) & (x**2 < (self.reach**2 - y**2)[:, None])).view(np.uint8)

    def faces(self, points: Array, origin: Array) -> NDArray[np.bool_]:
        """Tell which points lie in the field of view, as seen from `origin`."""
        (dx, dy), (middle, half) = (points - origin).T, self.view
        return np.abs(wrapped(np.arctan2(dy, dx) - middle)) <= half

    def blind_variance(self, points: Array) -> Array:
        """Return the variance of surfaces at `points`, by how long ago the lidar last faced them.

        The localiser's error has changed since, at most to an independent one.
        """
        x, y, middle, ago = self.trail.T
        dx, dy = points[:, :1] - x, points[:, 1:] - y
        faced = np.abs(wrapped(np.arctan2(dy, dx) - middle)) <= self.view[1]
        seconds = np.where(faced & (dx**2 + dy**2 < _CLOSE**2), ago, np.inf).min(axis=1)
        position, heading = self.localiser
        change = position + heading * np.square(points - self.position).sum(axis=-1)
        return self.variance + change * np.minimum(seconds / WANDER_SECONDS, 2.0)
