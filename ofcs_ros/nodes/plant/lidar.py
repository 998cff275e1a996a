"""The plant's lidar on the graph: `scan`, and where tf2 is installed, the frame that it is in."""

from __future__ import annotations

from typing import Any

import numpy as np
from geometry_msgs.msg import Quaternion, TransformStamped
from rclpy.node import Node
from sensor_msgs.msg import LaserScan

from ofcs_ros.nodes import qos
from ofcs_ros.nodes.messages import outgoing, scans
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.outline import placed
from ofcs_ros.sim.plant import Plant

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None


class LidarOutput:
    """Its frame hangs on the fixed one, not on the body: a planner learns no true pose from it."""

    def __init__(self, node: Node, plant: Plant, scenario: Scenario, fixed_frame: str) -> None:
        assert scenario.lidar is not None
        self._plant, self._scenario, self._lidar = plant, scenario, scenario.lidar
        self._fixed_frame = fixed_frame
        # All namespaces share one tree of frames.
        self._frame = f"{node.get_namespace()}/plant_lidar".lstrip("/")
        self._publisher = qos.publisher(node, LaserScan, "scan", qos.STREAM)
        self._tf = TFMessage and qos.publisher(node, TFMessage, "/tf", qos.STREAM)
        self._sent: tuple[float, Any] = (0.0, None)
        plant.scan(1.0)  # compiles the ray caster before the clock runs

    def publish(self, now: float) -> None:
        """A scan that is sent again is the same, so that a seed's noise does not depend on that."""
        if now != self._sent[0] and (scan := self._plant.scan(now)) is not None:
            self._sent = now, scans.write(self._frame, scan, self._scenario.dt)
            if self._tf:
                self._tf.publish(TFMessage(transforms=[self._transform(now)]))
        self._publisher.publish(self._sent[1])

    def _transform(self, now: float) -> TransformStamped:
        lidar, pose = self._lidar, self._scenario.robot_model.pose(self._plant.state)
        head = outgoing.header(self._fixed_frame, now)
        message = TransformStamped(header=head, child_frame_id=self._frame)
        shift, turn = message.transform.translation, outgoing.quaternion(pose[2] + lidar.pose[2])
        shift.x, shift.y = placed(np.array([lidar.pose[:2]]), pose)[0].tolist()
        # Upside down is half a turn about its own x axis.
        rolled = Quaternion(x=turn.w, y=turn.z, z=0.0, w=0.0)
        message.transform.rotation = rolled if lidar.upside_down else turn
        return message
