"""A robot that takes `cmd_vel`, in the physical terms of a scenario's `base` section."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from ofcs_ros.steering.checks import InputError, as_array

#: Seconds in which a localiser's error changes by about its own size.
WANDER_SECONDS = 2.0
#: Seconds. Past these, a figure is in the wrong unit.
_LONGEST_DELAY, _LONGEST_LAG = 1.0, 2.0


@dataclass(frozen=True)
class Base:
    """A command waits for `delay`, and is then followed with the time constant `lag`."""

    drive: Literal["differential", "holonomic"]
    delay: float = 0.0
    lag: float = 0.0
    #: One sigma of the speed and of the turn rate, as a share of them.
    slip: float = 0.05
    #: One sigma of the localiser's error, in position and in heading.
    localisation: tuple[float, float] = (0.03, 0.02)
    #: One sigma of the error of odometry alone, as a share of the distance driven.
    drift: float = 0.02

    def __post_init__(self) -> None:
        if self.drive not in ("differential", "holonomic"):
            raise InputError(
                "base.drive", f"expected differential or holonomic, got {self.drive!r}"
            )
        for name, most, unit in (
            ("delay", _LONGEST_DELAY, "seconds"),
            ("lag", _LONGEST_LAG, "seconds"),
            ("slip", 0.5, "as a share: 5% is 0.05"),
            ("drift", 0.5, "as a share: 2% is 0.02"),
        ):
            value = self.__dict__[name] = float(as_array(f"base.{name}", getattr(self, name), ()))
            if not 0 <= value <= most:
                raise InputError(
                    f"base.{name}", f"must lie from 0 to {most:g} ({unit}), got {value:g}"
                )
        position, heading = as_array("base.localisation", self.localisation, (2,)).tolist()
        if not (1e-6 <= position <= 100 and 1e-6 <= heading <= 0.5):
            cause = "expected a positive error in metres, and one in radians up to 0.5"
            raise InputError("base.localisation", f"{cause}; got [{position:g}, {heading:g}]")
        self.__dict__["localisation"] = (position, heading)
