"""Capsules along the surfaces in a grid of scanned cells, and along the edge of what is seen.

Each square block of cells gets one capsule if its points lie on a line, and is quartered if not.
Lengths are in cells.
"""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import entry, kernel
from ofcs_ros.world.cells import FREE, SURFACE, UNSEEN, Cells, point_in

BLOCK = 8
#: The cells' edges along a straight shadow stray this far from it.
_STAIRCASE = 0.6


def surfaces(cells: Cells, tolerance: float) -> Array:
    """Return capsules that no point of a surface is further from than `tolerance`."""
    return _trace(cells, False, tolerance)


def frontier(cells: Cells) -> Array:
    """Return capsules between the free cells and the unseen ones. All outside is unseen."""
    return _trace(cells, True, _STAIRCASE)


@entry
def _trace(cells: Cells, edges: bool, tolerance: float) -> Array:
    out, count = np.empty((cells.size // 4, 5)), 0
    points, stack = np.empty((4 * BLOCK * BLOCK, 2)), np.empty((16, 3), np.int64)
    for bottom in range(0, cells.shape[0], BLOCK):
        for left in range(0, cells.shape[1], BLOCK):
            stack[0, 0], stack[0, 1], stack[0, 2] = left, bottom, BLOCK
            top = 1 if _may_hold(cells, edges, left, bottom) else 0
            while top:
                top -= 1
                x, y, size = stack[top, 0], stack[top, 1], stack[top, 2]
                found = _gather(points, cells, edges, x, y, size)
                if not found:
                    continue
                if _fit(out[count], points, found, tolerance) or size == 2:
                    count += 1
                    continue
                for quarter in range(4):
                    stack[top, 0] = x + size // 2 * (quarter % 2)
                    stack[top, 1], stack[top, 2] = y + size // 2 * (quarter // 2), size // 2
                    top += 1
    return out[:count].copy()


@kernel
def _may_hold(cells: Cells, edges: bool, left: int, bottom: int) -> bool:
    """Rule out most blocks without a branch for each cell."""
    rows, columns = cells.shape
    some, every = 0, FREE
    for row in range(bottom, bottom + BLOCK):
        for column in range(left, left + BLOCK):
            some |= cells[row, column]
            every &= cells[row, column]
    if not edges or not some & FREE:
        return not edges and some >= SURFACE
    if some != every or min(left, bottom, columns - left - BLOCK, rows - bottom - BLOCK) == 0:
        return True
    for k in range(BLOCK):
        if cells[bottom + k, left - 1] == UNSEEN or cells[bottom + k, left + BLOCK] == UNSEEN:
            return True
        if cells[bottom - 1, left + k] == UNSEEN or cells[bottom + BLOCK, left + k] == UNSEEN:
            return True
    return False


@kernel
def _gather(points: Array, cells: Cells, edges: bool, left: int, bottom: int, size: int) -> int:
    """Write a block's points to `points`, and return their number."""
    count = 0
    for row in range(bottom, bottom + size):
        for column in range(left, left + size):
            if not edges and cells[row, column] >= SURFACE:
                x, y = point_in(cells[row, column])
                points[count, 0], points[count, 1] = column + x, row + y
                count += 1
            if not edges or cells[row, column] != FREE:
                continue
            for dx, dy in ((1, 0), (0, 1), (-1, 0), (0, -1)):
                within = 0 <= row + dy < cells.shape[0] and 0 <= column + dx < cells.shape[1]
                if not within or cells[row + dy, column + dx] == UNSEEN:
                    points[count, 0], points[count, 1] = (
                        column + 0.5 * (1 + dx),
                        row + 0.5 * (1 + dy),
                    )
                    count += 1
    return count


@kernel
def _fit(capsule: Array, points: Array, count: int, tolerance: float) -> bool:
    """Put a capsule along the points. Tell whether they are a line, and one without a hole."""
    x = y = xx = xy = yy = 0.0
    for i in range(count):
        x, y = x + points[i, 0] / count, y + points[i, 1] / count
    for i in range(count):
        dx, dy = points[i, 0] - x, points[i, 1] - y
        xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
    angle = 0.5 * math.atan2(2 * xy, xx - yy)
    cos, sin = math.cos(angle), math.sin(angle)
    low = high = off = 0.0
    for i in range(count):
        dx, dy = points[i, 0] - x, points[i, 1] - y
        low, high = min(low, cos * dx + sin * dy), max(high, cos * dx + sin * dy)
        off = max(off, abs(cos * dy - sin * dx))
    # A point stands for the surface in its whole cell, so neighbouring capsules meet.
    extra = 0.5 if count > 1 else 0.0
    capsule[0], capsule[1] = x + (low - extra) * cos, y + (low - extra) * sin
    capsule[2], capsule[3] = x + (high + extra) * cos, y + (high + extra) * sin
    capsule[4] = max(off - tolerance, 0.5 - extra)
    return off <= tolerance and high - low <= 1.5 * (count - 1)
