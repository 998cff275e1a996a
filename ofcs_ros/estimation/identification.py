"""A base's drive, delay, lag and slip from its commands and odometry, or why they cannot tell."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ofcs_ros.estimation.response import (
    AXIS_NAMES,
    AXIS_UNITS,
    CREEP,
    IGNORED,
    SIDEWAYS,
    SLOWEST,
    squared_slip,
)
from ofcs_ros.estimation.response_fit import BLOCK, Readings, Response, ResponseFit
from ofcs_ros.steering.checks import Array, InputError, as_array

#: In seconds. Delay and lag are told apart if 2 sigma are within it, and their sum is known if
#: 1 sigma is. A base at 2 m/s covers 6 cm in that time.
TOLERANCE = 0.03
#: No time is claimed to better than this, in seconds: stamps and control loops are no finer.
_FINEST_TIME = 0.002
#: Nor is slip claimed to better than its last printed digit.
_FINEST_SLIP = 0.001
#: The most seconds that are fitted. More would add little but waiting.
_LONGEST = 300.0
#: Seconds in which a base forgets a command, and for which it is trusted to rest in silence.
_SETTLING = 2.0
#: Seconds of motion that an axis needs, and readings that any statistic needs.
_LEAST_MOTION, _LEAST_READINGS = 0.5, 10
#: The least seconds between the twists that are fitted, and between the poses of an increment.
_TWIST_SPACING, _POSE_SPACING = 0.009, 0.09
#: A fit that leaves more than this share of the measured motion, beyond noise, describes nothing.
_UNEXPLAINED = 0.5
_RECORD = (
    "Record half a minute of driving that starts from rest, with sharp starts, stops and turns."
)


@dataclass(frozen=True)
class Estimate:
    value: float
    sigma: float


@dataclass(frozen=True)
class Identification:
    """What a recording says of a base. A figure that it cannot tell is None."""

    drive: str
    drive_known: bool  #: False if `drive` is a guess
    readings: Readings  #: the measured twists, timed from `origin`
    origin: float
    source: str  #: "twist", or "pose" for the increments of the pose
    remarks: tuple[str, ...] = ()
    delay: Estimate | None = None
    lag: Estimate | None = None
    total: Estimate | None = None  #: delay + lag
    separable: bool = False  #: False if only `total` is known, and the split is the likeliest
    slip: Estimate | None = None
    response: Response | None = None  #: with the limits and the timeout that were found
    fitted: dict[int, Array] = field(default_factory=dict)  #: by axis, at the readings' times


def identify(
    command_times: Array, commands: Array, stamps: Array, twist: Array, pose: Array | None = None
) -> Identification:
    """Fit a base to `commands` and measured `twist` (vx, vy, wz), and `pose` (x, y, yaw) if given.

    Both times are in seconds on one clock, in any order.
    """
    command_times = as_array("command_times", command_times, (None,))
    commands = as_array("commands", commands, (len(command_times), 3))
    stamps = as_array("stamps", stamps, (None,))
    twist = as_array("twist", twist, (len(stamps), 3))
    if not len(commands):
        raise InputError("commands", "there are none")
    order = np.argsort(command_times, kind="stable")
    times, commands = command_times[order], commands[order]
    origin, end, remarks = _busiest(times, commands)
    inside = (times >= origin) & (times <= end)
    times, commands = times[inside] - origin, commands[inside]

    stamps, first = np.unique(stamps - origin, return_index=True)
    chosen = _spaced(stamps, _TWIST_SPACING)
    sources = {"twist": Readings(stamps[chosen], twist[first][chosen])}
    if pose is not None:
        sources["pose"] = _increments(stamps, as_array("pose", pose, twist.shape)[first])
    results = {}
    for source, readings in sources.items():
        readings = _commanded(readings, times, commands, end - origin)
        if len(readings.times) >= _LEAST_READINGS:
            blank = Identification("differential", False, readings, origin, source)
            results[source] = _identify(blank, times, commands)
    if "twist" not in results:
        cause = f"fewer than {_LEAST_READINGS} messages come from the time of the commands"
        raise InputError("odometry", cause)
    result = _better(results["twist"], results.get("pose"))
    return replace(result, remarks=(*result.remarks, *remarks))


def _busiest(times: Array, commands: Array) -> tuple[float, float, list[str]]:
    """Return the stretch to fit: all of it, or the part in which the commands change most."""
    if times[-1] - times[0] <= _LONGEST:
        return times[0] - _SETTLING, times[-1] + _SETTLING, []
    change = np.cumsum(np.abs(np.diff(commands, axis=0, prepend=commands[:1])).sum(axis=1))
    last = np.searchsorted(times, times + _LONGEST) - 1
    begin = times[np.argmax(change[last] - change)]
    remark = f"Only the busiest {_LONGEST:g} s are used, from {begin - times[0]:.0f} s on."
    return begin - _SETTLING, begin + _LONGEST, [remark]


def _spaced(stamps: Array, spacing: float) -> np.ndarray:
    """Return the indices of stamps that are at least `spacing` apart."""
    chosen, last = [], -math.inf
    for index, stamp in enumerate(stamps.tolist()):
        if stamp - last >= spacing:
            chosen.append(index)
            last = stamp
    return np.array(chosen, dtype=int)


def _increments(stamps: Array, pose: Array) -> Readings:
    """Return the constant body twists that lead from each pose to the next, along an arc."""
    chosen = _spaced(stamps, _POSE_SPACING)
    stamps, pose = stamps[chosen], pose[chosen]
    span, yaw = np.diff(stamps), np.unwrap(pose[:, 2])
    turn = np.diff(yaw)
    chord = np.diff(pose[:, 0] + 1j * pose[:, 1]) * np.exp(-1j * (yaw[:-1] + turn / 2))
    arc = chord / np.sinc(turn / (2 * np.pi))
    twist = np.column_stack([arc.real, arc.imag, turn]) / span[:, None]
    return Readings(stamps[:-1] + span / 2, twist, span).only(span < _SETTLING)


def _commanded(readings: Readings, times: Array, commands: Array, end: float) -> Readings:
    """Return the readings that the recorded commands account for."""
    last = np.maximum(np.searchsorted(times, readings.times) - 1, 0)
    # After a stop and a silence, someone else may be driving.
    released = ~commands[last].any(axis=1) & (readings.times - times[last] > _SETTLING)
    readings = readings.only((readings.times >= 0) & (readings.times <= end) & ~released)
    early = readings.twist[: max(np.searchsorted(readings.times, times[0]), 3)]
    if len(early):
        moving = np.maximum(np.abs(commands).max(axis=0) / 10, CREEP)
        if (np.abs(early.mean(axis=0)) > moving).any():  # on commands from before the recording
            return readings.only(readings.times > times[0] + _SETTLING)
    return readings


def _identify(blank: Identification, times: Array, commands: Array) -> Identification:
    readings = blank.readings
    everything = ResponseFit(times, commands, readings, range(3))
    period = np.median(np.diff(readings.times))
    told, axes, remarks = [], [], []
    for axis in range(3):
        wanted = everything.predict(Response(), axis)
        if np.sum(np.abs(wanted) > CREEP) * period >= _LEAST_MOTION:
            told.append(axis)
            if _follows(everything, axis):
                axes.append(axis)
    if not told:
        return replace(blank, remarks=(f"The base was never told to move. {_RECORD}",))
    if not axes:
        remark = (
            "The odometry does not follow the commands. Check that both topics are this base's, "
            "and that no emergency stop or other driver had control."
        )
        return replace(blank, remarks=(remark,))
    if SIDEWAYS not in told:
        remarks.append(
            "The base was never told to move sideways, so drive is a guess. If it can, record that."
        )
    remarks += [
        f"The base does not follow the commanded {AXIS_NAMES[axis]}."
        for axis in told
        if axis not in axes
    ]
    drive = "holonomic" if SIDEWAYS in axes else "differential"
    known = replace(blank, drive=drive, drive_known=SIDEWAYS in told, remarks=tuple(remarks))
    return _figures(known, ResponseFit(times, commands, readings, axes))


def _follows(fit: ResponseFit, axis: int) -> bool:
    """Whether the readings reach a fair share of the command, at some delay."""
    delays = np.linspace(0, SLOWEST, 6)
    gains = (fit.gain(fit.predict(Response(delay), axis), axis) for delay in delays)
    return max(gains) > IGNORED


def _figures(result: Identification, fit: ResponseFit) -> Identification:
    response, readings, remarks = fit.solve(), fit.readings, list(result.remarks)
    predicted = {axis: fit.predict(response, axis) for axis in fit.axes}
    fitted = {axis: fit.gain(values, axis) * values for axis, values in predicted.items()}
    result = replace(result, response=response, fitted=fitted)
    total, delay, lag = (math.hypot(sigma, _FINEST_TIME) for sigma in fit.sigmas(response))
    # At a steady speed any delay fits, so reaching the end of the range means nothing.
    too_slow = max(response.delay, response.lag) > SLOWEST - TOLERANCE and total < SLOWEST / 2
    if too_slow or all(_unexplained(fitted[axis], readings.twist[:, axis]) for axis in fit.axes):
        remark = (
            f"No delay and lag of up to {SLOWEST:g} s explain this motion. Check the clocks, that "
            "nothing else drove the base, and that the commands are those which reach it."
        )
        return replace(result, drive_known=False, remarks=(remark,))

    if total > TOLERANCE:
        remarks.append(
            f"Delay and lag cannot be told: the speed changes too little for the noise. {_RECORD}"
        )
    else:
        result = replace(
            result,
            delay=Estimate(response.delay, delay),
            lag=Estimate(response.lag, lag),
            total=Estimate(response.delay + response.lag, total),
            separable=2 * delay <= TOLERANCE,
        )
        if not result.separable:
            remarks.append(
                f"Delay and lag cannot be told apart: only their sum is known, "
                f"{response.delay + response.lag:.3f} +/- {total:.3f} s. Record sharper changes "
                "of speed, such as steps, or faster odometry."
            )

    kept = readings.only(fit.kept)
    slip, rested = _slip(kept, {axis: values[fit.kept] for axis, values in predicted.items()})
    if not rested:
        remarks.append("The base never rests, so slip includes the sensor's noise. Record a stop.")
    remarks += _findings(response, float(1 - fit.kept.mean()))
    return replace(result, slip=slip, remarks=tuple(remarks))


def _unexplained(fitted: Array, measured: Array) -> bool:
    error = measured - fitted
    persistent = np.mean(error[1:] * error[:-1])  # white noise drops out of this
    return bool(persistent > _UNEXPLAINED**2 * np.mean(measured**2))


def _slip(readings: Readings, predicted: dict[int, Array]) -> tuple[Estimate | None, bool]:
    """Return the slip, and whether the noise at rest could be taken out of it.

    One figure serves all axes: their weighted mean, unless one of them is surely worse.
    """
    squares, rested = [], True
    for axis, values in predicted.items():
        rest = np.abs(values) < CREEP / 3
        if rest.all():
            continue
        errors = (readings.twist[:, axis] - values) ** 2
        enough = bool(rest.sum() >= _LEAST_READINGS)
        rested, at_rest = rested and enough, errors[rest] if enough else np.zeros(1)
        noise, moving = float(at_rest.mean()), values[~rest]
        square = squared_slip(moving, readings.twist[~rest, axis], noise)
        excess = errors[~rest] - noise - square * moving**2
        blocks = np.bincount((readings.times[~rest] // BLOCK).astype(int), excess) / len(excess)
        sigma = math.sqrt(blocks @ blocks + at_rest.var() / len(at_rest)) / np.mean(moving**2)
        squares.append(Estimate(square, max(float(sigma), _FINEST_SLIP**2)))
    if not squares:
        return None, rested
    weights = np.array([each.sigma**-2 for each in squares])
    mean = float(np.average([each.value for each in squares], weights=weights))
    worst = max(squares, key=lambda each: each.value - 2 * each.sigma)
    surely_worse = worst.value - 2 * worst.sigma > mean
    chosen = worst if surely_worse else Estimate(mean, float(weights.sum() ** -0.5))
    centre = max(chosen.value, 0)
    low, value, high = (math.sqrt(max(centre + k * chosen.sigma, 0)) for k in (-1, 0, 1))
    return Estimate(value, max(value - low, high - value, _FINEST_SLIP)), rested


def _findings(response: Response, left_out: float) -> list[str]:
    remarks = []
    for (axis, kind), limit in sorted(response.limits.items()):
        name, unit = AXIS_NAMES[axis], AXIS_UNITS[axis]
        what = (
            f"changes its {name} by at most {limit:.2f} {unit}^2"
            if kind == "acceleration"
            else f"clips its {name} at {-limit if kind == 'lower' else limit:.2f} {unit}"
        )
        remarks.append(f"The base {what}. Keep the limits under `robot` within that.")
    if response.timeout < math.inf:
        remarks.append(f"The base stops after about {response.timeout:g} s without a command.")
    if left_out:
        remarks.append(
            f"{left_out:.1%} of the odometry is left out: the base was not following the commands."
        )
    return remarks


def _better(twist: Identification, pose: Identification | None) -> Identification:
    """Prefer the twist, unless the pose tells more or contradicts it."""
    if pose is None or pose.slip is None:
        return twist
    if twist.slip is None or len(twist.fitted) < len(pose.fitted):
        why = "The odometry's twist is not filled in, or does not match its pose"
    elif pose.total is None:
        return twist
    elif twist.total is None or twist.total.sigma > 2 * pose.total.sigma:
        why = "The odometry's twist is noisy"
    else:
        # Many drivers report a moving average of the speed, while their pose is on time.
        late = twist.total.value - pose.total.value
        if late < max(3 * math.hypot(twist.total.sigma, pose.total.sigma), TOLERANCE / 2):
            return twist
        why = f"The odometry's twist trails its pose by {late:.3f} s"
    return replace(pose, remarks=(*pose.remarks, f"{why}, so the pose's increments are used."))
