"""Where on a hopeful route a plan should end."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search.margins import Clearances
from ofcs_ros.planning.search.route import along, arc_lengths
from ofcs_ros.robots.outline import placed
from ofcs_ros.steering.checks import Array
from ofcs_ros.world import shapes
from ofcs_ros.world.footprints import polygon_distances
from ofcs_ros.world.tree import Tree, distances

#: Metres between the places that are tried, and the least that is worth a plan.
_SPACING, LEAST_PROGRESS = 0.05, 0.12
#: A plan drives for these seconds, or these metres if that is more. It is replaced long before.
_SECONDS, _METRES = 5.0, 1.0
#: Metres by which the unknown must be nearer than any known obstacle, to be what limits a place.
_NEARER = 0.03
#: The share of a margin to keep where the lidar is blind.
_BLIND = 0.95
#: Places over which the route's corners are rounded, as the robot will round them.
_ROUNDING = 4.0


def local_goals(
    scenario: Scenario, route: Array, known: Tree, margins: Clearances
) -> Iterator[float]:
    """Yield the lengths of `route` that are worth planning for, the longest first.

    Along them the robot keeps its margin from all that is unknown, or as much as from the obstacles
    that are `known`.
    """
    total, outline = arc_lengths(route)[-1], scenario.robot_model.outline
    if total < LEAST_PROGRESS:
        yield total
        return
    length, margin = min(total, max(_SECONDS * margins.speed, _METRES)), margins.clearance
    lengths = np.linspace(0, length, math.ceil(length / _SPACING) + 1)
    points = along(route, lengths)
    dx, dy = ndimage.gaussian_filter1d(np.gradient(points, axis=0), _ROUNDING, axis=0).T
    polygons = placed(outline.corners, np.column_stack((points, np.arctan2(dy, dx))))
    safe, hopeful = (
        polygon_distances(tree, polygons)[0] - outline.radius
        for tree in (shapes.fixed_tree(scenario.world), known)
    )
    # Near the start, as much as the robot has there will do.
    short = safe < np.minimum(
        hopeful - _NEARER, np.clip(safe[0] + lengths / 2 - _NEARER, 0, margin)
    )
    short |= shapes.occupant(scenario.world, points) != shapes.NOBODY
    room = distances(known, points[:1])[0][0] - outline.reach
    if (sight := scenario.world.sight) and room < margin / 2:
        # With no room to turn, it backs only as far as memory is good enough for.
        added = sight.blind_variance(points) - sight.variance
        spread = np.sqrt(added + margins.least.max() / margins.least_sigmas**2)
        blind = ~sight.faces(points, points[0]) & (lengths > 2 * LEAST_PROGRESS)
        short |= blind & (safe < _BLIND * margins.state_sigmas * spread)
    last = int(short.argmax()) - 1 if short.any() else len(lengths) - 1
    if last == len(lengths) - 1 and length == total:
        yield total
        last = 2 * last // 3
    # The robot is slow near the end, which costs most risk in a narrow place.
    while last > 0 and lengths[last] >= LEAST_PROGRESS:
        first = max(2 * last // 3, math.ceil(LEAST_PROGRESS / lengths[1]))
        room = np.minimum(hopeful[first : last + 1], margin)[::-1]
        last -= int(room.argmax()) if len(room) else 0
        yield float(lengths[last])
        last = 2 * last // 3
