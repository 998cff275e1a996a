"""What a real base's messages mean, and the diagnostics of a base that is not as described."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from irsim_base import IrsimBase
from nav_msgs.msg import Odometry
from ros_client import BEST_EFFORT

from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.mission.sensor_feed import Origin
from ofcs_ros.nodes import diagnostics
from ofcs_ros.nodes.messages import outgoing, sensors
from ofcs_ros.nodes.messages.frames import Transform
from ofcs_ros.steering.checks import InputError


@pytest.mark.parametrize("stamp", [0.0, 99.6, 101.0], ids=["static", "recent", "dated ahead"])
def test_a_transform_that_is_static_or_kept_up_is_fresh(stamp):
    sensors.check_fresh(outgoing.header("odom", 100.0), Transform(stamp=stamp), 0.5)


def test_a_transform_that_is_no_longer_renewed_is_stale():
    with pytest.raises(sensors.StaleTransform, match="from 'odom' is stale"):
        sensors.check_fresh(outgoing.header("odom", 100.0), Transform(stamp=99.4), 0.5)


@pytest.mark.parametrize(
    ("frame", "stamp", "origin"),
    [
        ("odom", 0.0, Origin.ODOMETRY),
        ("robot1/odom", 0.0, Origin.ODOMETRY),
        ("/odom", 100.0, Origin.TRANSFORM),
        ("mocap_odom", 0.0, Origin.STATED),
    ],
)
def test_odometry_drifts_unless_a_live_transform_places_it(frame, stamp, origin):
    drifts = sensors.is_frame(frame, "odom")
    assert sensors.pose(Odometry(), Transform(stamp=stamp), drifts, True).origin is origin


def test_only_a_frame_that_drifts_may_state_any_variance():
    message = Odometry()
    message.pose.covariance[[0, 7, 35]] = 1e9
    assert not sensors.pose(message, Transform(), True, True).covariance.any()
    with pytest.raises(InputError, match="not measured"):
        sensors.pose(message, Transform(), False, True)


def test_a_turn_rate_must_be_finite_only_for_a_robot_with_a_heading():
    message = Odometry()
    message.twist.twist.angular.z = math.nan
    assert np.isfinite(sensors.twist(message, 0.05, heading=False).twist).all()
    with pytest.raises(InputError, match=r"twist\.twist\.angular"):
        sensors.twist(message, 0.05, heading=True)


def warning(client, name):
    client.wait_until(lambda: client.diagnostic(name)[0].level == diagnostics.WARN, name)
    return client.diagnostic(name)


def test_a_model_on_a_differential_robot_names_the_drive(fresh):
    client = fresh(sensor="odometry_and_pose")
    base = IrsimBase(client, load_scenario("jackal"), obstacles=(), at=(1.0, 2.0, 0.7))
    base.start()
    client.send_goal(7.0, 2.0)
    base.run(5)
    entry, values = warning(client, "planner: base")
    assert values["key"] == "base.drive" and "`base` section" in entry.message


def test_a_volatile_first_guess_starts_the_filter_with_a_warning(fresh):
    client = fresh(scenario="jackal", sensor="odometry_and_pose")
    base = IrsimBase(client, load_scenario("jackal"), obstacles=(), pose_topic="elsewhere")
    guess = PoseWithCovarianceStamped()
    guess.pose.covariance[[0, 7, 35]] = 0.25, 0.25, 0.07
    sender = client.publisher(PoseWithCovarianceStamped, "pose", BEST_EFFORT)
    client.seen["estimate"].clear()
    base.run_until(lambda: sender.publish(guess) or client.seen["estimate"])
    client.wait_until(
        lambda: "first guess" in client.diagnostic("planner: localisation")[0].message
    )
    entry, values = client.diagnostic("planner: localisation")
    assert entry.level == diagnostics.WARN
    assert (float(values["position error"]), float(values["stated position error"])) == (0.03, 0.5)
