"""A base with delay and lag, whose odometry and localiser each have faults of their own."""

from pathlib import Path

import numpy as np
import pytest
from mission_cases import hall
from real_base import PILLAR, RealBase, cart

from ofcs_ros.io.bags import read_odometry
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.mission.events import MissionSettings, ResultCode, State
from ofcs_ros.mission.mission import Mission
from ofcs_ros.mission.sensor_feed import Origin, PoseReport, SensorFeed, TwistReport
from ofcs_ros.steering.checks import InputError
from ofcs_ros.world.obstacles import World

BAGS = Path(__file__).resolve().parents[3] / "shared/bags"


@pytest.mark.parametrize(
    ("drive", "sensor", "late"),
    [
        ("differential", "odometry_and_pose", {"pose": 0.4}),
        ("holonomic", "odometry_and_pose", {"odom": 0.1, "pose": 0.0}),
        ("differential", "transform", {}),
        ("differential", "pose", {"pose": 0.025}),
    ],
)
def test_it_arrives_within_its_limits(drive, sensor, late):
    base = RealBase(cart(drive), sensor, late=late)
    base.set_off()
    base.arrive()
    assert base.mission.counts.relocks == 1 and len(base.refusals) < 3
    assert base.mission.health(base.now).consistent


def test_odometry_alone_adds_its_drift_to_the_error_whatever_it_states():
    base = RealBase(sensor="odometry_alone")
    base.stated = 30.0
    base.set_off()
    base.arrive(within=0.3)
    known = base.mission.localisation()
    assert known.drifts and 0.06 < known.position_error < 0.09 and "base.drift" in known.remark


@pytest.mark.parametrize(
    ("silent", "cause"), [({"pose"}, "localiser is silent"), ({"pose", "odom"}, "no usable")]
)
def test_silence_stops_it_with_the_cause_until_readings_return(silent, cause):
    base = RealBase(cart(obstacles=()))
    base.set_off((5, 0, 0))
    base.silent = silent
    base.run(3)
    status = base.mission.status()
    assert status.state is State.NO_DATA and cause in status.message
    assert not base.commands[-1].any() and base.chassis.pose[0] < 2
    base.silent, base.sensor = set(), "odometry"
    base.arrive()


def test_a_lost_transform_stops_it_with_that_cause():
    base = RealBase(sensor="transform")
    base.set_off()
    base.silent = {"odom"}
    base.mission.lose_place("the transform is stale", base.now)
    base.run(1.5)
    assert base.mission.status().message == "the transform is stale"
    assert not base.commands[-1].any()
    base.silent = set()
    base.arrive()


@pytest.mark.parametrize("sensor", ["odometry_and_pose", "transform"])
def test_a_jump_of_the_localiser_is_followed(sensor):
    base = RealBase(cart(obstacles=()), sensor)
    base.set_off()
    base.shift = np.array([0.3, -0.8, 0.0])
    base.arrive()
    assert base.mission.counts.relocks == 2


def test_a_held_base_is_named_and_goes_on_when_it_is_free():
    base = RealBase(cart(obstacles=()))
    base.set_off()
    base.held = True
    base.run_until(lambda: base.mission.status().cause is ResultCode.BASE_NOT_FOLLOWING, 3)
    base.run(1)
    base.held = False
    base.arrive()


def test_a_parked_robot_needs_no_pose_and_gets_no_less_certain():
    base = RealBase()
    base.run(1)
    before = base.mission.estimate.covariance[0, 0]
    base.run(20)
    assert base.mission.state is State.IDLE
    assert base.mission.estimate.covariance[0, 0] < 1.05 * before


def test_the_last_pose_starts_the_filter_again_after_the_clock_jumps_back():
    base = RealBase()
    base.run(1)
    base.ticks -= 400
    base.run(0.5)
    assert base.mission.estimate is not None and not base.refusals


def test_a_stated_error_that_blocks_the_goal_is_named_and_can_be_overruled():
    near, bases = (1.5, -0.6, 0), [RealBase(), RealBase(trusting=False)]
    for base in bases:
        base.stated = 0.25
        base.mission.set_goal(near, base.now)
        base.run(0.5)
    assert "trust_pose_covariance" in bases[0].mission.status().message
    assert bases[1].mission.state is State.MOVING


@pytest.mark.parametrize("scenario", [cart(), hall(PILLAR)], ids=["base", "model"])
def test_a_wide_first_guess_does_not_keep_the_robot_from_moving(scenario):
    base = RealBase(scenario, yaw=0.0 if scenario.base else 2.0)
    base.stated = 0.5
    base.set_off()
    assert base.mission.localisation().converging
    base.stated = 0.03
    base.arrive(within=0.3)
    assert not base.mission.localisation().converging


def test_a_model_keeps_to_its_limits_in_its_own_frame():
    base = RealBase(hall(world=World()), "odometry", yaw=np.pi / 4)
    base.set_off((8, 8, 0))
    base.arrive(within=0.3)
    assert np.array(base.commands)[:, 0].max() > 0.8 * base.scenario.robot.max_speed


def test_a_model_is_not_stopped_by_a_variance_that_only_grows():
    base = RealBase(hall(PILLAR), "odometry")
    base.stated = 0.03
    base.run(0.5)
    base.stated = 2.0
    base.run(2)
    base.set_off()
    base.arrive(within=0.3)
    assert base.feed.uncorrected


def test_a_variance_that_has_once_fallen_is_a_localisers_and_counts():
    base = RealBase(sensor="odometry")
    for base.stated in (0.05, 0.04, 0.2):
        base.run(0.3)
    assert not base.feed.uncorrected and base.mission.localisation().position_error >= 0.2


def test_an_error_that_grows_by_degrees_is_never_taken_for_a_first_guess():
    base = RealBase(sensor="odometry")
    for base.stated in (0.05, 0.04, *np.linspace(0.25, 0.4, 20)):
        base.run(0.1)
    assert base.mission.localisation().position_error >= 0.38


def test_a_localiser_that_gets_worse_counts():
    base = RealBase(sensor="odometry")
    for base.stated in (0.02, 0.25):
        base.run(0.3)
    assert base.mission.localisation().position_error >= 0.25


def test_a_late_jump_is_placed_at_its_stamp():
    base = RealBase(cart(obstacles=()), late={"pose": 0.4})
    base.set_off((8, 0, 0))
    base.run(1.5)
    base.shift = np.array([0, -0.6, 0])
    base.run_until(lambda: base.mission.counts.relocks == 2)
    assert abs(base.mission.estimate.mean[0] - base.chassis.pose[0]) < 0.15


def test_a_dead_localisers_last_pose_does_not_start_the_filter_again():
    base = RealBase(cart(obstacles=()))
    base.set_off((5, 0, 0))
    base.silent = {"pose"}
    base.run(3)
    base.ticks -= 400
    base.run(1)
    assert base.mission.estimate is None and base.feed.awaits_pose


def test_short_hops_do_not_hide_a_dead_localiser():
    base = RealBase(cart(obstacles=()))
    base.run(0.5)
    base.silent = {"pose"}
    for goal in [(0.6, 0, 0), (0, 0, 0), (0.6, 0, 0)]:
        base.mission.set_goal(goal, base.now)
        base.run_until(lambda: base.mission.state in (State.ARRIVED, State.NO_DATA))
    assert "localiser is silent" in base.mission.status().message


@pytest.mark.parametrize(("poses", "state"), [(7, State.IDLE), (20, State.NO_DATA)])
def test_only_lasting_poses_at_rest_mark_a_localiser_that_speaks_by_the_clock(poses, state):
    base = RealBase()
    for _ in range(poses):
        base._spoke_at = np.full(3, np.inf)
        base.run(0.2)
    base.run(1.5)
    assert base.mission.state is state


def test_a_bias_of_the_twist_does_not_turn_a_parked_robot():
    base = RealBase()
    base.run(0.5)
    before, biased = base.mission.estimate.mean[2], np.array([0, 0, 0.01])
    for time in base.now + 0.05 * np.arange(100):
        base.feed.motion(TwistReport(time, biased, 1e-3 * np.eye(3), np.ones(3, bool)), 1.0, time)
    assert abs(base.mission.estimate.mean[2] - before) < 0.005


def test_a_model_does_not_average_a_transforms_error_away():
    errors = {}
    for sensor in ("odometry", "transform"):
        base = RealBase(hall(), sensor)
        base.run(2)
        errors[sensor] = base.mission.localisation().position_error
    assert errors["odometry"] < 0.01 and errors["transform"] > 0.02


@pytest.mark.skipif(not BAGS.is_dir(), reason="the recordings are not beside the checkout")
@pytest.mark.parametrize("name", ["husky", "jackal"])
def test_real_odometry_is_filtered_with_under_a_hundredth_rejected(name):
    odometry, scenario = read_odometry(BAGS / f"{name}.bag"), load_scenario("jackal")
    mission = Mission(scenario, MissionSettings(own_clock=True))
    feed, rejected = SensorFeed(mission, scenario.robot_model, 0.05), 0
    fastest = int(np.argmax(odometry.twist[:, 0]))
    chosen = range(len(odometry.stamps))[max(fastest - 300, 0) :][:600]
    for k in chosen:
        stamp = odometry.stamps[k]
        variances = np.diag(odometry.pose_variance[k]), np.diag(odometry.twist_variance[k])
        pose = PoseReport(stamp, odometry.pose[k], variances[0], Origin.ODOMETRY)
        twist = TwistReport(stamp, odometry.twist[k], variances[1], np.ones(3, bool))
        try:
            feed.odometry(pose, twist, odometry.received[k])
        except InputError:
            rejected += 1
    assert rejected < 0.01 * len(chosen) and mission.counts.relocks == 1
