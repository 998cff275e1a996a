"""A simulated holonomic base that knows only standard messages, and nothing of this package.

It takes `cmd_vel` in its body frame, lags behind it, and stops when commands stop. It is turned
by a yaw that drifts, so a planner that mixes up the frames drives it off course.
"""

import math

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time

LAG, WATCHDOG, YAW_RATE = 0.05, 0.5, 0.05
POSITION_NOISE, VELOCITY_NOISE = 0.02, 0.02


class HolonomicBase:
    def __init__(self, node, position, yaw, *, sensor="odometry", stamped=True, frame="map"):
        self.position, self.yaw, self.velocity = np.array(position, float), yaw, np.zeros(2)
        self.commands, self.frame, self.lag, self.held = [], frame, LAG, False
        self._command, self._age = np.zeros(2), 0.0
        self._random = np.random.default_rng(5)
        self._kind = Odometry if sensor == "odometry" else PoseWithCovarianceStamped
        topic = "odom" if sensor == "odometry" else "pose"
        self.sensor = node.create_publisher(self._kind, topic, qos_profile_sensor_data)
        node.create_subscription(TwistStamped if stamped else Twist, "cmd_vel", self._obey, 100)

    def advance(self, seconds):
        self._age += seconds
        wanted = self._turn() @ self._command if self._age < WATCHDOG else np.zeros(2)
        self.velocity += (wanted - self.velocity) * (1 - math.exp(-seconds / self.lag))
        self.velocity *= not self.held
        self.position += self.velocity * seconds
        self.yaw += YAW_RATE * seconds

    def reading(self, time):
        message = self._kind()
        message.header.stamp, message.header.frame_id = Time(seconds=time).to_msg(), self.frame
        pose = message.pose.pose
        x, y = self.position + self._random.normal(0, POSITION_NOISE, 2)
        pose.position.x, pose.position.y = float(x), float(y)
        pose.orientation.z, pose.orientation.w = math.sin(self.yaw / 2), math.cos(self.yaw / 2)
        message.pose.covariance[[0, 7]] = POSITION_NOISE**2
        if self._kind is Odometry:
            message.child_frame_id = "base_footprint"
            vx, vy = self._turn().T @ self.velocity + self._random.normal(0, VELOCITY_NOISE, 2)
            message.twist.twist.linear.x, message.twist.twist.linear.y = float(vx), float(vy)
            message.twist.covariance[[0, 7]] = VELOCITY_NOISE**2
        return message

    def _obey(self, message):
        self.commands.append(message)
        linear = getattr(message, "twist", message).linear
        self._command, self._age = np.array([linear.x, linear.y]), 0.0

    def _turn(self):
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return np.array([[cos, -sin], [sin, cos]])
