"""docs/robot.md, step by step, in the form that needs no launch."""

import json

from robot_guide import check_drive, write_scenario
from ros_client import Client
from ros_processes import NodeProcess
from system_tools import OFCS, run

from ofcs_ros.cli.domain import private_domain


def test_the_scenario_has_a_plan(tmp_path):
    assert json.loads(run(OFCS, "plan", write_scenario(tmp_path), "--json").stdout)["cost"] > 0


def test_the_planner_drives_a_base_with_it(tmp_path):
    parameters = {"scenario": write_scenario(tmp_path), "sensor": "odometry", "frame_id": "odom"}
    with (
        private_domain() as domain,
        NodeProcess("planner", domain, **parameters) as planner,
        Client(domain=domain, watch=[planner]) as client,
    ):
        check_drive(client)
