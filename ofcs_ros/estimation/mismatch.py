"""Notice while driving that a base does not match its model, and name the key to change.

The last seconds are cut into blocks, and a verdict needs several that agree. So a push, a bump
or a moment under someone else's command is outvoted.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d

from ofcs_ros.estimation.response import (
    AXIS_NAMES,
    CREEP,
    FORWARD,
    IGNORED,
    SIDEWAYS,
    SLOWEST,
    STEP,
    TURN,
    candidates,
    lagged,
    on_grid,
    sample,
    squared_slip,
)
from ofcs_ros.steering.checks import Array

#: Seconds that are remembered. The first two only tell what the base was doing before the rest.
_WINDOW, _LEAD_IN = 18.0, 2.0
#: Readings are averaged over this many seconds, which bounds the work at any rate of odometry.
_BIN = 0.045
#: Seconds in a block, and the fewest readings that make one.
_BLOCK, _LEAST_READINGS = 1.0, 4
#: Seconds after which a base may have given up on a command.
_SILENCE = 0.5
#: The blocks that must agree on slip or on sliding: this many, and this share of those that tell.
_QUORUM, _MAJORITY = 5, 0.6
#: The blocks that must agree on delay, each with its squared error cut to this share.
_DELAY_QUORUM, _EXPLAINS = 3, 0.5
#: An error in delay + lag that is reported, in seconds. Smoothed odometry adds less by itself.
_LATE = 0.07
#: Slip is reported at 3 sigma of the stated one, and never below what odometry itself errs by.
_SLIP_SIGMAS, _LEAST_SLIP = 3.0, 0.06
#: Seconds for which a sideways command must be ignored.
_SIDEWAYS_SECONDS = 2.0
#: Motion counts once it is this many sigma of the sensor's noise.
_CLEAR = 5.0
#: The delays and lags that are tried, in seconds: finely where bases usually are.
_DELAYS = np.concatenate([np.arange(0, 0.5, 0.025), np.arange(0.5, SLOWEST, 0.1)])
_LAGS = np.array([0.0, 0.1, 0.2, 0.35, 0.6])


@dataclass(frozen=True)
class Mismatch:
    key: str  #: of the `base` section: "drive", "delay" or "slip"
    message: str


class MismatchMonitor:
    """Compares what a base does with what its `base` section says. Times share one clock."""

    def __init__(self, drive: str, delay: float, lag: float, slip: float) -> None:
        self._drive, self._delay, self._lag, self._slip = drive, delay, lag, slip
        self._stated = (f"base.drive is {drive}", "base.delay and base.lag add up to")
        self._advice = ""
        self._commands: deque[list[float]] = deque()  # time, vx, vy, wz
        self._bins: deque[list[float]] = deque()  # first stamp, count, sums of stamp, vx, vy, wz

    @classmethod
    def for_model(cls, lag: float) -> MismatchMonitor:
        """Return the monitor for a `model` scenario: holonomic, with no delay, and any slip."""
        monitor = cls("holonomic", 0.0, lag, math.inf)
        monitor._stated = ("a `model` scenario takes it to be holonomic", "base_lag is")
        monitor._advice = " Describe the robot by a `base` section in place of `model`."
        return monitor

    def reset(self) -> None:
        """Forget all: the base was held, or driven by someone else."""
        self._commands.clear()
        self._bins.clear()

    def command(self, time: float, twist: ArrayLike) -> None:
        """Note that (vx, vy, wz) was sent at `time`."""
        row = self._admit(self._commands, time, twist)
        if row is None:
            return
        if self._commands and time - self._commands[-1][0] < STEP / 2:
            self._commands[-1][1:] = row[1:]
        else:
            self._commands.append(row)

    def measure(self, stamp: float, twist: ArrayLike) -> None:
        """Note that the base had the body twist (vx, vy, wz) at `stamp`."""
        row = self._admit(self._bins, stamp, twist)
        if row is None:
            return
        if self._bins and stamp - self._bins[-1][0] < _BIN:
            last = self._bins[-1]
            last[1:] = [total + value for total, value in zip(last[1:], [1, *row], strict=True)]
        else:
            self._bins.append([stamp, 1, *row])

    def verdict(self) -> Mismatch | None:
        """Return what is wrong, or None if the base matches or the last seconds cannot tell."""
        window = self._window()
        if window is None:
            return None
        found = self._wrong_drive(window) or self._wrong_response(window)
        return found and Mismatch(found.key, found.message + self._advice)

    def _admit(self, rows: deque[list[float]], time: float, twist: ArrayLike) -> list[float] | None:
        """Make room for a new row and return it, or None if it is late or not finite."""
        row = [time, *np.asarray(twist, dtype=float).tolist()]
        if not all(map(math.isfinite, row)):
            return None
        if rows and time < rows[-1][0]:
            if time > rows[-1][0] - _BLOCK:
                return None
            self.reset()  # the clock has jumped back
        while rows and rows[0][0] < time - _WINDOW:
            rows.popleft()
        return row

    def _window(self) -> _Window | None:
        if not self._commands or not self._bins:
            return None
        commands, bins = np.array(self._commands), np.array(self._bins)
        means = bins[:, 2:] / bins[:, 1:2]
        sent = commands[:, 0] - commands[0, 0]
        times, measured = means[:, 0] - commands[0, 0], means[:, 1:]
        # Neither before the first command nor in a silence is it known what the base was told.
        silent = np.flatnonzero(np.diff(sent, append=math.inf) > _SILENCE)
        resumed = np.append(sent, math.inf)[silent + 1] + _LEAD_IN
        unknown = (times[:, None] > sent[silent] + _SILENCE) & (times[:, None] < resumed)
        known = (times > _LEAD_IN) & ~unknown.any(axis=1)
        if known.sum() < _DELAY_QUORUM * _LEAST_READINGS:
            return None
        times, measured = times[known], measured[known]
        held = on_grid(sent, commands[:, 1:], 0, times[-1])
        stated = [sample(axis, times - self._delay) for axis in lagged(held, self._lag)]
        return _Window(times, measured, held, np.transpose(stated))

    def _wrong_drive(self, window: _Window) -> Mismatch | None:
        sideways, wanted = window.measured[:, SIDEWAYS], window.stated[:, SIDEWAYS]
        followed = window.told & (np.abs(window.measured - window.stated) < abs(window.stated) / 2)
        obeying = followed[:, [FORWARD, TURN]].any(axis=1)
        if not obeying.any():
            return None
        # A base that stands still may be held, unless it obeys both before and after.
        between = np.maximum.accumulate(obeying) & np.maximum.accumulate(obeying[::-1])[::-1]
        disobeying = (window.told & ~followed)[:, [FORWARD, TURN]].any(axis=1)
        asked = window.told[:, SIDEWAYS]
        telling = asked & between & ~disobeying & ~window.stopped
        if telling.sum() * window.period >= _SIDEWAYS_SECONDS:
            share = np.median(sideways[telling] / wanted[telling])
            if abs(share) < IGNORED and followed[asked, SIDEWAYS].mean() < IGNORED / 2:
                return Mismatch(
                    "drive",
                    f"The base was told to move sideways at {abs(wanted[telling]).mean():.2f} m/s "
                    f"and did so at {abs(share * wanted[telling]).mean():.2f} m/s, but "
                    f"{self._stated[0]}. It is probably differential.",
                )
        if self._drive == "differential":
            straight = followed[:, FORWARD] & ~window.told[:, TURN] & ~asked
            least = np.maximum(IGNORED * abs(window.stated[:, FORWARD]), window.clear[SIDEWAYS])
            blocks = window.blocks(straight)
            if _agreed([np.median(abs(sideways[b]) - least[b]) > 0 for b in blocks]):
                return Mismatch(
                    "drive",
                    f"The base moves sideways at {np.median(abs(sideways[straight])):.2f} m/s, but "
                    "base.drive is differential, which cannot. Check the odometry's frame too.",
                )
        return None

    def _wrong_response(self, window: _Window) -> Mismatch | None:
        told = window.told & ~window.stopped[:, None]
        axes = [axis for axis in range(3) if told[:, axis].sum() >= _LEAST_READINGS]
        blocks = window.blocks(~window.stopped)
        if not axes or len(blocks) < _DELAY_QUORUM:
            return None
        member = np.zeros((len(window.times), len(blocks)))
        for index, block in enumerate(blocks):
            member[block, index] = 1 / len(block)

        # Each block's squared error, for every delay and lag and for the stated ones.
        costs, stated_costs, tried = np.zeros((len(_LAGS), len(_DELAYS), len(blocks))), 0.0, {}
        for axis in axes:
            measured, stated = window.measured[:, axis], window.stated[:, axis]
            gain = np.median(measured[told[:, axis]] / stated[told[:, axis]])
            scale = window.clear[axis] ** 2
            tried[axis] = candidates(window.held[axis], window.times, _DELAYS, _LAGS)
            costs += (gain * tried[axis] - measured) ** 2 @ member / scale
            stated_costs += (gain * stated - measured) ** 2 @ member / scale
        # Summing logarithms gives each block a variance of its own, so no odd one dominates.
        floor = 1 / _CLEAR**2
        costs, stated_costs = costs + floor, stated_costs + floor
        lag, delay = np.unravel_index(np.log(costs).sum(axis=2).argmin(), costs.shape[:2])
        ratio = costs[lag, delay] / stated_costs
        better, worse = np.sum(ratio < _EXPLAINS), np.sum(ratio > 1 / _EXPLAINS)
        total, stated_total = _DELAYS[delay] + _LAGS[lag], self._delay + self._lag
        if abs(total - stated_total) > _LATE and better >= _DELAY_QUORUM * (1 + worse):
            return Mismatch(
                "delay",
                f"The base follows its commands after {total:.2f} s, but {self._stated[1]} "
                f"{stated_total:.2f} s. `ofcs identify` measures its delay and lag.",
            )
        for axis in axes:
            if found := self._wrong_slip(window, axis, tried[axis][lag, delay]):
                return found
        return None

    def _wrong_slip(self, window: _Window, axis: int, fitted: Array) -> Mismatch | None:
        measured, stated = window.measured[:, axis], window.stated[:, axis]
        squares = [
            min(squared_slip(each[b], measured[b], window.noise[axis]) for each in (stated, fitted))
            for b in window.blocks(window.told[:, axis] & (abs(fitted) > CREEP) & ~window.stopped)
        ]
        limit = max(_SLIP_SIGMAS * self._slip, _LEAST_SLIP)
        if not _agreed([square > limit**2 for square in squares]):
            return None
        return Mismatch(
            "slip",
            f"The base's {AXIS_NAMES[axis]} is off by {math.sqrt(np.median(squares)):.2f} of "
            f"itself, but base.slip is {self._slip:g}. A limit in the base has the same effect.",
        )


class _Window:
    """The readings that can be judged, beside the stated model's prediction of them."""

    def __init__(self, times: Array, measured: Array, held: Array, stated: Array) -> None:
        self.times, self.measured, self.held, self.stated = times, measured, held, stated
        self.period = float(np.median(np.diff(times)))
        #: The sensor's variance on each axis, and the least motion that stands out from it.
        self.noise = np.array([_noise(measured[:, axis], stated[:, axis]) for axis in range(3)])
        self.clear = np.maximum(_CLEAR * np.sqrt(self.noise), CREEP)
        self.told = np.abs(stated) > self.clear
        # Told to drive or turn and standing still for longer than a late start: a held base.
        still = (np.abs(measured) < np.maximum(IGNORED * np.abs(stated), self.clear / 2)).all(
            axis=1
        )
        blocked = still & self.told[:, [FORWARD, TURN]].any(axis=1)
        width = max(round(_BLOCK / self.period), 1)
        lasting = np.convolve(blocked, np.ones(width))[width // 2 :][: len(times)] > 0.75 * width
        self.stopped = maximum_filter1d(lasting, 4 * width + 1)  # with the braking and the restart

    def blocks(self, chosen: np.ndarray) -> list[np.ndarray]:
        """Return the indices of the `chosen` readings, block by block."""
        indices = np.flatnonzero(chosen)
        parts = np.split(indices, np.flatnonzero(np.diff(self.times[indices] // _BLOCK)) + 1)
        return [part for part in parts if len(part) >= _LEAST_READINGS]


def _noise(measured: Array, stated: Array) -> float:
    """Return the variance at rest or, without a rest, of what changes with every reading."""
    rest = np.abs(stated) < CREEP / 3
    bends = np.diff(measured - stated, 2)
    resting = rest[:-2] & rest[1:-1] & rest[2:]
    if resting.sum() >= _QUORUM * _LEAST_READINGS:
        bends = bends[resting]
    # A second difference has 6 times white noise's variance, and 0.455 is chi-squared's median.
    return float(np.median(bends**2) / (6 * 0.455))


def _agreed(votes: list[bool]) -> bool:
    return sum(votes) >= max(_QUORUM, _MAJORITY * len(votes))
