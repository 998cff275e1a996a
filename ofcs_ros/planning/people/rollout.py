"""A robot's motion and its cost among people, as the search for a way sees them.

It is a coarse model for choosing between ways. Nothing here bears on the certificate. Time runs in
ticks, and costs are in seconds.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import kernel
from ofcs_ros.world.tree import between

#: A node: the position, the heading's cosine and sine, the velocity and the command as (forward,
#: left, turn), the cost so far and its part that is risk, and the guide's nearest point.
X, Y, COS, SIN, VELOCITY, COMMAND, COST, RISK, INDEX, SIZE = 0, 1, 2, 3, 4, 7, 10, 11, 12, 13
#: Metres along the guide within which the robot means to be back on it.
_REJOIN = 5.0
#: The logistic curve that is nearest to a Gaussian's. Its tails are heavier, as people's are.
_LOGISTIC = 1.7
#: Standard deviations beyond which a person adds nothing to a cost.
FAR = 5.0


class Body(NamedTuple):
    #: Rows for (forward, left, turn): the least command, the most, and the most change a second.
    limits: Array
    #: The share of the command's lead that the velocity takes up in a tick.
    response: float
    tick: float
    radius: float
    #: From fixed things, its centre needs the first clearance and pays for less than the second.
    least: float
    wanted: float
    #: The cosine and the sine of the heading to end in, or zeros.
    facing: tuple[float, float]


class People(NamedTuple):
    capsules: Array
    #: At each tick: each one's offset, and the deviation and the price that a cost counts.
    offset: Array
    deviation: Array
    price: Array


@kernel
def advance(node: Array, wanted: tuple[float, float, float], body: Body) -> None:
    """Move on by a tick, in which the command goes towards the one that is `wanted`."""
    limits, tick = body.limits, body.tick
    change = (
        wanted[0] - node[COMMAND],
        wanted[1] - node[COMMAND + 1],
        wanted[2] - node[COMMAND + 2],
    )
    forward = left = turn = 0.0
    for axis in range(3):
        most, before = tick * limits[2, axis], node[VELOCITY + axis]
        node[COMMAND + axis] += min(max(change[axis], -most), most)
        node[VELOCITY + axis] += body.response * (node[COMMAND + axis] - before)
        forward, left, turn = left, turn, 0.5 * tick * (before + node[VELOCITY + axis])
    half_cos, half_sin = 1 - turn * turn / 8, turn / 2 - turn**3 / 48
    for half in range(2):
        cos, sin = node[COS], node[SIN]
        node[COS], node[SIN] = cos * half_cos - sin * half_sin, sin * half_cos + cos * half_sin
        if not half:
            node[X] += node[COS] * forward - node[SIN] * left
            node[Y] += node[SIN] * forward + node[COS] * left


@kernel
def gap(
    people: People, i: int, first: int, last: int, chord: tuple[float, float, float, float]
) -> float:
    """Return how near a chord (x0, y0, x1, y1), driven between two ticks, comes to capsule `i`."""
    capsules, offset = people.capsules, people.offset
    x, y = chord[0] - offset[first, i, 0], chord[1] - offset[first, i, 1]
    ex, ey = chord[2] - offset[last, i, 0] - x, chord[3] - offset[last, i, 1] - y
    dx, dy = between(
        ex, ey, capsules[i, 0] - x, capsules[i, 1] - y, capsules[i, 2] - x, capsules[i, 3] - y
    )
    return math.sqrt(dx * dx + dy * dy) - capsules[i, 4]


@kernel
def danger(
    people: People,
    near: Indices,
    count: int,
    first: int,
    last: int,
    chord: tuple[float, float, float, float],
    radius: float,
) -> float:
    """Return the cost of passing the first `count` of the `near` people along `chord`."""
    cost = 0.0
    for n in range(count):
        i = near[n]
        sigmas = (gap(people, i, first, last, chord) - radius) / people.deviation[last, i]
        if sigmas < FAR:
            # Where contact is likely, it still pays to graze rather than to hit squarely.
            depth = (
                max(-sigmas * people.deviation[last, i], 0.0)
                / (radius + people.capsules[i, 4] + 0.05)
                * 2
            )
            cost += people.price[last, i] * (1 + depth) / (1 + math.exp(_LOGISTIC * sigmas))
    return cost


@kernel
def to_go(guide: Array, node: Array) -> tuple[float, float, float, float]:
    """Return the metres to go, those aside from the guide, and the direction to go in.

    A row of `guide` is a point, the direction to the next, and the metres from it to the end.
    """
    i, x, y = int(node[INDEX]), node[X], node[Y]
    for step in (1, -1):
        while 0 <= i + step < len(guide):
            here = (guide[i, 0] - x) ** 2 + (guide[i, 1] - y) ** 2
            if (guide[i + step, 0] - x) ** 2 + (guide[i + step, 1] - y) ** 2 >= here:
                break
            i += step
    node[INDEX] = i
    dx, dy, tx, ty = x - guide[i, 0], y - guide[i, 1], guide[i, 2], guide[i, 3]
    left, aside = guide[i, 4] - dx * tx - dy * ty, dy * tx - dx * ty
    ahead = min(left, _REJOIN)
    way = math.sqrt(ahead * ahead + aside * aside) + 1e-9
    return (
        left - ahead + way,
        aside,
        (ahead * tx + aside * ty) / way,
        (ahead * ty - aside * tx) / way,
    )
