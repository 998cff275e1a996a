"""robot.launch.py under launch_testing, with the guide's `model` scenario."""

import tempfile
import unittest
from pathlib import Path

import launch_testing
from launch_testing.asserts import assertExitCodes
from launch_tools import launched
from robot_guide import check_drive, write_scenario
from ros_client import Client

FOLDER = tempfile.TemporaryDirectory()


def generate_test_description():
    scenario = write_scenario(Path(FOLDER.name))
    return launched("robot.launch.py", scenario=str(scenario), frame_id="odom")


class Drive(unittest.TestCase):
    def test_arrival(self):
        with Client() as client:
            check_drive(client)


@launch_testing.post_shutdown_test()
class Shutdown(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        assertExitCodes(proc_info)
