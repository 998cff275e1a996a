"""A simulated chassis with odometry and a localiser, which a mission drives by its own clock."""

import heapq
import itertools
from dataclasses import replace

import numpy as np

from ofcs_ros.mission.cmd_vel import CommandLimiter
from ofcs_ros.mission.events import MissionSettings, State
from ofcs_ros.mission.mission import Mission
from ofcs_ros.mission.sensor_feed import Origin, PoseReport, SensorFeed, TwistReport
from ofcs_ros.planning.scenario import base_scenario
from ofcs_ros.robots.base import Base
from ofcs_ros.robots.limits import Robot
from ofcs_ros.robots.outline import wrapped
from ofcs_ros.sim.chassis import Chassis
from ofcs_ros.steering.checks import InputError
from ofcs_ros.world.obstacles import Circle, World

TICK = 0.025
PILLAR, GOAL = Circle(np.array([1.5, 0.1]), 0.2), (3.0, 0.0, 0.5)
LIMITS = Robot(0.2, 1.0, 2.0, max_reverse_speed=0.3, max_turn_rate=1.5, max_turn_acceleration=4)
#: Odometry reads this much too far, and AMCL speaks after these metres or radians.
DRIFT, ON_MOTION = 1.03, (0.25, 0.2)


def cart(drive="differential", obstacles=(PILLAR,)):
    base = Base(drive, delay=0.1, lag=0.15)
    scenario = base_scenario(base, LIMITS, (0, 0, 0), GOAL, world=World(tuple(obstacles)))
    return replace(scenario, goal_tolerance=0.1, heading_tolerance=0.2)


class RealBase:
    """`sensor` is as the node's parameter, or `odometry_alone`, or `transform` for tf2.

    Each topic keeps its order, and is `late` by its own number of seconds.
    """

    def __init__(self, scenario=None, sensor="odometry_and_pose", *, yaw=0.0, seed=0, **options):
        self.scenario, self.sensor = scenario or cart(), sensor
        robot = self.scenario.robot_model
        self.mission = Mission(self.scenario, MissionSettings(own_clock=True, replan=False))
        self.feed = SensorFeed(self.mission, robot, 0.05, options.get("trusting", True))
        self.random, self._limiter = np.random.default_rng(seed), CommandLimiter(robot)
        base = self.scenario.base or Base("holonomic", slip=0.02, localisation=(0.02, 0.01))
        self.chassis = Chassis(base, (0, 0, yaw), self.random)
        self.late = {"odom": 0.0, "pose": 0.15} | options.get("late", {})
        self.silent, self.held, self.stated, self.shift = set(), False, 0.0, np.zeros(3)
        self.ticks, self.commands, self.poses, self.refusals = 0, [], [], []
        self._odom, self._spoke_at = np.array([0.0, 0.0, yaw]), np.full(3, np.inf)
        self._under_way, self._order = [], itertools.count()

    @property
    def now(self):
        return 100 + self.ticks * TICK

    def tick(self):
        mission, now = self.mission, self.now
        self._sense()
        while self._under_way and self._under_way[0][0] <= now + 1e-9:
            _, _, take, reports = heapq.heappop(self._under_way)
            try:
                take(*reports, now)
            except InputError as error:
                self.refusals.append(str(error))
        mission.tick(now)
        while (job := mission.next_job(now)) is not None:
            mission.finish(job, job.run(), now)
        self.commands.append(self._limiter.twist(mission.velocity(now), self.feed.heading, now))
        self.chassis.run(self.commands[-1], TICK)
        if self.held:
            self.chassis.place(self.poses[-1])
        forward, left, turn = TICK * DRIFT * self.chassis.twist
        way = (forward + 1j * left) * np.exp(1j * (self._odom[2] + turn / 2))
        self._odom = self._odom + np.array([way.real, way.imag, turn])
        self.poses.append(self.chassis.pose)
        self.ticks += 1

    def run(self, seconds):
        for _ in range(round(seconds / TICK)):
            self.tick()

    def run_until(self, condition, seconds=30):
        end = self.now + seconds
        while not condition():
            assert self.now < end and self.mission.state is not State.FAILED, self.mission.status()
            self.tick()

    def set_off(self, goal=GOAL):
        """Send a goal, and return at speed."""
        self.goal = np.array(goal, float)
        self.mission.set_goal(goal if self.scenario.base else goal[:2], self.now)
        self.run_until(lambda: np.hypot(*self.chassis.twist[:2]) > 0.3)

    def arrive(self, within=0.2):
        self.run_until(lambda: self.mission.state is State.ARRIVED)
        miss = self.chassis.pose + self.shift - self.goal
        assert np.hypot(*miss[:2]) < within
        assert not self.scenario.base or abs(wrapped(miss[2])) < 0.25
        for pillar in self.scenario.world.obstacles:
            gaps = np.linalg.norm(np.array(self.poses)[:, :2] - pillar.center, axis=1)
            assert gaps.min() > pillar.radius + self.scenario.robot.radius
        self.check_limits()

    def check_limits(self):
        limits, commands = self.scenario.robot, np.array(self.commands)
        most = [limits.max_speed, limits.max_speed, limits.max_turn_rate or 0]
        change = [limits.max_acceleration] * 2 + [limits.max_turn_acceleration or 0]
        assert (np.abs(commands) <= most).all()
        assert commands[:, 0].min() >= -(limits.max_reverse_speed or limits.max_speed)
        assert (np.abs(np.diff(commands, axis=0)) <= TICK * np.array(change)).all()

    def _sense(self):
        now, feed, stated = self.now, self.feed, self.stated**2 * np.diag([1, 1, 0])
        speeds = DRIFT * self.chassis.twist + self.random.normal(0, 0.005, 3)
        twist = TwistReport(now, speeds, 1e-3 * np.eye(3), np.ones(3, bool))
        pose = PoseReport(now, self.chassis.localised() + self.shift, stated)
        if self.sensor == "odometry_and_pose":
            self._send("odom", feed.motion, twist, self._odom[2] + 1.0)
            moved = self._odom - self._spoke_at
            if np.hypot(*moved[:2]) > ON_MOTION[0] or abs(moved[2]) > ON_MOTION[1]:
                self._spoke_at = self._odom
                self._send("pose", feed.localisation, pose)
        elif self.sensor == "pose":
            self._send("pose", feed.pose, pose)
        elif self.sensor == "odometry_alone":
            pose = PoseReport(now, self._odom, stated, Origin.ODOMETRY)
            self._send("odom", feed.odometry, pose, twist)
        else:
            origin = Origin.TRANSFORM if self.sensor == "transform" else Origin.STATED
            self._send("odom", feed.odometry, replace(pose, origin=origin), twist)

    def _send(self, topic, take, *reports):
        if topic not in self.silent:
            arrival = self.now + self.late[topic]
            heapq.heappush(self._under_way, (arrival, next(self._order), take, reports))
