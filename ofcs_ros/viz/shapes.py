"""Ellipses and corridors on a figure. All points are (x, y), never whole states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ofcs_ros.steering.checks import Array
from ofcs_ros.viz.canvas import GREEN, Style
from ofcs_ros.viz.outlines import ellipse_outlines


def tint(color: str, strength: float) -> tuple[float, float, float]:
    """Return `color` mixed with white. Unlike transparency, overlaps do not darken."""
    red, green, blue = (1 - strength * (1 - channel) for channel in to_rgb(color))
    return red, green, blue


def draw_ellipses(
    axes: Axes,
    means: Array,
    covariances: Array,
    color: str,
    fill: float = 0.1,
    label: str | None = None,
) -> PolyCollection:
    """Draw the 3-sigma ellipse of each mean and covariance; `fill` is the opacity inside."""
    style: Style = {
        "facecolor": to_rgba(color, fill),
        "edgecolor": to_rgba(color, 0.7),
        "linewidth": 0.6,
    }
    ellipses = PolyCollection(list(ellipse_outlines(means, covariances)), zorder=4, **style)
    axes.add_collection(ellipses)
    axes.autoscale_view()
    if label:
        axes.fill([], [], label=label, **style)
    return ellipses


def draw_corridor(
    axes: Axes, outlines: Sequence[Array], path: Array, reach: float, part: str = "centre"
) -> None:
    """Draw the union of convex `outlines`, as far as it lies within `reach` of `path`."""
    hulls = [shapely.MultiPoint(points).convex_hull for points in outlines if len(points) >= 3]
    union = shapely.union_all([hull for hull in hulls if hull.area > 0])
    path = path[np.isfinite(path).all(axis=1)]
    if union.is_empty or len(path) < 2:
        return
    near = shapely.intersection(union, shapely.LineString(path).buffer(reach))
    rings = [
        Path(np.asarray(ring.coords), closed=True)
        for piece in shapely.get_parts(shapely.normalize(near))
        if piece.area > 0
        for ring in (piece.exterior, *piece.interiors)
    ]
    if rings:
        label = f"corridor of the {part}"
        style: Style = {
            "facecolor": tint(GREEN, 0.09),
            "edgecolor": tint(GREEN, 0.45),
            "linewidth": 0.6,
        }
        axes.add_patch(PathPatch(Path.make_compound_path(*rings), zorder=1, label=label, **style))


def spread_out(points: Array, gap: float) -> list[int]:
    """Return indices of `points`, the first and last among them, about `gap` or more apart.

    The choice starts from the end, so that it holds still while an animation uses a path up.
    """
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))[::-1].tolist()
    chosen = finite[:1]
    for index in finite[1:]:
        if np.linalg.norm(points[index] - points[chosen[-1]]) >= gap or index == finite[-1]:
            chosen.append(index)
    return chosen
