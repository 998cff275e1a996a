"""Outlines in the plane, and triangles that fill them. No Matplotlib here."""

from __future__ import annotations

import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.viz.body import UNIT_CIRCLE
from ofcs_ros.world.obstacles import Circle, Obstacle

SIGMAS = 3.0


def ellipse_outlines(means: Array, covariances: Array) -> Array:
    """Return the points of each finite 3-sigma ellipse. A singular one is a line or a dot."""
    finite = np.isfinite(means).all(axis=1) & np.isfinite(covariances).all(axis=(1, 2))
    variances, directions = np.linalg.eigh(covariances[finite])
    half_axes = directions * SIGMAS * np.sqrt(np.maximum(variances, 0))[:, None, :]
    outlines: Array = means[finite, None, :] + UNIT_CIRCLE @ half_axes.swapaxes(1, 2)
    return outlines


def obstacle_outline(obstacle: Obstacle, seconds: float = 0.0) -> Array:
    """Return the points of `obstacle` once it has moved for `seconds`."""
    if isinstance(obstacle, Circle):
        points = obstacle.center + obstacle.radius * UNIT_CIRCLE
    else:
        points = obstacle.vertices
    moved: Array = points + obstacle.velocity * seconds
    return moved


def filling(polygon: Array) -> Array:
    """Return triangles (count, 3, 2) that cover a simple polygon exactly, concave or not.

    Vertical lines through the vertices cut it into trapezoids, between alternate edges.
    """
    xs = np.unique(polygon[:, 0])
    first, second = polygon, np.roll(polygon, -1, axis=0)
    left, right = np.sort([first[:, 0], second[:, 0]], axis=0)
    strip, edge = np.nonzero((left <= xs[:-1, None]) & (right >= xs[1:, None]))
    x, (x0, y0), (dx, dy) = xs[[strip, strip + 1]], first[edge].T, (second - first)[edge].T
    y = y0 + (x - x0) / dx * dy
    sides = np.stack((x, y), axis=-1)[:, np.lexsort((y.sum(axis=0), strip))]
    return between(sides[:, 0::2], sides[:, 1::2])


def between(right: Array, left: Array) -> Array:
    """Return the triangles between pairs of segments, each given as (from and to, count, 2)."""
    halves = (right[0], right[1], left[1]), (right[0], left[1], left[0])
    return np.concatenate([np.stack(corners, axis=1) for corners in halves])


def band(path: Array, shapes: Array) -> Array:
    """Return triangles, which overlap, over the area that convex `shapes` sweep along `path`.

    `shapes[k]` are the corners at `path[k]`. The ends are rounded by the shapes themselves, and
    so is each sharp bend.
    """
    if len(path) < 2:
        return fans(shapes)
    strides = np.diff(path, axis=0)
    ahead = np.gradient(path, axis=0)
    sideways = (shapes @ (ahead[:, ::-1] * (-1, 1))[:, :, None])[..., 0]
    steps = np.arange(len(path))
    right, left = shapes[steps, sideways.argmin(axis=1)], shapes[steps, sideways.argmax(axis=1)]
    lengths = np.linalg.norm(strides, axis=1)
    sharp = (strides[1:] * strides[:-1]).sum(axis=1) < 0.9 * lengths[1:] * lengths[:-1]
    ribbon = between(np.array([right[:-1], right[1:]]), np.array([left[:-1], left[1:]]))
    return np.concatenate((ribbon, fans(shapes[[0, *np.flatnonzero(sharp)[:4] + 1, -1]])))


def fans(shapes: Array) -> Array:
    """Return the triangles of convex shapes (count, corners, 2)."""
    hubs = np.broadcast_to(shapes[:, :1], shapes[:, 2:].shape)
    return np.stack((hubs, shapes[:, 1:-1], shapes[:, 2:]), axis=2).reshape(-1, 3, 2)


def grown(shapes: Array, covariances: Array, corners: int) -> Array:
    """Return each shape's hull plus its 3-sigma ellipse, by the farthest point each way."""
    ways = UNIT_CIRCLE[:: len(UNIT_CIRCLE) // corners]
    farthest = np.take_along_axis(shapes, (shapes @ ways.T).argmax(axis=1)[..., None], axis=1)
    pull = ways @ covariances
    deviation = np.sqrt((pull * ways).sum(axis=-1, keepdims=True).clip(1e-300))
    return farthest + SIGMAS * pull / deviation
