"""A real base: odometry and poses in, `cmd_vel` out."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node

from ofcs_ros.estimation.mismatch import Mismatch, MismatchMonitor
from ofcs_ros.mission.cmd_vel import CommandLimiter
from ofcs_ros.mission.mission import Mission
from ofcs_ros.mission.sensor_feed import PoseReport, SensorFeed, TwistReport
from ofcs_ros.nodes import diagnostics, qos
from ofcs_ros.nodes.messages import outgoing, sensors
from ofcs_ros.nodes.messages.frames import Frames
from ofcs_ros.nodes.settings import PlannerSettings
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.checks import Array

#: Zero is repeated this long in case one is lost. Then silence leaves a teleop or a mux in charge.
_ZEROS_SECONDS = 1.0


class Sensor(NamedTuple):
    """A topic to listen to. `take` gets a message and the time."""

    topic: str
    kind: type
    take: Callable[[Any, float], None]
    profiles: tuple[Any, ...] = (qos.SENSOR,)


class Base:
    def __init__(
        self,
        node: Node,
        settings: PlannerSettings,
        scenario: Scenario,
        frames: Frames,
        mission: Mission,
    ) -> None:
        self._node, self._settings, self._frames, self._mission = node, settings, frames, mission
        self._stamped = settings.cmd_vel_type == "twist_stamped"
        kind = TwistStamped if self._stamped else Twist
        self._publisher = qos.publisher(node, kind, "cmd_vel", qos.COMMAND)
        self.body_frame = settings.base_frame_id
        robot, base = scenario.robot_model, scenario.base
        self._has_heading = robot.has_heading
        self._feed = SensorFeed(
            mission, robot, settings.position_noise, settings.trust_pose_covariance
        )
        self._limiter = CommandLimiter(robot, settings.base_lag)
        self._monitor = (
            MismatchMonitor(base.drive, base.delay, base.lag, base.slip)
            if base
            else MismatchMonitor.for_model(settings.base_lag)
        )
        self._mismatch: Mismatch | None = None
        self._deaf: set[str] = set()
        # Zeros come first too: a planner before this one may have died on another command.
        self._zeros = self._zeros_left = math.ceil(_ZEROS_SECONDS * settings.cmd_vel_rate)

    @property
    def sensors(self) -> list[Sensor]:
        pose = PoseWithCovarianceStamped
        return {
            "odometry": [Sensor("odom", Odometry, self._on_odometry)],
            "pose": [Sensor("pose", pose, self._on_pose)],
            "odometry_and_pose": [
                Sensor("odom", Odometry, self._on_motion),
                Sensor("pose", pose, self._on_localisation, (qos.LATCHED_STREAM, qos.SENSOR)),
            ],
        }[self._settings.sensor]

    def command(self, now: float) -> None:
        self._send(self._limiter.twist(self._mission.velocity(now), self._feed.heading, now), now)

    def take_charge(self) -> None:
        """Send zeros again: the base may still roll on somebody else's last command."""
        self._zeros_left, self._mismatch = self._zeros, None

    def reports(self) -> list[diagnostics.Report]:
        """A mismatch stays on show until the next goal, since a robot at rest shows none."""
        if (found := self._monitor.verdict()) is not None:
            if self._mismatch is None or self._mismatch.key != found.key:
                self._node.get_logger().warning(found.message)
            self._mismatch = found
        return [
            diagnostics.of_base(self._mismatch),
            self._listeners(),
            diagnostics.of_localisation(self._mission.localisation(), self._feed),
        ]

    def stop(self, now: float) -> None:
        self._send(np.zeros(3), now)

    def close(self) -> None:
        qos.retire(self._node, self._publisher)

    def _listeners(self) -> diagnostics.Report:
        """DDS does not connect two types on one topic, and tells neither side."""
        topic, own = self._publisher.topic_name, self._publisher.msg_type.__name__
        other, setting = ("Twist", "twist") if self._stamped else ("TwistStamped", "twist_stamped")
        readers = self._node.get_subscriptions_info_by_topic(topic)
        deaf = {each.node_name for each in readers if each.topic_type.endswith(f"/{other}")}
        values: dict[str, object] = {"subscribers": self._publisher.get_subscription_count()}
        known, self._deaf = self._deaf, deaf
        if not deaf:
            return diagnostics.Report("cmd_vel", diagnostics.OK, f"{own} on {topic}", values)
        words = (
            f"{', '.join(sorted(deaf))} takes {other} on {topic}, and cannot hear our {own}:"
            f" set cmd_vel_type to {setting}"
        )
        if deaf != known:
            self._node.get_logger().warning(words)
        return diagnostics.Report("cmd_vel", diagnostics.WARN, words, values)

    def _on_odometry(self, message: Odometry, now: float) -> None:
        self._feed.odometry(self._pose(message, now), self._twist(message), now)
        self.body_frame = message.child_frame_id or self._settings.base_frame_id

    def _on_pose(self, message: PoseWithCovarianceStamped, now: float) -> None:
        self._feed.pose(self._pose(message, now), now)

    def _on_motion(self, message: Odometry, now: float) -> None:
        self._feed.motion(self._twist(message), sensors.own_yaw(message), now)
        self.body_frame = message.child_frame_id or self._settings.base_frame_id

    def _on_localisation(self, message: PoseWithCovarianceStamped, now: float) -> None:
        self._feed.localisation(self._pose(message, now), now)

    def _pose(self, message: Any, now: float) -> PoseReport:
        settings, frame = self._settings, self._frames.transform(message.header)
        try:
            sensors.check_fresh(message.header, frame, settings.transform_timeout)
        except sensors.StaleTransform as error:
            self._mission.lose_place(error.cause, now)
            raise
        source = message.header.frame_id or settings.frame_id
        drifts = sensors.is_frame(source, settings.odom_frame_id)
        return sensors.pose(message, frame, drifts, self._has_heading)

    def _twist(self, message: Odometry) -> TwistReport:
        report = sensors.twist(message, self._settings.velocity_noise, self._has_heading)
        if report.measured[0] and (report.measured[2] or not self._has_heading):
            self._monitor.measure(report.stamp, report.twist)
        return report

    def _send(self, command: Array, now: float) -> None:
        if command.any():
            self._zeros_left = self._zeros
        elif self._zeros_left:
            self._zeros_left -= 1
        else:
            return
        self._monitor.command(now, command)
        twist = outgoing.twist(command[:2], command[2])
        if self._stamped:
            twist = TwistStamped(header=outgoing.header(self.body_frame, now), twist=twist)
        self._publisher.publish(twist)
