"""docs/robot/first-goal.md, step by step, in the form that needs no launch."""

import json
import math
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
import recorded_base
from irsim_base import IrsimBase
from nav_msgs.msg import OccupancyGrid
from robot_guide import block, check_drive, write_scenario
from ros_client import ONE_LATCHED, Client
from ros_processes import NodeProcess
from system_tools import OFCS, PATIENCE, run

from ofcs_ros.cli.domain import private_domain
from ofcs_ros.cli.main import main
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.msg import Status

TURTLEBOT, GOAL = load_scenario("turtlebot3"), (1.0, 0.3, math.pi / 2)


@pytest.fixture
def my_robot(tmp_path, monkeypatch, capsys):
    """The guide's scenario, with the `base` section that `ofcs identify` prints for a drive."""
    monkeypatch.chdir(tmp_path)
    teleop = recorded_base.ramps(speed=0.22, acceleration=1.0, seconds=14)
    drive = recorded_base.drive(*teleop, TURTLEBOT.base.delay, TURTLEBOT.base.lag, noise=0.005)
    recorded_base.write_bag(tmp_path, drive).rename("drive")
    assert main(["identify", "drive"]) == 0
    section, path = capsys.readouterr().out, tmp_path / "my_robot.yaml"
    path.write_text(re.sub(r"base:\n(  .*\n)+", lambda _: section, block("yaml", "base:")))
    return path


def send_the_guides_goal(client, domain):
    environment = os.environ | {
        "ROS_DOMAIN_ID": str(domain),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
    }
    script = [sys.executable, "-c", block("python", "goal_pose")]
    subprocess.run(script, env=environment, check=True, timeout=PATIENCE)
    client.wait_until(lambda: client.status.goal_count, "the goal")


def test_a_turtlebot_goes_from_a_bag_to_its_first_goal(my_robot):
    assert main(["plan", my_robot.name]) == 0
    command = block("sh", "python -m").replace("\\\n", "").replace(my_robot.name, str(my_robot))
    arguments = shlex.split(command.partition("--ros-args")[2])
    floor = OccupancyGrid(data=[0] * 36)
    floor.info.width, floor.info.height, floor.info.resolution = 6, 6, 0.5
    floor.info.origin.position.x = floor.info.origin.position.y = -1.0
    with (
        private_domain() as domain,
        NodeProcess("planner", domain, arguments=arguments, use_sim_time=True) as planner,
        Client(domain=domain, watch=[planner]) as client,
    ):
        base = IrsimBase(client, TURTLEBOT, obstacles=(), pose_topic="amcl_pose")
        client.node.create_publisher(OccupancyGrid, "map", ONE_LATCHED).publish(floor)
        base.start()
        assert client.status.state == Status.IDLE and not np.any(base.commands)
        send_the_guides_goal(client, domain)
        base.run_to_the_end()
        assert client.status.state == Status.ARRIVED, client.story()
    metres, radians = base.miss(GOAL)
    assert metres < 0.1 and radians < 0.2
    forward = np.array(base.commands)[:, 0]
    assert forward.max() <= 0.22 and np.median(forward[forward > 0.02]) > 0.85 * 0.22


def test_the_model_has_a_plan(tmp_path):
    assert json.loads(run(OFCS, "plan", write_scenario(tmp_path), "--json").stdout)["cost"] > 0


def test_the_planner_drives_a_base_with_the_model(tmp_path):
    parameters = {"scenario": write_scenario(tmp_path), "sensor": "odometry", "frame_id": "odom"}
    with (
        private_domain() as domain,
        NodeProcess("planner", domain, **parameters) as planner,
        Client(domain=domain, watch=[planner]) as client,
    ):
        check_drive(client)
