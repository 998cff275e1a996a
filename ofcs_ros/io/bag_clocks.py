"""Put a recording's commands and odometry on one clock: an offset would pass for delay."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ofcs_ros.io.bags import Commands, Odometry, Recording
from ofcs_ros.steering.checks import Array, InputError

#: Seconds from stamp to arrival that transport can explain. Beyond them the clocks differ.
#: The first is below zero because a simulator's clock ticks coarsely.
_TRANSPORT = (-0.015, 0.5)
#: A latency that is worth a remark, in seconds: were it a clock's error, the fit would show it.
_NOTABLE_LATENCY = 0.02
#: Stamps that go back by more seconds than this were reset, not merely delivered out of order.
_RESET = 1.0
#: Messages over which the jitter of arrival is averaged, when two clocks are compared.
_SMOOTHING = 9


@dataclass(frozen=True)
class Times:
    """When each command was given and each odometry message was true, and how that is known."""

    commands: Array
    odometry: Array
    remarks: tuple[str, ...] = ()


def common_times(recording: Recording, clock: str = "auto") -> Times:
    """Return the times by `clock`: `header`, `receive`, or `auto` for the best that agree."""
    commands, odometry = recording.commands, recording.odometry
    stamped = _has_stamps(commands)
    if clock == "receive":
        return Times(commands.received, odometry.received)
    if not _has_stamps(odometry):
        if clock == "header":
            raise InputError(odometry.topic, "its stamps are missing, repeat or jump back")
        remark = (
            "The odometry's stamps are missing, repeat or jump back, so times of arrival are "
            "used, and delay includes the odometry's own latency."
        )
        return Times(commands.received, odometry.received, (remark,))
    if clock == "header":
        return Times(commands.stamps if stamped else commands.received, odometry.stamps)

    # The odometry's stamps are on the recorder's clock, on /clock, or on one of their own.
    arrivals = [(commands.received, odometry.received)]
    if len(recording.clock) > 1:
        ticks = recording.clock.T
        arrivals.append((_convert(commands.received, *ticks), _convert(odometry.received, *ticks)))
    for command_arrival, odometry_arrival in arrivals:
        latency = odometry_arrival - odometry.stamps
        if _is_transport(latency):
            trusted = stamped and _is_transport(command_arrival - commands.stamps)
            given = commands.stamps if trusted else command_arrival
            return Times(given, odometry.stamps, _latency_remarks(float(np.median(latency))))

    command_arrival = _convert(commands.received, odometry.received, odometry.stamps)
    if stamped and not _is_transport(commands.received - commands.stamps):
        apart = np.median(command_arrival - commands.stamps)
        if abs(apart) < _TRANSPORT[1]:  # both are stamped by a clock that the recorder lacks
            return Times(commands.stamps, odometry.stamps)
    remark = (
        "The odometry is stamped by another clock than the commands. The two are matched by "
        "times of arrival, so delay includes the odometry's own latency."
    )
    return Times(command_arrival, odometry.stamps, (remark,))


def _has_stamps(messages: Commands | Odometry) -> bool:
    steps = np.diff(messages.stamps)
    return bool(len(steps) and steps.min() > -_RESET and np.mean(steps > 0) > 0.5)


def _is_transport(latency: Array) -> bool:
    low, high = np.quantile(latency, [0.1, 0.9])
    return bool(_TRANSPORT[0] <= low and high <= _TRANSPORT[1])


def _latency_remarks(latency: float) -> tuple[str, ...]:
    if latency < _NOTABLE_LATENCY:
        return ()
    return (
        f"Odometry arrives {latency:.3f} s after its stamp, which is taken as transport. If the "
        "robot's clock is behind instead, delay is short by as much: use --clock receive.",
    )


def _convert(times: Array, received: Array, stamps: Array) -> Array:
    """Return what a clock read at `times`, given that it read `stamps` at `received`."""
    width = min(_SMOOTHING, len(received) // 2)
    window = np.full(width, 1 / width)
    at = np.convolve(received - received[0], window, "valid") + received[0]
    read = np.convolve(stamps - stamps[0], window, "valid") + stamps[0]
    rate = (read[-1] - read[0]) / (at[-1] - at[0]) if at[-1] > at[0] else 1.0
    return np.interp(times, at, read) + rate * (times - np.clip(times, at[0], at[-1]))
