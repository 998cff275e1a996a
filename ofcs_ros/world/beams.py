"""From a scan to beams in the fixed frame: less the robot's own body, some noise, and strays."""

from __future__ import annotations

import collections
import math
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from ofcs_ros.robots.lidar import Lidar
from ofcs_ros.robots.outline import Outline
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import entry
from ofcs_ros.world.cells import SURFACE, THIN, UNSEEN, Cells
from ofcs_ros.world.scan import Scan
from ofcs_ros.world.tree import build_tree, distances

#: A return within its noise of the outline, or these metres, is from the robot itself.
_BODY_MARGIN = 0.005
#: Neighbouring returns are one surface within these metres, or this many spacings of the beams.
_LINK, _LINK_SPACINGS, _LONGEST_LINK = 0.06, 3.0, 0.25
#: Metres. What is narrower than the first, or has one beam, may be a stray. What is narrower than
#: the second can confirm such a return later.
_STRAY_WIDTH, _SMALL_WIDTH = 0.015, 0.1
#: It is believed if this many of the last scans had something small within `_LINK` of it, and
#: within what these radians of heading add.
_CONFIRMATIONS, _SCANS_KEPT, _HEADING_JITTER = 2, 4, 0.01
#: In the last metres of its range, a small error of the pose makes a beam miss a wall.
_FRINGE = 0.3
#: Metres: the leg of a chair.
_THINNEST = 0.03
#: Beams that tell nothing are taken for their neighbours, up to where they span these metres.
_BRIDGE = 0.08
NOTHING = np.zeros((0, 5))


class Beams(NamedTuple):
    """The beams that tell something, in counter-clockwise order. The first follows the last."""

    origin: Array  # (count, 2)
    direction: Array  # (count, 2)
    length: Array
    #: What it ends on, as a cell has it: a surface, something thin, or nothing that is seen.
    end: Cells
    #: The next beam ends on the same surface.
    linked: NDArray[np.bool_]
    #: How far the space between it and the next is clear, unless they are linked.
    between: Array
    #: Up to these lengths it would not have missed what is thin, and any other surface.
    sharp: float
    reach: float


class View(NamedTuple):
    """A lidar's field of view, on the robot."""

    position: Array
    middle: float
    half_width: float


class BeamReader:
    """Reads the scans of one lidar, in their order."""

    def __init__(self, lidar: Lidar, outline: Outline) -> None:
        self._lidar = lidar
        margin = outline.radius + max(_BODY_MARGIN, lidar.noise)
        corners = outline.polygon
        self._body = (
            shapely.Polygon(corners) if len(corners) > 2 else shapely.Point(corners[0])
        ).buffer(margin)
        shapely.prepare(self._body)
        self._small: collections.deque[Array] = collections.deque(maxlen=_SCANS_KEPT)

    def forget(self) -> None:
        self._small.clear()

    def view(self, scan: Scan) -> View:
        (first, last), mount = self._angles(scan)[[0, -1]], (scan.mount or [self._lidar.pose])[0]
        span = abs(last - first) + abs(scan.angle_increment)
        return View(np.array(mount[:2]), (first + last) / 2, span / 2)

    def read(
        self, scan: Scan, first: Array, last: Array, farthest: float, tracked: Array = NOTHING
    ) -> Beams | None:
        """Return the beams of a scan that began at the pose `first` and ended at `last`.

        They reach no further than `farthest`. None is for a scan that tells nothing. Returns
        within the capsules `tracked` leave no surface, since those are accounted for and will move.
        """
        (x, y, _), _ = scan.mount or (self._lidar.pose, False)
        angle, (length, hit) = self._angles(scan), scan.read(self._lidar)
        hit, length = hit & (length < farthest), np.minimum(length, farthest)
        ends = x + length * np.cos(angle), y + length * np.sin(angle)
        used = np.flatnonzero(
            ~(np.isnan(length) | (hit & shapely.intersects_xy(self._body, *ends)))
        )
        if len(used) < 2:
            return None
        used = used if angle[-1] > angle[0] else used[::-1]
        pose = first + (used / (len(angle) - 1))[:, None] * (last - first)
        cos, sin, angle = np.cos(pose[:, 2]), np.sin(pose[:, 2]), angle[used] + pose[:, 2]
        origin = pose[:, :2] + np.column_stack((cos * x - sin * y, sin * x + cos * y))
        direction, hit = np.column_stack((np.cos(angle), np.sin(angle))), hit[used]

        spacing, noise = abs(scan.angle_increment), self._lidar.noise
        length = _smoothed(length[used], hit, angle, noise)
        points = origin + length[:, None] * direction
        link = np.clip(_LINK_SPACINGS * spacing * length, _LINK, _LONGEST_LINK) + 3 * noise
        linked = hit & _next(hit) & (np.hypot(*(_next(points) - points).T) < link)
        gap = np.diff(angle, append=angle[0] + 2 * math.pi)
        linked &= gap < math.pi / 2
        width, sharp = _widths(linked) * spacing * length, _THINNEST / spacing
        if len(tracked):
            hit &= distances(build_tree(tracked, np.zeros(len(tracked), np.int64)), points)[0] > 0
        hit = hit & ~self._strays(points, length, hit, width)
        farthest = min(farthest, scan.range_max, self._lidar.range)
        reach = max(farthest - _FRINGE, farthest / 2)
        # A leg that walks out of that range must not leave a trail.
        thin = (width < _SMALL_WIDTH / 2) & (length < 0.8 * sharp)
        end = np.where(hit, np.where(thin, THIN, SURFACE), UNSEEN).astype(np.uint8)
        between = np.minimum(length, _next(length))
        skipped = gap > 1.5 * spacing
        between[skipped] = np.minimum(between[skipped], _BRIDGE / (gap[skipped] - spacing))
        return Beams(
            origin, direction, length, end, linked & hit & _next(hit), between, sharp, reach
        )

    def _angles(self, scan: Scan) -> Array:
        (_, _, yaw), flipped = scan.mount or (self._lidar.pose, self._lidar.upside_down)
        own = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        return yaw - own if flipped else yaw + own

    def _strays(
        self, points: Array, length: Array, hit: NDArray[np.bool_], width: Array
    ) -> NDArray[np.bool_]:
        """Return the returns that are not believed yet. They still hide what lies behind them."""
        doubted = hit & (width < _STRAY_WIDTH)
        places, radius = points[doubted], _LINK + _HEADING_JITTER * length[doubted]
        votes = sum((_near(places, radius, earlier) for earlier in self._small), 0 * radius)
        self._small.append(points[hit & (width < _SMALL_WIDTH)])
        doubted[doubted] = votes < _CONFIRMATIONS
        return doubted


def _widths(linked: NDArray[np.bool_]) -> np.ndarray:
    """Return how many spacings wide the surface of each beam is."""
    surface = np.cumsum(~np.roll(linked, 1))
    surface[surface == 0] = surface[-1]
    return np.bincount(surface)[surface] - 1


def _next(values: np.ndarray) -> np.ndarray:
    return np.concatenate((values[1:], values[:1]))


@entry
def _near(points: Array, radius: Array, others: Array) -> Array:
    """Return 1 for each point that has one of `others` within its radius, and else 0."""
    found = np.zeros(len(points))
    for i in range(len(points)):
        for j in range(len(others)):
            dx, dy = others[j, 0] - points[i, 0], others[j, 1] - points[i, 1]
            if dx * dx + dy * dy < radius[i] * radius[i]:
                found[i] = 1.0
                break
    return found


@entry
def _smoothed(length: Array, hit: NDArray[np.bool_], angle: Array, noise: float) -> Array:
    """Average each range with the pairs of neighbours that are no further off than its noise.

    A surface would otherwise lie where the nearest of its many noisy returns does.
    """
    out = np.empty(len(length))
    for i in range(len(length)):
        total, count = length[i], 1
        for k in range(1, min(i, len(length) - 1 - i, 8 if hit[i] else 0) + 1):
            left, right = length[i + k], length[i - k]
            if (
                not (hit[i + k] and hit[i - k])
                or (angle[i + k] - angle[i - k]) * length[i] > 4 * noise
            ):
                break
            if abs(left - length[i]) > 5 * noise or abs(right - length[i]) > 5 * noise:
                break
            total, count = total + left + right, count + 2
        out[i] = total / count
    return out
