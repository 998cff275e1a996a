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
#: A differential drive's: shares of the speed, the last in reverse, and of the turn rate.
_SPEEDS, _TURNS = (1.0, 0.55, 0.15, -1.0), (0.0, 0.45, -0.45, 1.0, -1.0)
CHOICES = 27
#: A motion is ranked by this share of what coasting for these further stages would risk.
_COMING, _FORESIGHT = 0.7, 2
#: The ticks for which predictions are needed.
FORESEEN = (STAGES + _FORESIGHT) * STAGE_TICKS
#: Seconds that a change of command by the whole speed limit costs.
_EFFORT = 0.12
#: And that a metre from the way chosen before costs, over the whole search.
_LOYALTY = 0.5
#: And a stage at the least clearance from fixed things.
_TIGHT = 0.6
#: Motions end alike if coasting for these stages brings them into one cell. Its side, and what
#: each stage adds to that, are in stages at full speed.
_COASTING, _FIRST_CELL, _CELL_GROWTH = 1.5, 0.4, 0.07
#: Metres from the guide's end within which the robot is there, and over which that sets in.
_THERE, _NEARLY = 0.06, 0.5
#: And radians from the heading that it is to have there.
_FACING = 0.1


@entry
def search(
    start: Array,
    body: Body,
    guide: Array,
    people: People,
    capsules: Array,
    boxes: Array,
    before: tuple[Array, Array],
    urgency: float,
) -> tuple[Array, Array]:
    """Return the best motion's node after each stage, and its command for each tick.

    `before` is the same of the way chosen before, from now on, or empty. That way is always among
    those tried, so the search improves on it from step to step. Being away from the guide's end
    costs `urgency` a second.
    """
    nodes, came = np.empty((STAGES + 1, _WIDTH, SIZE)), np.empty((STAGES + 1, _WIDTH), np.int64)
    children, wanted = np.empty((_WIDTH * CHOICES, SIZE)), np.empty((STAGES, _WIDTH * CHOICES, 3))
    keys, near = np.empty(_WIDTH * CHOICES), np.empty((2, len(people.capsules)), np.int64)
    stack, cells, (places, loyal) = np.empty(STACK, np.int64), np.empty(_WIDTH, np.int64), before
    totals = np.empty(_WIDTH)
    _copy(nodes[0, 0], start)
    width, seconds = 1, STAGE_TICKS * body.tick
    for stage in range(STAGES):
        tick = STAGE_TICKS * stage
        for p in range(width):
            node, first = nodes[stage, p], p * CHOICES
            choices(wanted[stage, first : first + CHOICES], node, body, guide)
            soon = _shortlist(near[0], people, node, tick, 1, body)
            later = _shortlist(near[1], people, node, tick, 1 + _FORESIGHT, body)
            for c in range(first, first + CHOICES):
                child, again = children[c], len(loyal) > 0 and c == first + CHOICES - 1
                _copy(child, node)
                for k in range(tick, tick + STAGE_TICKS, 2):
                    x, y = child[X], child[Y]
                    for i in (k, k + 1):
                        command = loyal[i] if again else wanted[stage, c]
                        advance(child, (command[0], command[1], command[2]), body)
                    child[RISK] += danger(
                        people, near[0], soon, k, k + 2, (x, y, child[X], child[Y]), body.radius
                    )
                metres, left = _outlook(child, body, guide)
                away = min(max(metres - _THERE, 0.0) / _NEARLY, 1.0)
                if away < 1:
                    turn = max(abs(_misalignment(child, body)) - _FACING, 0.0)
                    away += (1 - away) * min(turn, 1.0) / 2
                child[COST] += (
                    urgency * away * seconds + _effort(node, child, body) + child[RISK] - node[RISK]
                )
                if len(places):
                    off = math.sqrt(
                        (child[X] - places[stage, 0]) ** 2 + (child[Y] - places[stage, 1]) ** 2
                    )
                    child[COST] += _LOYALTY / STAGES * min(off, 1.0)
                end, last = tick + STAGE_TICKS, tick + (1 + _FORESIGHT) * STAGE_TICKS
                coming = danger(
                    people,
                    near[1],
                    later,
                    end,
                    last,
                    _coasting(child, _FORESIGHT * seconds),
                    body.radius,
                )
                keys[c] = child[COST] + urgency * left + _COMING * coming
        # The way before, or with none a stop, goes first whatever it costs.
        favourite, kept = CHOICES - 1 if len(loyal) else 0, 0
        order = np.argsort(keys[: width * CHOICES])
        for rank in range(-1, len(order)):
            c = order[rank] if rank >= 0 else favourite
            child, cell, new = (
                children[c],
                _cell(children[c], body, stage),
                rank < 0 or c != favourite,
            )
            for k in range(kept):
                new = new and cells[k] != cell
            ahead = keys[c] - child[COST]
            if new and passable(nodes[stage, c // CHOICES], child, body, capsules, boxes, stack):
                cells[kept], came[stage + 1, kept] = cell if rank >= 0 else cell + 1, c
                _copy(nodes[stage + 1, kept], child)
                totals[kept] = ahead + child[COST]
                kept += 1
            if kept == _WIDTH:
                break
        if not kept:
            return np.empty((0, SIZE)), np.empty((0, 3))
        width = kept

    best = 0
    for p in range(width):
        best = p if totals[p] < totals[best] else best
    path, commands = np.empty((STAGES + 1, SIZE)), np.empty((STAGES * STAGE_TICKS, 3))
    for stage in range(STAGES - 1, -1, -1):
        c = came[stage + 1, best]
        _copy(path[stage + 1], nodes[stage + 1, best])
        for k in range(stage * STAGE_TICKS, (stage + 1) * STAGE_TICKS):
            _copy(
                commands[k],
                loyal[k] if len(loyal) and c % CHOICES == CHOICES - 1 else wanted[stage, c],
            )
        best = c // CHOICES
    _copy(path[0], start)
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
    """Write the commands to try. The first stops, the second follows the guide, the last stays."""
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
    if metres < 1.5 * _THERE:
        bearing, closing = _misalignment(node, body), 0.0
    elif metres < _NEARLY and math.cos(bearing) < 0:
        bearing, closing = bearing - math.copysign(math.pi, bearing), max(-closing, limits[0, 0])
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
def _copy(out: Array, values: Array) -> None:
    for i in range(len(values)):
        out[i] = values[i]


@kernel
def _coasting(node: Array, seconds: float) -> tuple[float, float, float, float]:
    """Return the chord that the robot drives if its command stays."""
    turn = 0.5 * seconds * node[COMMAND + 2]
    shrink = seconds / math.sqrt(1 + turn * turn)
    cos, sin = node[COS] - turn * node[SIN], node[SIN] + turn * node[COS]
    forward, left, x, y = shrink * node[COMMAND], shrink * node[COMMAND + 1], node[X], node[Y]
    return x, y, x + cos * forward - sin * left, y + sin * forward + cos * left


@kernel
def _shortlist(
    near: Indices, people: People, node: Array, tick: int, stages: int, body: Body
) -> int:
    """Write the people who matter to the next `stages` of `node`, and return their number."""
    count, last, seconds = 0, tick + stages * STAGE_TICKS, STAGE_TICKS * body.tick
    coasting = _coasting(node, stages * seconds)
    swerve = stages * seconds**2 * (body.limits[2, 0] + abs(node[COMMAND]) * body.limits[1, 2] / 2)
    for i in range(len(people.capsules)):
        if (
            gap(people, i, tick, last, coasting)
            < body.radius + swerve + FAR * people.deviation[last, i]
        ):
            near[count] = i
            count += 1
    return count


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
def _misalignment(node: Array, body: Body) -> float:
    """Return the turn to the heading that is wanted at the guide's end, or 0 if any will do."""
    cos, sin = body.facing
    return math.atan2(node[COS] * sin - node[SIN] * cos, node[COS] * cos + node[SIN] * sin + 0.0)


@kernel
def _effort(node: Array, child: Array, body: Body) -> float:
    effort = 0.0
    for axis in range(3):
        effort += (
            (child[COMMAND + axis] - node[COMMAND + axis]) / (body.limits[1, axis] + 1e-9)
        ) ** 2
    return _EFFORT * math.sqrt(effort)


@kernel
def _cell(node: Array, body: Body, stage: int) -> int:
    """Return the cell that a node is heading for. Cells grow as the motions spread out."""
    seconds = STAGE_TICKS * body.tick
    side = (_FIRST_CELL + stage * _CELL_GROWTH) * body.limits[1, 0] * seconds
    _, _, x, y = _coasting(node, _COASTING * seconds)
    cell, turn = 0, seconds * node[COMMAND + 2]
    cos, sin = node[COS] - turn * node[SIN], node[SIN] + turn * node[COS]
    for value in (x / side, y / side, 1.2 * cos, 1.2 * sin):
        cell = 1021 * cell + math.floor(value + 0.5)
    return cell
