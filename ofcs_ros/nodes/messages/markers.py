"""RViz markers. Every one has a unit quaternion, finite points and no zero scale."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence

import numpy as np
import shapely
from geometry_msgs.msg import Point, Vector3
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ofcs_ros.nodes import qos
from ofcs_ros.steering.checks import Array
from ofcs_ros.viz.outlines import ellipse_outlines, filling
from ofcs_ros.world.obstacles import Circle, Obstacle, Polygon

Colour = tuple[float, float, float, float]

_THINNEST = 1e-3
#: Twice the area, in square metres, of a triangle that is left out.
_SLIVER = 1e-10
#: Metres: the width of an obstacle that is a line or a point.
_OBSTACLE_LINE = 0.06
_MOST_OBSTACLES = 500
#: A polygon with more is drawn as an outline.
_MOST_FILLED_VERTICES = 200
#: Of the corners that a figure gives an ellipse, every so many are drawn.
_SKIP = 3


class Canvas:
    """Publishes whole pictures on `markers`, and deletes what has left the picture."""

    def __init__(self, node: Node, frame: str, namespaces: Sequence[str]) -> None:
        self._node, self._frame = node, frame
        self._publisher = qos.publisher(node, MarkerArray, "markers", qos.LATCHED)
        self._namespaces = namespaces
        self._most: dict[str, int] = {}

    @property
    def watched(self) -> bool:
        return self._publisher.get_subscription_count() > 0

    def show(self, picture: dict[str, list[Marker]]) -> None:
        markers = []
        for namespace in self._namespaces:
            drawn = picture.get(namespace, [])
            # Deleted again in every picture, since RViz may miss any one of them.
            most = self._most[namespace] = max(self._most.get(namespace, 1), len(drawn))
            gone = [Marker(action=Marker.DELETE) for _ in range(len(drawn), most)]
            for number, marker in enumerate(drawn + gone):
                # The stamp stays zero: RViz then takes the latest transform, on any clock.
                marker.header.frame_id, marker.ns, marker.id = self._frame, namespace, number
                markers.append(marker)
        self._publisher.publish(MarkerArray(markers=markers))

    def close(self) -> None:
        if self._most:
            self.show({})
        qos.retire(self._node, self._publisher)


def ellipses(means: Array, covariances: Array) -> Array:
    """Return the corners of positions' 3-sigma ellipses. A singular one is flat."""
    return ellipse_outlines(means.reshape(-1, 2), covariances.reshape(-1, 2, 2))[:, ::_SKIP]


def disc(center: Array, radius: float, colour: Colour, height: float) -> Marker:
    marker = _marker(Marker.CYLINDER, colour, (2 * radius, 2 * radius, height))
    marker.pose.position = _points(center[None], height / 2)[0]
    return marker


def slab(lower: Array, upper: Array, colour: Colour, z: float) -> Marker:
    width, depth = upper - lower
    marker = _marker(Marker.CUBE, colour, (width, depth, _THINNEST))
    marker.pose.position = _points((lower + upper)[None] / 2, z)[0]
    return marker


def text(place: Array, words: str, colour: Colour, size: float) -> Marker:
    marker = _marker(Marker.TEXT_VIEW_FACING, colour, (size / 3, size, size))  # x: a space's width
    marker.pose.position = _points(place[None], 0.5)[0]
    marker.text = words
    return marker


def line(points: Array, colour: Colour, width: float, z: float) -> list[Marker]:
    """Return one open line, or nothing if there are too few points for RViz."""
    if len(points) < 2:
        return []
    marker = _marker(Marker.LINE_STRIP, colour, (width,) * 3)
    marker.points = _points(points, z)
    return [marker]


def outlines(shapes: Iterable[Array], colour: Colour, width: float, z: float) -> list[Marker]:
    """Return closed outlines as one marker, or nothing if there are none."""
    ends: list[Point] = []
    for shape in shapes:
        if len(shape) >= 2:
            corners = _points(shape, z)
            for edge in zip(corners, corners[1:] + corners[:1], strict=True):
                ends += edge
    marker = _marker(Marker.LINE_LIST, colour, (width,) * 3)
    marker.points = ends
    return [marker] if ends else []


def segments(ends: Array, colour: Colour, width: float, z: float) -> list[Marker]:
    """Return lines (count, 2, 2) as one marker, or nothing if there are none."""
    marker = _marker(Marker.LINE_LIST, colour, (width,) * 3)
    marker.points = _points(ends.reshape(-1, 2), z)
    return [marker] if len(ends) else []


def areas(triangles: Array, colour: Colour, z: float) -> list[Marker]:
    """Return triangles (count, 3, 2) as one marker, or nothing if there are none."""
    return _triangle_list(_corners(triangles, z), colour)


def balls(centers: Array, radius: float, colour: Colour, z: float) -> list[Marker]:
    """Return many of one size as one marker, or nothing if there are none."""
    marker = _marker(Marker.SPHERE_LIST, colour, (max(2 * radius, _OBSTACLE_LINE),) * 3)
    marker.points = _points(centers, z)
    return [marker] if len(centers) else []


def nearest(shapes: Sequence[Obstacle], here: Array) -> Sequence[Obstacle]:
    """Return as many of the obstacles as are worth drawing."""
    if len(shapes) <= _MOST_OBSTACLES:
        return shapes
    by_distance = sorted(shapes, key=lambda shape: float(np.linalg.norm(middle(shape) - here)))
    return by_distance[:_MOST_OBSTACLES]


def obstacles(shapes: Sequence[Obstacle], colour: Colour, height: float) -> list[Marker]:
    discs = [(shape.center, shape.radius) for shape in shapes if isinstance(shape, Circle)]
    polygons = [shape for shape in shapes if not isinstance(shape, Circle)]
    discs += [(shape.vertices[0], 0.0) for shape in polygons if len(shape.vertices) == 1]
    fills = [_filled(shape, height) for shape in polygons]
    lines = (shape.vertices for shape, fill in zip(polygons, fills, strict=True) if not fill)
    return [
        *_triangle_list([corner for fill in fills for corner in fill], colour),
        *outlines(lines, colour, _OBSTACLE_LINE, height),
        *(disc(center, radius or _OBSTACLE_LINE / 2, colour, height) for center, radius in discs),
    ]


@functools.lru_cache(maxsize=2 * _MOST_OBSTACLES)
def _filled(shape: Polygon, z: float) -> list[Point]:
    """Return the corners of its triangles, or none if it is too thin to be seen that way."""
    if not 3 <= len(shape.vertices) <= _MOST_FILLED_VERTICES:
        return []
    area = shapely.Polygon(shape.vertices)
    if area.area < area.length * _OBSTACLE_LINE / 4:
        return []
    return _corners(filling(shape.vertices), z)


def middle(shape: Obstacle) -> Array:
    return shape.center if isinstance(shape, Circle) else shape.vertices.mean(axis=0)


def _marker(kind: int, colour: Colour, scale: tuple[float, float, float]) -> Marker:
    x, y, z = _drawable(np.maximum(scale, _THINNEST), _THINNEST).tolist()
    r, g, b, a = colour
    return Marker(type=kind, color=ColorRGBA(r=r, g=g, b=b, a=a), scale=Vector3(x=x, y=y, z=z))


def _triangle_list(corners: list[Point], colour: Colour) -> list[Marker]:
    marker = _marker(Marker.TRIANGLE_LIST, colour, (1, 1, 1))
    marker.points = corners
    return [marker] if corners else []


def _corners(triangles: Array, z: float) -> list[Point]:
    """Each is turned to face up, or RViz would light its back. A shared corner is made once."""
    corners = _drawable(triangles, 0.0) @ (1, 1j)
    turn = ((corners[:, 1] - corners[:, 0]).conj() * (corners[:, 2] - corners[:, 0])).imag
    corners = np.where(turn[:, None] < 0, corners[:, ::-1], corners)[np.abs(turn) > _SLIVER]
    distinct, indices = np.unique(corners.ravel(), return_inverse=True)
    points = _points(np.column_stack((distinct.real, distinct.imag)), z)
    return [points[index] for index in indices.tolist()]


def _points(points: Array, z: float) -> list[Point]:
    return [Point(x=x, y=y, z=z) for x, y in _drawable(points, 0.0).tolist()]


def _drawable(values: Array, instead: float) -> Array:
    """RViz works in single precision, and drops a marker with a number that is not finite."""
    return np.nan_to_num(np.asarray(values, np.float64), nan=instead).clip(-1e15, 1e15)
