"""The part of the plane that a picture shows, for figures and for RViz. No Matplotlib here."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ofcs_ros.planning.scenario import Constraint, Scenario
from ofcs_ros.robots.outline import placed
from ofcs_ros.steering.checks import Array
from ofcs_ros.viz.body import in_plane
from ofcs_ros.viz.outlines import ellipse_outlines, obstacle_outline
from ofcs_ros.world.obstacles import Obstacle, OccupancyMap

#: An obstacle, and the time in seconds at which it is where its fields say.
Timed = tuple[float, Obstacle]

#: The pixels that the window of config/ofcs.rviz has for the world, less those for the legend.
_SCREEN = np.array([880, 560])
#: Metres. A goal can be clicked anywhere, so RViz shows some floor around the smallest mission.
_LEAST_FLOOR = 4.0
_MOST_WALLS = 100


def timed_obstacles(scenario: Scenario) -> list[Timed]:
    return [*((0.0, obstacle) for obstacle in scenario.world.obstacles), *scenario.appearing]


def view_of(scenario: Scenario, paths: Sequence[Array] = (), room: float = 1.0) -> Array:
    """Return the corners of a view of `paths` in the plane, with the world that is near them.

    The world is taken in as far as `room` times the size of the mission.
    """
    start, goal, model = scenario.start, scenario.goal, scenario.robot_model
    spreads = np.array([start.estimate_covariance + start.error_covariance, goal.covariance])
    ends, spreads = in_plane(model, np.array([start.mean, goal.mean]), spreads)
    points = np.concatenate([ends, scenario.waypoints, *(path.reshape(-1, 2) for path in paths)])
    # A goal that allows any spread must not shrink the path to a dot.
    view = _grown(box(points), ellipse_outlines(ends, spreads), at_most=0.5)
    view += model.outline.reach * np.array([[-1], [1]])
    world = scenario.world
    if world.bounds is not None:
        view = _grown(view, world.bounds, at_most=room)
    elif world.map is not None:
        view = _grown(view, known_corners(world.map), at_most=room)
    elif shapes := [*(shape for _, shape in timed_obstacles(scenario)), *scenario.hidden]:
        view = _grown(view, np.concatenate(list(map(obstacle_outline, shapes))), at_most=0.4 * room)
    size = view[1] - view[0]
    longest = size.max() or 1.0
    size = np.maximum(size, longest * np.array([0.45, 0.25])) + 0.04 * longest
    corners: Array = view.mean(axis=0) + size * np.array([[-0.5], [0.5]])
    return corners


def box(points: Array) -> Array:
    points = points.reshape(-1, 2)
    points = points[np.isfinite(points).all(axis=1)]
    return np.array([points.min(axis=0), points.max(axis=0)])


def _grown(view: Array, points: Array, at_most: float) -> Array:
    """Return `view` grown toward `points`, by `at_most` times its size or a few metres."""
    reach = max(at_most * (view[1] - view[0]).max(), 4 * at_most)
    return box(np.vstack((view, np.clip(box(points), view[0] - reach, view[1] + reach))))


def known_corners(grid: OccupancyMap) -> Array:
    """Return the box around a map's known cells. Saved maps often have a wide unknown margin."""
    if "known corners" not in grid.derived:
        known = grid.cells >= 0 if grid.cells.max() >= 0 else grid.cells < 0
        xs, ys = (np.flatnonzero(known.any(axis=axis))[[0, -1]] + (0, 1) for axis in (0, 1))
        corners = grid.resolution * np.array([(x, y) for x in xs for y in ys])
        grid.derived["known corners"] = box(placed(corners, np.array(grid.origin)))
    return grid.derived["known corners"]


def screen_view(scenario: Scenario) -> Array:
    """Return the corners of RViz's first view: the whole world, unless it dwarfs the mission."""
    model, start = scenario.robot_model, scenario.start.mean
    if not model.has_position:
        return _LEAST_FLOOR * np.array([[-0.5, -0.5], [0.5, 0.5]])
    coasted = model.position(start) + (model.velocity(start) if model.has_velocity else 0)
    view = view_of(scenario, [coasted], room=8.0)
    size = np.maximum(view[1] - view[0], _LEAST_FLOOR)
    return view.mean(axis=0) + size * np.array([[-0.5], [0.5]])


def pixel_of(view: Array) -> float:
    """Return the metres that a pixel spans in RViz when it shows `view`."""
    return float(((view[1] - view[0]) / _SCREEN).max())


def walls(scenario: Scenario, view: Array) -> Iterator[tuple[Constraint, Array, Array]]:
    """Yield each constraint on position alone, its line across `view`, and the area beyond it."""
    middle, reach = view.mean(axis=0), np.linalg.norm(view[1] - view[0])
    position = scenario.robot_model.position
    planar = [
        wall
        for wall in scenario.state_constraints
        if np.count_nonzero(position(wall.normal)) == np.count_nonzero(wall.normal)
    ]
    for wall in planar[:_MOST_WALLS]:
        length = np.linalg.norm(wall.normal)
        out = position(wall.normal) / length
        foot = middle + out * np.clip(wall.offset / length - out @ middle, -reach, reach)
        line = foot + reach * np.array([[-out[1], out[0]], [out[1], -out[0]]])
        yield wall, line, np.vstack((line, line[::-1] + 2 * reach * out))
