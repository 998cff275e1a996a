"""A lidar's scan as plain validated data, and what each of its ranges means."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.robots.lidar import MAX_BEAMS, Lidar, as_mount
from ofcs_ros.steering.checks import Array, InputError, as_array

#: Turns that a scan may span. Some drivers repeat a few beams, and more means degrees.
_MOST_TURNS = 1.1
#: Seconds. A slower sweep has its `time_increment` in the wrong unit.
_LONGEST_SWEEP = 1.0


@dataclass(frozen=True, eq=False)
class Scan:
    """The fields of `sensor_msgs/LaserScan`. `stamp` is the time of the first beam."""

    stamp: float
    angle_min: float
    angle_increment: float
    ranges: Array
    range_min: float = 0.0
    range_max: float = math.inf
    time_increment: float = 0.0
    #: The lidar's (x, y, yaw) on the robot and whether it is upside down, if not the scenario's.
    mount: tuple[tuple[float, float, float], bool] | None = None

    def __post_init__(self) -> None:
        if not 0 < self.stamp < math.inf:
            raise InputError("scan.stamp", "is zero" if self.stamp == 0 else f"is {self.stamp}")
        try:
            ranges = self.__dict__["ranges"] = np.array(self.ranges, np.float64)
        except (TypeError, ValueError):
            raise InputError("scan.ranges", "is not a list of numbers") from None
        if ranges.ndim != 1 or not 2 <= len(ranges) <= MAX_BEAMS:
            raise InputError("scan.ranges", f"needs 2 to {MAX_BEAMS} beams, got {ranges.size}")
        for name in ("angle_min", "angle_increment", "range_min", "time_increment"):
            self.__dict__[name] = float(as_array(f"scan.{name}", getattr(self, name), ()))
        span = abs(self.angle_increment) * (len(ranges) - 1)
        if not 1e-3 < span <= _MOST_TURNS * 2 * math.pi:
            cause = f"is {self.angle_increment:g}, so {len(ranges)} beams span {span:.3g} radians"
            raise InputError("scan.angle_increment", cause)
        if abs(self.angle_min) > 4 * math.pi:
            raise InputError("scan.angle_min", f"is {self.angle_min:g}; it must be in radians")
        if not 0 <= self.range_min < self.range_max:
            cause = f"must be over range_min ({self.range_min:g}) and that 0 or more"
            raise InputError("scan.range_max", f"{cause}, got {self.range_max:g}")
        if abs(self.sweep) > _LONGEST_SWEEP:
            raise InputError("scan.time_increment", f"makes one sweep take {self.sweep:.3g} s")
        if self.mount is not None:
            as_mount("scan.mount", self.mount[0])

    @property
    def sweep(self) -> float:
        """Seconds from the first beam to the last."""
        return self.time_increment * (len(self.ranges) - 1)

    def read(self, lidar: Lidar) -> tuple[Array, NDArray[np.bool_]]:
        """Return how far each beam is clear, or NaN if it tells nothing, and which end in a return.

        As in REP 117, plus infinity is no return, and minus infinity one nearer than `range_min`.
        """
        ranges, farthest = self.ranges, min(self.range_max, lidar.range)
        with np.errstate(invalid="ignore"):
            clear = (ranges >= farthest) | ((ranges == 0) & lidar.zero_is_clear)
            hit = (ranges >= self.range_min) & (ranges > 0) & ~clear
        near = ranges == -math.inf
        lengths = np.select([clear, hit, near], [farthest, ranges, self.range_min], math.nan)
        return lengths, hit | near
