"""The people of a scenario's `crowd` section, as plain validated data. Only simulations use it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ofcs_ros.robots.lengths import as_coordinates, as_radius
from ofcs_ros.steering.checks import Array, Indices, InputError, as_array, check_shape
from ofcs_ros.world.limits import MAX_MOVING

#: A person is absent between two rows that are over this many seconds apart, and over this many
#: of the recording's usual intervals.
_GAP_SECONDS, _GAP_INTERVALS = 2.0, 2.5
#: Seconds within which two times are the same. Doubles resolve that up to `MAX_TIME`.
SAME_TIME, MAX_TIME = 1e-5, 1e10
#: Seconds for which a generated crowd walks.
GENERATED_SECONDS = 600.0


@dataclass(frozen=True, eq=False)
class Recording:
    """Rows of a time, a person's id and a position, in any order. People move linearly between.

    The rows fall into *walks*: one for each stretch of time for which a person is present.
    """

    times: Array
    ids: ArrayLike
    positions: Array
    #: For each walk: when it begins and ends, and its greatest speed.
    enters: Array = field(init=False, repr=False)
    leaves: Array = field(init=False, repr=False)
    top_speed: Array = field(init=False, repr=False)
    #: All walks end to end on one axis of time: where each begins, and its rows as x + iy.
    _offsets: Array = field(init=False, repr=False)
    _axis: Array = field(init=False, repr=False)
    _points: np.ndarray = field(init=False, repr=False)

    def __post_init__(self) -> None:
        times, ids = as_array("crowd.times", self.times, (None,)), np.asarray(self.ids)
        check_shape("crowd.ids", ids, times.shape)
        positions = as_coordinates("crowd.positions", self.positions, (len(times), 2))
        if np.abs(times).max(initial=0) > MAX_TIME:
            raise InputError("crowd.times", f"is beyond the limit of {MAX_TIME:g} s")
        order = np.lexsort((times, ids))
        times, ids, positions = times[order], ids[order], positions[order]
        same, intervals = ids[1:] == ids[:-1], np.diff(times)
        if not same.any():
            raise InputError("crowd", "has nobody with two rows, so nobody is ever there")
        if intervals[same].min() < SAME_TIME:
            raise InputError("crowd", "has two rows for one person at one time")
        joined = same & (
            intervals <= max(_GAP_SECONDS, _GAP_INTERVALS * np.median(intervals[same])) + SAME_TIME
        )
        first = np.flatnonzero(np.append(True, ~joined))
        enters, leaves = times[first], times[np.append(first[1:], len(times)) - 1]
        there = 1 + np.arange(len(first)) - np.searchsorted(np.sort(leaves), np.sort(enters))
        if there.max() > MAX_MOVING:
            cause = f"has {there.max():,} people at once, over the limit of {MAX_MOVING}"
            raise InputError("crowd", cause)
        points, strides = positions @ [1, 1j], np.where(joined, intervals, 1.0)
        axis = np.append(0.0, np.cumsum(strides))
        speeds = np.append(joined * np.abs(np.diff(points)) / strides, 0.0)
        self.__dict__.update(times=times, ids=ids, positions=positions, _points=points)
        self.__dict__.update(enters=enters, leaves=leaves, _offsets=axis[first], _axis=axis)
        self.__dict__["top_speed"] = np.maximum.reduceat(speeds, first)

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last time."""
        return float(self.enters.min()), float(self.leaves.max())

    def present(self, first: float, last: float) -> Indices:
        """Return the walks that are under way at any time from `first` to `last`."""
        return np.flatnonzero(
            (self.enters <= last + SAME_TIME) & (self.leaves >= first - SAME_TIME)
        )

    def at(self, walks: Indices, times: Array | float) -> Array:
        """Return the positions (..., 2), with both broadcast. Outside a walk, its nearer end."""
        enters = self.enters[walks]
        along = self._offsets[walks] + (np.clip(times, enters, self.leaves[walks]) - enters)
        points = np.interp(along, self._axis, self._points)
        return np.stack((points.real, points.imag), axis=-1)


@dataclass(frozen=True)
class Walkers:
    """`count` generated people at a time, in an `area` given by its lower and upper corner."""

    count: int
    area: tuple[tuple[float, float], tuple[float, float]]
    seed: int = 0

    def __post_init__(self) -> None:
        for key, name, least, most in (
            ("crowd.walkers", "count", 1, MAX_MOVING),
            ("crowd.seed", "seed", 0, 2**32),
        ):
            value = float(as_array(key, getattr(self, name), ()))
            if not (value.is_integer() and least <= value <= most):
                cause = f"must be a whole number from {least} to {most:,}, got {value:g}"
                raise InputError(key, cause)
            self.__dict__[name] = int(value)
        area = as_coordinates("crowd.area", self.area, (2, 2))
        if (area[1] - area[0]).min() < 1:
            cause = "the lower corner must lie at least 1 m below and left of the upper"
            raise InputError("crowd.area", cause)
        self.__dict__["area"] = tuple(map(tuple, area.tolist()))

    @property
    def span(self) -> tuple[float, float]:
        return 0.0, GENERATED_SECONDS


@dataclass(frozen=True, eq=False)
class Crowd:
    """People who ignore the robot. A run begins at their second `start`, or at a drawn one."""

    people: Recording | Walkers
    radius: float = 0.25
    start: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.people, Recording | Walkers):
            raise InputError("crowd.people", "must be a Recording or Walkers")
        radius = self.__dict__["radius"] = as_radius("crowd.radius", self.radius)
        if not 0 < radius <= 10:
            raise InputError("crowd.radius", f"must be over 0 and at most 10 m, got {radius:g}")
        if self.start is not None:
            start = self.__dict__["start"] = float(as_array("crowd.start", self.start, ()))
            first, last = self.people.span
            # People may come later than the robot, but a clock of dates does not begin at 0.
            least = first if first > GENERATED_SECONDS else min(first, 0.0)
            if not least <= start < last:
                cause = f"is {start:.12g}, but the crowd lasts from {first:.12g} to {last:.12g} s"
                raise InputError("crowd.start", cause)
