"""The way to rest that a robot among people commits to: braking, or a step aside and braking."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.planning.people.beam import CHOICES, choices, passable
from ofcs_ros.planning.people.rollout import (
    COMMAND,
    COST,
    FAR,
    SIZE,
    Body,
    People,
    X,
    Y,
    advance,
    gap,
)
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import entry, kernel
from ofcs_ros.world.tree import STACK

#: The ticks for which a step aside may last.
_DURATIONS = (3, 6)
#: It keeps under the speed limit, since nothing corrects its speed.
_PACE = 0.85
#: It must cut the risk of plain braking to this share.
_WORTH = 0.5
#: The tail that a tick at the least clearance from fixed things counts as.
_TIGHT = 1e-3


@entry
def safest(
    start: Array,
    body: Body,
    guide: Array,
    people: People,
    capsules: Array,
    boxes: Array,
    way: Array,
    first: int,
    settling: int,
    enough: float,
) -> Array:
    """Return the commands for the ticks from `first` on, after which the robot brakes.

    They are none, the beginning of `way`, or a step aside. Each is judged by its Gaussian tails
    until `settling` ticks after rest, and the first whose sum is under `enough` will do.
    """
    wanted, node, last = np.empty((CHOICES, 3)), np.empty(SIZE), np.empty(SIZE)
    stack, least = np.empty(STACK, np.int64), math.inf
    choices(wanted, start.copy(), body, guide)
    best, tried = np.zeros((0, 3)), np.empty((max(len(way), _DURATIONS[-1]), 3))
    for option in range(len(way) + 1 + 2 * (CHOICES - 1)):
        aside = option - len(way) - 1
        ticks = option if aside < 0 else _DURATIONS[aside % 2]
        for k in range(ticks):
            for axis in range(3):
                tried[k, axis] = way[k, axis] if aside < 0 else _PACE * wanted[1 + aside // 2, axis]
        for i in range(SIZE):
            node[i] = start[i]
        node[COST], risk, k, resting = 0.0, 0.0, 0, 0
        while resting <= settling and first + k + 1 < len(people.offset) and risk < least:
            for i in range(SIZE):
                last[i] = node[i]
            if k < ticks:
                advance(node, (tried[k, 0], tried[k, 1], tried[k, 2]), body)
            else:
                _brake(node, body)
            risk += _tails(people, first + k, (last[X], last[Y], node[X], node[Y]), body.radius)
            risk += not passable(last, node, body, capsules, boxes, stack)
            k += 1
            still = node[COMMAND] == 0 and node[COMMAND + 1] == 0 and node[COMMAND + 2] == 0
            resting += still and k >= ticks
        risk += _TIGHT * node[COST]
        if risk < least:
            best, least = tried[:ticks].copy(), risk if option else _WORTH * risk
        if risk < enough:
            break
    return best


@kernel
def _brake(node: Array, body: Body) -> None:
    """All axes come to rest together, so the robot keeps to its line or its arc."""
    ticks = 1.0
    for axis in range(3):
        ticks = max(ticks, abs(node[COMMAND + axis]) / (body.tick * body.limits[2, axis] + 1e-9))
    left = 1 - 1 / ticks
    advance(node, (left * node[COMMAND], left * node[COMMAND + 1], left * node[COMMAND + 2]), body)


@kernel
def _tails(
    people: People, tick: int, chord: tuple[float, float, float, float], radius: float
) -> float:
    total = 0.0
    for i in range(len(people.capsules)):
        sigmas = (gap(people, i, tick, tick + 1, chord) - radius) / people.deviation[tick + 1, i]
        total += 0.5 * math.erfc(sigmas / math.sqrt(2.0)) if sigmas < FAR else 0.0
    return total
