"""The space that the robot's body stands on is free, whatever a map says of it.

Cells are freed only when they are under the body, where no plan ever takes it. So the robot cannot
work its way into unknown space by freeing one piece after another.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from ofcs_ros.robots.outline import Outline, placed
from ofcs_ros.steering.checks import Array
from ofcs_ros.world.mosaic import Index, cut, in_frame_of, reframed
from ofcs_ros.world.obstacles import OccupancyMap

#: A cell above this occupancy is more likely a wall than floor.
_EVEN_ODDS = 50
#: Square metres of occupied cells that can be strays: eight cells of 5 cm.
_STRAY_AREA = 0.0201
#: Metres. An occupied cell this near another, or within the robot's half width, is of one wall.
_WALL_GAP = 0.15
#: Metres. A larger cell reaches too far past the body to be freed by it.
_COARSEST = 0.201
#: Metres from the body at which cells count again, since they are then out of its risk margin.
_LEFT_BEHIND = 0.5
_MOST_STANDS = 8


@dataclass(frozen=True, eq=False)
class _Stand:
    """A pose at which cells were freed, and the centres of those that were occupied."""

    pose: Array
    strays: Array


class Underfoot:
    """Keeps the places where the robot stood, so that a map which is sent again is freed again.

    Unknown cells are freed up to `margin` metres around the body.
    """

    def __init__(self, outline: Outline, margin: float) -> None:
        self._outline, self._margin = outline, margin
        self._stands: list[_Stand] = []

    def forget(self) -> bool:
        """Drop every place, as the robot was not where it seemed. Tell whether there was one."""
        had, self._stands = bool(self._stands), []
        return had

    def leave(self, pose: Array) -> bool:
        """Drop the places that a robot at `pose` has left behind. Tell whether there was one."""
        far = 2 * self._outline.reach + self._margin + _LEFT_BEHIND
        before = len(self._stands)
        self._stands = [s for s in self._stands if np.hypot(*(s.pose - pose)[:2]) < far]
        return len(self._stands) < before

    def stand(self, grid: OccupancyMap, pose: Array) -> bool:
        """Take the robot to be at `pose` on a map from `freed`. Tell whether that frees more."""
        under, _, strays = self._examine(grid, pose)
        if under:
            self._stands = [*self._stands[1 - _MOST_STANDS :], _Stand(pose, _centres(grid, strays))]
        return under

    def freed(self, grid: OccupancyMap) -> OccupancyMap:
        """Return `grid` with the cells freed. A live one grows where the body is past its edge."""
        for stand in self._stands:
            _, unknown, strays = self._examine(grid, stand.pose)
            # Only the same strays, give or take a shift of the map: something may have come since.
            gaps = cdist(_centres(grid, strays), stand.strays).min(axis=1, initial=np.inf)
            indices = np.concatenate((unknown, strays[gaps < 1.5 * grid.resolution]))
            if len(indices):
                low = np.minimum(indices.min(axis=0), 0)
                cells = cut(grid.cells, low, np.maximum(indices.max(axis=0) + 1, grid.cells.shape))
                cells[tuple((indices - low).T)] = 0
                grid = reframed(grid, cells, -low)
        return grid

    def _examine(self, grid: OccupancyMap, pose: Array) -> tuple[bool, Index, Index]:
        """Return whether cells to be freed are under the body, and the unknown and stray ones.

        There are none if the body is on a wall: then it is the pose that is wrong.
        """
        outline, side = self._outline, grid.resolution
        none = np.zeros((0, 2), np.int64)
        corners = in_frame_of(grid, placed(outline.corners, pose))
        body = shapely.multipoints(corners).convex_hull
        extent = shapely.box(0, 0, *(side * np.array(grid.cells.shape[::-1])))
        if side > _COARSEST or body.distance(extent) > outline.radius:
            return False, none, none
        gap = max(_WALL_GAP, outline.half_width, 1.5 * side)
        indices, values = _not_free(grid, corners, outline.radius + max(gap + side, self._margin))
        x, y = side * indices.T[::-1]
        distance = shapely.distance(body, shapely.box(x, y, x + side, y + side)) - outline.radius
        occupied, under = values > _EVEN_ODDS, distance <= 0
        strays, others = indices[occupied & under], indices[occupied & ~under]
        if len(strays) * side**2 > _STRAY_AREA or (side * cdist(strays, others) <= gap).any():
            return False, none, none
        # What only touches the outline may be a real thing that the robot has run against.
        inside = shapely.distance(body, shapely.points(side * (strays[:, ::-1] + 0.5)))
        if (inside > outline.radius).any():
            return False, none, none
        return bool(under.any()), indices[~occupied & (distance <= self._margin)], strays


def _not_free(grid: OccupancyMap, corners: Array, reach: float) -> tuple[Index, np.ndarray]:
    """Return the cells around `corners` that are not free, and their values."""
    low = np.floor((corners.min(axis=0) - reach)[::-1] / grid.resolution).astype(np.int64)
    high = np.ceil((corners.max(axis=0) + reach)[::-1] / grid.resolution).astype(np.int64)
    # A map grows by no more than its own size, however small its cells are.
    size = np.array(grid.cells.shape)
    low, high = (np.clip(end, -size * grid.live, size + size * grid.live) for end in (low, high))
    part = cut(grid.cells, low, high)
    return np.argwhere(part) + low, part[part != 0]


def _centres(grid: OccupancyMap, indices: Index) -> Array:
    return placed(grid.resolution * (indices[:, ::-1] + 0.5), np.array(grid.origin))
