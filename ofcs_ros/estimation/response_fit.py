"""Least squares for a base's delay and lag, with the limits and the timeout that would bias them.

A command passes a timeout, a limit on speed, a limit on acceleration, the delay and the lag. Each
axis also has a gain, so that a scale error does not pass for delay.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import brentq, least_squares, minimize_scalar, nnls

from ofcs_ros.estimation.response import (
    CREEP,
    SLOWEST,
    STEP,
    candidates,
    lagged,
    on_grid,
    sample,
)
from ofcs_ros.steering.checks import Array

#: Errors further apart than this many seconds are taken as independent.
BLOCK = 1.0
#: Where the search starts, in seconds. The cost is smooth on the scale of these steps.
_DELAYS, _LAGS = np.linspace(0, SLOWEST, 16), np.array([0.02, 0.15, 0.5])
#: Command timeouts that are tried, in seconds. Bases are configured with round numbers.
_TIMEOUTS = (0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 1.0, 1.5, 2.0, 3.0)
#: A limit or a timeout is believed if it leaves at most this share of the squared error.
_EXPLAINS = 0.75
#: Errors that correlate less than this are noise, of which no limit explains so much.
_PERSISTENT = 0.1
#: No reading is trusted to better than this, in m/s or rad/s: the grid itself errs.
_FINEST = 1e-3
#: An error of this many sigma is no noise: the base was held, pushed or driven by another.
_OUTLIER = 5.0
#: Readings with such an error are left out only while they are this share or less of all.
_MOST_OUTLIERS = 0.3


@dataclass(frozen=True)
class Readings:
    """Measured body twists: each is the mean over its `span`, if there is one."""

    times: Array
    twist: Array
    span: Array | None = None

    def only(self, kept: np.ndarray) -> Readings:
        span = None if self.span is None else self.span[kept]
        return Readings(self.times[kept], self.twist[kept], span)


@dataclass(frozen=True)
class Response:
    """`limits` maps (axis, "upper" | "lower" | "acceleration") to a magnitude."""

    delay: float = 0.0
    lag: float = 0.0
    timeout: float = math.inf
    limits: dict[tuple[int, str], float] = field(default_factory=dict)


class ResponseFit:
    """Fits the `axes` that the base follows. Times count from 0, when the base is at rest."""

    def __init__(
        self, times: Array, commands: Array, readings: Readings, axes: Sequence[int]
    ) -> None:
        self.readings = readings
        self.axes = tuple(axes)
        self._times, self._commands = times, commands
        self._grids: dict[float, Array] = {}
        self._limited: dict[int, tuple[tuple[float, ...], Array]] = {}
        spread = np.maximum(readings.twist.std(axis=0), _FINEST)
        self._weights = np.ones_like(readings.twist) / spread
        #: Which readings count: all but the outliers.
        self.kept = np.ones(len(readings.times), dtype=bool)

    def solve(self) -> Response:
        """Return the response that fits best."""
        response = self._with_timeout(self._refined(self._start(), self.axes))
        for axis in self.axes:
            response = replace(response, limits=response.limits | self._limits(response, axis))
        response = self._with_timeout(self._refined(response, self.axes))
        for _ in range(3):  # the weights and the outliers have settled by then
            self._reweigh(response)
            response = self._refined(response, self.axes)
        return response

    def predict(self, response: Response, axis: int) -> Array:
        """Return what the readings of `axis` would be, with a gain of 1."""
        followed = lagged(self._held(response, axis), response.lag)
        return sample(followed, self.readings.times - response.delay, self.readings.span)

    def gain(self, predicted: Array, axis: int) -> float:
        weighted = predicted * self._weights[:, axis] ** 2
        return float(weighted @ self.readings.twist[:, axis] / max(weighted @ predicted, 1e-12))

    def sigmas(self, response: Response) -> tuple[float, float, float]:
        """Return 1 sigma of delay + lag, of delay and of lag.

        The sum's is the larger of the white-noise figure and a jackknife over blocks, which
        allows for errors that persist. To first order a short lag is a delay, so the split has
        no useful curvature: its sigma is half the reach of the profile likelihood's 2-sigma set.
        """
        errors = self._errors(response, self.axes)
        later = self._errors(replace(response, delay=response.delay + STEP), self.axes)
        slope = (later - errors) / STEP
        blocks = np.tile(self.readings.times // BLOCK, len(self.axes)).astype(int)
        information = np.bincount(blocks, slope**2)
        if information.sum() < 1e-9:
            return math.inf, math.inf, math.inf
        others = np.maximum(information.sum() - information, 1e-12)
        jackknife = np.sum((np.bincount(blocks, slope * errors) / others) ** 2)
        white = errors @ errors / (self.kept.sum() * len(self.axes)) / information.sum()
        total = math.sqrt(max(jackknife, white))
        level = errors @ errors + 4 * total**2 * information.sum()

        def excess(lag: float) -> float:
            centre = max(response.delay + response.lag - lag, 0)
            reach = abs(lag - response.lag) + STEP
            best = minimize_scalar(
                lambda delay: self._cost(replace(response, delay=delay, lag=lag), self.axes),
                bounds=(max(centre - reach, 0), centre + reach),
                method="bounded",
                options={"xatol": 1e-4},
            )
            return min(best.fun, self._cost(replace(response, delay=centre, lag=lag), self.axes))

        def edge(end: float) -> float:
            if excess(end) <= level or excess(response.lag) >= level:
                return end
            return brentq(lambda lag: excess(lag) - level, response.lag, end, xtol=1e-3)

        longest = response.delay + response.lag + min(4 * total, SLOWEST)
        lag = max(abs(edge(end) - response.lag) for end in (0.0, longest)) / 2
        return total, math.hypot(lag, total), lag

    def _held(self, response: Response, axis: int) -> Array:
        """Return the command on the grid, after the timeout and the limits."""
        if response.timeout not in self._grids:
            silent = np.flatnonzero(np.diff(self._times, append=math.inf) > response.timeout)
            times = np.insert(self._times, silent + 1, self._times[silent] + response.timeout)
            commands = np.insert(self._commands, silent + 1, 0, axis=0)
            self._grids[response.timeout] = on_grid(times, commands, 0, self.readings.times[-1] + 1)
        lower, upper, acceleration = (
            response.limits.get((axis, kind), math.inf)
            for kind in ("lower", "upper", "acceleration")
        )
        key = (response.timeout, lower, upper, acceleration)
        if axis not in self._limited or self._limited[axis][0] != key:
            held = np.clip(self._grids[response.timeout][axis], -lower, upper)
            self._limited[axis] = key, _ramped(held, acceleration * STEP)
        return self._limited[axis][1]

    def _errors(self, response: Response, axes: Sequence[int]) -> Array:
        errors = []
        for axis in axes:
            predicted = self.predict(response, axis)
            error = self.readings.twist[:, axis] - self.gain(predicted, axis) * predicted
            errors.append(error * self._weights[:, axis])
        return np.concatenate(errors)

    def _cost(self, response: Response, axes: Sequence[int]) -> float:
        return float(np.sum(self._errors(response, axes) ** 2))

    def _start(self) -> Response:
        explained = np.zeros((len(_LAGS), len(_DELAYS)))
        for axis in self.axes:
            tried = candidates(self._held(Response(), axis), self.readings.times, _DELAYS, _LAGS)
            measured = self.readings.twist[:, axis] * self._weights[:, axis]
            explained += (tried @ measured) ** 2 / np.maximum(np.sum(tried**2, axis=2), 1e-12)
        lag, delay = np.unravel_index(explained.argmax(), explained.shape)
        return Response(_DELAYS[delay], _LAGS[lag])

    def _refined(
        self, response: Response, axes: Sequence[int], tolerance: float = 1e-6
    ) -> Response:
        """Return the nearest optimum over delay, lag and the limits that `axes` have."""
        keys = [key for key in response.limits if key[0] in axes]

        def unpack(x: Array) -> Response:
            limits = response.limits | dict(zip(keys, x[2:].tolist(), strict=True))
            return replace(response, delay=float(x[0]), lag=float(x[1]), limits=limits)

        # The solver cannot leave a bound that it starts on.
        timing = np.clip([response.delay, response.lag], STEP, SLOWEST - STEP)
        found = least_squares(
            lambda x: self._errors(unpack(x), axes),
            [*timing, *(max(response.limits[key], 2 * CREEP) for key in keys)],
            bounds=([0, 0, *[CREEP] * len(keys)], [SLOWEST, SLOWEST, *[math.inf] * len(keys)]),
            ftol=tolerance,
            max_nfev=30,
        )
        return unpack(found.x)

    def _with_timeout(self, response: Response) -> Response:
        gaps = np.diff(self._times, append=self.readings.times[-1])
        longest = gaps[np.abs(self._commands).max(axis=1) > CREEP].max(initial=0)
        tried = [replace(response, timeout=timeout) for timeout in _TIMEOUTS if timeout < longest]
        if not tried:
            return response
        # A wrong timeout distorts delay and lag, so each is judged at its own optimum.
        refined = (self._refined(each, self.axes, 1e-2) for each in tried)
        best = min(refined, key=lambda each: self._cost(each, self.axes))
        holding = self._refined(replace(response, timeout=math.inf), self.axes)
        believed = self._cost(best, self.axes) < _EXPLAINS * self._cost(holding, self.axes)
        return best if believed else holding

    def _limits(self, response: Response, axis: int) -> dict[tuple[int, str], float]:
        """Return the limits of one axis, adding the most telling one for as long as any tells."""
        held = self._held(response, axis)
        peak = np.abs(held).max()
        # A limit has no gradient until it binds, so each starts both mild and severe.
        starts = [("upper", share * held.max()) for share in (0.85, 0.5)]
        starts += [("lower", -share * held.min()) for share in (0.85, 0.5)]
        starts += [("acceleration", peak / seconds) for seconds in (0.5, 2)]
        best = self._refined(response, [axis])
        errors = self._errors(best, [axis])
        # Two readings apart, since neighbouring increments share the error of one pose.
        if errors[2:] @ errors[:-2] < _PERSISTENT * (errors @ errors):
            return {}
        floor = len(self.kept) * (_FINEST * self._weights[0, axis]) ** 2
        while True:
            tried = [
                self._refined(replace(best, limits=best.limits | {(axis, kind): x}), [axis], 1e-2)
                for kind, x in starts
                if x > CREEP and (axis, kind) not in best.limits
            ]
            better = min(tried, key=lambda each: self._cost(each, [axis]), default=best)
            if self._cost(better, [axis]) + floor >= _EXPLAINS * self._cost(best, [axis]):
                return {key: limit for key, limit in best.limits.items() if key[0] == axis}
            best = better

    def _reweigh(self, response: Response) -> None:
        """Weigh each reading by a variance that grows with speed, and drop the outliers."""
        outlier = np.zeros_like(self.kept)
        sigmas = np.ones_like(self._weights)
        for axis in self.axes:
            predicted = self.predict(response, axis)
            error = self.readings.twist[:, axis] - self.gain(predicted, axis) * predicted
            terms = np.column_stack([np.ones_like(predicted), predicted**2])
            variance = terms @ nnls(terms[self.kept], error[self.kept] ** 2)[0]
            # Readings at rest may be exact, and must not outweigh all the others.
            sigmas[:, axis] = np.sqrt(np.maximum(variance, variance.mean() / 4) + _FINEST**2)
            moving = np.abs(predicted) > CREEP
            if moving.any():
                ratio = np.median(self.readings.twist[moving, axis] / predicted[moving])
                error = np.abs(self.readings.twist[:, axis] - ratio * predicted)
                typical = 1.48 * np.median(error[moving])  # the sigma, were they Gaussian
                outlier |= error > _OUTLIER * typical + np.abs(predicted).max() / 5
        self.kept = ~outlier if outlier.mean() <= _MOST_OUTLIERS else np.ones_like(outlier)
        self._weights = self.kept[:, None] / sigmas


def _ramped(held: Array, most: float) -> Array:
    """Return `held` as followed from rest with a change of at most `most` a step."""
    if np.abs(np.diff(held, prepend=0)).max() <= most:
        return held

    def follow(now: float, wanted: float) -> float:
        return now + most if wanted > now + most else now - most if wanted < now - most else wanted

    return np.array(list(itertools.accumulate(held.tolist(), follow, initial=0.0))[1:])
