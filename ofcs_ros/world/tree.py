"""Capsules in a tree of bounding boxes, and the distances to them.

A capsule is a row (x0, y0, x1, y1, radius): a segment, thickened. A circle is a capsule of no
length, and an edge of a polygon or of the map is one of no radius.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import entry, kernel

#: Entries that a walk down the tree needs on its stack.
STACK = 64

#: A capsule, or a part of one, about the start of a chord.
Piece = tuple[float, float, float, float, float]


class Tree(NamedTuple):
    """Node i has the children 2i and 2i + 1. Each leaf holds an equal run of capsules."""

    capsules: Array
    owner: Indices
    boxes: Array  # (2 * leaves, 4): lower and upper corner of each node; the root is node 1


def build_tree(capsules: Array, owner: Indices) -> Tree:
    """Halve the capsules along their longer side, level by level. Repeats fill the last leaves."""
    if not len(capsules):
        return Tree(np.zeros((0, 5)), np.zeros(0, np.int64), np.zeros((2, 4)))
    depth = max(round(math.log2(len(capsules) / 4)), 0)
    leaves = 1 << depth
    size = -(-len(capsules) // leaves) * leaves
    order: Indices = np.arange(size) * len(capsules) // size
    x, y = capsules[:, 0] + capsules[:, 2], capsules[:, 1] + capsules[:, 3]
    for level in range(depth):
        order = order.reshape(1 << level, -1)
        xs, ys = x[order], y[order]
        key = np.where((np.ptp(xs, axis=1) >= np.ptp(ys, axis=1))[:, None], xs, ys)
        order = np.take_along_axis(order, key.argpartition(key.shape[1] // 2, axis=1), axis=1)
    order = order.ravel()
    capsules = capsules[order]
    return Tree(capsules, owner[order], _boxes(capsules, leaves))


@entry
def _boxes(capsules: Array, leaves: int) -> Array:
    boxes = np.empty((2 * leaves, 4))
    for node in range(2 * leaves):
        boxes[node, 0] = boxes[node, 1] = math.inf
        boxes[node, 2] = boxes[node, 3] = -math.inf
    for i in range(len(capsules)):
        node = leaves + i // (len(capsules) // leaves)
        for axis in range(2):
            one, other, radius = capsules[i, axis], capsules[i, axis + 2], capsules[i, 4]
            boxes[node, axis] = min(boxes[node, axis], min(one, other) - radius)
            boxes[node, axis + 2] = max(boxes[node, axis + 2], max(one, other) + radius)
    for node in range(leaves - 1, 0, -1):
        for axis in range(2):
            boxes[node, axis] = min(boxes[2 * node, axis], boxes[2 * node + 1, axis])
            boxes[node, axis + 2] = max(boxes[2 * node, axis + 2], boxes[2 * node + 1, axis + 2])
    return boxes


@kernel
def to_segment(x0: float, y0: float, x1: float, y1: float) -> tuple[float, float]:
    """Return the segment's nearest point to the origin."""
    dx, dy = x1 - x0, y1 - y0
    along, square = -(x0 * dx + y0 * dy), dx * dx + dy * dy
    if along <= 0.0:
        return x0, y0
    if along >= square:
        return x1, y1
    # Written along the normal, so that a wall gives the same normal from every point.
    across = (x0 * dy - y0 * dx) / square
    return across * dy, -across * dx


@kernel
def between(
    ex: float, ey: float, x0: float, y0: float, x1: float, y1: float
) -> tuple[float, float]:
    """Return the shortest vector from the chord (0, 0)-(ex, ey) to a segment: 0 if they cross."""
    if x0 == x1 and y0 == y1:
        x, y = to_segment(-x0, -y0, ex - x0, ey - y0)
        return -x, -y
    if ex == 0.0 and ey == 0.0:
        return to_segment(x0, y0, x1, y1)
    dx, dy = x1 - x0, y1 - y0
    straddles = (ex * y0 - ey * x0) * (ex * y1 - ey * x1) < 0.0
    if straddles and (dx * y0 - dy * x0) * (dx * (y0 - ey) - dy * (x0 - ex)) < 0.0:
        return 0.0, 0.0
    # The differences of their points fill a parallelogram: take the nearest of its sides.
    best_x, best_y = to_segment(x0, y0, x1, y1)
    for x, y in (
        to_segment(x0 - ex, y0 - ey, x1 - ex, y1 - ey),
        to_segment(x0, y0, x0 - ex, y0 - ey),
        to_segment(x1, y1, x1 - ex, y1 - ey),
    ):
        if x * x + y * y < best_x * best_x + best_y * best_y:
            best_x, best_y = x, y
    return best_x, best_y


@kernel
def box_gap(boxes: Array, node: int, x: float, y: float, ex: float, ey: float) -> float:
    """Return a lower bound on the squared distance from a chord to the node's box."""
    dx = max(boxes[node, 0] - x - max(ex, 0.0), x + min(ex, 0.0) - boxes[node, 2], 0.0)
    dy = max(boxes[node, 1] - y - max(ey, 0.0), y + min(ey, 0.0) - boxes[node, 3], 0.0)
    return dx * dx + dy * dy


@kernel
def nearest(
    capsules: Array, boxes: Array, stack: Indices, x: float, y: float, ex: float, ey: float
) -> tuple[float, int, float, float]:
    """Return the nearest capsule to the chord from (x, y) along (ex, ey).

    The result is the distance, negative inside a radius, the capsule's index and the vector
    towards its axis.
    """
    distance, index, dx, dy, _ = nearest_exposed(
        capsules, boxes, stack, (x, y, ex, ey), None, 0, 0.0
    )
    return distance, index, dx, dy


@kernel
def nearest_exposed(
    capsules: Array,
    boxes: Array,
    stack: Indices,
    chord: tuple[float, float, float, float],
    faces: Array | None,
    count: int,
    rounding: float,
) -> tuple[float, int, float, float, Piece]:
    """Return `nearest` among what lies in front of the first `count` faces, and that piece.

    A face is a row (nx, ny, offset) about the chord's start. The index is -1 if all is behind one.
    """
    x, y, ex, ey = chord
    leaves = len(boxes) // 2
    run = len(capsules) // leaves
    best, found, best_x, best_y, best_piece = math.inf, -1, 0.0, 0.0, (0.0, 0.0, 0.0, 0.0, 0.0)
    stack[0], top = 1, 1
    while top:
        top -= 1
        node = stack[top]
        skip = box_gap(boxes, node, x, y, ex, ey) > max(best, 0.0) ** 2
        if faces is not None:  # Numba decides this as it compiles.
            for f in range(0 if skip else count):
                nx, ny = faces[f, 0], faces[f, 1]
                near_x, near_y = boxes[node, 0 if nx > 0 else 2], boxes[node, 1 if ny > 0 else 3]
                if nx * (near_x - x) + ny * (near_y - y) >= faces[f, 2] - rounding:
                    skip = True
                    break
        if skip:
            continue
        if node < leaves:
            left = 2 * node
            flip = box_gap(boxes, left, x, y, ex, ey) < box_gap(boxes, left + 1, x, y, ex, ey)
            stack[top], stack[top + 1] = left + flip, left + 1 - flip
            top += 2
            continue
        for i in range((node - leaves) * run, (node - leaves + 1) * run):
            x0, y0 = capsules[i, 0] - x, capsules[i, 1] - y
            piece = (x0, y0, capsules[i, 2] - x, capsules[i, 3] - y, capsules[i, 4])
            if faces is not None:
                exposed, piece = clip(faces, count, piece, rounding)
                if not exposed:
                    continue
            dx, dy = between(ex, ey, piece[0], piece[1], piece[2], piece[3])
            distance = math.sqrt(dx * dx + dy * dy) - piece[4]
            if distance < best:
                best, found, best_x, best_y, best_piece = distance, i, dx, dy, piece
    return best, found, best_x, best_y, best_piece


@kernel
def clip(faces: Array, count: int, piece: Piece, rounding: float) -> tuple[bool, Piece]:
    """Return whether any of a capsule lies in front of all faces, and that part."""
    x0, y0, x1, y1, radius = piece
    low, high = 0.0, 1.0
    for f in range(count):
        limit = faces[f, 2] + radius - rounding
        first = faces[f, 0] * x0 + faces[f, 1] * y0 - limit
        second = faces[f, 0] * x1 + faces[f, 1] * y1 - limit
        if first >= 0.0 and second >= 0.0:
            return False, piece
        if first > 0.0:
            low = max(low, first / (first - second))
        elif second > 0.0:
            high = min(high, first / (first - second))
    dx, dy = x1 - x0, y1 - y0
    return low <= high, (x0 + low * dx, y0 + low * dy, x0 + high * dx, y0 + high * dy, radius)


def distances(tree: Tree, starts: Array, ends: Array | None = None) -> tuple[Array, Indices, Array]:
    """Return `nearest` for each point, or for each chord from `starts` to `ends`."""
    starts = np.array(starts, np.float64, order="C")
    ends = starts if ends is None else np.array(ends, np.float64, order="C")
    return _distances(tree.capsules, tree.boxes, starts, ends)


@entry
def _distances(
    capsules: Array, boxes: Array, starts: Array, ends: Array
) -> tuple[Array, Indices, Array]:
    count, stack = len(starts), np.empty(STACK, np.int64)
    distance, index, towards = np.empty(count), np.empty(count, np.int64), np.empty((count, 2))
    for i in range(count):
        x, y = starts[i, 0], starts[i, 1]
        distance[i], index[i], towards[i, 0], towards[i, 1] = nearest(
            capsules, boxes, stack, x, y, ends[i, 0] - x, ends[i, 1] - y
        )
    return distance, index, towards
