"""What the robot must stay clear of, as plain validated data.

Files and messages both end in these constructors, which raise `InputError`.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import shapely
from numpy.typing import NDArray

from ofcs_ros.robots.lengths import MAX_COORDINATE, as_coordinates, as_radius
from ofcs_ros.steering.checks import Array, InputError, as_array, as_positive
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world import limits

if TYPE_CHECKING:
    from ofcs_ros.world.sight import Sight

#: Occupancy up to which a cell is free, and from which it is occupied. Between, it is unknown.
FREE, OCCUPIED = 25, 65
#: Metres of area per perimeter. An outline this thin is a line, which rounding may make cross.
_FLAT = 1e-6

_Shape = TypeVar("_Shape", bound="_Moving")


def is_blocked(cells: NDArray[np.int8], unknown_is_free: bool) -> NDArray[np.bool_]:
    # Read as unsigned, the -1 of an unknown cell is 255.
    return cells >= OCCUPIED if unknown_is_free else cells.view(np.uint8) > FREE


@dataclass(frozen=True, eq=False, kw_only=True)
class _Moving:
    """At time t the shape is displaced by `velocity * t`, plus one Gaussian offset."""

    velocity: Array = field(default_factory=lambda: np.zeros(2))
    covariance: Array = field(default_factory=lambda: np.zeros((2, 2)))
    #: Neither moving nor uncertain.
    fixed: bool = field(init=False, repr=False)
    #: Seconds for which it has been moved on since it was reported.
    age: float = field(default=0.0, init=False, repr=False)

    def __post_init__(self) -> None:
        velocity = as_coordinates("velocity", self.velocity, (2,))
        covariance = as_positive("covariance", as_array("covariance", self.covariance, (2, 2)))
        fixed = not (velocity.any() or covariance.any())
        self.__dict__.update(velocity=velocity, covariance=covariance, fixed=fixed)

    def moved(self: _Shape, offset: Array) -> _Shape:
        raise NotImplementedError

    def later(self: _Shape, seconds: float) -> _Shape:
        """Return it as a report of it would be predicted, `seconds` on."""
        return unchecked(self.moved(self.velocity * seconds), age=self.age + seconds)


@dataclass(frozen=True, eq=False)
class Circle(_Moving):
    center: Array
    radius: float

    def __post_init__(self) -> None:
        super().__post_init__()
        center = as_coordinates("center", self.center, (2,))
        self.__dict__.update(center=center, radius=as_radius("radius", self.radius))

    def moved(self, offset: Array) -> Circle:
        return unchecked(self, center=self.center + offset)


@dataclass(frozen=True, eq=False)
class Polygon(_Moving):
    """A simple polygon, concave or not, in either winding. Repeated vertices are dropped.

    One vertex is a point. Two are a segment, and so are any number on one line.
    """

    vertices: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        count = len(self.vertices) if hasattr(self.vertices, "__len__") else 0
        if not 1 <= count <= limits.MAX_VERTICES:
            raise InputError("polygon", f"needs 1 to {limits.MAX_VERTICES} vertices, got {count}")
        vertices = as_coordinates("polygon", self.vertices, (None, 2))
        differs = (vertices != np.roll(vertices, -1, axis=0)).any(axis=1)
        vertices = vertices[differs] if differs.any() else vertices[:1]
        if len(vertices) >= 3 and not (shape := shapely.Polygon(vertices)).is_valid:
            hull = shape.convex_hull
            if hull.area > _FLAT * hull.length:
                raise InputError("polygon", f"crosses itself ({shapely.is_valid_reason(shape)})")
            corners = shapely.get_coordinates(hull)
            vertices = corners[:-1] if len(corners) > 2 else corners
        self.__dict__["vertices"] = vertices

    def moved(self, offset: Array) -> Polygon:
        return unchecked(self, vertices=self.vertices + offset)


Obstacle = Circle | Polygon


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """Cells as in `nav_msgs/OccupancyGrid`: 0 free, 100 occupied, -1 unknown.

    `cells[row, column]` has its lower left corner at `(column, row) * resolution` in the frame
    whose pose is `origin` (x, y, yaw). The robot never leaves the map.
    """

    cells: NDArray[np.int8]
    resolution: float
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)
    #: It grows or moves with the robot, so a route may lead through its unknown cells and off it.
    live: bool = False
    #: Pre-processing, kept for later plans on this object.
    derived: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        try:
            cells = np.asarray(self.cells)
        except ValueError:
            raise InputError("map.cells", "is not a rectangular array") from None
        if cells.ndim != 2 or not cells.size:
            raise InputError("map.cells", f"expected rows and columns, got shape {cells.shape}")
        if cells.size > limits.MAX_MAP_CELLS:
            cause = f"has {cells.size} cells, over the limit of {limits.MAX_MAP_CELLS}"
            raise InputError("map.cells", cause)
        if cells.dtype.kind not in "iu" or cells.min() < -1 or cells.max() > 100:
            raise InputError("map.cells", "must be whole numbers from -1 (unknown) to 100")
        resolution = float(as_coordinates("map.resolution", self.resolution, ()))
        if not 1e-6 <= resolution <= MAX_COORDINATE / max(cells.shape):
            raise InputError("map.resolution", f"must be a positive length, got {resolution:g}")
        cells = np.array(cells, np.int8, order="C")
        if 2 * cells.size > limits.MAX_MAP_EDGES:
            _check_edges(cells)
        self.__dict__.update(
            cells=cells,
            resolution=resolution,
            origin=tuple(as_coordinates("map.origin", self.origin, (3,)).tolist()),
        )


@dataclass(frozen=True, eq=False)
class World:
    """Everything in the way, at time 0. `bounds` is the lower and the upper corner."""

    obstacles: tuple[Obstacle, ...] = ()
    map: OccupancyMap | None = None
    bounds: Array | None = None
    unknown_is_free: bool = False
    #: The robot may leave the map.
    open_edge: bool = field(default=False, init=False)
    #: What a lidar has shown. All that it has not seen free is then in the way too.
    sight: Sight | None = field(default=None, init=False, repr=False)
    #: Pre-processing of the fixed parts, kept for later plans on this object.
    derived: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        obstacles = self.__dict__["obstacles"] = tuple(self.obstacles)
        _check_count(len(obstacles), limits.MAX_OBSTACLES, "obstacles")
        if not all(isinstance(obstacle, Obstacle) for obstacle in obstacles):
            raise InputError("obstacles", "must be circles and polygons")
        moving = sum(not obstacle.fixed for obstacle in obstacles)
        _check_count(moving, limits.MAX_MOVING, "moving or uncertain obstacles")
        vertices = sum(len(shape.vertices) for shape in obstacles if isinstance(shape, Polygon))
        _check_count(vertices, limits.MAX_TOTAL_VERTICES, "vertices")
        if self.bounds is not None:
            bounds = self.__dict__["bounds"] = as_coordinates("bounds", self.bounds, (2, 2))
            if not (bounds[0] < bounds[1]).all():
                raise InputError("bounds", "the lower corner must lie below and left of the upper")

    @property
    def empty(self) -> bool:
        return not self.obstacles and self.map is None and self.bounds is None and not self.sight

    @property
    def partly_known(self) -> bool:
        """Whether more of it comes to light as the robot moves."""
        return self.sight is not None or bool(self.map and self.map.live)

    def reported(self) -> World:
        """Return it without what a lidar has shown."""
        return unchecked(self, sight=None) if self.sight else self

    def hopeful(self) -> World:
        """Return what is reported, with unknown cells free, and the outside of a live map too."""
        if self.map is None or (self.unknown_is_free and self.open_edge == self.map.live):
            return self.reported()
        derived = self.derived.setdefault("hopeful", {})
        changes = {"unknown_is_free": True, "open_edge": self.map.live, "derived": derived}
        return unchecked(self, sight=None, **changes)

    def advanced(self, seconds: float) -> World:
        """Return the world whose time 0 is this one's time `seconds`."""
        if all(shape.fixed for shape in self.obstacles):
            return self
        later = (o if o.fixed else o.moved(o.velocity * seconds) for o in self.obstacles)
        return unchecked(self, obstacles=tuple(later))

    def sampled(self, random: np.random.Generator) -> World:
        """Return one true world: each uncertain obstacle at a place drawn from its Gaussian."""

        def drawn(shape: Obstacle) -> Obstacle:
            if shape.fixed:
                return shape
            offset = random.multivariate_normal(np.zeros(2), shape.covariance, method="eigh")
            # It stays `fixed = False`, so that the fixed parts' pre-processing still applies.
            return unchecked(shape.moved(offset), covariance=np.zeros((2, 2)))

        return unchecked(self, obstacles=tuple(drawn(shape) for shape in self.obstacles))

    def cold(self) -> World:
        """Return the same world with none of its pre-processing, for timing a cold plan."""
        return unchecked(self, derived={}, map=self.map and unchecked(self.map, derived={}))


def _check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError("obstacles", f"has {count} {what}, over the limit of {limit}")


def _check_edges(cells: NDArray[np.int8]) -> None:
    for unknown_is_free in (False, True):
        blocked = is_blocked(cells, unknown_is_free)
        edges = sum(np.count_nonzero(np.diff(blocked, axis=axis)) for axis in (0, 1))
        if edges > limits.MAX_MAP_EDGES:
            cause = f"has {edges} edges of blocked cells, over the limit of {limits.MAX_MAP_EDGES}"
            raise InputError("map.cells", cause)
