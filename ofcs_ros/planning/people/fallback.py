"""The way to rest that a robot among people commits to: braking, or a step aside and braking."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.planning.people.beam import CHOICES, choices, passable
from ofcs_ros.planning.people.rollout import COMMAND, COST, SIZE, Body, People, X, Y, advance, gap
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import entry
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
    first: int,
    settling: int,
    enough: float,
) -> tuple[Array, int]:
    """Return a command and its ticks, after which the robot brakes. It begins at tick `first`.

    Each is judged by its Gaussian tails until `settling` ticks after rest. Plain braking is taken
    if they sum to less than `enough`.
    """
    wanted, node, last = np.empty((CHOICES, 3)), np.empty(SIZE), np.empty(SIZE)
    stack, best, least = np.empty(STACK, np.int64), (0, 0), math.inf
    choices(wanted, start.copy(), body, guide)
    for option in range(1, 2 * CHOICES):
        c, ticks = option // 2, _DURATIONS[option % 2] * (option > 1)
        for i in range(SIZE):
            node[i] = start[i]
        node[COST], risk, tick, resting = 0.0, 0.0, first, 0
        while resting <= settling and tick + 1 < len(people.offset) and risk < least:
            share = _PACE * (tick - first < ticks)
            for i in range(SIZE):
                last[i] = node[i]
            advance(node, (share * wanted[c, 0], share * wanted[c, 1], share * wanted[c, 2]), body)
            if not passable(last, node, body, capsules, boxes, stack):
                risk += 1.0
            for i in range(len(people.capsules)):
                room = gap(people, i, tick, tick + 1, (last[X], last[Y], node[X], node[Y]))
                sigmas = (room - body.radius) / people.deviation[tick + 1, i]
                risk += 0.5 * math.erfc(sigmas / math.sqrt(2.0)) if sigmas < 6.0 else 0.0
            still = node[COMMAND] == 0 and node[COMMAND + 1] == 0 and node[COMMAND + 2] == 0
            tick, resting = tick + 1, resting + (still and not share)
        risk += _TIGHT * node[COST]
        if risk < least:
            best, least = (c, ticks), risk if option > 1 else _WORTH * risk
        if option == 1 and risk < enough:
            break
    return _PACE * wanted[best[0]], best[1]
