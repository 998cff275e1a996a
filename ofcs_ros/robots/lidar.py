"""A planar lidar on a robot, in the terms of a scenario's `lidar` section."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ofcs_ros.steering.checks import InputError, as_array

MAX_BEAMS = 20_000
#: Metres. A lidar further from the robot's centre has its pose in centimetres or millimetres.
_FARTHEST_MOUNT = 10.0


@dataclass(frozen=True)
class Lidar:
    """`field_of_view` and `beams` are for the simulated one. A real scan states its own."""

    #: Metres. Nothing further is used, whatever a scan holds.
    range: float = 10.0
    field_of_view: float = 2 * math.pi
    beams: int = 720
    #: One sigma of a range, in metres.
    noise: float = 0.01
    #: Its (x, y, yaw) on the robot.
    pose: tuple[float, float, float] = (0.0, 0.0, 0.0)
    upside_down: bool = False
    #: A range of 0 means that nothing is in range. By default it means nothing at all.
    zero_is_clear: bool = False
    #: The robot stops after these seconds without a usable scan.
    timeout: float = 0.5

    def __post_init__(self) -> None:
        for name, least, most, unit in (
            ("range", 0.1, 1000.0, "metres"),
            # A whole turn may be rounded up, as 6.3.
            ("field_of_view", 0.1, 6.3, "radians: 270 degrees is 4.71"),
            ("beams", 8, MAX_BEAMS, "a whole number"),
            ("noise", 0.0, 0.5, "metres"),
            ("timeout", 0.05, 10.0, "seconds"),
        ):
            value = self.__dict__[name] = float(as_array(f"lidar.{name}", getattr(self, name), ()))
            if not least <= value <= most or (name == "beams" and not value.is_integer()):
                cause = f"must lie from {least:g} to {most:g} ({unit}), got {value:g}"
                raise InputError(f"lidar.{name}", cause)
        self.__dict__.update(
            beams=int(self.beams),
            field_of_view=min(self.field_of_view, 2 * math.pi),
            pose=as_mount("lidar.pose", self.pose),
        )


def as_mount(name: str, pose: tuple[float, float, float]) -> tuple[float, float, float]:
    x, y, yaw = as_array(name, pose, (3,)).tolist()
    if math.hypot(x, y) > _FARTHEST_MOUNT or abs(yaw) > 6.3:
        cause = f"is (x, y, yaw) on the robot, in metres and radians; got [{x:g}, {y:g}, {yaw:g}]"
        raise InputError(name, cause)
    return x, y, yaw
