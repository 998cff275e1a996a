"""When the planner sends what RViz shows: `plan`, `markers`, and the maps."""

from __future__ import annotations

import time

from nav_msgs.msg import OccupancyGrid, Path
from rclpy.node import Node

from ofcs_ros.mission.events import Status
from ofcs_ros.mission.lookout import Lookout
from ofcs_ros.mission.mission import Mission
from ofcs_ros.nodes import qos
from ofcs_ros.nodes.messages import markers, outgoing
from ofcs_ros.nodes.pace import Pace
from ofcs_ros.nodes.planner.backdrop import Backdrop
from ofcs_ros.nodes.planner.news import News
from ofcs_ros.nodes.planner.painter import NAMESPACES, Painter, Picture
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.world.obstacles import OccupancyMap

#: The period, and the share of the executor's time, for drawing all but the robot.
_SCENE = 0.08, 0.1
#: The same for drawing the robot and sending the picture, which is done for each new estimate.
_SENDING = 0.01, 0.15
#: The same for `seen`, whose cost grows with all that the lidar remembers.
_SEEN = 0.5, 0.02
#: Without a new estimate, a picture waits this many control periods for one, or these seconds.
_IDLE_PERIODS, _LONGEST_WAIT = 1.5, 0.5


class View:
    def __init__(self, node: Node, frame: str, scenario: Scenario, backdrop: Backdrop) -> None:
        self._node, self._frame, self._model = node, frame, scenario.robot_model
        self._backdrop, self._painter = backdrop, Painter(scenario)
        self._canvas = markers.Canvas(node, frame, NAMESPACES)
        self._path = qos.publisher(node, Path, "plan", qos.LATCHED)
        self._map = qos.publisher(node, OccupancyGrid, "planner_map", qos.LATCHED)
        self._seen = scenario.lidar and qos.publisher(node, OccupancyGrid, "seen", qos.LATCHED)
        self._scene_pace, self._sending, self._seen_pace = (
            Pace(*each) for each in (_SCENE, _SENDING, _SEEN)
        )
        self._scene: Picture = {}
        self._grid: OccupancyMap | None = None
        self._seen_grid: OccupancyMap | None = None
        self._shown = News()
        self._sent_at = 0.0

    def update(self, mission: Mission, status: Status, now: float) -> None:
        """Draw if there is news and time for it. A new route is sent at once."""
        route = (status.state, status.goal_count, mission.counts.plans)
        idle = time.monotonic() > self._sent_at + min(_IDLE_PERIODS * self._model.dt, _LONGEST_WAIT)
        if self._shown.is_new("route", route):
            self._send_path(mission, route, status.step, now)
        # An estimate is drawn as it comes, or it would be a step behind the plant's robot.
        if not (self._sending.due and (self._shown.is_new("estimate", mission.estimate) or idle)):
            return
        self._sent_at = time.monotonic()
        drawn = self._canvas.watched and self._model.has_position
        if drawn and self._scene:
            with self._sending.running():
                self._canvas.show(self._scene | self._painter.robot(mission, status))
        # The rest takes longer, so it is drawn for the next picture, and as of that time.
        if self._scene_pace.due:
            with self._scene_pace.running():
                self._send_path(mission, route, status.step, now)
                then = now + min(self._model.dt, _LONGEST_WAIT)
                world = mission.world_at(then)
                self._grid = world.map
                self._scene = self._painter.scene(mission, world, status, then) if drawn else {}
        self._send_maps(mission, now)

    def close(self) -> None:
        self._path.publish(outgoing.path(self._frame, 0.0, (), self._model))
        self._canvas.close()
        qos.retire(self._node, self._path)
        self._node.destroy_publisher(self._map)
        if self._seen:
            self._node.destroy_publisher(self._seen)

    def _send_path(self, mission: Mission, route: object, step: int, now: float) -> None:
        if not self._shown.is_new("step", (route, step)):
            return
        plan = mission.remaining_plan()
        if self._shown.is_new("moving", plan is not None) or plan:
            self._path.publish(
                outgoing.path(self._frame, now, plan.mean if plan else (), self._model)
            )

    def _send_maps(self, mission: Mission, now: float) -> None:
        grid = self._grid
        if self._shown.is_new("map", grid) and grid is not None:
            self._map.publish(outgoing.occupancy_grid(outgoing.header(self._frame, now), grid))
        if mission.lookout and self._seen_pace.due:
            self._send_seen(mission.lookout, now)
        self._backdrop.show(self._frame, grid, self._seen_grid)

    def _send_seen(self, lookout: Lookout, now: float) -> None:
        asked = bool(self._seen and self._seen.get_subscription_count())
        if (asked or self._backdrop.watched) and self._shown.is_new(
            "sight", (lookout.sight, asked)
        ):
            with self._seen_pace.running():
                grid = self._seen_grid = lookout.survey.picture()
                if self._seen and asked and grid is not None:
                    self._seen.publish(
                        outgoing.occupancy_grid(outgoing.header(self._frame, now), grid)
                    )
