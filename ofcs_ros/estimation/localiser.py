"""What a filter that also has odometry needs to know of the source of its place."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.estimation.readings import Observation
from ofcs_ros.steering.checks import Array

#: Localisers speak again after 0.25 to 0.5 m, and after 0.2 to 0.5 rad. One that is silent for the
#: timeout and for these metres or radians is dead.
_SILENT_METRES, _SILENT_RADIANS = 0.75, 1.0
#: One that speaks this often in a row, each time after less than these metres, speaks by the clock.
_BY_THE_CLOCK, _STILL = 5, 0.01
#: The time between its readings is averaged over about this many.
_MEMORY = 5
#: A particle filter starts with a wide guess, which only motion narrows. A first error above these
#: metres is taken for such a guess, until the robot has driven the second figure.
_GUESS, _CONVERGING_METRES = 0.3, 3.0


class Localiser:
    def __init__(self, dt: float, timeout: float) -> None:
        self._dt, self._timeout = dt, timeout
        self.restart()

    def restart(self) -> None:
        self.latest: Observation | None = None
        self.heard = -math.inf
        #: The seconds of motion from one reading to the next.
        self.interval = self._dt
        #: Metres since odometry alone last told where things are; None with a true localiser.
        self.driven: float | None = None
        self._metres = self._radians = self._seconds = self._converging = 0.0
        self._at_rest = 0

    @property
    def converging(self) -> bool:
        """Whether the error that it states is still its first guess."""
        return self._converging > 0

    def hear(self, reading: Observation, now: float, afresh: bool) -> None:
        """Note a reading of the place. The filter has started `afresh` from it, or not."""
        wide = math.sqrt(np.abs(reading.covariance.diagonal()[:2]).max()) > _GUESS
        self._converging = _CONVERGING_METRES * wide if afresh else self._converging * wide
        if self._seconds:
            self.interval += (
                max(min(self._seconds, 2 * self._timeout), self._dt) - self.interval
            ) / _MEMORY
        if self._at_rest < _BY_THE_CLOCK:
            still = self._metres + self._radians < _STILL
            self._at_rest = self._at_rest + 1 if still else 0
        self.driven = (self.driven or 0.0) if reading.drifts else None
        self.latest, self.heard = reading, now
        self._metres = self._radians = self._seconds = 0.0

    def move(self, change: Array, seconds: float) -> None:
        """Note that the robot's pose has changed by this much."""
        metres, radians = math.hypot(change[0], change[1]), abs(float(change[2]))
        self._metres, self._radians = self._metres + metres, self._radians + radians
        self._seconds += seconds * (metres + radians > _STILL * seconds)
        self._converging = max(self._converging - metres, 0.0)
        if self.driven is not None:
            self.driven += metres

    def failure(self, now: float) -> str | None:
        """Return why it counts as dead, if it does."""
        far = self._metres > _SILENT_METRES or self._radians > _SILENT_RADIANS
        if now - self.heard <= self._timeout or not (far or self._at_rest >= _BY_THE_CLOCK):
            return None
        return (
            f"the localiser is silent: odometry goes on, but no pose has come for over "
            f"{self._timeout:g} s"
        )
