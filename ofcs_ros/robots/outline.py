"""A robot's outline, with the measures that routes and corridors take of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from ofcs_ros.robots.limits import Robot
from ofcs_ros.steering.checks import Array


@dataclass(frozen=True, eq=False)
class Outline:
    """All that lies within `radius` of a polygon in the robot's frame. A disc's is one point."""

    polygon: Array
    radius: float
    #: The corners of its convex hull, which is what plans keep clear.
    corners: Array
    #: The two ends of its middle line, along the way that it drives.
    spine: Array
    #: How far it reaches to either side of that line, and from the point that it turns about.
    half_width: float
    reach: float

    @staticmethod
    def of(robot: Robot) -> Outline:
        if robot.footprint is None:
            point = np.zeros((1, 2))
            return Outline(point, robot.radius, point, np.zeros((2, 2)), robot.radius, robot.radius)
        polygon = np.array(robot.footprint)
        corners = np.array(shapely.Polygon(polygon).convex_hull.exterior.coords)[:-1]
        (back, right), (front, left) = polygon.min(axis=0), polygon.max(axis=0)
        spine = np.array([[back, 0.0], [front, 0.0]])
        reach = float(np.linalg.norm(polygon, axis=1).max())
        return Outline(polygon, 0.0, corners, spine, float(max(left, -right)), reach)


def placed(points: Array, poses: Array) -> Array:
    """Return `points` of the robot's frame at each pose (x, y, yaw), as (..., points, 2)."""
    cos, sin = np.cos(poses[..., 2:]), np.sin(poses[..., 2:])
    x, y = points.T
    return np.stack((cos * x - sin * y, sin * x + cos * y), axis=-1) + poses[..., None, :2]


def wrapped(angle: Array | float) -> Array:
    """Return the same angle in [-pi, pi)."""
    return (np.asarray(angle) + np.pi) % (2 * np.pi) - np.pi
