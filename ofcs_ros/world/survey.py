"""The memory of all scans: tiles of cells wherever the lidar has looked, up to a fixed number.

A scan costs what it sees, however much is remembered.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ofcs_ros.robots.lidar import Lidar
from ofcs_ros.robots.limits import Robot
from ofcs_ros.robots.outline import Outline
from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.world import contours
from ofcs_ros.world.beams import BeamReader, Beams
from ofcs_ros.world.cells import BEHIND, FREE, SURFACE, TILE, UNSEEN, Cells, paint, shrunk
from ofcs_ros.world.obstacles import OccupancyMap
from ofcs_ros.world.scan import Scan
from ofcs_ros.world.sight import CELL

#: They take 64 MB and cover 4 hectares. The tile that was longest out of sight makes way.
MOST_TILES = 4096
#: A picture of the survey has at most this many cells a side.
_PICTURE_SIDE = 1024
#: Capsules follow a surface to within this share of a cell, or of the noise of a range.
_FIT_CELLS, _FIT_SIGMAS = 0.2, 0.7

_Key = tuple[int, int]  # a tile's column and row


class Survey:
    def __init__(self, noise: float, most_tiles: int = MOST_TILES) -> None:
        self._tolerance = max(_FIT_CELLS, _FIT_SIGMAS * noise / CELL)
        # The system gives it memory only as tiles are written to.
        self._pool: Cells = np.zeros((most_tiles, TILE, TILE), np.uint8)
        #: Each tile's index in the pool, the most recently scanned last.
        self._tiles: dict[_Key, int] = {}
        self._capsules: dict[_Key, Array] = {}
        self._outdated: set[_Key] = set()

    def clear(self) -> None:
        self._tiles, self._capsules, self._outdated = {}, {}, set()

    def add(self, beams: Beams, sight: float) -> None:
        """Take a scan. Space counts as seen free only within `sight` metres of the lidar."""
        ends = beams.origin + beams.length[:, None] * beams.direction
        # Between two beams the outline runs along them, so their ends and origins bound it.
        points, pad = np.concatenate((ends, beams.origin)), (BEHIND + 2) * CELL
        low, table = self._table(points.min(axis=0) - pad, points.max(axis=0) + pad)
        in_cells = beams._replace(
            origin=beams.origin / CELL - TILE * low,
            length=beams.length / CELL,
            between=beams.between / CELL,
            sharp=beams.sharp / CELL,
            reach=beams.reach / CELL,
        )
        changed = paint(self._pool, table, tuple(in_cells), sight / CELL)  # type: ignore[arg-type]
        self._outdated.update(map(tuple, (np.argwhere(changed)[:, ::-1] + low).tolist()))

    def assume_free(self, centre: Array, radius: float) -> None:
        """Take the unseen cells of a disc for free."""
        low, table = self._table(centre - radius, centre + radius)
        for (row, column), index in np.ndenumerate(table):
            cells, key = self._pool[index], (low[0] + column, low[1] + row)
            cells[(cells == UNSEEN) & _within(key, centre, radius)] = FREE

    def doubt_surfaces(self, centre: Array, radius: float) -> None:
        """Make every surface outside a disc unseen again, so that routes may go and look."""
        for key in self._outdated | self._capsules.keys():
            cells = self._pool[self._tiles[key]]
            cells[(cells >= SURFACE) & ~_within(key, centre, radius)] = UNSEEN
            self._outdated.add(key)

    def surfaces(self) -> tuple[Array, ...]:
        """Return the capsules of all surfaces, tile by tile."""
        for key in self._outdated:
            found = contours.surfaces(self._pool[self._tiles[key]], self._tolerance)
            if len(found):
                self._capsules[key] = _in_metres(found, TILE * np.array(key))
            else:
                self._capsules.pop(key, None)
        self._outdated.clear()
        return tuple(self._capsules.values())

    def around(self, centre: Array, reach: float) -> tuple[Cells, Array, Array, Array]:
        """Return a square of cells, its corner, and the capsules of its surfaces and frontier."""
        half = contours.BLOCK * math.ceil(reach / CELL / contours.BLOCK)
        low = contours.BLOCK * np.rint(centre / CELL / contours.BLOCK).astype(np.int64) - half
        cells, keys = np.zeros((2 * half, 2 * half), np.uint8), []
        spans = (range(first // TILE, (first + 2 * half - 1) // TILE + 1) for first in low.tolist())
        for column, row in itertools.product(*spans):
            if (index := self._tiles.get((column, row))) is not None:
                x, y = TILE * column - low[0], TILE * row - low[1]
                part = self._pool[index, max(-y, 0) : 2 * half - y, max(-x, 0) : 2 * half - x]
                cells[max(y, 0) : y + TILE, max(x, 0) : x + TILE] = part
                keys.append((column, row))
        self.surfaces()
        near = np.concatenate([_NONE, *(self._capsules.get(k, _NONE) for k in keys)])
        # No capsule is longer than two blocks.
        inside = np.abs(near[:, :2] - CELL * (low + half)).max(axis=1) < CELL * (
            half + 2 * contours.BLOCK
        )
        return (
            cells,
            CELL * low.astype(float),
            near[inside],
            _in_metres(contours.frontier(cells), low),
        )

    def picture(self) -> OccupancyMap | None:
        """Return all that is remembered, in cells twice as large, or larger if need be."""
        if not self._tiles:
            return None
        tiles = np.array(list(self._tiles))
        # Of places too far apart for one picture, the latest is shown.
        keys = tiles[np.abs(tiles - tiles[-1]).max(axis=1) < _PICTURE_SIDE // 2]
        low, extent = keys.min(axis=0), np.ptp(keys, axis=0) + 1
        side = TILE // 2
        while side * extent.max() > _PICTURE_SIDE:
            side //= 2
        occupancy = np.full(side * extent[::-1], -1, np.int8)
        for (column, row), (x, y) in zip(keys.tolist(), side * (keys - low), strict=True):
            occupancy[y : y + side, x : x + side] = shrunk(
                self._pool[self._tiles[column, row]], side
            )
        return OccupancyMap(
            occupancy, CELL * TILE / side, (CELL * TILE * low[0], CELL * TILE * low[1], 0.0)
        )

    def _table(self, lower: Array, upper: Array) -> tuple[Indices, Indices]:
        """Return the first tile of a box, and the indices of all its tiles, which now exist."""
        low, high = np.floor(np.array([lower, upper]) / (CELL * TILE)).astype(np.int64)
        (left, bottom), (right, top) = low.tolist(), (high + 1).tolist()
        rows = [[self._touch((x, y)) for x in range(left, right)] for y in range(bottom, top)]
        return low, np.array(rows, np.int64)

    def _touch(self, key: _Key) -> int:
        if (index := self._tiles.pop(key, None)) is None:
            if (index := len(self._tiles)) == len(self._pool):
                oldest = next(iter(self._tiles))
                index = self._tiles.pop(oldest)
                self._capsules.pop(oldest, None)
                self._outdated.discard(oldest)
            self._pool[index] = UNSEEN
        self._tiles[key] = index
        return index


def warm_up() -> None:
    """Compile the kernels that a scan runs through, or load them from the cache."""
    lidar, pose, survey = Lidar(), np.zeros(3), Survey(0.0, 16)
    reader = BeamReader(lidar, Outline.of(Robot()))
    for stamp in (1.0, 2.0):
        beams = reader.read(Scan(stamp, 0.0, 0.1, np.ones(8)), pose, pose, 1.5)
        assert beams is not None
        survey.add(beams, 1.0)
    survey.around(pose[:2], 1.0)
    survey.picture()


_NONE = np.zeros((0, 5))


def _in_metres(capsules: Array, corner: Indices) -> Array:
    return CELL * (capsules + np.array([*corner, *corner, 0]))


def _within(key: _Key, centre: Array, radius: float) -> np.ndarray:
    x, y = CELL * (TILE * np.array(key)[:, None] + np.arange(TILE) + 0.5) - centre[:, None]
    return x**2 + y[:, None] ** 2 < radius**2
