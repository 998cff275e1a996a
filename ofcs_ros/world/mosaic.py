"""What has left a rolling window, kept around the newest one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.robots.outline import placed
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world.obstacles import OccupancyMap

#: Cells that are kept on each side of the window: 25 m at 5 cm.
KEPT = 500
#: Radians. A window never turns, but its yaw comes rounded out of a quaternion.
_SAME_YAW = 1e-6

Index = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Mosaic:
    """`cells` holds the newest `window`, with its first cell at `corner` (row, column).

    A window that moves by part of a cell is stored at the nearest whole one. `rest` is what that
    leaves over, so that rounding does not add up: no older cell is more than one out of place.
    """

    window: OccupancyMap
    cells: NDArray[np.int8]
    corner: Index
    rest: Array

    @staticmethod
    def of(window: OccupancyMap) -> Mosaic:
        return Mosaic(window, window.cells, np.zeros(2, np.int64), np.zeros(2))

    @property
    def map(self) -> OccupancyMap:
        return reframed(self.window, self.cells, self.corner)

    def updated(self, new: OccupancyMap) -> Mosaic:
        """Add `new` if it is the window moved on. Any other map replaces all that was there."""
        old, size = self.window, np.array(new.cells.shape)
        alike = (old.cells.shape, old.resolution) == (new.cells.shape, new.resolution)
        if not alike or abs(old.origin[2] - new.origin[2]) > _SAME_YAW:
            return Mosaic.of(new)
        exact = in_frame_of(old, np.array(new.origin[:2]))[::-1] / old.resolution + self.rest
        shift = np.rint(exact).astype(np.int64)
        rolling = self.cells.shape != old.cells.shape
        if (np.abs(shift) >= size).any() or (not rolling and _carried(old, new, shift)):
            return Mosaic.of(new)
        corner = self.corner + shift
        low = np.maximum(np.minimum(corner, 0), corner - KEPT)
        high = np.minimum(np.maximum(corner + size, self.cells.shape), corner + size + KEPT)
        cells = cut(self.cells, low, high)
        cells[_box(corner - low, corner - low + size)] = new.cells
        return Mosaic(new, cells, corner - low, exact - shift)


def cut(cells: NDArray[np.int8], low: Index, high: Index) -> NDArray[np.int8]:
    """Return a copy of the cells from `low` up to `high`, with unknown ones past the edges."""
    part = np.full(high - low, -1, np.int8)
    first, last = np.maximum(low, 0), np.minimum(high, cells.shape)
    if (first < last).all():
        part[_box(first - low, last - low)] = cells[_box(first, last)]
    return part


def reframed(grid: OccupancyMap, cells: NDArray[np.int8], corner: Index) -> OccupancyMap:
    """Return the map of `cells`, among which the first cell of `grid` is at `corner`."""
    offset = -grid.resolution * corner[None, ::-1].astype(np.float64)
    x, y = placed(offset, np.array(grid.origin))[0].tolist()
    return unchecked(grid, cells=cells, origin=(x, y, grid.origin[2]), derived={})


def in_frame_of(grid: OccupancyMap, points: Array) -> Array:
    """Return `points` in metres along the columns and the rows of `grid`."""
    x, y, yaw = grid.origin
    cos, sin = np.cos(yaw), np.sin(yaw)
    return (points - (x, y)) @ np.array([[cos, -sin], [sin, cos]])


def _carried(old: OccupancyMap, new: OccupancyMap, shift: Index) -> bool:
    """Tell whether the walls have moved with the origin, as when SLAM corrects its whole map."""
    here, there = np.maximum(shift, 0), np.maximum(-shift, 0)
    shared = old.cells.shape - np.abs(shift)
    after = new.cells[_box(there, there + shared)]
    if_rolled = np.count_nonzero(after != old.cells[_box(here, here + shared)])
    return bool(np.count_nonzero(after != old.cells[_box(there, there + shared)]) < if_rolled)


def _box(low: Index, high: Index) -> tuple[slice, slice]:
    return slice(low[0], high[0]), slice(low[1], high[1])
