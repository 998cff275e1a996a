"""Simple obstacles that cover others, for shapes that cannot be used as they are."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from ofcs_ros.robots.lengths import MAX_COORDINATE
from ofcs_ros.steering.checks import Array
from ofcs_ros.world import limits
from ofcs_ros.world.obstacles import Circle, Obstacle, Polygon

#: A polygon around the unit circle. With this many sides it is at most 2% wider.
_SIDES = 16
_ANGLES = 2 * np.pi * np.arange(_SIDES) / _SIDES
_AROUND_CIRCLE = np.column_stack((np.cos(_ANGLES), np.sin(_ANGLES))) / math.cos(math.pi / _SIDES)
#: An obstacle that has to count as fixed covers this many standard deviations of its place,
#: and its way for this many seconds, which is time for a new report.
_SIGMAS, _SECONDS_AHEAD = 4.0, 1.0
#: Metres. Merging starts with squares of this side, and doubles it until few enough are left.
_FIRST_SQUARE = 0.05


class Size(NamedTuple):
    """The counts that a world limits."""

    obstacles: int
    moving: int
    vertices: int

    @classmethod
    def of(cls, shapes: Sequence[Obstacle]) -> Size:
        vertices = sum(len(shape.vertices) for shape in shapes if isinstance(shape, Polygon))
        return cls(len(shapes), sum(not shape.fixed for shape in shapes), vertices)

    @classmethod
    def left_by(cls, shapes: Sequence[Obstacle]) -> Size:
        most = (limits.MAX_OBSTACLES, limits.MAX_MOVING, limits.MAX_TOTAL_VERTICES)
        return cls(*(limit - used for limit, used in zip(most, cls.of(shapes), strict=True)))


def hull(points: Array, margin: float = 0.0, **motion: Array) -> Polygon:
    """Return a convex polygon that holds all within `margin` of `points`."""
    corners = _convex(points)
    if margin:
        corners = _convex((corners[:, None] + margin * _AROUND_CIRCLE).reshape(-1, 2))
    if len(corners) > limits.MAX_VERTICES:
        return _box(corners.min(axis=0), corners.max(axis=0), **motion)
    return Polygon(_convex(corners.clip(-MAX_COORDINATE, MAX_COORDINATE)), **motion)


def within(shapes: Sequence[Obstacle], most: Size) -> tuple[Obstacle, ...]:
    """Return obstacles that cover `shapes` and keep to `most`, or one box if nothing would.

    The fastest go on moving, and the others become fixed. If that is not enough, fixed
    neighbours merge into boxes.
    """
    fixed = [shape for shape in shapes if shape.fixed]
    moving: list[Obstacle] = []
    # Moving shapes get half of each count at most, so that the boxes have the rest.
    places, vertices = min(most.moving, most.obstacles // 2), most.vertices // 2
    for shape in sorted(shapes, key=lambda shape: -math.hypot(*shape.velocity)):
        if shape.fixed:
            continue
        needed = Size.of([shape]).vertices
        if len(moving) < places and needed <= vertices:
            moving.append(shape)
            vertices -= needed
        else:
            fixed.append(_box(*_extent(shape)))
    used, size = Size.of(moving), Size.of(fixed)
    places, vertices = most.obstacles - used.obstacles, most.vertices - used.vertices
    if size.obstacles > places or size.vertices > vertices:
        # Half of what is left, so that another source still finds some.
        fixed = _merged(fixed, max(min(places, vertices // 4) // 2, 1))
    return (*moving, *fixed)


def _merged(shapes: Sequence[Obstacle], count: int) -> list[Obstacle]:
    """Return at most `count` boxes, each around the shapes whose middles share a grid square."""
    lower, upper = np.array([_extent(shape) for shape in shapes]).swapaxes(0, 1)
    middles = (lower + upper) / 2
    middles -= middles.min(axis=0)
    side = _FIRST_SQUARE
    while len((found := np.unique(middles // side, axis=0, return_inverse=True))[0]) > count:
        side *= 2
    squares, square = found
    low, high = np.full_like(squares, np.inf), np.full_like(squares, -np.inf)
    np.minimum.at(low, square.ravel(), lower)
    np.maximum.at(high, square.ravel(), upper)
    return [_box(*corners) for corners in zip(low, high, strict=True)]


def _extent(shape: Obstacle) -> tuple[Array, Array]:
    if isinstance(shape, Circle):
        lower, upper = shape.center - shape.radius, shape.center + shape.radius
    else:
        lower, upper = shape.vertices.min(axis=0), shape.vertices.max(axis=0)
    if shape.fixed:
        return lower, upper
    spread = _SIGMAS * np.sqrt(np.abs(shape.covariance.diagonal()))
    way = _SECONDS_AHEAD * shape.velocity
    return lower - spread + np.minimum(way, 0), upper + spread + np.maximum(way, 0)


def _box(lower: Array, upper: Array, **motion: Array) -> Polygon:
    (x0, y0), (x1, y1) = np.clip((lower, upper), -MAX_COORDINATE, MAX_COORDINATE)
    return Polygon(np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]), **motion)


def _convex(points: Array) -> Array:
    outline = shapely.convex_hull(shapely.multipoints(points))
    corners: Array = shapely.get_coordinates(outline)
    return corners[:-1] if len(corners) > 2 else corners  # a ring repeats its first corner
