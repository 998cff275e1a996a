"""What the robot must stay clear of, as plain validated data."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.steering.checks import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class _Moving:
    """At time t the shape is displaced by `velocity * t`, plus one Gaussian offset."""

    velocity: Array = field(default_factory=lambda: np.zeros(2))
    covariance: Array = field(default_factory=lambda: np.zeros((2, 2)))


@dataclass(frozen=True, eq=False)
class Circle(_Moving):
    center: Array
    radius: float


@dataclass(frozen=True, eq=False)
class Polygon(_Moving):
    """A simple polygon, concave or not, in either winding."""

    vertices: Array


Obstacle = Circle | Polygon


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """Cells as in `nav_msgs/OccupancyGrid`: 0 free, 100 occupied, -1 unknown.

    `cells[row, column]` has its lower left corner at `(column, row) * resolution` in the frame
    whose pose is `origin` (x, y, yaw).
    """

    cells: NDArray[np.int8]
    resolution: float
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class World:
    """Everything in the way, at time 0. `bounds` is the lower and the upper corner."""

    obstacles: tuple[Obstacle, ...] = ()
    map: OccupancyMap | None = None
    bounds: Array | None = None
    unknown_is_free: bool = False
