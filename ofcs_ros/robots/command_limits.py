"""The limits on a base's commands, as figures and as rows."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.robots.limits import Robot
from ofcs_ros.robots.model import Limit
from ofcs_ros.steering.checks import Array, InputError

#: Limits that a scenario leaves out: those of a small indoor robot.
_SPEED, _ACCELERATION, _TURN_RATE, _TURN_ACCELERATION = 0.5, 1.0, 1.0, 2.0
#: Plans may count on this share of the speed limit in reverse, or no feedback would fit beside a
#: speed of zero. The command itself keeps to the true limit.
LEAST_REVERSE = 0.05
#: The keys that limit each axis upwards and downwards, and those that limit its change.
_SPEED_KEYS = (("max_speed", "max_reverse_speed"), ("max_speed",) * 2, ("max_turn_rate",) * 2)
_CHANGE_KEYS = (("max_acceleration",) * 2,) * 2 + (("max_turn_acceleration",) * 2,)


def command_limits(limits: Robot) -> Array:
    """Return the least command, the most, and the most change a second: (forward, left, turn)."""
    if math.inf in (limits.max_reverse_speed, limits.max_turn_rate, limits.max_turn_acceleration):
        raise InputError("robot", "a base's limits must be finite")
    speed = _SPEED if limits.max_speed == math.inf else limits.max_speed
    change = _ACCELERATION if limits.max_acceleration == math.inf else limits.max_acceleration
    reverse = speed if limits.max_reverse_speed is None else min(limits.max_reverse_speed, speed)
    turn = limits.max_turn_rate or _TURN_RATE
    return np.array(
        [
            [-reverse, -speed, -turn],
            [speed, speed, turn],
            [change, change, limits.max_turn_acceleration or _TURN_ACCELERATION],
        ]
    )


def limits_on_commands(figures: Array, axes: list[int]) -> tuple[list[Limit], list[Limit]]:
    """Return the limits on the state, which ends in the command, and on the input."""
    least, most, change = figures
    count, backwards = len(axes), np.maximum(-least, LEAST_REVERSE * most)
    state, inputs = (
        [
            Limit(
                f"robot.{keys[axis][side]} ({'+-'[side]}{'xyz'[axis]})",
                sign * rows[i],
                float(bounds[side][i]),
            )
            for i, axis in enumerate(axes)
            for side, sign in enumerate((1.0, -1.0))
        ]
        for keys, rows, bounds in (
            (_SPEED_KEYS, np.eye(3 + 2 * count)[-count:], (most, backwards)),
            (_CHANGE_KEYS, np.eye(count), (change, change)),
        )
    )
    return state, inputs
