"""How wrong a tracker's reports are, in the terms of a scenario's `tracker` section."""

from __future__ import annotations

from dataclasses import dataclass

from ofcs_ros.steering.checks import Array, InputError, as_array


@dataclass(frozen=True)
class Tracker:
    """Each is one sigma along an axis. The defaults are those for people."""

    #: Of a reported position in metres, and of a reported velocity in m/s.
    position_noise: float = 0.03
    velocity_noise: float = 0.1
    #: Of a random walk of the true velocity, in m/s for the square root of a second.
    acceleration_noise: float = 0.32

    def __post_init__(self) -> None:
        for name in ("position_noise", "velocity_noise", "acceleration_noise"):
            value = self.__dict__[name] = float(
                as_array(f"tracker.{name}", getattr(self, name), ())
            )
            if not 0 <= value <= 10:
                cause = f"must lie from 0 to 10, in metres and seconds; got {value:g}"
                raise InputError(f"tracker.{name}", cause)

    def variance(self, seconds: Array) -> Array:
        """Return that of a position predicted at constant velocity, `seconds` after its report."""
        walk = self.acceleration_noise**2 * abs(seconds) / 3
        return self.position_noise**2 + (self.velocity_noise**2 + walk) * seconds**2
