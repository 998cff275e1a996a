"""What RViz shows of the planner: `plan`, `markers`, `planner_map` and `seen`."""

from __future__ import annotations

import time

import numpy as np
from nav_msgs.msg import OccupancyGrid, Path
from rclpy.node import Node
from visualization_msgs.msg import Marker

from ofcs_ros.estimation.readings import Estimate
from ofcs_ros.mission.events import State, Status
from ofcs_ros.mission.lookout import Lookout
from ofcs_ros.mission.mission import Mission
from ofcs_ros.nodes import qos
from ofcs_ros.nodes.messages import markers, outgoing
from ofcs_ros.planning.safety.corridor import Corridor
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.model import RobotModel
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Plan
from ofcs_ros.viz import body
from ofcs_ros.world.obstacles import OccupancyMap, World
from ofcs_ros.world.predictions import Predictions

_NAMESPACES = (
    *("floor", "bounds", "obstacles", "obstacle_motion", "corridor", "tube"),
    *("goal", "estimate", "estimate_ellipse", "status", "footprints", "route"),
    *("tracks", "predictions"),
)
_OBSTACLE = (0.85, 0.3, 0.25, 0.9)
_CORRIDOR = (0.3, 0.75, 0.45, 0.45)
_TUBE = (0.35, 0.65, 1.0, 0.7)
_ROUTE = (0.75, 0.55, 1.0, 0.8)
_TRACK, _PREDICTION = (0.95, 0.45, 0.75, 0.6), (0.95, 0.45, 0.75, 0.9)
_ESTIMATE = (1.0, 0.8, 0.2, 1.0)
_GOAL = (0.3, 0.9, 0.4, 0.9)
_PLAIN = (0.95, 0.95, 0.95, 1.0)
_TROUBLE = (1.0, 0.45, 0.35, 1.0)
_FLOOR = (0.25, 0.25, 0.27, 1.0)

_MOST_ELLIPSES, _MOST_REGIONS, _MOST_FOOTPRINTS, _MOST_ROUTE_POINTS = 40, 12, 10, 200
#: So many tracks, the nearest, get ellipses. All radii are drawn in steps of these metres.
_MOST_SPREADS, _RADIUS_STEP = 12, 0.05
#: Drawing shares the executor with the filter, so it gets a rate and a share of the time.
_PERIOD, _SHARE = 0.08, 0.1
#: The same for `seen`, whose cost grows with all that the lidar remembers.
_SEEN_PERIOD, _SEEN_SHARE = 1.0, 0.02


class View:
    def __init__(self, node: Node, frame: str, scenario: Scenario) -> None:
        self._node, self._frame, self._scenario = node, frame, scenario
        self._model = scenario.robot_model
        self._canvas = markers.Canvas(node, frame, _NAMESPACES)
        self._path = qos.publisher(node, Path, "plan", qos.LATCHED)
        self._map = qos.publisher(node, OccupancyGrid, "planner_map", qos.LATCHED)
        self._shown_map: OccupancyMap | None = None
        self._shown_route: object = None
        self._shown_path: object = None
        self._due = self._seen_due = 0.0
        self._seen = scenario.lidar and qos.publisher(node, OccupancyGrid, "seen", qos.LATCHED)
        self._shown_sight: object = None

    def update(self, mission: Mission, status: Status, now: float) -> None:
        """Draw if it is time to. A new route is sent at once."""
        route = (status.state, status.goal_count, mission.counts.plans)
        self._show_seen(mission.lookout, now)
        due = time.monotonic() >= self._due
        if not due and route == self._shown_route:
            return
        began = time.thread_time()
        plan = mission.remaining_plan()
        if (path := (route, plan and status.step)) != self._shown_path:
            self._shown_route, self._shown_path = route, path
            means = plan.mean if plan else ()
            self._path.publish(outgoing.path(self._frame, now, means, self._model))
        if due:
            self._draw(mission, status, plan, now)
            self._due = time.monotonic() + max(_PERIOD, (time.thread_time() - began) / _SHARE)

    def close(self) -> None:
        self._path.publish(outgoing.path(self._frame, 0.0, (), self._model))
        self._canvas.close()
        qos.retire(self._node, self._path)
        self._node.destroy_publisher(self._map)
        if self._seen:
            self._node.destroy_publisher(self._seen)

    def _show_seen(self, lookout: Lookout | None, now: float) -> None:
        if not (lookout and self._seen) or time.monotonic() < self._seen_due:
            return
        if lookout.sight is self._shown_sight or not self._seen.get_subscription_count():
            return
        began, self._shown_sight = time.thread_time(), lookout.sight
        if (grid := lookout.survey.picture()) is not None:
            self._seen.publish(outgoing.occupancy_grid(outgoing.header(self._frame, now), grid))
        pause = max(_SEEN_PERIOD, (time.thread_time() - began) / _SEEN_SHARE)
        self._seen_due = time.monotonic() + pause

    def _draw(self, mission: Mission, status: Status, plan: Plan | None, now: float) -> None:
        world = mission.world_at(now)
        if world.map is not None and world.map is not self._shown_map:
            self._shown_map = world.map
            self._map.publish(outgoing.occupancy_grid(outgoing.header(self._frame, now), world.map))
        if not self._canvas.watched or not self._model.has_position:
            return
        belief, model = mission.estimate, self._model
        here = model.position(belief.mean if belief else self._scenario.start.mean)
        goal = here if status.goal is None else model.position(status.goal)
        picture = _scenery(world, here, goal) | _robot(belief, status, here, self._scenario)
        if plan is not None:
            path, spread = body.in_plane(model, plan.mean, plan.state_covariance)
            picture["tube"] = _tube(path, spread)
            if model.has_heading:
                poses = model.pose(plan.mean)[_some(len(path), _MOST_FOOTPRINTS)]
                picture["footprints"] = _footprints(model, poses, _TUBE, 0.02)
            if len(mission.corridor.step):
                picture["corridor"] = _corridor(mission.corridor, path, status.step)
        if (route := mission.route) is not None:
            points = route[_some(len(route), _MOST_ROUTE_POINTS), :2]
            picture["route"] = markers.line(points, _ROUTE, 0.025, 0.03)
        if predictions := mission.predictions(now):
            picture |= _tracks(predictions, here)
        self._canvas.show(picture)


def _scenery(world: World, here: Array, goal: Array) -> dict[str, list[Marker]]:
    shapes = markers.nearest(world.obstacles, here)
    moving = [shape for shape in shapes if not shape.fixed]
    motion = [markers.middle(shape) + np.outer([0, 1], shape.velocity) for shape in moving]
    motion += [markers.ellipse(markers.middle(shape), shape.covariance) for shape in moving]
    picture = {
        "obstacles": markers.obstacles(shapes, _OBSTACLE),
        "obstacle_motion": markers.outlines(motion, _PLAIN, 0.02, 0.25),
    }
    if world.bounds is None:
        lower = 5 * np.floor(np.minimum(here, goal) / 5) - 10
        upper = 5 * np.ceil(np.maximum(here, goal) / 5) + 10
    else:
        lower, upper = world.bounds
        corners = np.array([lower, (upper[0], lower[1]), upper, (lower[0], upper[1])])
        picture["bounds"] = markers.outlines([corners], _PLAIN, 0.04, 0.02)
    if world.map is None:
        # "Publish Point" works only on something drawn.
        picture["floor"] = [markers.slab(lower, upper, _FLOOR, -0.02)]
    return picture


def _tracks(predictions: Predictions, here: Array) -> dict[str, list[Marker]]:
    ends = (
        predictions.capsules[:, :4].reshape(-1, 2, 2) + predictions.at(np.zeros(1))[0][0, :, None]
    )
    sizes = np.ceil(predictions.capsules[:, 4] / _RADIUS_STEP - 1e-9)
    is_disc = (ends[:, 0] == ends[:, 1]).all(axis=1)
    bodies = markers.segments(ends[~is_disc], _TRACK, 0.06, 0.03)
    for size in np.unique(sizes[is_disc]):
        bodies += markers.balls(
            ends[is_disc & (sizes == size), 0], size * _RADIUS_STEP, _TRACK, 0.0
        )
    paths, spreads = body.predicted_paths(predictions, here)
    near, far = paths[:_MOST_SPREADS], paths[_MOST_SPREADS:]
    steps = np.stack((near[:, :-1], near[:, 1:]), axis=2).reshape(-1, 2, 2)
    ways = markers.segments(np.concatenate((steps, far[:, [0, -1]])), _PREDICTION, 0.025, 0.03)
    rings = map(
        markers.ellipse, near[:, 1:].reshape(-1, 2), spreads[:_MOST_SPREADS, 1:].reshape(-1, 2, 2)
    )
    return {"tracks": bodies, "predictions": ways + markers.outlines(rings, _TRACK, 0.012, 0.02)}


def _robot(
    belief: Estimate | None, status: Status, here: Array, scenario: Scenario
) -> dict[str, list[Marker]]:
    model, words = scenario.robot_model, status.state.value
    if status.state is State.MOVING:
        words += f"\n{status.distance:.1f} m, risk {status.remaining_risk:.2g}"
    troubled = status.state in (State.BLOCKED, State.NO_DATA, State.FAILED)
    if troubled:
        words += f"\n{status.cause.value}"
    above = here + np.array([0.0, model.outline.reach + 0.5])
    picture = {"status": [markers.text(above, words, _TROUBLE if troubled else _PLAIN, 0.25)]}
    if status.goal is not None and status.state is not State.IDLE:
        picture["goal"] = [markers.disc(model.position(status.goal), 0.12, _GOAL, 0.02)]
        if model.has_heading and scenario.heading_tolerance < np.pi:
            picture["goal"] += _footprints(model, model.pose(status.goal[None]), _GOAL, 0.03)
    if belief is not None:
        pose = model.pose(belief.mean)
        if model.delay:  # the estimate is that far ahead of the robot
            pose = pose - model.delay * model.pose_rate(belief.mean)
        _, (covariance,) = body.in_plane(model, belief.mean[None], belief.covariance[None])
        spread = markers.ellipse(pose[:2], covariance)
        picture["estimate"] = [markers.disc(pose[:2], 0.04, _ESTIMATE, 0.2)]
        picture["estimate_ellipse"] = markers.outlines([spread], _ESTIMATE, 0.015, 0.2)
        if model.has_heading:
            picture["estimate"] += _footprints(model, pose[None], _ESTIMATE, 0.2)
    return picture


def _footprints(model: RobotModel, poses: Array, colour: markers.Colour, z: float) -> list[Marker]:
    lines = (*body.footprints(model, poses), *body.heading_lines(model, poses))
    return markers.outlines(lines, colour, 0.012, z)


def _tube(path: Array, covariance: Array) -> list[Marker]:
    steps = _some(len(path), _MOST_ELLIPSES)
    ellipses = (markers.ellipse(path[k], covariance[k]) for k in steps)
    return markers.outlines(ellipses, _TUBE, 0.012, 0.02)


def _corridor(corridor: Corridor, path: Array, step: int) -> list[Marker]:
    steps = _some(len(path) - 1, _MOST_REGIONS)
    regions = (corridor.outline(step + k, path[k], reach=1.0) for k in steps)
    return markers.outlines(regions, _CORRIDOR, 0.015, 0.01)


def _some(count: int, most: int) -> range:
    """Return at most `most` steps, counted from the end so that they stay put on the way."""
    return range(count - 1, -1, -max(1, -(-count // most)))
