"""A robot's outline and limits, as the user states them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from ofcs_ros.robots.lengths import as_coordinates, as_radius
from ofcs_ros.steering.checks import Array, InputError

#: The whole of a limit, less what keeps rounding from passing it.
ALL = 1 - 1e-9
MAX_FOOTPRINT_VERTICES = 200
#: Metres. A footprint that reaches further is in centimetres or millimetres.
_LARGEST_FOOTPRINT = 10.0
#: What only a `base` has.
BASE_FIELDS = ("footprint", "max_reverse_speed", "max_turn_rate", "max_turn_acceleration")


@dataclass(frozen=True)
class Robot:
    """A disc or a footprint. Limits hold for each axis: of a base's commands, in its own frame."""

    radius: float = 0.0
    max_speed: float = math.inf
    max_acceleration: float = math.inf
    #: The corners of a simple polygon in the robot's frame, in place of `radius`.
    footprint: tuple[tuple[float, float], ...] | None = None
    #: By default, `max_speed`.
    max_reverse_speed: float | None = None
    max_turn_rate: float | None = None
    max_turn_acceleration: float | None = None

    def __post_init__(self) -> None:
        self.__dict__["radius"] = as_radius("robot.radius", self.radius)
        for name in ("max_speed", "max_acceleration", *BASE_FIELDS[1:]):
            if getattr(self, name) not in (math.inf, None):
                limit = float(as_coordinates(f"robot.{name}", getattr(self, name), ()))
                if name == "max_reverse_speed" and limit < 0:
                    cause = f"must be 0 or more, got {limit:g}; leave out the minus sign"
                    raise InputError(f"robot.{name}", cause)
                if name != "max_reverse_speed" and limit < 1e-9:
                    raise InputError(f"robot.{name}", f"must be positive, got {limit:g}")
                self.__dict__[name] = limit
        if self.footprint is not None:
            if self.radius:
                raise InputError(
                    "robot.footprint", "takes the place of robot.radius; give only one"
                )
            self.__dict__["footprint"] = _as_footprint(self.footprint)


def within(vector: Array, limit: float) -> Array:
    """Shorten `vector` until no entry is over `limit`. Clipping each would turn it."""
    largest = float(np.abs(vector).max())
    return vector * (limit / largest) if largest > limit else vector


def _as_footprint(value: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    name = "robot.footprint"
    corners = as_coordinates(name, value, (None, 2))
    corners = corners[(corners != np.roll(corners, -1, axis=0)).any(axis=1)]
    if not 3 <= len(corners) <= MAX_FOOTPRINT_VERTICES:
        cause = f"needs 3 to {MAX_FOOTPRINT_VERTICES} different corners, got {len(corners) or 1}"
        raise InputError(name, cause)
    if (reach := np.abs(corners).max()) > _LARGEST_FOOTPRINT:
        cause = f"reaches {reach:g} m, over the limit of {_LARGEST_FOOTPRINT:g}; it is in metres"
        raise InputError(name, cause)
    shape = shapely.Polygon(corners)
    if shape.convex_hull.area == 0:
        raise InputError(name, "has no area: its corners lie on one line")
    if not shape.is_valid:
        cause = f"crosses itself ({shapely.is_valid_reason(shape)}); list the corners in order"
        raise InputError(name, cause)
    if not shape.covers(shapely.Point(0, 0)):
        raise InputError(name, "must contain (0, 0), the point that the robot turns about")
    return tuple((x, y) for x, y in corners.tolist())
