"""The planner's markers: where the robot may be, where it may go, and what it keeps clear of."""

from __future__ import annotations

import numpy as np
from visualization_msgs.msg import Marker

from ofcs_ros.mission.events import State, Status
from ofcs_ros.mission.mission import Mission
from ofcs_ros.nodes.messages import markers
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.model import RobotModel
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Plan
from ofcs_ros.viz import body, framing, outlines, raster
from ofcs_ros.world.obstacles import OccupancyMap, World
from ofcs_ros.world.predictions import Predictions

Picture = dict[str, list[Marker]]

NAMESPACES = (
    *("floor", "bounds", "walls", "obstacles", "obstacle_motion", "corridor", "sweep", "tube"),
    *("goal", "waypoints", "estimate", "estimate_ellipse", "status", "footprints", "route"),
    *("tracks", "predictions", "legend"),
)
# Areas are opaque, and lie at heights of their own: overlaps of clear ones would show as stripes.
_OBSTACLE = (0.85, 0.3, 0.25, 1.0)
_CORRIDOR = (0.3, 0.75, 0.45, 0.35)
_SWEEP, _TUBE, _TUBE_LINE = (0.13, 0.27, 0.5, 1.0), (0.2, 0.55, 1.0, 1.0), (0.65, 0.83, 1.0, 1.0)
_ROUTE = (0.75, 0.55, 1.0, 1.0)
_TRACK, _PREDICTION = (0.95, 0.45, 0.75, 0.6), (0.95, 0.45, 0.75, 1.0)
_BODY, _ESTIMATE = (0.55, 0.4, 0.05, 1.0), (1.0, 0.8, 0.2, 1.0)
_GOAL = (0.3, 0.9, 0.4, 1.0)
_PLAIN, _TROUBLE = (0.95, 0.95, 0.95, 1.0), (1.0, 0.45, 0.35, 1.0)
_PLATE = (0.1, 0.1, 0.1, 0.7)
_FLOOR = (raster.FLOOR / 255, raster.FLOOR / 255, raster.FLOOR / 255, 1.0)
_LEGEND = {
    "estimate": ("estimate", _ESTIMATE),
    "tube": ("position, 3 sigma", _TUBE),
    "sweep": ("body, 3 sigma", (0.45, 0.56, 0.85, 1.0)),
    "route": ("hoped-for route", _ROUTE),
    "predictions": ("predictions", _PREDICTION),
}

_MOST_ELLIPSES, _MOST_BAND_STEPS, _MOST_REGIONS, _MOST_FOOTPRINTS = 12, 60, 6, 6
_MOST_ROUTE_POINTS, _MOST_WAYPOINTS, _BAND_CORNERS = 200, 30, 16
#: So many tracks, the nearest, get ellipses. All radii are drawn in steps of these metres.
_MOST_SPREADS, _RADIUS_STEP = 12, 0.05
#: Pixels.
_TEXT, _LEGEND_PITCH = 16, 170
#: Metres a pixel, at most, on a map from the topic. Of a whole building, one looks at a part.
_COARSEST = 0.03


class Painter:
    """Lines and letters are sized in the pixels of RViz's first view."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._model = scenario, scenario.robot_model
        self._view = framing.screen_view(scenario)
        self._pixel = framing.pixel_of(self._view)
        self._framed = scenario.world.map
        self._explained = {"estimate", "tube", "sweep"}

    def scene(self, mission: Mission, world: World, status: Status, now: float) -> Picture:
        """Return all but the robot."""
        belief, model = mission.estimate, self._model
        self._frame(world.map)
        here = model.position(belief.mean if belief else self._scenario.start.mean)
        goal = here if status.goal is None else model.position(status.goal)
        picture = self._scenery(world, here, goal) | self._goal(status, mission.waypoints)
        if (plan := mission.remaining_plan()) is not None:
            picture |= self._plan(plan, mission.robot)
            if len(mission.corridor.step):
                steps, path = _some(len(plan.mean) - 1, _MOST_REGIONS), model.position(plan.mean)
                regions = (mission.corridor.outline(status.step + k, path[k], 1.0) for k in steps)
                picture["corridor"] = markers.outlines(regions, _CORRIDOR, self._pixel, 0.005)
        if (route := mission.route) is not None:
            points = route[_some(len(route), _MOST_ROUTE_POINTS), :2]
            picture["route"] = markers.line(points, _ROUTE, 2.5 * self._pixel, 0.06)
        if predictions := mission.predictions(now):
            picture |= self._tracks(predictions, here)
        return picture | self._legend(picture)

    def robot(self, mission: Mission, status: Status) -> Picture:
        """Return the estimate, and the label over it."""
        belief, model, pixel = mission.estimate, self._model, self._pixel
        state = belief.mean if belief else self._scenario.start.mean
        # The estimate is ahead of the robot by the dead time.
        pose = model.pose(state) - (model.delay * model.pose_rate(state) if model.delay else 0)
        troubled = status.state in (State.BLOCKED, State.NO_DATA, State.FAILED)
        above = pose[:2] + np.array([0.0, model.outline.reach + 2.5 * _TEXT * pixel])
        colour = _TROUBLE if troubled else _PLAIN
        words = label(status)
        lines = words.splitlines()
        plate = _TEXT * pixel * np.array([0.21 * max(map(len, lines)) + 0.3, 0.55 * len(lines)])
        picture = {
            "status": [
                markers.text(above, words, colour, _TEXT * pixel),
                markers.slab(above - plate, above + plate, _PLATE, 0.45),
            ]
        }
        if belief is not None:
            _, covariance = body.in_plane(mission.robot, belief.mean[None], belief.covariance[None])
            ellipse = markers.ellipses(pose[:2], covariance)
            picture["estimate_ellipse"] = markers.outlines(ellipse, _ESTIMATE, 1.5 * pixel, 0.3)
            picture["estimate"] = [
                markers.disc(pose[:2], 1.5 * pixel, _ESTIMATE, 0.3),
                *markers.areas(outlines.filling(body.footprints(model, pose)), _BODY, 0.08),
                *self._footprints(pose[None], _ESTIMATE, 2, 0.25),
            ]
        return picture

    def _frame(self, grid: OccupancyMap | None) -> None:
        if grid is not None and grid is not self._framed:
            self._framed, self._view = grid, framing.known_corners(grid)
            self._pixel = min(framing.pixel_of(self._view), _COARSEST)

    def _scenery(self, world: World, here: Array, goal: Array) -> Picture:
        shapes, pixel = markers.nearest(world.obstacles, here), self._pixel
        moving = [shape for shape in shapes if not shape.fixed]
        middles = np.array([markers.middle(shape) for shape in moving]).reshape(-1, 2)
        motion = [markers.middle(shape) + np.outer([0, 1], shape.velocity) for shape in moving]
        motion += list(markers.ellipses(middles, np.array([shape.covariance for shape in moving])))
        walls = np.array([line for _, line, _ in framing.walls(self._scenario, self._view)])
        picture = {
            "obstacles": markers.obstacles(shapes, _OBSTACLE, 0.2),
            "obstacle_motion": markers.outlines(motion, _PLAIN, 1.5 * pixel, 0.25),
            "walls": markers.segments(walls, _OBSTACLE, 4 * pixel, 0.2),
        }
        if world.bounds is None:
            lower = 5 * np.floor(np.minimum(here, goal) / 5) - 10
            upper = 5 * np.ceil(np.maximum(here, goal) / 5) + 10
        else:
            lower, upper = world.bounds
            corners = np.array([lower, (upper[0], lower[1]), upper, (lower[0], upper[1])])
            picture["bounds"] = markers.outlines([corners], _PLAIN, 3 * pixel, 0.04)
        if world.map is None:
            # "Publish Point" works only on something drawn.
            picture["floor"] = [markers.slab(lower, upper, _FLOOR, -0.3)]
        return picture

    def _goal(self, status: Status, waypoints: Array) -> Picture:
        if status.goal is None or status.state is State.IDLE:
            return {}
        model, scenario = self._model, self._scenario
        goal = [markers.disc(model.position(status.goal), 7 * self._pixel, _GOAL, 0.07)]
        if model.has_heading and scenario.heading_tolerance < np.pi:
            goal += self._footprints(model.pose(status.goal[None]), _GOAL, 2, 0.07)
        ring = scenario.waypoint_tolerance * body.UNIT_CIRCLE[::2]
        rings = waypoints[:_MOST_WAYPOINTS, None] + ring
        return {"goal": goal, "waypoints": markers.outlines(rings, _GOAL, 2 * self._pixel, 0.07)}

    def _plan(self, plan: Plan, model: RobotModel) -> Picture:
        steps = sorted({0, *_some(len(plan.mean), _MOST_BAND_STEPS)})
        path, spread = body.in_plane(model, plan.mean[steps], plan.state_covariance[steps])
        poses, few = model.pose(plan.mean[steps]), _some(len(steps), _MOST_ELLIPSES)
        tube = outlines.band(path, outlines.grown(path[:, None], spread, _BAND_CORNERS))
        bodies = outlines.grown(body.footprints(model, poses), spread, _BAND_CORNERS)
        ellipses = markers.ellipses(path[few], spread[few])
        picture = {
            "tube": markers.outlines(ellipses, _TUBE_LINE, self._pixel, 0.03)
            + markers.areas(tube, _TUBE, 0.02),
            "sweep": markers.areas(outlines.band(path, bodies), _SWEEP, 0.01),
        }
        if model.has_heading:
            few = _some(len(steps), _MOST_FOOTPRINTS)
            picture["footprints"] = self._footprints(poses[few], _TUBE_LINE, 1, 0.03)
        return picture

    def _tracks(self, predictions: Predictions, here: Array) -> Picture:
        offsets, pixel = predictions.at(np.zeros(1))[0][0, :, None], self._pixel
        ends = predictions.capsules[:, :4].reshape(-1, 2, 2) + offsets
        sizes = np.ceil(predictions.capsules[:, 4] / _RADIUS_STEP - 1e-9)
        is_disc = (ends[:, 0] == ends[:, 1]).all(axis=1)
        bodies = markers.segments(ends[~is_disc], _TRACK, 3 * pixel, 0.1)
        for size in np.unique(sizes[is_disc]):
            centers = ends[is_disc & (sizes == size), 0]
            bodies += markers.balls(centers, size * _RADIUS_STEP, _TRACK, 0.1)
        paths, spreads = body.predicted_paths(predictions, here)
        near, far = paths[:_MOST_SPREADS], paths[_MOST_SPREADS:]
        steps = np.stack((near[:, :-1], near[:, 1:]), axis=2).reshape(-1, 2, 2)
        ways = markers.segments(np.vstack((steps, far[:, [0, -1]])), _PREDICTION, 2 * pixel, 0.06)
        rings = markers.ellipses(near[:, 1:], spreads[:_MOST_SPREADS, 1:])
        return {
            "tracks": bodies,
            "predictions": ways + markers.outlines(rings, _TRACK, pixel, 0.06),
        }

    def _legend(self, picture: Picture) -> Picture:
        """Name the colours below the view. An entry that has once been needed stays."""
        self._explained |= picture.keys() & _LEGEND.keys()
        entries = [entry for name, entry in _LEGEND.items() if name in self._explained]
        offsets = _LEGEND_PITCH * (np.arange(len(entries)) - (len(entries) - 1) / 2)
        middle, bottom = self._view[:, 0].mean(), self._view[0, 1] - _TEXT * self._pixel
        return {
            "legend": [
                markers.text(np.array([x, bottom]), words, colour, _TEXT * self._pixel)
                for x, (words, colour) in zip(middle + offsets * self._pixel, entries, strict=True)
            ]
        }

    def _footprints(
        self, poses: Array, colour: markers.Colour, pixels: float, z: float
    ) -> list[Marker]:
        lines = list(body.footprints(self._model, poses))
        if self._model.has_heading:
            lines += list(body.heading_lines(self._model, poses))
        return markers.outlines(lines, colour, pixels * self._pixel, z)


def label(status: Status) -> str:
    """Say what the robot does, and what is promised."""
    if status.state is State.MOVING:
        risks = (
            f"risk {_percent(status.remaining_risk)} ahead, {_percent(status.risk_bound)} in all"
        )
        return f"moving, {status.distance:.1f} m to go\n{risks}"
    if status.state in (State.BLOCKED, State.NO_DATA, State.FAILED):
        return f"{status.state.value}\n{status.cause.value}".replace("_", " ")
    return status.state.value


def _percent(risk: float) -> str:
    if risk < 1e-4:
        return "< 0.01%"
    return f"{100 * risk:.2g}%" if risk < 0.1 else f"{100 * risk:.0f}%"


def _some(count: int, most: int) -> range:
    """Return at most `most` steps, counted from the end so that they stay put on the way."""
    return range(count - 1, -1, -max(1, -(-count // most)))
