"""What a filter that also has odometry needs to know of the source of its place."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.estimation.readings import Observation
from ofcs_ros.steering.checks import Array

#: Localisers speak again after 0.25 to 0.5 m. One that is silent for the timeout and for these
#: metres is dead.
_SILENT_METRES = 0.75
#: So is one that is silent for these metres or radians back and forth. By default slam_toolbox does
#: not speak for a turn in place, so this allows a whole one.
_SILENT_PATH = (1.5, 7.0)
#: One that speaks this often in a row, each time after less than these metres, speaks by the clock.
_BY_THE_CLOCK, _STILL = 5, 0.01
#: A latched one must keep that up for these seconds: AMCL can be asked for a few poses at rest.
_INSISTING_SECONDS = 3.0
#: In m/s or rad/s. What odometry reads below this is the noise of a parked robot.
_MOVING = 0.03
#: The time between its readings is averaged over about this many.
_MEMORY = 5
#: A particle filter starts with a wide guess, which only motion narrows. A first error above these
#: metres is taken for such a guess, until the robot has driven the second figure.
_GUESS, _CONVERGING_METRES = 0.3, 3.0
#: A new initial pose makes the error at least this many times larger at once.
_RESET = 3.0


def position_error(covariance: Array) -> float:
    """Return the larger standard deviation of x and y."""
    return math.sqrt(np.abs(covariance.diagonal()[:2]).max())


def is_wide(covariance: Array) -> bool:
    return position_error(covariance) > _GUESS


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
        #: The net change of pose since the latest reading. A parked robot's noise cancels in it.
        self._change = np.zeros(3)
        self._seconds = self._converging = 0.0
        self._path, self._at_rest, self._rest_began, self._moving = np.zeros(2), 0, 0.0, False

    @property
    def converging(self) -> bool:
        """Whether the error that it states is still its first guess."""
        return self._converging > 0

    @property
    def _by_the_clock(self) -> bool:
        latched = self.latest is not None and self.latest.latched
        lasted = self.heard - self._rest_began >= _INSISTING_SECONDS
        return self._at_rest >= _BY_THE_CLOCK and (lasted or not latched)

    def hear(self, reading: Observation, now: float, afresh: bool) -> None:
        """Note a reading of the place. The filter has started `afresh` from it, or not."""
        guess = reading.lasting and is_wide(reading.covariance)
        if reading.latched and self.latest is not None and not self._moving:
            error, before = map(position_error, (reading.covariance, self.latest.covariance))
            afresh |= error > _RESET * before
        self._converging = guess * (_CONVERGING_METRES if afresh else self._converging)
        if self._seconds:
            seconds = max(min(self._seconds, 2 * self._timeout), self._dt)
            self.interval += (seconds - self.interval) / _MEMORY
        moved = np.abs(self._change).sum() >= _STILL and not self._by_the_clock
        if moved or now - self.heard > self._timeout:
            self._at_rest, self._rest_began = 0, now
        else:
            self._at_rest += 1
        self.driven = (self.driven or 0.0) if reading.drifts else None
        self.latest, self.heard = reading, now
        self._change, self._path, self._seconds = np.zeros(3), np.zeros(2), 0.0

    def move(self, change: Array, seconds: float) -> None:
        """Note that the robot's pose has changed by this much."""
        self._change = self._change + change
        metres = math.hypot(change[0], change[1])
        self._moving = bool(max(metres, abs(change[2])) > _MOVING * seconds)
        if self._moving:
            self._seconds += seconds
            self._path = self._path + np.array([metres, abs(change[2])])
            self._converging = max(self._converging - metres, 0.0)
            if self.driven is not None:
                self.driven += metres

    def failure(self, now: float) -> str | None:
        """Return why it counts as dead, if it does."""
        far = math.hypot(*self._change[:2]) > _SILENT_METRES or (self._path > _SILENT_PATH).any()
        if now - self.heard <= self._timeout or not (far or self._by_the_clock):
            return None
        return (
            f"the localiser is silent: odometry goes on, but no pose has come for over "
            f"{self._timeout:g} s"
        )
