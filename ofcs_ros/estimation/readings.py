"""What goes into the filter and what comes out of it, as plain data."""

from __future__ import annotations

from dataclasses import dataclass

from ofcs_ros.steering.checks import Array, InputError

#: Step counts stay below this, so that sums of them are exact in any integer or float type.
LAST_STEP = 2**52


@dataclass(frozen=True, eq=False)
class Measurement:
    """The scenario's own sensor, y = C x + D v, at a step that the sender counts."""

    stamp: float
    step: int
    value: Array
    #: The input that really acted just before this step; None if the policy's is to be assumed.
    applied: Array | None = None


@dataclass(frozen=True, eq=False)
class Observation:
    """Any sensor at any time: value = C x(stamp) + noise of the given covariance."""

    stamp: float
    value: Array
    C: Array
    covariance: Array
    #: Stamps need to rise only among observations from the same source.
    source: str = ""
    #: It comes from a localiser that may speak only when the robot has moved. So the first one may
    #: be of any age.
    latched: bool = False
    #: It is a place by odometry alone, whose error grows with the distance driven.
    drifts: bool = False
    #: It is a place from a localiser, whose error lasts from one reading to the next.
    lasting: bool = False


@dataclass(frozen=True, eq=False)
class Estimate:
    """The filter's belief at a control step. `predicted` if no measurement went into the step."""

    step: int
    mean: Array
    covariance: Array
    predicted: bool = False


@dataclass(frozen=True)
class Health:
    """How far the filter can be trusted."""

    #: Seconds since the last usable measurement; infinite before the first.
    measurement_age: float
    #: Recent squared Mahalanobis length of the innovations, per degree of freedom: 1 as modelled.
    innovation_ratio: float
    #: False when the noise is larger than the model says, so that the risk bound does not hold.
    consistent: bool


@dataclass
class FilterCounts:
    rejected: int = 0  # measurements
    lost: int = 0  # steps without a measurement
    relocks: int = 0  # times that the filter started afresh


def check_step(field: str, step: int) -> None:
    if not 0 <= step < LAST_STEP:
        raise InputError(field, f"must lie in 0..2^52, got {step}")
