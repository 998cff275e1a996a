"""robot.launch.py under launch_testing: a namespaced differential drive with a lidar, in IR-SIM."""

import tempfile
import unittest
from pathlib import Path

import launch_testing
from irsim_frames import FramedBase
from launch_testing.asserts import assertExitCodes
from launch_tools import launched
from ros_client import Client
from ros_robots import ROOM
from system_tools import PATIENCE

from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.msg import Status

FOLDER, FURNISHED = tempfile.TemporaryDirectory(), ROOM.with_name("furnished.yaml")


def generate_test_description():
    # The planner's file has the lidar backwards, so only the transform can put it right.
    path = Path(FOLDER.name, "robot.yaml")
    path.write_text(FURNISHED.read_text().replace("pose: [0.1, 0, 0]", "pose: [0, 0, 3.14]"))
    return launched(
        "robot.launch.py",
        scenario=str(path),
        sensor="odometry_and_pose",
        namespace="robot1",
        namespaced_tf="true",
        use_sim_time="true",
    )


class Drive(unittest.TestCase):
    def test_it_steers_round_a_crate_that_only_the_lidar_shows(self):
        scenario = load_scenario(FURNISHED)
        with Client("robot1") as client:
            client.wait_until(lambda: client.seen["status"], "the planner", PATIENCE)
            base = FramedBase(client, scenario)
            base.start()
            base.run_until(lambda: client.diagnostic("planner: lidar")[1]["mount"] == "tf2")
            client.send_goal(3.5, 0.0)
            base.run_to_the_end()
            self.assertEqual(client.status.state, Status.ARRIVED, client.story())
        self.assertFalse(base.collided)
        self.assertLess(base.miss((3.5, 0, 0))[0], scenario.goal_tolerance)


@launch_testing.post_shutdown_test()
class Shutdown(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        assertExitCodes(proc_info)
