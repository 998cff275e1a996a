"""The planner drives a turned holonomic base through standard messages alone."""

import math

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Twist, TwistStamped
from holonomic_base import HolonomicBase
from rclpy.time import Time
from ros_checks import assert_clear
from ros_client import Client, circle
from rosgraph_msgs.msg import Clock

from ofcs_ros.action import SteerToPose
from ofcs_ros.msg import Status
from ofcs_ros.nodes.settings import PlannerSettings

START, GOAL, YAW = (3.0, 1.0), (6.5, 2.0), 2.1
TICK = 0.05


class Drive:
    """Runs the base on `/clock`. The sensor reads at every `every`-th tick."""

    def __init__(self, fresh, every=1, sensor="odometry", stamped=True, frame="map", lag=0.0):
        kind = "twist_stamped" if stamped else "twist"
        self.client = fresh(
            sensor=sensor,
            cmd_vel_type=kind,
            cmd_vel_rate=1 / TICK,
            wait_for_goal=False,
            base_lag=lag,
        )
        node = self.client.node
        self.base = HolonomicBase(node, START, YAW, sensor=sensor, stamped=stamped, frame=frame)
        self.base.lag = lag or self.base.lag
        self.ticks, self.every, self.places, self.spoil = 0, every, [], lambda _: None
        self._clock = self.client.publisher(Clock, "/clock")
        self.client.wait_until(self.base.sensor.get_subscription_count, "the planner's sensor")

    def tick(self):
        self.ticks += 1
        time, sent = 200 + TICK * self.ticks, len(self.base.commands)
        self.base.advance(TICK)
        self.places.append(self.base.position.copy())
        self._clock.publish(Clock(clock=Time(nanoseconds=round(time * 1e9)).to_msg()))
        # A moving base is sure to get a command, so it can wait out a busy machine.
        patience = 1.0 if sent and self.command.any() else 0.02
        self.client.spin_until(lambda: len(self.base.commands) > sent, patience)
        if self.ticks % self.every == 0:
            reading = self.base.reading(time)
            if self.spoil(reading) is not False:
                self.base.sensor.publish(reading)
        self.client.spin_until(lambda: self.client.status.state != Status.PLANNING, 0.03)

    def run(self, ticks):
        for _ in range(ticks):
            self.tick()

    def run_until(self, condition):
        for _ in range(1500):
            if condition():
                return
            self.tick()
        raise AssertionError(self.client.story())

    def arrive(self):
        self.run_until(lambda: self.client.status.state == Status.ARRIVED)
        self.run_until(lambda: not self.command.any())
        assert np.linalg.norm(self.base.position - GOAL) < 0.3

    def set_off(self):
        self.client.send_goal(*GOAL)
        self.run_until(lambda: np.linalg.norm(self.base.velocity) > 0.6)

    @property
    def command(self):
        linear = getattr(self.base.commands[-1], "twist", self.base.commands[-1]).linear
        return np.array([linear.x, linear.y])


@pytest.mark.parametrize(
    ("sensor", "stamped", "every"), [("odometry", True, 1), ("pose", False, 3)]
)
def test_it_waits_for_a_goal_then_drives_round_an_obstacle_and_sends_zero(
    fresh, sensor, stamped, every
):
    drive, obstacle = Drive(fresh, every, sensor, stamped), circle(4.7, 1.4, 0.3)
    drive.client.send_obstacles(obstacle)
    drive.run(30)
    assert drive.client.status.state == Status.IDLE
    assert np.array_equal(drive.base.position, START)
    drive.client.send_goal(*GOAL)
    drive.arrive()
    assert_clear(np.array(drive.places), [obstacle])
    last = drive.base.commands[-1]
    assert isinstance(last, TwistStamped if stamped else Twist)
    assert not stamped or last.header.frame_id == "base_footprint"


def test_the_twist_is_read_in_the_child_frame(fresh):
    drive = Drive(fresh)
    drive.set_off()
    drive.run(10)
    estimate = drive.client.seen["estimate"][-1]
    assert np.linalg.norm(estimate.state[2:] - drive.base.velocity) < 0.25
    assert estimate.error_covariance[10] < 0.03**2  # position alone could not tell this much


def all_zero(message):
    message.pose.covariance[:] = message.twist.covariance[:] = 0


def minus_one(message):
    message.pose.covariance[:] = message.twist.covariance[:] = -1


def huge_on_unused_axes(message):
    message.pose.covariance[[14, 21, 28]] = message.twist.covariance[[7, 14, 21, 28]] = 1e308
    message.twist.twist.linear.y = 0.0


@pytest.mark.parametrize("spoil", [all_zero, minus_one, huge_on_unused_axes])
def test_covariances_as_drivers_write_them(fresh, spoil):
    drive = Drive(fresh)
    drive.spoil = spoil
    drive.set_off()
    drive.arrive()
    assert np.isfinite([e.error_covariance for e in drive.client.seen["estimate"]]).all()


def test_it_sends_zero_without_usable_odometry_and_resumes(fresh, lone):
    def spoil(message):
        if drive.ticks % 4 == 0:
            message.pose.pose.position.x = math.nan
        elif drive.ticks % 4 == 1:
            message.pose.pose.orientation.z = message.pose.pose.orientation.w = 0.0
        elif drive.ticks % 4 == 2:
            message.pose.covariance[0] = 1e308
        else:
            message.header.stamp.sec += 1000

    drive = Drive(fresh)
    drive.set_off()
    drive.spoil = spoil
    drive.run(45)
    assert drive.client.wait_for_state(Status.NO_DATA) and not drive.command.any()
    for field in ("pose.pose.position", "pose.pose.orientation", "pose.covariance", "header.stamp"):
        assert f"Rejected odom: {field}: " in lone.planner.log
    drive.spoil = lambda _: None
    drive.arrive()


def test_it_sends_zero_when_deactivated(fresh):
    drive = Drive(fresh)
    drive.set_off()
    assert drive.client.transition("deactivate")
    drive.client.wait_until(lambda: not drive.command.any(), "a zero command")


def test_odometry_in_another_frame_moves_nothing(fresh, lone):
    drive = Drive(fresh, frame="odom")
    drive.client.send_goal(*GOAL)
    drive.run_until(lambda: "odom: header.frame_id: is 'odom', not 'map'" in lone.planner.log)
    drive.run(10)
    assert np.array_equal(drive.base.position, START)


def test_a_sluggish_base_arrives_with_its_lag_stated(fresh):
    drive = Drive(fresh, lag=0.4)
    drive.set_off()
    drive.arrive()
    assert PlannerSettings(base_lag=0.4).for_mission().base_lag == 0.4


def test_a_held_base_is_named_in_the_status_and_goes_on_when_it_is_free(fresh):
    drive = Drive(fresh)
    drive.set_off()
    drive.base.held = True
    drive.run(40)
    status = drive.client.wait_for_state(Status.BLOCKED)
    assert status.error_code == SteerToPose.Result.BASE_NOT_FOLLOWING and "cmd_vel" in status.cause
    drive.run(30)
    assert np.linalg.norm(drive.command) < 0.051
    drive.base.held = False
    drive.arrive()


@pytest.mark.parametrize(
    ("ours", "theirs", "cure"),
    [("twist_stamped", Twist, "twist"), ("twist", TwistStamped, "twist_stamped")],
)
def test_a_base_that_takes_the_other_message_is_named(fresh, lone, ours, theirs, cure):
    client = fresh(sensor="odometry", cmd_vel_type=ours)

    def level():
        return client.diagnostic("planner: cmd_vel")[0].level

    client.wait_until(lambda: level() == DiagnosticStatus.OK, "no warning")
    # One participant cannot have two types on a topic, so this base has its own.
    with Client(domain=lone.context.get_domain_id()) as base:
        base.record(theirs, "cmd_vel")
        client.wait_until(lambda: level() == DiagnosticStatus.WARN, "the warning")
        words = client.diagnostic("planner: cmd_vel")[0].message
        assert base.node.get_name() in words and words.endswith(f"set cmd_vel_type to {cure}")
    assert lone.planner.log.count(words) == 1
