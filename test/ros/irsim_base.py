"""A robot in IR-SIM, behind the topics of a real one. It owns `/clock`.

IR-SIM moves it, casts its lidar's beams and judges collisions. The dead time, the lag, the
odometry's drift and a localiser like AMCL are added here, with none of the package's code.
"""

import collections
import math
import tempfile
from pathlib import Path

import irsim
import numpy as np
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistStamped
from irsim_lidar import IrsimLidar
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message
from rclpy.time import Time
from ros_client import ONE_LATCHED
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan

from ofcs_ros.msg import Status

TICK, SUBSTEPS, WATCHDOG = 0.02, 4, 0.5
#: A lidar scans at every so many ticks.
SCAN_TICKS = 5
#: Odometry reads this much too far, with this noise in m/s and rad/s.
DRIFT, TWIST_NOISE = 1.03, 0.005
#: The localiser speaks after these metres or radians, and these seconds late.
ON_MOTION, LATE = (0.25, 0.2), 0.1
#: One sigma of its error in x, y and yaw, and the share that lasts from one pose to the next.
POSE_NOISE, LASTING = np.array([0.02, 0.02, 0.01]), 0.8
RECORDED = {"/odom": "nav_msgs/msg/Odometry", "/cmd_vel": "geometry_msgs/msg/TwistStamped"}


def irsim_world(scenario, obstacles, seed=0):
    """Return an IR-SIM environment with the scenario's robot, among `obstacles`."""

    def shaped(shape):
        if hasattr(shape, "vertices"):
            return {"name": "polygon", "vertices": shape.vertices.tolist()}
        return {"name": "circle", "radius": shape.radius, "pose": [*shape.center.tolist(), 0]}

    axes = 3 if scenario.base.drive == "holonomic" else 2
    robot = {
        "kinematics": {"name": "omni_angular" if axes == 3 else "diff"},
        "shape": {"name": "polygon", "vertices": [list(c) for c in scenario.robot.footprint]},
        "state": scenario.start.mean[:3].tolist(),
        "goal": [99, 99, 0],
        "vel_min": [-9] * axes,
        "vel_max": [9] * axes,
    }
    world = {"step_time": TICK, "collision_mode": "stop", "width": 40, "height": 40}
    parts = {"world": world | {"offset": [-20, -20]}, "robot": [robot]}
    if obstacles:  # as one object, since each costs time at every step
        union = {"name": "compound", "parts": list(map(shaped, obstacles))}
        parts["obstacle"] = [{"shape": union, "state": [0, 0, 0]}]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "world.yaml")
        path.write_text(yaml.safe_dump(parts))
        return irsim.make(str(path), headless=True, log_level="ERROR", seed=seed)


class IrsimBase:
    """It has the scenario's delay, lag and lidar. `log` holds what a recorder would."""

    def __init__(self, client, scenario, obstacles=None, pose_topic="pose", seed=0, at=None):
        self.client, self.delay, self.lag = client, scenario.base.delay, scenario.base.lag
        self._axes = [0, 1, 2] if scenario.base.drive == "holonomic" else [0, 2]
        obstacles = scenario.true_world().obstacles if obstacles is None else obstacles
        self._world = irsim_world(scenario, obstacles, seed)
        self._lidar = scenario.lidar and IrsimLidar(self._world, scenario.lidar)
        if at is not None:
            self._world.robot.set_state(list(at))
        self.ticks, self.log, self.commands, self.speeds = 0, [], [], []
        self.localising, self.collided = True, False
        self._random, self._wheels = np.random.default_rng(seed), np.zeros(3)
        self._error = self._random.standard_normal(3)
        self._odom, self._spoke_at = np.array([5.0, -3.0, 1.0]), np.full(3, np.inf)
        self._waiting = collections.deque([(-math.inf, np.zeros(3))])
        self._poses = collections.deque()
        node = client.node
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._odometry = node.create_publisher(Odometry, "odom", qos_profile_sensor_data)
        self._localiser = node.create_publisher(PoseWithCovarianceStamped, pose_topic, ONE_LATCHED)
        self._scans = node.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        node.create_subscription(TwistStamped, "cmd_vel", self._obey, 100)
        # As with AMCL, the first pose may be latched long before the planner starts.
        self._localiser.publish(self._localised(Time(seconds=50).to_msg()))

    @property
    def time(self):
        return 200 + TICK * self.ticks

    @property
    def pose(self):
        return self._world.robot.state[:3, 0].copy()

    def start(self):
        """Run until the planner has an estimate."""
        self.client.wait_until(self._odometry.get_subscription_count, "the planner's sensor")
        self.client.seen["estimate"].clear()
        self.run_until(lambda: len(self.client.seen["estimate"]) > 5)

    def tick(self):
        stamp, sent = self._advance(), len(self.commands)
        # A moving base is sure to get a command, so it can wait out a busy machine.
        patience = 1.0 if sent and self.commands[-1].any() else TICK
        self.client.spin_until(lambda: len(self.commands) > sent, patience)
        self._sense(stamp)
        self.client.spin_until(lambda: self.client.status.state != Status.PLANNING, TICK)

    def run_until(self, condition, seconds=60):
        end = self.time + seconds
        while not condition():
            assert self.time < end, self.client.story()
            self.tick()

    def run(self, seconds):
        end = self.time + seconds
        self.run_until(lambda: self.time >= end, seconds + 1)

    def run_to_the_end(self):
        ends = Status.ARRIVED, Status.FAILED
        self.run_until(lambda: self.collided or self.client.status.state in ends)

    def miss(self, goal):
        """Return how far it is from the pose `goal`, in metres and radians."""
        x, y, yaw = self.pose - goal
        return math.hypot(x, y), abs(math.remainder(yaw, math.tau))

    def write_bag(self, path):
        store, links = get_typestore(Stores.ROS2_JAZZY), {}
        with rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin.MCAP) as writer:
            for topic, kind in RECORDED.items():
                links[topic] = writer.add_connection(topic, kind, typestore=store)
            for time, topic, message in self.log:
                writer.write(links[topic], round(time * 1e9), serialize_message(message))
        return path

    def _obey(self, message):
        twist = message.twist
        self.commands.append(np.array([twist.linear.x, twist.linear.y, twist.angular.z]))
        self._waiting.append((self.time + self.delay, self.commands[-1]))
        self.log.append((self.time, "/cmd_vel", message))

    def _advance(self):
        """Move the robot and the clock on by a tick, and return the new time as a stamp."""
        self._move()
        self.ticks += 1
        stamp = Time(nanoseconds=round(self.time * 1e9)).to_msg()
        self._clock.publish(Clock(clock=stamp))
        return stamp

    def _move(self):
        step, mean = TICK / SUBSTEPS, np.zeros(3)
        for time in self.time + step * (np.arange(SUBSTEPS) + 0.5):
            while len(self._waiting) > 1 and self._waiting[1][0] <= time:
                self._waiting.popleft()
            since, command = self._waiting[0]
            change = (command * (time - since < WATCHDOG) - self._wheels) * -math.expm1(
                -step / self.lag
            )
            mean[self._axes] += (self._wheels + change / 2)[self._axes] / SUBSTEPS
            self._wheels[self._axes] += change[self._axes]
        self._world.step(mean[self._axes, None])
        self.collided |= bool(self._world.robot.collision)
        self.speeds.append(math.hypot(*mean[:2]))
        forward, left, turn = TICK * DRIFT * mean
        way = complex(forward, left) * np.exp(1j * (self._odom[2] + turn / 2))
        self._odom = self._odom + np.array([way.real, way.imag, turn])

    def _sense(self, stamp):
        message = _posed(Odometry(child_frame_id="base_link"), "odom", stamp, self._odom)
        twist = message.twist.twist
        speeds = DRIFT * self._wheels + self._random.normal(0, TWIST_NOISE, 3)
        twist.linear.x, twist.linear.y, twist.angular.z = speeds.tolist()
        self._odometry.publish(message)
        self.log.append((self.time, "/odom", message))
        moved = self._odom - self._spoke_at
        if math.hypot(*moved[:2]) > ON_MOTION[0] or abs(moved[2]) > ON_MOTION[1]:
            self._poses.append((self.time + LATE, self._localised(stamp)))
        while self.localising and self._poses and self._poses[0][0] <= self.time:
            self._localiser.publish(self._poses.popleft()[1])
        if self._lidar and self.ticks % SCAN_TICKS == 0:
            self._scans.publish(self._lidar.message(stamp))

    def _localised(self, stamp):
        fresh = math.sqrt(1 - LASTING**2) * self._random.standard_normal(3)
        self._error, self._spoke_at = LASTING * self._error + fresh, self._odom
        pose = self.pose + POSE_NOISE * self._error
        message = _posed(PoseWithCovarianceStamped(), "map", stamp, pose)
        message.pose.covariance[[0, 7, 35]] = POSE_NOISE**2
        return message


def _posed(message, frame, stamp, pose):
    message.header.frame_id, message.header.stamp = frame, stamp
    place, turn = message.pose.pose.position, message.pose.pose.orientation
    place.x, place.y, yaw = pose.tolist()
    turn.z, turn.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return message
