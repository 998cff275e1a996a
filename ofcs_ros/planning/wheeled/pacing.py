"""When to be at each of a sequence of poses, within a base's limits."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.robots.command_limits import LEAST_REVERSE
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import entry


def pose_times(robot: WheeledBase, poses: Array, twist: Array, caps: Array) -> Array:
    """Return the earliest time at each pose, from the velocity `twist` to rest.

    `caps` has the rows of the robot's `command_limits`.
    """
    least, most, change = robot.cmd_vel(caps)
    used = most > 0
    moves = body_moves(poses)[:, used]
    limits = np.where(moves < 0, np.maximum(-least[used], LEAST_REVERSE * most[used]), most[used])
    # The pace is the share of the speed at which the tightest axis is at its cap.
    spans = np.maximum(np.abs(moves / limits).max(axis=1), 1e-9)
    velocities = moves / spans[:, None]
    first = float(twist[used] @ velocities[0] / (velocities[0] @ velocities[0] + 1e-300))
    paces = _paces(
        np.ascontiguousarray(velocities), spans, np.array(change[used]), min(max(first, 0.0), 1.0)
    )
    times = np.concatenate(([0.0], np.cumsum(2 * spans / (paces[1:] + paces[:-1]))))
    # A velocity that the first move has no use for must be braked away first.
    times[1:] += np.abs((twist[used] - paces[0] * velocities[0]) / change[used]).max() / 2
    return times


def body_moves(poses: Array) -> Array:
    """Return the (forward, left, turn) from each pose to the next."""
    (dx, dy, turn), yaw = np.diff(poses, axis=0).T, (poses[1:, 2] + poses[:-1, 2]) / 2
    cos, sin = np.cos(yaw), np.sin(yaw)
    return np.column_stack((cos * dx + sin * dy, cos * dy - sin * dx, turn))


@entry
def _paces(velocities: Array, spans: Array, change: Array, first: float) -> Array:
    """Return the highest pace at each pose: a pass forward, then one backward."""
    count = len(spans)
    paces, push = np.ones(count + 1), np.empty(count)
    for i in range(count):
        push[i] = math.inf
        for axis in range(len(change)):
            push[i] = min(push[i], change[axis] / (abs(velocities[i, axis]) + 1e-9))
            if i:
                bend = (
                    2
                    * abs(velocities[i, axis] - velocities[i - 1, axis])
                    / (spans[i] + spans[i - 1])
                )
                paces[i] = min(paces[i], math.sqrt(change[axis] / (bend + 1e-300)))
    paces[0], paces[count] = first, 0.0
    for i in range(count - 1):
        paces[i + 1] = min(paces[i + 1], math.sqrt(paces[i] ** 2 + 2 * push[i] * spans[i]))
    for i in range(count - 1, 0, -1):
        paces[i] = min(paces[i], math.sqrt(paces[i + 1] ** 2 + 2 * push[i] * spans[i]))
    return paces
