"""A map and what a lidar has seen, as one grey image of bounded size."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from ofcs_ros.steering.checks import Array
from ofcs_ros.viz.framing import known_corners
from ofcs_ros.world.obstacles import FREE, OCCUPIED, OccupancyMap

MOST_PIXELS = 400_000
#: Any graphics card takes a texture this long.
_LONGEST_SIDE = 4096
#: Greys, from 0 to 255.
UNKNOWN, FLOOR, SEEN, SOLID = 33, 52, 92, 190


@dataclass(frozen=True, eq=False)
class Raster:
    """Its axes are the plane's, and `greys[0, 0]` has its lower left corner at `corner`."""

    greys: NDArray[np.uint8]
    resolution: float
    corner: Array


def raster(grid: OccupancyMap | None, seen: OccupancyMap | None) -> Raster:
    """Return the picture. With nothing to show, it is one speck."""
    layers = [(each, free) for each, free in ((grid, FLOOR), (seen, SEEN)) if each is not None]
    if not layers:
        return Raster(np.full((1, 1), FLOOR, np.uint8), 1e-3, np.zeros(2))
    corners = np.concatenate([known_corners(each) for each, _ in layers])
    lower, extent = corners.min(axis=0), np.ptp(corners, axis=0)
    resolution = min(each.resolution for each, _ in layers)
    while (
        size := np.ceil(extent / resolution - 1e-6).clip(1)
    ).prod() > MOST_PIXELS or size.max() > _LONGEST_SIDE:
        resolution *= 2
    width, height = map(int, size)
    greys = np.full((height, width), FLOOR if grid is None else UNKNOWN, np.uint8)
    for each, free in layers:
        kinds = _resampled(each, lower, resolution, (width, height))
        np.maximum(greys, np.array([0, free, SOLID], np.uint8)[kinds], out=greys)
    return Raster(greys, resolution, lower)


def _resampled(
    grid: OccupancyMap, lower: Array, resolution: float, size: tuple[int, int]
) -> NDArray[np.uint8]:
    """Return 0 for unknown, 1 for free and 2 for occupied. The thinnest wall stays."""
    block = math.ceil(resolution / grid.resolution - 1e-6)
    if (kinds := grid.derived.get(("kinds", block))) is None:
        kinds = (grid.cells.view(np.uint8) <= FREE) + np.uint8(2) * (grid.cells >= OCCUPIED)
        for axis in (0, 1) if block > 1 else ():
            kinds = np.maximum.reduceat(kinds, np.arange(0, kinds.shape[axis], block), axis)
        grid.derived["kinds", block] = kinds
    cos, sin = math.cos(grid.origin[2]), math.sin(grid.origin[2])
    turn = np.array([[cos, sin], [-sin, cos]]) / (block * grid.resolution)
    affine = np.column_stack((turn * resolution, turn @ (lower - grid.origin[:2])))
    return np.asarray(
        Image.fromarray(kinds).transform(size, Image.Transform.AFFINE, affine.ravel().tolist())
    )
