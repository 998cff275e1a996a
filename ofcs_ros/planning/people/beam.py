"""The search for a way among people: a beam of motions in space and time.

At each stage every kept motion tries a few dozen commands. Of those that end alike only the best
stays, so the beam holds different ways: ahead of a person and behind, to the left and the right.
"""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.planning.people.rollout import (
    COMMAND,
    COS,
    COST,
    FAR,
    INDEX,
    RISK,
    SIN,
    SIZE,
    VELOCITY,
    Body,
    People,
    X,
    Y,
    advance,
    danger,
    gap,
    to_go,
)
from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import entry, kernel
from ofcs_ros.world.tree import STACK, nearest

STAGES, STAGE_TICKS, _WIDTH = 9, 4, 36
#: A holonomic robot's choices: directions from that of the guide, and shares of the speed.
_BEARINGS = (0.0, 0.3, -0.3, 0.65, -0.65, 1.1, -1.1, 1.6, -1.6, 2.3, -2.3, math.pi)
_PACES = (1.0, 0.5)
#: A differential drive's: shares of the speed, of which the last is in reverse, and of the turn rate.
_SPEEDS, _TURNS = (1.0, 0.55, 0.15, -1.0), (0.0, 0.45, -0.45, 1.0, -1.0)
CHOICES = 27
#: Seconds that a change of command by the whole speed limit costs.
_EFFORT = 0.12
#: And that a metre from the way chosen before costs, over the whole search.
_LOYALTY = 0.5
#: And a stage at the least clearance from fixed things.
_TIGHT = 0.6
#: Motions end alike within these shares of a stage at full speed, and of the speed limit.
_SAME_PLACE, _SAME_SPEED = 0.45, 0.4
#: Metres from the guide's end within which the robot is there, and over which that sets in.
_THERE, _NEARLY = 0.06, 0.5


@entry
def search(
    start: Array,
    body: Body,
    guide: Array,
    people: People,
    capsules: Array,
    boxes: Array,
    before: Array,
    urgency: float,
) -> tuple[Array, Array]:
    """Return the best motion's node at each tick, and its command for each stage.

    `before` is the position after each stage of the way chosen before, if there was one. Being
    away from the guide's end costs `urgency` a second. At 1, the motion is over when it gets there.
    """
    nodes, parent = np.empty((STAGES + 1, _WIDTH, SIZE)), np.zeros((STAGES + 1, _WIDTH), np.int64)
    chosen = np.empty((STAGES + 1, _WIDTH, 3))
    children, wanted = np.empty((_WIDTH * CHOICES, SIZE)), np.empty((_WIDTH * CHOICES, 3))
    keys, near = np.empty(_WIDTH * CHOICES), np.empty(len(people.capsules), np.int64)
    stack, cells = np.empty(STACK, np.int64), np.empty(_WIDTH, np.int64)
    for i in range(SIZE):
        nodes[0, 0, i] = start[i]
    width, seconds = 1, STAGE_TICKS * body.tick
    for stage in range(STAGES):
        tick = STAGE_TICKS * stage
        for p in range(width):
            node, first = nodes[stage, p], p * CHOICES
            count = _shortlist(near, people, node, tick, body)
            choices(wanted[first : first + CHOICES], node, body, guide)
            over = urgency >= 1 and stage > 0 and _at_end(node, body, guide)
            for c in range(first, first + CHOICES):
                child = children[c]
                for i in range(SIZE):
                    child[i] = node[i]
                if over:
                    wanted[c, 0] = wanted[c, 1] = wanted[c, 2] = 0.0
                _drive(child, wanted[c], body, people, near, 0 if over else count, tick)
                metres, left = _outlook(child, body, guide)
                away = min(max(metres - _THERE, 0.0) / _NEARLY, 1.0)
                child[COST] += urgency * away * seconds + _effort(node, child, body)
                if len(before):
                    off = math.sqrt(
                        (child[X] - before[stage, 0]) ** 2 + (child[Y] - before[stage, 1]) ** 2
                    )
                    child[COST] += _LOYALTY / STAGES * min(off, 1.0)
                keys[c] = child[COST] + urgency * left
        kept = 0
        for c in np.argsort(keys[: width * CHOICES]):
            child, node = children[c], nodes[stage, c // CHOICES]
            cell, new = _cell(child, body, seconds), True
            for k in range(kept):
                new = new and cells[k] != cell
            if new and passable(node, child, body, capsules, boxes, stack):
                cells[kept], parent[stage + 1, kept] = cell, c // CHOICES
                for i in range(SIZE):
                    nodes[stage + 1, kept, i] = child[i]
                for axis in range(3):
                    chosen[stage + 1, kept, axis] = wanted[c, axis]
                kept += 1
                if kept == _WIDTH:
                    break
        if not kept:
            return np.empty((0, SIZE)), np.empty((0, 3))
        width = kept

    best, least = 0, math.inf
    for p in range(width):
        total = nodes[STAGES, p, COST] + urgency * _outlook(nodes[STAGES, p], body, guide)[1]
        if total < least:
            best, least = p, total
    path, commands = np.empty((STAGES + 1, SIZE)), np.empty((STAGES, 3))
    for stage in range(STAGES, -1, -1):
        for i in range(SIZE):
            path[stage, i] = nodes[stage, best, i]
        for axis in range(3 if stage else 0):
            commands[stage - 1, axis] = chosen[stage, best, axis]
        best = parent[stage, best]
    return path, commands


@entry
def rate(positions: Array, people: People, radius: float) -> float:
    """Return the part of the cost that is risk, for a motion with these positions at each tick."""
    everyone, cost = np.arange(len(people.capsules)), 0.0
    for first in range(0, len(positions) - STAGE_TICKS // 2, STAGE_TICKS // 2):
        last = first + STAGE_TICKS // 2
        chord = (positions[first, 0], positions[first, 1], positions[last, 0], positions[last, 1])
        cost += danger(people, everyone, len(everyone), first, last, chord, radius)
    return cost


@kernel
def choices(out: Array, node: Array, body: Body, guide: Array) -> None:
    """Write the commands to try. The first stops, the second follows the guide, the last goes on."""
    limits, (metres, aside, _, _) = body.limits, to_go(guide, node)
    aim = min(int(node[INDEX]) + 1, len(guide) - 1)
    while aim + 1 < len(guide) and guide[int(node[INDEX]), 4] - guide[aim, 4] < 0.8 + 3 * abs(
        aside
    ):
        aim += 1
    dx, dy = guide[aim, 0] - node[X], guide[aim, 1] - node[Y]
    bearing = math.atan2(node[COS] * dy - node[SIN] * dx, node[COS] * dx + node[SIN] * dy)
    # The speed from which it still stops at the guide's end, a stage later.
    closing = min(math.sqrt(limits[2, 0] * metres), metres / (1.5 * STAGE_TICKS * body.tick + 0.15))
    for c in range(CHOICES):
        out[c, 0] = out[c, 1] = out[c, 2] = 0.0
    for axis in range(3):
        out[CHOICES - 1, axis] = min(max(node[COMMAND + axis], limits[0, axis]), limits[1, axis])
    if limits[1, 1] > 0:
        for c in range(1, CHOICES - 1):
            angle = bearing + (_BEARINGS[(c - 2) // 2] if c > 1 else 0.0)
            cos, sin = math.cos(angle), math.sin(angle)
            speed = min(
                limits[1 if cos > 0 else 0, 0] / (cos + 1e-300), limits[1, 1] / (abs(sin) + 1e-300)
            )
            speed = _PACES[c % 2] * speed if c > 1 else min(speed, closing)
            out[c, 0], out[c, 1] = speed * cos, speed * sin
        return
    steer = min(max(1.6 * bearing - 0.2 * node[VELOCITY + 2], limits[0, 2]), limits[1, 2])
    for c in range(1, 4):
        out[c, 0] = min(limits[1, 0], closing) * max(math.cos(bearing), 0.0) * _SPEEDS[c - 1]
        out[c, 2] = steer
    out[4, 2], out[5, 2] = limits[0, 2], limits[1, 2]
    for c in range(6, CHOICES - 1):
        share = _SPEEDS[(c - 6) // 5]
        out[c, 0] = share * limits[1, 0] if share > 0 else limits[0, 0]
        out[c, 2] = _TURNS[(c - 6) % 5] * limits[1, 2]


@kernel
def passable(
    node: Array, child: Array, body: Body, capsules: Array, boxes: Array, stack: Indices
) -> bool:
    """Tell whether the way between two nodes clears fixed things, and add what it costs."""
    if not len(capsules):
        return True
    x, y = node[X], node[Y]
    clearance = nearest(capsules, boxes, stack, x, y, child[X] - x, child[Y] - y)[0]
    if (
        clearance < body.least
        and clearance < nearest(capsules, boxes, stack, x, y, x - x, y - y)[0] - 1e-3
    ):
        return False
    child[COST] += (
        _TIGHT * min(max(body.wanted - clearance, 0.0) / (body.wanted - body.least), 2.0) ** 2
    )
    return True


@kernel
def _shortlist(near: Indices, people: People, node: Array, tick: int, body: Body) -> int:
    """Write the people who matter to the next stage of `node`, and return their number."""
    count, last, seconds = 0, tick + STAGE_TICKS, STAGE_TICKS * body.tick
    forward, left = seconds * node[VELOCITY], seconds * node[VELOCITY + 1]
    x, y = node[X], node[Y]
    coasting = (
        x,
        y,
        x + node[COS] * forward - node[SIN] * left,
        y + node[SIN] * forward + node[COS] * left,
    )
    swerve = seconds**2 * body.limits[2, 0] + 0.5 * abs(forward) * seconds * body.limits[1, 2]
    for i in range(len(people.capsules)):
        if (
            gap(people, i, tick, last, coasting)
            < body.radius + swerve + FAR * people.deviation[last, i]
        ):
            near[count] = i
            count += 1
    return count


@kernel
def _drive(
    node: Array, wanted: Array, body: Body, people: People, near: Indices, count: int, tick: int
) -> None:
    for first in range(tick, tick + STAGE_TICKS, STAGE_TICKS // 2):
        x, y = node[X], node[Y]
        for _ in range(STAGE_TICKS // 2):
            advance(node, (wanted[0], wanted[1], wanted[2]), body)
        cost = danger(
            people,
            near,
            count,
            first,
            first + STAGE_TICKS // 2,
            (x, y, node[X], node[Y]),
            body.radius,
        )
        node[COST] += cost
        node[RISK] += cost


@kernel
def _outlook(node: Array, body: Body, guide: Array) -> tuple[float, float]:
    """Return the metres to go, and about the seconds that they take."""
    metres, _, dx, dy = to_go(guide, node)
    speed, change = body.limits[1, 0], body.limits[2, 0]
    ahead, aside = node[COS] * dx + node[SIN] * dy, node[COS] * dy - node[SIN] * dx
    towards = ahead * node[VELOCITY] + aside * node[VELOCITY + 1]
    wanted = min(speed, math.sqrt(2 * change * metres))
    seconds = metres / speed + (wanted - min(towards, wanted)) ** 2 / (2 * change * speed)
    seconds += 2 * max(towards * abs(towards) / (2 * change) - metres, 0.0) / speed
    if body.limits[1, 1] == 0:
        seconds += min(metres / _NEARLY, 1.0) * (1 - ahead) / body.limits[1, 2]
    return metres, seconds


@kernel
def _at_end(node: Array, body: Body, guide: Array) -> bool:
    slow = math.hypot(node[VELOCITY], node[VELOCITY + 1]) < 0.2 * body.limits[1, 0]
    return slow and to_go(guide, node)[0] < 2 * _THERE


@kernel
def _effort(node: Array, child: Array, body: Body) -> float:
    effort = 0.0
    for axis in range(3):
        effort += (
            (child[COMMAND + axis] - node[COMMAND + axis]) / (body.limits[1, axis] + 1e-9)
        ) ** 2
    return _EFFORT * math.sqrt(effort)


@kernel
def _cell(node: Array, body: Body, seconds: float) -> int:
    speed, cell = body.limits[1, 0], 0
    place, pace = _SAME_PLACE * speed * seconds, _SAME_SPEED * speed
    forward, left = node[VELOCITY] / pace, node[VELOCITY + 1] / pace
    for value in (node[X] / place, node[Y] / place, forward, left, 2 * node[COS], 2 * node[SIN]):
        cell = 1021 * cell + math.floor(value + 0.5)
    return cell
