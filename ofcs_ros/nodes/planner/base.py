"""A real holonomic base: odometry or poses in, `cmd_vel` out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node

from ofcs_ros.mission.mission import Mission
from ofcs_ros.nodes import qos
from ofcs_ros.nodes.messages import incoming, outgoing
from ofcs_ros.nodes.messages.frames import Frames
from ofcs_ros.nodes.settings import PlannerSettings
from ofcs_ros.steering.checks import Array

#: The message type and the topic for each value of the parameter `sensor`.
SENSORS = {"odometry": (Odometry, "odom"), "pose": (PoseWithCovarianceStamped, "pose")}
#: Zero is repeated this long in case one is lost. Then silence leaves a teleop or a mux in charge.
_ZEROS_SECONDS = 1.0


class Base:
    """Turns between the planner's frame and the body's."""

    def __init__(self, node: Node, settings: PlannerSettings, frames: Frames) -> None:
        self._node, self._settings, self._frames = node, settings, frames
        self._stamped = settings.cmd_vel_type == "twist_stamped"
        kind = TwistStamped if self._stamped else Twist
        self._publisher = qos.publisher(node, kind, "cmd_vel", qos.COMMAND)
        self._body_frame = settings.base_frame_id
        self._yaw = 0.0
        # Zeros come first too: a planner before this one may have died on another command.
        self._zeros = self._zeros_left = math.ceil(_ZEROS_SECONDS * settings.cmd_vel_rate)

    def observe(self, message: Any, mission: Mission, now: float) -> None:
        observation, yaw = incoming.observation(
            message,
            self._frames.transform(message.header),
            self._settings.position_noise,
            self._settings.velocity_noise,
        )
        mission.observe(observation, now)
        # Only now: the heading of a message that the filter refused is not to be trusted either.
        self._yaw = yaw
        self._body_frame = getattr(message, "child_frame_id", "") or self._settings.base_frame_id

    def command(self, velocity: Array, now: float) -> None:
        """Send a velocity that is given in the planner's frame."""
        if velocity.any():
            self._zeros_left = self._zeros
        elif self._zeros_left:
            self._zeros_left -= 1
        else:
            return
        twist = outgoing.twist(outgoing.in_body(velocity, self._yaw), 0.0)
        if self._stamped:
            twist = TwistStamped(header=outgoing.header(self._body_frame, now), twist=twist)
        self._publisher.publish(twist)

    def take_charge(self) -> None:
        """Send zeros again: the base may still roll on somebody else's last command."""
        self._zeros_left = self._zeros

    def stop(self, now: float) -> None:
        self.command(np.zeros(2), now)

    def close(self) -> None:
        qos.retire(self._node, self._publisher)
