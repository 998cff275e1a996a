"""The planner drives a Jackal in IR-SIM, from drifting odometry and a pose that comes on motion."""

import json
from dataclasses import replace

import numpy as np
import pytest
from irsim.world.sensors.lidar2d import Lidar2D
from irsim_base import TICK, IrsimBase, irsim_world
from irsim_lidar import IrsimLidar, irsim_options
from rclpy.time import Time
from ros_robots import ROOM

from ofcs_ros.action import SteerToPose
from ofcs_ros.cli.main import main
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.msg import Status
from ofcs_ros.sim.lidar import SimulatedLidar

JACKAL = load_scenario("jackal")
FURNISHED = ROOM.with_name("furnished.yaml")
#: Just past the door.
GOAL = (3.8, 1.0, -0.8)


@pytest.fixture
def base(fresh):
    base = IrsimBase(fresh(scenario="jackal", sensor="odometry_and_pose"), JACKAL)
    base.start()
    return base


def test_irsim_sees_a_collision():
    world = irsim_world(JACKAL, JACKAL.world.obstacles)
    world.robot.set_state([2.0, 0.0, 0.0])
    for _ in range(round(0.3 / TICK)):
        world.step(np.array([[1.0], [0.0]]))
    assert world.robot.collision


def test_it_passes_a_door_and_its_recording_tells_delay_and_lag(base, tmp_path, capsys):
    base.client.send_goal(*GOAL[:2], yaw=GOAL[2])
    base.run_to_the_end()
    assert base.client.status.state == Status.ARRIVED and not base.collided, base.client.story()
    metres, radians = base.miss(GOAL)
    assert metres < JACKAL.goal_tolerance and radians < JACKAL.heading_tolerance
    commands = np.array(base.commands)
    assert (np.abs(commands) <= (2, 0, 1.9)).all() and commands[:, 0].min() >= -0.5
    base.run(0.5)
    assert base.client.diagnostic("planner: base")[1]["key"] == ""
    assert float(base.client.diagnostic("planner: localisation")[1]["position error"]) >= 0.03

    capsys.readouterr()
    bag = base.write_bag(tmp_path / "drive")
    assert main(["identify", str(bag), "--json", "--plot", str(tmp_path / "fit.png")]) == 0
    fit = json.loads(capsys.readouterr().out)["base"]
    assert (fit["delay"], fit["lag"]) == pytest.approx((base.delay, base.lag), abs=0.03)


@pytest.mark.parametrize("pose", [(0, 0, 0), (1.5, 0.6, 2.5), (3.5, 1, -2.8)])
def test_irsims_lidar_agrees_with_the_plants(pose):
    scenario = load_scenario(FURNISHED)
    scenario = replace(scenario, lidar=replace(scenario.lidar, noise=0.0, pose=(0.1, -0.05, 0.4)))
    world = irsim_world(scenario, scenario.hidden)
    world.robot.set_state(list(pose))
    message = IrsimLidar(world, scenario.lidar).message(Time(seconds=1).to_msg())
    ranges = np.array(message.ranges)

    plain = Lidar2D(world.robot.state[:3], world.robot.id, **irsim_options(scenario.lidar))
    plain.parent = world.robot
    plain.step(world.robot.state[:3])
    assert ranges.clip(max=10) == pytest.approx(plain.range_data, abs=1e-6)

    own = SimulatedLidar(scenario, np.random.default_rng(0)).scan(np.array(pose, float), 0.0, 1.0)
    angles = message.angle_min, message.angle_increment
    assert angles == pytest.approx((own.angle_min, own.angle_increment))
    # IR-SIM's circles are polygons, which a beam that grazes one may miss.
    assert (
        np.isfinite(ranges).sum() > 50 and (~np.isclose(ranges, own.ranges, atol=5e-3)).sum() <= 2
    )


def test_it_steers_round_a_crate_that_only_irsims_lidar_shows(fresh):
    scenario = load_scenario(FURNISHED)
    base = IrsimBase(fresh(scenario=str(FURNISHED), sensor="odometry_and_pose"), scenario)
    base.start()
    base.client.send_goal(3.5, 0.0)
    base.run_to_the_end()
    assert base.client.status.state == Status.ARRIVED and not base.collided, base.client.story()
    assert base.miss((3.5, 0, 0))[0] < scenario.goal_tolerance


def test_a_dead_localiser_stops_it_with_that_cause(base):
    base.localising = False
    base.client.send_goal(*GOAL[:2], yaw=GOAL[2])
    base.run_until(lambda: base.client.status.state == Status.NO_DATA, 10)
    status = base.client.status
    assert status.error_code == SteerToPose.Result.SENSOR_TIMEOUT and "localiser" in status.cause
    base.run_until(lambda: not base.commands[-1].any(), 2)
    assert not base.collided
