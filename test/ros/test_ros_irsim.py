"""The planner drives a Jackal in IR-SIM, from drifting odometry and a pose that comes on motion."""

import json

import numpy as np
import pytest
from irsim_base import TICK, IrsimBase, irsim_world

from ofcs_ros.action import SteerToPose
from ofcs_ros.cli.main import main
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.msg import Status

JACKAL = load_scenario("jackal")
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


def test_a_dead_localiser_stops_it_with_that_cause(base):
    base.localising = False
    base.client.send_goal(*GOAL[:2], yaw=GOAL[2])
    base.run_until(lambda: base.client.status.state == Status.NO_DATA, 10)
    status = base.client.status
    assert status.error_code == SteerToPose.Result.SENSOR_TIMEOUT and "localiser" in status.cause
    base.run_until(lambda: not base.commands[-1].any(), 2)
    assert not base.collided
