"""Distances from a polygon to the capsules of a tree."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import entry, kernel
from ofcs_ros.world.tree import STACK, Tree, between, box_gap, to_segment


def polygon_distances(tree: Tree, polygons: Array) -> tuple[Array, Indices]:
    """Return each polygon's distance from the nearest capsule, and that capsule's index.

    `polygons` is (count, corners, 2). The distance is negative where the two overlap.
    """
    return _distances(tree.capsules, tree.boxes, np.ascontiguousarray(polygons, np.float64))


@entry
def _distances(capsules: Array, boxes: Array, polygons: Array) -> tuple[Array, Indices]:
    count, stack, leaves = len(polygons), np.empty(STACK, np.int64), len(boxes) // 2
    distance, index, run = np.empty(count), np.empty(count, np.int64), len(capsules) // leaves
    for k in range(count):
        polygon = polygons[k]
        x0, y0, x1, y1 = math.inf, math.inf, -math.inf, -math.inf
        for i in range(len(polygon)):
            x0, x1 = min(x0, polygon[i, 0]), max(x1, polygon[i, 0])
            y0, y1 = min(y0, polygon[i, 1]), max(y1, polygon[i, 1])
        distance[k], index[k], stack[0], top = math.inf, -1, 1, 1
        while top:
            top -= 1
            node = stack[top]
            if box_gap(boxes, node, x0, y0, x1 - x0, y1 - y0) > max(distance[k], 0.0) ** 2:
                continue
            if node < leaves:
                left = 2 * node
                flip = box_gap(boxes, left, x0, y0, x1 - x0, y1 - y0) < box_gap(
                    boxes, left + 1, x0, y0, x1 - x0, y1 - y0
                )
                stack[top], stack[top + 1] = left + flip, left + 1 - flip
                top += 2
                continue
            for j in range((node - leaves) * run, (node - leaves + 1) * run):
                gap = _gap(polygon, capsules[j])
                if gap < distance[k]:
                    distance[k], index[k] = gap, j
    return distance, index


@kernel
def _gap(polygon: Array, capsule: Array) -> float:
    """Return the distance between them; if they overlap, minus the depth of an end of the axis."""
    gap, depth, last = math.inf, 0.0, len(polygon) - 1
    for j in range(len(polygon)):
        x, y = polygon[last, 0], polygon[last, 1]
        ex, ey = polygon[j, 0] - x, polygon[j, 1] - y
        dx, dy = between(ex, ey, capsule[0] - x, capsule[1] - y, capsule[2] - x, capsule[3] - y)
        gap, last = min(gap, math.hypot(dx, dy)), j
    for end in range(2):
        inside, nearest, last = False, math.inf, len(polygon) - 1
        for j in range(len(polygon)):
            x0, y0 = polygon[last, 0] - capsule[2 * end], polygon[last, 1] - capsule[2 * end + 1]
            x1, y1 = polygon[j, 0] - capsule[2 * end], polygon[j, 1] - capsule[2 * end + 1]
            if (y0 > 0.0) != (y1 > 0.0) and (x0 * y1 - x1 * y0 > 0.0) == (y1 > y0):
                inside = not inside
            dx, dy = to_segment(x0, y0, x1, y1)
            nearest, last = min(nearest, math.hypot(dx, dy)), j
        depth = max(depth, nearest if inside else 0.0)
    return (-depth if depth > 0.0 else gap) - capsule[4]
