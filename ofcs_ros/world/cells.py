"""The cells in which scans are remembered, and the painting of one scan into them.

A cell is unseen, free, or holds one point of a surface, to an eighth of its side. Here lengths are
in cells. `table[row, column]` is the index in `pool` of each tile that the scan reaches.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import entry, kernel

Cells = NDArray[np.uint8]
UNSEEN, FREE, SURFACE = 0, 1, 128
#: The surface of something thin, seen from close by. Further off, beams may pass on both sides.
THIN = SURFACE + 64
#: A tile is a square of 2 ** SHIFT cells.
SHIFT = 7
TILE = 1 << SHIFT
#: Cells behind a surface in which what earlier scans left is dropped. Under another error of the
#: pose, that was the same surface, or the space in front of it.
BEHIND = 3

#: The fields of `Beams`.
_Beams = tuple[Array, Array, Array, Cells, NDArray[np.bool_], Array, float, float]


@entry
def paint(
    pool: Cells,
    table: Indices,
    beams: _Beams,
    sight: float,
) -> NDArray[np.bool_]:
    """Let the newest scan overrule all that it sees. Return the tiles whose surfaces it changed.

    Cells count as free only within `sight`.
    """
    origin, direction, length, _, linked, between, sharp, reach = beams
    count, changed = len(length), np.zeros(table.shape, np.bool_)
    winding = np.zeros((TILE * table.shape[0], TILE * table.shape[1] + 1), np.int8)
    for i in range(count):
        j = (i + 1) % count
        x, y = _along(origin, direction, i, length[i])
        near_i, near_j = (length[i], length[j]) if linked[i] else (between[i], between[i])
        for beam, way in ((i, near_i), (j, near_j), (j, length[j])):
            to_x, to_y = _along(origin, direction, beam, way)
            _cross(winding, x, y, to_x, to_y)
            x, y = to_x, to_y
    _fill(
        pool,
        table,
        changed,
        winding,
        origin[count // 2, 0],
        origin[count // 2, 1],
        sight,
        min(sharp, reach),
        reach,
    )
    for behind in (True, False):
        _surfaces(pool, table, changed, beams, behind)
    return changed


@kernel
def _along(origin: Array, direction: Array, i: int, reach: float) -> tuple[float, float]:
    return origin[i, 0] + reach * direction[i, 0], origin[i, 1] + reach * direction[i, 1]


@kernel
def _cross(winding: NDArray[np.int8], x0: float, y0: float, x1: float, y1: float) -> None:
    """Note where an edge of the scan's outline crosses the middle of each row."""
    for row in range(math.ceil(min(y0, y1) - 0.5), math.ceil(max(y0, y1) - 0.5)):
        x = x0 + (row + 0.5 - y0) * (x1 - x0) / (y1 - y0)
        winding[row, math.ceil(x - 0.5)] += 1 if y1 < y0 else -1


@kernel
def _fill(
    pool: Cells,
    table: Indices,
    changed: NDArray[np.bool_],
    winding: NDArray[np.int8],
    x: float,
    y: float,
    sight: float,
    sharp: float,
    reach: float,
) -> None:
    """Clear the cells whose centre lies inside the outline."""
    for row in range(len(winding)):
        inside = 0
        for tile in range(table.shape[1]):
            cells, turns = pool[table[row >> SHIFT, tile], row % TILE], winding[row, tile * TILE :]
            for column in range(TILE):
                inside += turns[column]
                if inside > 0 and cells[column] != FREE:
                    square = (tile * TILE + column + 0.5 - x) ** 2 + (row + 0.5 - y) ** 2
                    limit = sharp if cells[column] >= THIN else reach
                    if cells[column] == UNSEEN or square < limit * limit:
                        changed[row >> SHIFT, tile] |= cells[column] >= SURFACE
                        cells[column] = FREE if square < sight * sight else UNSEEN


@kernel
def _surfaces(
    pool: Cells,
    table: Indices,
    changed: NDArray[np.bool_],
    beams: _Beams,
    behind: bool,
) -> None:
    """Give each cell on a surface the mean of its points, or else empty the cells `behind`."""
    origin, direction, length, end, linked, _, _, _ = beams
    column, row, sum_x, sum_y, points = -1, -1, 0.0, 0.0, 0
    for i in range(len(length)):
        if end[i] == UNSEEN:
            continue
        j = (i + 1) % len(length) if linked[i] else i
        x0, y0 = _along(origin, direction, i, length[i])
        x1, y1 = _along(origin, direction, j, length[j])
        parts = 1 + int(3 * math.hypot(x1 - x0, y1 - y0))
        for part in range(parts):
            x, y = x0 + (x1 - x0) * part / parts, y0 + (y1 - y0) * part / parts
            for depth in range(1, 2 * BEHIND + 1 if behind else 0):
                c, r = (
                    int(x + 0.5 * depth * direction[i, 0]),
                    int(y + 0.5 * depth * direction[i, 1]),
                )
                _put(pool, table, changed, c, r, UNSEEN)
            if behind:
                continue
            if int(x) != column or int(y) != row:
                column, row, sum_x, sum_y, points = int(x), int(y), 0.0, 0.0, 0
            sum_x, sum_y, points = sum_x + x - column, sum_y + y - row, points + 1
            place = 8 * min(int(8 * sum_y / points), 7) + min(int(8 * sum_x / points), 7)
            _put(pool, table, changed, column, row, end[i] + place)


@kernel
def _put(
    pool: Cells, table: Indices, changed: NDArray[np.bool_], column: int, row: int, value: int
) -> None:
    pool[table[row >> SHIFT, column >> SHIFT], row % TILE, column % TILE] = value
    changed[row >> SHIFT, column >> SHIFT] = True


@kernel
def point_in(cell: int) -> tuple[float, float]:
    """Return where in its cell the point of a surface lies."""
    return ((cell & 7) + 0.5) / 8, ((cell >> 3 & 7) + 0.5) / 8


@entry
def shrunk(tile: Cells, side: int) -> NDArray[np.int8]:
    """Return a tile as `side` by `side` cells of an occupancy map. No surface is lost."""
    out, step = np.empty((side, side), np.int8), TILE // side
    for row in range(side):
        for column in range(side):
            found = 0
            for r in range(step * row, step * row + step):
                for c in range(step * column, step * column + step):
                    found |= tile[r, c]
            out[row, column] = 100 if found >= SURFACE else found - 1
    return out
