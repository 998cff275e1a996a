"""What both kinds of sensor share: the gate, the way back after a jump, and the health check."""

from __future__ import annotations

import abc
import collections
import enum
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import chdtri

from ofcs_ros.estimation.readings import Estimate, FilterCounts, Health
from ofcs_ros.robots.model import RobotModel
from ofcs_ros.steering import kalman
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.steering.problem import Start, System

#: This many refusals in a row, over as many periods, mean that the filter is what is wrong.
PATIENCE = 5
#: Steps with a measurement that a filter which started afresh takes ungated, before any planning.
_SETTLING = 6
#: The consistency test's window in measurements, and its chance of a false alarm on one window.
_WINDOW, _FALSE_ALARM = 100, 1e-5
#: What a refused outlier counts for in that test: one alone must not raise the alarm.
_OUTLIER = 25.0
#: Periods. A shorter timeout would stop the robot for one lost measurement.
_LEAST_TIMEOUT = 3


class Phase(enum.Enum):
    """What the estimate is good for."""

    ABSENT = enum.auto()  # there is none
    WAITING = enum.auto()  # the sender stands at step 0, and the scenario's start holds
    SETTLING = enum.auto()  # the filter has just started afresh, and knows no velocity yet
    TRACKING = enum.auto()
    SILENT = enum.auto()  # the measurements have timed out


class Break(enum.Enum):
    """Why nothing that was planned refers to the robot any more."""

    JUMP = enum.auto()  # the belief was replaced
    RESTART = enum.auto()  # and so was the count of steps


class Law(Protocol):
    """The control law in force, as far as a filter needs it."""

    def control(self, step: int, estimate: Array) -> Array: ...

    def index(self, step: int) -> int:
        """Return which entry of the model's stacks holds at `step`."""

    def restart(self) -> None:
        """Count the model's stacks from step 0 again."""


@dataclass(frozen=True, eq=False)
class FilterModel:
    """What a filter assumes. It refuses readings `gate` sigma off. `timeout` is in seconds."""

    dt: float
    system: System
    start: Start
    gate: float
    timeout: float


class Estimator(abc.ABC):
    """A Kalman filter that also tells which control step it is."""

    def __init__(self, model: FilterModel, law: Law, counts: FilterCounts) -> None:
        self._system, self._dt, self._gate = model.system, model.dt, model.gate
        self._law, self._counts = law, counts
        self._innovations: collections.deque[tuple[float, int]] = collections.deque(maxlen=_WINDOW)
        self._doubts, self._doubted = 0, ("", 0.0)
        self._break: Break | None = None
        self._settling = 0  # measured steps to go
        self.timeout = max(model.timeout, _LEAST_TIMEOUT * model.dt)
        self.estimate: Estimate | None = None
        self.phase = Phase.ABSENT
        #: When the last usable measurement came.
        self.heard = -math.inf

    @property
    @abc.abstractmethod
    def oldest_step(self) -> int:
        """The earliest step whose law may still be needed."""

    @property
    @abc.abstractmethod
    def nominal(self) -> bool:
        """Whether measurements and inputs have lately been just those that plans assume."""

    @property
    def silence(self) -> str:
        """Why the phase is `SILENT`."""
        return f"no usable measurement for over {self.timeout:g} s"

    @abc.abstractmethod
    def control(self, estimate: Estimate) -> Array:
        """Return the input at the step of the current `estimate`."""

    @abc.abstractmethod
    def time_of(self, step: int) -> float:
        """Return when `step` takes place."""

    @abc.abstractmethod
    def pose_at(self, stamp: float, robot: RobotModel) -> Array:
        """Return the robot's pose at a recent `stamp` of the sensors' clock."""

    @abc.abstractmethod
    def sensed(self, system: System) -> System:
        """Return `system` with the sensor that the measurements lately amounted to."""

    @abc.abstractmethod
    def _advance(self, now: float) -> None: ...

    def advance(self, now: float) -> None:
        """Move the estimate on to the step that is due at `now`."""
        if self.phase not in (Phase.ABSENT, Phase.WAITING):
            if now - self.heard > self.timeout:
                self.phase = Phase.SILENT
            self._advance(now)

    def release(self, now: float) -> None:
        """Let time start for a sender that has been waiting at step 0."""
        if self.phase is Phase.WAITING:
            self.phase, self.heard = Phase.TRACKING, now

    def forget(self) -> None:
        """Start again with the next measurement."""
        self.estimate, self.phase, self.heard, self._doubts = None, Phase.ABSENT, -math.inf, 0

    def take_break(self) -> Break | None:
        """Return the break since the last call, if there was one."""
        taken, self._break = self._break, None
        return taken

    def health(self, now: float) -> Health:
        total = sum(length for length, _ in self._innovations)
        freedom = sum(size for _, size in self._innovations)
        consistent = not freedom or bool(total <= chdtri(freedom, _FALSE_ALARM))
        return Health(max(now - self.heard, 0.0), total / freedom if freedom else 1.0, consistent)

    def _hear(self, now: float) -> None:
        """Note that a measurement was used."""
        self.heard, self._doubts = now, 0
        if self.phase is not Phase.WAITING:
            self.phase = Phase.SETTLING if self._settling else Phase.TRACKING

    def _update(
        self, prior: kalman.Belief, C: Array, noise: Array, value: Array, gate: float = math.inf
    ) -> kalman.Belief:
        """Return the belief after a measurement. Raise if the gate refuses it."""
        belief, length = kalman.update(prior, C, noise, value)
        # With many entries, the innovation is long even as modelled.
        gate = (min(gate, self._gate) + math.sqrt(len(value)) - 1) * (1e3 if self._settling else 1)
        if not length <= gate * gate:
            self._innovations.append((_OUTLIER + len(value), len(value)))
            cause = f"is an outlier, {math.sqrt(abs(length)):.3g} sigma from its prediction"
            raise InputError("measurement.y", cause)
        if not self._settling:
            self._innovations.append((length, len(value)))
        return belief

    def _persists(self, error: InputError, stamp: float, now: float) -> bool:
        """Count a refusal, and tell whether the same one has gone on for too long to be noise."""
        field, before = self._doubted
        self._doubts = self._doubts + 1 if field == error.field and stamp > before else 1
        self._doubted = (error.field, stamp)
        return self._doubts >= PATIENCE and now - self.heard > (PATIENCE - 0.5) * self._dt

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
        self._break = self._break or Break.JUMP
        self._counts.relocks += 1
        self._settling, self.phase = _SETTLING, Phase.SETTLING
        doubted = kalman.Belief(mean, prior.covariance + np.diag(doubt))
        return kalman.update(doubted, C, noise, value)[0]


def check_stamp(stamp: float) -> None:
    if not 0 < stamp < math.inf:
        raise InputError("measurement.stamp", "is zero" if stamp == 0 else f"is {stamp}")


def check_later(stamp: float, before: float) -> None:
    if stamp <= before:
        cause = f"is {before - stamp:.3g} s older than" if stamp < before else "is the same as"
        raise InputError("measurement.stamp", f"{cause} the one before")
