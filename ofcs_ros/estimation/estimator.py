"""What both kinds of sensor share: the gate, the way back after a jump, and the health check."""

from __future__ import annotations

import abc
import collections
import math

import numpy as np
from scipy.special import chdtri

from ofcs_ros.mission.events import Counts, Estimate, Health, MissionSettings
from ofcs_ros.mission.timeline import Timeline
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering import kalman
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.steering.problem import System

#: This many refusals in a row, over as many periods, mean that the filter is what is wrong.
PATIENCE = 5
#: Steps with a measurement that a filter which started afresh takes ungated, before any planning.
_SETTLING = 6
#: The consistency test's window in measurements, and its chance of a false alarm on one window.
_WINDOW, _FALSE_ALARM = 100, 1e-5
#: What a refused outlier counts for in that test: one alone must not raise the alarm.
_OUTLIER = 25.0


class Estimator(abc.ABC):
    """A Kalman filter that also tells which control step it is."""

    def __init__(
        self, scenario: Scenario, settings: MissionSettings, timeline: Timeline, counts: Counts
    ) -> None:
        self._scenario, self._timeline, self._counts = scenario, timeline, counts
        self._gate = settings.gate
        self._innovations: collections.deque[tuple[float, int]] = collections.deque(maxlen=_WINDOW)
        self._doubts, self._doubted = 0, ("", 0.0)
        self.timeout = max(settings.measurement_timeout, 3 * scenario.dt)
        self.estimate: Estimate | None = None
        #: When the last usable measurement came.
        self.heard = -math.inf
        #: Rises when the belief was replaced, and when the count of steps was.
        self.jumps = self.restarts = 0
        #: Measured steps to go until the belief can be planned on.
        self.settling = 0
        #: The belief is still the scenario's start, after the measurement at step 0.
        self.pristine = False

    @property
    @abc.abstractmethod
    def oldest_step(self) -> int:
        """The earliest step whose law may still be needed."""

    @property
    @abc.abstractmethod
    def nominal(self) -> bool:
        """Whether measurements and inputs have lately been just those that plans assume."""

    @property
    def parked(self) -> bool:
        """Whether the robot is known to stand still, whatever velocity the estimate has."""
        return False

    @abc.abstractmethod
    def control(self, estimate: Estimate) -> Array:
        """Return the input at the step of the current `estimate`."""

    @abc.abstractmethod
    def time_of(self, step: int) -> float:
        """Return when `step` takes place."""

    @abc.abstractmethod
    def sensed(self, system: System) -> System:
        """Return `system` with the sensor that the measurements lately amounted to."""

    @abc.abstractmethod
    def advance(self, now: float) -> None:
        """Move the estimate on to the step that is due at `now`."""

    def forget(self) -> None:
        """Start again with the next measurement."""
        self.estimate, self.heard, self._doubts = None, -math.inf, 0

    def health(self, now: float) -> Health:
        total = sum(length for length, _ in self._innovations)
        freedom = sum(size for _, size in self._innovations)
        consistent = not freedom or bool(total <= chdtri(freedom, _FALSE_ALARM))
        return Health(max(now - self.heard, 0.0), total / freedom if freedom else 1.0, consistent)

    def _update(self, prior: kalman.Belief, C: Array, noise: Array, value: Array) -> kalman.Belief:
        """Return the belief after a measurement. Raise if the gate refuses it."""
        belief, length = kalman.update(prior, C, noise, value)
        # With many entries, the innovation is long even as modelled.
        gate = (self._gate + math.sqrt(len(value)) - 1) * (1e3 if self.settling else 1)
        if not length <= gate * gate:
            self._innovations.append((_OUTLIER + len(value), len(value)))
            cause = f"is an outlier, {math.sqrt(abs(length)):.3g} sigma from its prediction"
            raise InputError("measurement.y", cause)
        if not self.settling:
            self._innovations.append((length, len(value)))
        return belief

    def _persists(self, error: InputError, stamp: float, now: float) -> bool:
        """Count a refusal, and tell whether the same one has gone on for too long to be noise."""
        field, before = self._doubted
        self._doubts = self._doubts + 1 if field == error.field and stamp > before else 1
        self._doubted = (error.field, stamp)
        return self._doubts >= PATIENCE and now - self.heard > (PATIENCE - 0.5) * self._scenario.dt

    def _relock(
        self, prior: kalman.Belief, A: Array, C: Array, noise: Array, value: Array
    ) -> kalman.Belief:
        """Return a belief that agrees with the measurement, and doubts all that the sensor sees.

        States that the sensor can never reveal keep their variance, which nothing would shrink.
        """
        whitened = np.linalg.solve(np.linalg.cholesky(noise), C)
        seen = np.vstack([whitened @ np.linalg.matrix_power(A, k) for k in range(len(A))])
        # Ten times the deviations that the next few measurements alone would leave.
        doubt = 100 * np.square(np.linalg.pinv(seen, rcond=1e-10)).sum(axis=1)
        mean = prior.mean + np.linalg.pinv(C) @ (value - C @ prior.mean)
        self.jumps += 1
        self._counts.relocks += 1
        self.settling, self.pristine = _SETTLING, False
        doubted = kalman.Belief(mean, prior.covariance + np.diag(doubt))
        return kalman.update(doubted, C, noise, value)[0]


def check_stamp(stamp: float) -> None:
    if not 0 < stamp < math.inf:
        raise InputError("measurement.stamp", "is zero" if stamp == 0 else f"is {stamp}")


def check_later(stamp: float, before: float) -> None:
    if stamp <= before:
        cause = f"is {before - stamp:.3g} s older than" if stamp < before else "is the same as"
        raise InputError("measurement.stamp", f"{cause} the one before")
