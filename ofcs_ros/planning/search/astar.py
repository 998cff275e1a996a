"""A* over a quadtree of free space that is built only where the search goes.

Cells are small along obstacles and large in the open, so the work follows the length of the
outlines that the search meets, not the area of the map. Cell corners are whole multiples of the
smallest cell.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.clock import has_passed
from ofcs_ros.steering.jit import allocator, entry, kernel
from ofcs_ros.world.tree import STACK, nearest

FOUND, EXHAUSTED, TOO_LARGE, OUT_OF_TIME = range(4)
#: Cells to expand between two readings of the clock: about a quarter of a millisecond.
_CLOCK_PERIOD = 256

_Cells = NDArray[np.int32]
# A cell's whole numbers. `_CHILD` is its first child, or one of the marks below.
_CHILD, _LEFT, _BOTTOM, _SIZE, _PARENT = range(5)
_UNSEEN, _OPEN, _CLOSED = -1, -2, -3
# A cell's reals: the point that stands for it, its clearance, its cost a metre, its cost so far.
_X, _Y, _CLEARANCE, _RATE, _COST = range(5)
# An entry of the heap of open cells.
_KEY, _CELL = range(2)
# Extra cost a metre at the least clearance and at the wanted one.
_AT_LEAST_CLEARANCE, _AT_WANTED_CLEARANCE = 40.0, 0.5


@entry
def search(
    capsules: Array,
    boxes: Array,
    ends: Array,
    domain: Array,
    finest: float,
    radius: float,
    least: Array,
    wanted: Array,
    surcharge: tuple[NDArray[np.uint8], Array],
    capacity: int,
    deadline: Array,
) -> tuple[int, Array]:
    """Return the outcome and the route from `ends[0]` to `ends[1]` within the box `domain`.

    `ends` has rows (x, y, clearance). Towards an obstacle in direction n, the robot needs the
    clearance `radius + sqrt(n' least n)`, and pays for less than `radius + sqrt(n' wanted n)`.
    `surcharge` is a grid, and its (left, bottom, cell size, price): a metre in a cell that is not 0
    costs that price more.
    The search gives up at `capacity` cells, and at `deadline`, a `Deadline.time`.
    """
    cells, values, heap = np.empty((4096, 5), np.int32), np.empty((4096, 5)), np.empty((1024, 2))
    stack, used = np.empty(STACK, np.int64), np.empty(1, np.int64)
    side = 1
    while side * finest < max(domain[1, 0] - domain[0, 0], domain[1, 1] - domain[0, 1]):
        side *= 2
    cells[0, _CHILD], cells[0, _LEFT], cells[0, _BOTTOM], cells[0, _SIZE] = _UNSEEN, 0, 0, side
    used[0] = 1
    terms = (capsules, boxes, stack, ends, domain, finest, radius, least, wanted, surcharge)

    start = goal = 0
    for end in range(2):
        column = int((ends[end, 0] - domain[0, 0]) / finest)
        row = int((ends[end, 1] - domain[0, 1]) / finest)
        start, goal = goal, _leaf(cells, values, used, terms, column, row)
        for value in (_X, _Y, _CLEARANCE):
            values[goal, value] = ends[end, value]
        cells[goal, _CHILD], values[goal, _RATE] = _OPEN, 1.0
    values[start, _COST], cells[start, _PARENT] = 0.0, -1
    heap[0, _KEY], heap[0, _CELL], queued = 0.0, start, 1

    expanded = 0
    while queued and cells[goal, _CHILD] != _CLOSED:
        if expanded % _CLOCK_PERIOD == 0 and has_passed(deadline):
            return OUT_OF_TIME, np.empty((0, 2))
        expanded += 1
        here = int(heap[0, _CELL])
        queued -= 1
        _sift_down(heap, queued)
        if cells[here, _CHILD] == _CLOSED:
            continue
        cells[here, _CHILD] = _CLOSED
        left, bottom, size = cells[here, _LEFT], cells[here, _BOTTOM], cells[here, _SIZE]
        for edge in range(4):
            # Walk just outside this edge, corners included, from one neighbour to the next.
            along, across = (left, bottom) if edge < 2 else (bottom, left)
            across += size if edge % 2 else -1
            place, stop = (along - 1, along + size + 1) if edge < 2 else (along, along + size)
            place = max(place, 0)
            while 0 <= across < side and place < min(stop, side):
                if used[0] + 4 * STACK > len(cells):
                    if len(cells) >= capacity:
                        return TOO_LARGE, np.empty((0, 2))
                    cells, values = _doubled(cells), _doubled(values)
                if queued == len(heap):
                    heap = _doubled(heap)
                column, row = (place, across) if edge < 2 else (across, place)
                other = _leaf(cells, values, used, terms, column, row)
                place = cells[other, _LEFT if edge < 2 else _BOTTOM] + cells[other, _SIZE]
                if cells[other, _CHILD] != _OPEN:
                    continue
                x, y = values[other, _X], values[other, _Y]
                length = _length(x - values[here, _X], y - values[here, _Y])
                rate = 0.5 * (values[here, _RATE] + values[other, _RATE])
                cost = values[here, _COST] + rate * length
                # Two free discs that overlap leave no place for a wall, however thin.
                joined = values[here, _CLEARANCE] + values[other, _CLEARANCE] > length
                if joined and cost < values[other, _COST]:
                    values[other, _COST], cells[other, _PARENT] = cost, here
                    key = cost + _length(x - ends[1, 0], y - ends[1, 1])
                    _sift_up(heap, queued, key, other)
                    queued += 1
    if cells[goal, _CHILD] != _CLOSED:
        return EXHAUSTED, np.empty((0, 2))

    count, here = 1, goal
    while here != start:
        count, here = count + 1, cells[here, _PARENT]
    route, here = np.empty((max(count, 2), 2)), goal
    for i in range(len(route) - 1, 0, -1):
        route[i, 0], route[i, 1], here = values[here, _X], values[here, _Y], cells[here, _PARENT]
    route[0, 0], route[0, 1] = ends[0, 0], ends[0, 1]
    return FOUND, route


@kernel
def _length(x: float, y: float) -> float:
    return math.sqrt(x * x + y * y)


@kernel
def _leaf(cells: _Cells, values: Array, used: Indices, terms: tuple, column: int, row: int) -> int:
    """Return the leaf that holds a smallest cell, dividing cells on the way down as needed."""
    cell = used[0] - used[0]
    while True:
        half = cells[cell, _SIZE] // 2
        if cells[cell, _CHILD] == _UNSEEN and _survey(cells, values, terms, cell):
            cells[cell, _CHILD] = used[0]
            for quarter in range(4):
                child = used[0] + quarter
                cells[child, _CHILD], cells[child, _SIZE] = _UNSEEN, half
                cells[child, _LEFT] = cells[cell, _LEFT] + half * (quarter % 2)
                cells[child, _BOTTOM] = cells[cell, _BOTTOM] + half * (quarter // 2)
            used[0] += 4
        if cells[cell, _CHILD] < 0:
            return cell
        cell = cells[cell, _CHILD] + ((column & half) != 0) + 2 * ((row & half) != 0)


@kernel
def _survey(cells: _Cells, values: Array, terms: tuple, cell: int) -> bool:
    """Measure a cell and mark it open or closed. Return whether it must be divided instead."""
    capsules, boxes, stack, ends, domain, finest, radius, least, wanted, (grid, frame) = terms
    size = cells[cell, _SIZE] * finest
    left = domain[0, 0] + cells[cell, _LEFT] * finest
    bottom = domain[0, 1] + cells[cell, _BOTTOM] * finest
    cells[cell, _CHILD] = _CLOSED
    if left > domain[1, 0] or bottom > domain[1, 1]:
        return False
    x, y, corner = left + 0.5 * size, bottom + 0.5 * size, math.sqrt(0.5) * size
    clearance, _, dx, dy = nearest(capsules, boxes, stack, x, y, x - x, y - y)
    need, want = _reach(least, dx, dy), _reach(wanted, dx, dy)
    lowest, to_end = radius + need, math.inf
    for end in range(2):
        # Near an end that lacks the least clearance, the need grows from what that end has.
        away = _length(x - ends[end, 0], y - ends[end, 1])
        lowest = min(lowest, max(ends[end, 2] - finest + 0.05 * away, 0.9 * radius))
        to_end = min(to_end, away)
    if cells[cell, _SIZE] > 1:
        passable = clearance + corner >= lowest
        doubtful = passable and clearance - corner < radius + need
        uneven = passable and clearance - corner < radius + want and 3 * size > want - need
        coarse = clearance > corner and 32 * cells[cell, _SIZE] > cells[0, _SIZE]
        if doubtful or uneven or coarse or to_end < 2 * size:
            return True
    if clearance >= lowest and clearance > 0.0:
        spare = clearance - radius
        shortfall = min(max(want - spare, 0.0) / (max(want - need, 0.0) + 0.5 * finest), 2.0)
        nearness = max(1.0 - max(spare - want, 0.0) / (2 * want + radius + finest), 0.0)
        cells[cell, _CHILD] = _OPEN
        values[cell, _X], values[cell, _Y], values[cell, _CLEARANCE] = x, y, clearance
        values[cell, _RATE] = (
            1.0 + _AT_LEAST_CLEARANCE * shortfall**2 + _AT_WANTED_CLEARANCE * nearness**2
        )
        column, row = (x - frame[0]) / frame[2], (y - frame[1]) / frame[2]
        if 0 <= row < grid.shape[0] and 0 <= column < grid.shape[1] and grid[int(row), int(column)]:
            values[cell, _RATE] += frame[3]
    values[cell, _COST] = math.inf
    return False


@kernel
def _reach(form: Array, x: float, y: float) -> float:
    """Return sqrt(n' form n) for the direction n of (x, y)."""
    square = form[0, 0] * x * x + 2 * form[0, 1] * x * y + form[1, 1] * y * y
    return math.sqrt(max(square, 0.0) / (x * x + y * y + 1e-300))


@allocator
def _doubled(table: np.ndarray) -> np.ndarray:
    larger = np.empty((2 * len(table), table.shape[1]), table.dtype)
    for i in range(len(table)):
        for j in range(table.shape[1]):
            larger[i, j] = table[i, j]
    return larger


@kernel
def _sift_up(heap: Array, place: int, key: float, cell: int) -> None:
    while place and heap[(place - 1) // 2, _KEY] > key:
        above = (place - 1) // 2
        heap[place, _KEY], heap[place, _CELL], place = heap[above, _KEY], heap[above, _CELL], above
    heap[place, _KEY], heap[place, _CELL] = key, cell


@kernel
def _sift_down(heap: Array, count: int) -> None:
    """Replace the heap's top by the entry at `count`, just past its end."""
    place = 0
    while 2 * place + 1 < count:
        below = 2 * place + 1
        below += below + 1 < count and heap[below + 1, _KEY] < heap[below, _KEY]
        if heap[below, _KEY] >= heap[count, _KEY]:
            break
        heap[place, _KEY], heap[place, _CELL], place = heap[below, _KEY], heap[below, _CELL], below
    heap[place, _KEY], heap[place, _CELL] = heap[count, _KEY], heap[count, _CELL]


@entry
def straighten(capsules: Array, boxes: Array, route: Array, clearance: float) -> Array:
    """Return the route without the points that a straight line with `clearance` can skip."""
    kept, stack = np.empty((len(route), 2)), np.empty(STACK, np.int64)
    count = here = 0
    while True:
        x, y = route[here, 0], route[here, 1]
        kept[count, 0], kept[count, 1] = x, y
        count += 1
        if here == len(route) - 1:
            return kept[:count]
        here += 1
        while here + 1 < len(route):
            ex, ey = route[here + 1, 0] - x, route[here + 1, 1] - y
            if nearest(capsules, boxes, stack, x, y, ex, ey)[0] < clearance:
                break
            here += 1
