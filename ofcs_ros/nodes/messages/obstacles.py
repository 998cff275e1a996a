"""An `ObstacleArray` to shapes. Something is in the way even where its entry is malformed."""

from __future__ import annotations

from typing import Any

import numpy as np

from ofcs_ros.nodes.messages.frames import Transform
from ofcs_ros.robots.lengths import MAX_COORDINATE, as_coordinates
from ofcs_ros.steering.checks import LARGEST_NUMBER, Array, InputError, as_array, as_positive
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world import covers
from ofcs_ros.world.obstacles import Circle, Obstacle, Polygon
from ofcs_ros.world.sightings import ShapeSet

#: The source of the reports of the plant's simulated tracker.
TRACKER_SOURCE = "plant_tracker"
_CIRCLE = Circle(np.zeros(2), 0.0)


def read(message: Any, frame: Transform) -> ShapeSet:
    """Return the good shapes, and an error and any stand-ins for each bad one."""
    shapes: list[Obstacle] = []
    errors, unlocated = [], 0
    plain = _plain_circles(message.obstacles, frame)
    for index, entry in enumerate(message.obstacles):
        try:
            shapes.append(plain.get(index) or _obstacle(entry, frame))
        except InputError as error:
            stand_ins, located = _stand_ins(entry, frame)
            shapes += stand_ins
            unlocated += not located
            field = "vertices" if error.field == "polygon" else error.field
            remedy = "avoiding a stand-in" if located else "keeping this source's earlier shapes"
            errors.append(InputError(f"obstacles[{index}].{field}", f"{error.cause}; {remedy}"))
    return ShapeSet(tuple(shapes), unlocated, tuple(errors))


def _plain_circles(entries: Any, frame: Transform) -> dict[int, Circle]:
    """Return by index the circles that clearly pass the checks of `_obstacle`, all at once."""
    indices = [index for index, entry in enumerate(entries) if not entry.vertices]
    circles = [entries[index] for index in indices]
    lengths = np.reshape([(*_xyz(c.center), *_xyz(c.velocity), c.radius) for c in circles], (-1, 7))
    spreads = np.reshape([c.covariance for c in circles], (-1, 4))
    turn = frame.rotation[:2, :2]
    with np.errstate(all="ignore"):  # NaN fails each comparison
        centers, velocities = frame.place(lengths[:, :3]), lengths[:, 3:6] @ frame.rotation[:2].T
        good = (np.abs(np.hstack((lengths, centers, velocities))) <= MAX_COORDINATE).all(axis=1)
        good &= (lengths[:, 6] >= 0) & (np.abs(spreads) <= LARGEST_NUMBER / 2).all(axis=1)
        xx, xy, yx, yy = spreads.T
        most = np.sqrt(xx) * np.sqrt(yy)
        good &= (np.abs(xy) <= most) & (np.abs(xy - yx) <= 1e-12 * most)
        spreads = turn @ spreads.reshape(-1, 2, 2) @ turn.T
        spreads = (spreads + spreads.swapaxes(1, 2)) / 2
    moves = np.asarray(velocities.any(axis=1) | spreads.any(axis=(1, 2)))
    return {
        indices[row]: unchecked(
            _CIRCLE,
            center=centers[row],
            radius=float(circles[row].radius),
            velocity=velocities[row],
            covariance=spreads[row],
            fixed=not moves[row],
        )
        for row in np.flatnonzero(good).tolist()
    }


def _obstacle(entry: Any, frame: Transform) -> Obstacle:
    velocity = as_coordinates("velocity", _xyz(entry.velocity), (3,))
    motion = _motion(velocity, as_array("covariance", entry.covariance, (4,)), frame)
    if not entry.vertices:
        center = as_coordinates("center", _xyz(entry.center), (3,))
        return Circle(frame.place(center), entry.radius, **motion)
    if entry.radius != 0:
        raise InputError("radius", f"must be 0 for a polygon, got {entry.radius:g}")
    corners = as_coordinates("vertices", list(map(_xyz, entry.vertices)), (None, 3))
    return Polygon(frame.place(corners), **motion)


def _stand_ins(entry: Any, frame: Transform) -> tuple[list[Obstacle], bool]:
    """Return shapes that cover what a bad entry may mean, and whether its whole extent is known."""
    radius = abs(float(_or_zero(entry.radius, MAX_COORDINATE)))
    motion = _usable_motion(entry, frame)
    corners, center = _usable(entry.vertices, frame), _usable([entry.center], frame)
    shapes: list[Obstacle] = []
    if len(corners):
        shapes.append(covers.hull(corners, radius, **motion))
    # A polygon's radius may be a margin, or that of a circle: if its center was filled in.
    if len(center) and (not entry.vertices or (radius and any(_xyz(entry.center)))):
        shapes.append(Circle(center[0], radius, **motion))
    whole = len(corners) == len(entry.vertices) and radius == abs(entry.radius)
    return shapes, whole and bool(shapes)


def _usable(points: Any, frame: Transform) -> Array:
    """Return the places of those `geometry_msgs/Point`s that have one."""
    xyz = np.reshape(list(map(_xyz, points)), (-1, 3))
    xyz[:, 2] = _or_zero(xyz[:, 2], MAX_COORDINATE)
    places = frame.place(xyz[(np.abs(xyz) <= MAX_COORDINATE).all(axis=1)])
    return places[(np.abs(places) <= MAX_COORDINATE).all(axis=1)]


def _usable_motion(entry: Any, frame: Transform) -> dict[str, Array]:
    """Numbers that mean nothing count as 0. A bad covariance becomes a round one of its norm."""
    # Halved limits, so that the results are within the whole ones in any frame.
    velocity = _or_zero(_xyz(entry.velocity), MAX_COORDINATE / 2)
    covariance = _or_zero(entry.covariance, LARGEST_NUMBER / 2).reshape(2, 2)
    motion = _motion(velocity, covariance, frame)
    try:
        as_array("covariance", entry.covariance, (4,))
        as_positive("covariance", motion["covariance"])
    except InputError:
        motion["covariance"] = np.linalg.norm(covariance, 2) * np.eye(2)
    return motion


def _motion(velocity: Array, covariance: Array, frame: Transform) -> dict[str, Array]:
    turn = frame.rotation[:2, :2]
    return {
        "velocity": frame.rotation[:2] @ velocity,
        "covariance": turn @ covariance.reshape(2, 2) @ turn.T,
    }


def _or_zero(values: Any, limit: float) -> Array:
    return np.where(np.abs(values) <= limit, values, 0.0)


def _xyz(message: Any) -> tuple[float, float, float]:
    return message.x, message.y, message.z
