"""What RViz shows of the plant: the truth, which the planner does not know."""

from __future__ import annotations

from collections import deque

import numpy as np
from rclpy.node import Node
from visualization_msgs.msg import Marker

from ofcs_ros.nodes.messages import markers
from ofcs_ros.nodes.pace import Pace
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.sim.plant import Plant
from ofcs_ros.steering.checks import Array
from ofcs_ros.viz import body, framing

_ROBOT, _TRAIL = (1.0, 1.0, 1.0, 1.0), (0.85, 0.85, 0.9, 1.0)
_HIDDEN, _PEOPLE = (0.5, 0.37, 0.24, 1.0), (0.95, 0.85, 0.7, 1.0)
_NAMESPACES = ("robot", "trail", "hidden", "people")
#: Every step is drawn if it can be, as the planner's estimate is, or the two would not match.
_PERIOD, _SHARE = 0.01, 0.25


class View:
    def __init__(self, node: Node, frame: str, scenario: Scenario, plant: Plant) -> None:
        self._scenario, self._model, self._plant = scenario, scenario.robot_model, plant
        self._canvas = markers.Canvas(node, frame, _NAMESPACES)
        self._pace = Pace(_PERIOD, _SHARE)
        self._pixel = framing.pixel_of(framing.screen_view(scenario))
        self._trail: deque[Array] = deque(maxlen=500)

    def update(self) -> None:
        if not self._model.has_position:
            return
        here = self._model.position(self._plant.state)
        if not self._trail or np.linalg.norm(here - self._trail[-1]) > 0.05:
            self._trail.append(here.copy())
        if self._pace.due and self._canvas.watched:
            with self._pace.running():
                self._draw(here)

    def forget_trail(self) -> None:
        self._trail.clear()

    def close(self) -> None:
        self._canvas.close()

    def _draw(self, here: Array) -> None:
        trail = markers.line(np.array([*self._trail, here]), _TRAIL, 1.5 * self._pixel, 0.05)
        picture = {"robot": self._body(), "trail": trail, "hidden": self._hidden(here)}
        if crowd := self._plant.crowd:
            picture["people"] = markers.balls(self._plant.people(), crowd.radius, _PEOPLE, 0.1)
        self._canvas.show(picture)

    def _hidden(self, here: Array) -> list[Marker]:
        """Draw what the planner is not told of, where this run has it."""
        scenario, lidar = self._scenario, self._plant.lidar
        shapes = (
            lidar.world.obstacles[len(scenario.world.obstacles) :] if lidar else scenario.hidden
        )
        elapsed = self._plant.step * scenario.dt
        moved = [
            shape if shape.fixed else shape.moved(shape.velocity * elapsed) for shape in shapes
        ]
        return markers.obstacles(markers.nearest(moved, here), _HIDDEN, -0.04)  # under the scan

    def _body(self) -> list[Marker]:
        """Draw a dot, to be seen within the estimate's ellipse, and the outline around it."""
        model, pose = self._model, self._model.pose(self._plant.state)
        dot = markers.disc(pose[:2], 2 * self._pixel, _ROBOT, 0.4)
        return [
            dot,
            *markers.outlines([body.footprints(model, pose)], _ROBOT, 1.5 * self._pixel, 0.4),
        ]
