"""A robot's size and limits, as the user states them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ofcs_ros.robots.lengths import as_coordinates, as_radius
from ofcs_ros.steering.checks import Array, InputError

#: The whole of a limit, less what keeps rounding from passing it.
ALL = 1 - 1e-9


@dataclass(frozen=True)
class Robot:
    """A disc, with limits for each axis."""

    radius: float = 0.0
    max_speed: float = math.inf
    max_acceleration: float = math.inf

    def __post_init__(self) -> None:
        self.__dict__["radius"] = as_radius("robot.radius", self.radius)
        for name in ("max_speed", "max_acceleration"):
            if getattr(self, name) != math.inf:
                limit = float(as_coordinates(f"robot.{name}", getattr(self, name), ()))
                if limit < 1e-9:
                    raise InputError(f"robot.{name}", f"must be positive, got {limit:g}")
                self.__dict__[name] = limit


def within(vector: Array, limit: float) -> Array:
    """Shorten `vector` until no entry is over `limit`. Clipping each would turn it."""
    largest = float(np.abs(vector).max())
    return vector * (limit / largest) if largest > limit else vector
