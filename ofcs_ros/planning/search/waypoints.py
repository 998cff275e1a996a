"""Places to pass on the way to the goal. Nothing here bears on the certificate.

A route leads through an *aim* near each waypoint, and a reference path is *pinned* to the aims.
Those take a part of the tolerance each, and the rest is left for the noise.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search.margins import Clearances
from ofcs_ros.planning.search.route import route_tree
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.problem import Cost, HalfSpaces, expand, unchecked
from ofcs_ros.world import shapes
from ofcs_ros.world.tree import distances

#: Shares of the tolerance: how far an aim may lie from its waypoint, a reference path from the aim
#: along an axis, and a plan's mean from the waypoint.
_AIM, _PIN, PLANNED = 0.5, 0.1, 0.85
#: An aim moves a metre only for these metres of clearance.
_WORTH_MOVING = 0.2
#: The highest bandwidth of the feedback that keeps a plan to its path, in radians a step.
_STIFFEST = 0.5
_RINGS = np.append(0, np.outer(np.arange(1, 5) / 4, np.exp(2j * np.pi * np.arange(16) / 16)))
_AXES = np.vstack((np.eye(2), -np.eye(2)))


def count_passed(path: Array, waypoints: Array, tolerance: float) -> int:
    """Return how many of `waypoints` the polyline `path` comes within `tolerance` of, in order."""
    for count, waypoint in enumerate(waypoints):
        away, share = _from_chords(path, waypoint)
        if not away[chord := int((away <= tolerance).argmax())] <= tolerance:
            return count
        # The next one counts from where the path comes within this one's tolerance.
        path = path[chord:]
        span = path[min(1, len(path) - 1)] - path[0]
        before = np.sqrt((tolerance**2 - away[chord] ** 2) / (span @ span + 1e-30))
        path = np.vstack((path[0] + max(share[chord] - before, 0.0) * span, path[1:]))
    return len(waypoints)


def approaches(path: Array, waypoints: Array) -> Array:
    """Return where the polyline `path` is nearest to each waypoint, as an index with a fraction.

    They are in order and have the least sum of distances, so laps of one loop are told apart.
    """
    totals, shares, before = [], [], np.zeros(1)
    for waypoint in waypoints:
        away, share = _from_chords(path, waypoint)
        totals.append(before + away)
        shares.append(share)
        before = np.minimum.accumulate(totals[-1])
    places, last = np.empty(len(waypoints)), len(path)
    for index in reversed(range(len(waypoints))):
        last = int(totals[index][: last + 1].argmin())
        places[index] = last + shares[index][last]
    return np.maximum.accumulate(places)


def points_at(path: Array, places: Array) -> Array:
    return np.column_stack([np.interp(places, np.arange(len(path)), axis) for axis in path.T])


def legs(path: Array, waypoints: Array) -> list[Array]:
    """Return the polyline `path`, cut where it passes each waypoint."""
    cuts = np.concatenate(([0], approaches(path, waypoints), [len(path) - 1]))
    return [
        points_at(path, np.concatenate(([first], np.arange(first // 1 + 1, last), [last])))
        for first, last in itertools.pairwise(cuts)
    ]


def choose_aims(
    scenario: Scenario, margins: Clearances, scanned: Sequence[Array] = ()
) -> tuple[Array, Array]:
    """Return the place to steer for at each waypoint, and the robot's clearance there.

    The capsules `scanned` count as well as the world.
    """
    aims, radius = scenario.waypoints.copy(), scenario.robot_model.outline.half_width
    if scenario.world.empty or not len(aims):
        return aims, np.full(len(aims), np.inf)
    tree = route_tree(scenario, margins, scanned)

    def clearance(points: Array) -> Array:
        free = shapes.occupant(scenario.world, points) == shapes.NOBODY
        return np.where(free, distances(tree, points)[0] - radius, -np.inf)

    room, shifts = clearance(aims), _AIM * scenario.waypoint_tolerance * _RINGS
    for index in np.flatnonzero(room < margins.clearance):
        points = aims[index] + np.column_stack((shifts.real, shifts.imag))
        rooms = clearance(points)
        if room[index] > -radius:  # not to the far side of a thin wall
            rooms[distances(tree, points[[0] * len(points)], points)[0] <= 0] = -np.inf
        best = (np.minimum(rooms, margins.clearance) - _WORTH_MOVING * np.abs(shifts)).argmax()
        aims[index], room[index] = points[best], rooms[best]
    return aims, room


def pins(positions: Array, aims: Array, tolerance: float) -> HalfSpaces:
    """Return rows on (x, y) that hold a path to `aims`. An excess of 1 is as much as they allow."""
    if not len(aims):
        return HalfSpaces.empty(2)
    places = approaches(positions, aims)
    steps = np.clip(np.rint(places), 1, max(len(positions) - 2, 1)).astype(np.int64)
    # An aim is passed between two steps, so the nearer one keeps its place along the path.
    centres = aims + positions[steps] - points_at(positions, places)
    normal = np.tile(_AXES, (len(aims), 1)) / (_PIN * tolerance)
    offset = (centres @ _AXES.T).ravel() / (_PIN * tolerance) + 1
    return HalfSpaces(steps.repeat(len(_AXES)), normal, offset)


def following(scenario: Scenario, margins: Clearances, positions: Array) -> Cost:
    """Return the scenario's cost, and a price for leaving `positions` that keeps a plan on them.

    Feedback of bandwidth w cuts a corner that is taken at the acceleration a by under a / w^2.
    """
    model, system, cost = scenario.robot_model, scenario.system, scenario.cost
    order, pace = (2, margins.acceleration) if model.has_velocity else (1, margins.speed)
    bandwidth = (2 * pace / scenario.waypoint_tolerance) ** (1 / order) * scenario.dt
    response = np.abs(model.position((system.A[0] @ system.B[0]).T)).max() or 1.0
    price = min(bandwidth, _STIFFEST) ** (2 * order) / response**2 * cost.R[0].diagonal().mean()
    added = price * np.diag(model.from_planar(np.array([1.0, 1.0, 0.0, 0.0])))
    # Two quadratic prices are one, about their weighted mean.
    count = len(positions) - 1
    path = model.from_planar(np.pad(positions[:count], ((0, 0), (0, 2))))
    pull = np.einsum("kij,kj->ki", expand(cost.Q, count), expand(cost.reference, count) - path)
    inverse = expand(np.linalg.pinv(cost.Q + added, hermitian=True), count)
    return unchecked(
        cost, Q=cost.Q + added, reference=path + np.einsum("kij,kj->ki", inverse, pull)
    )


def _from_chords(path: Array, point: Array) -> tuple[Array, Array]:
    """Return the distance of `point` from each chord of `path`, and the share of it up to there."""
    starts = path[:-1] if len(path) > 1 else path
    chords, offsets = path[-len(starts) :] - starts, point - starts
    share = np.clip((offsets * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300), 0, 1)
    return np.hypot(*(offsets - share[:, None] * chords).T), share
