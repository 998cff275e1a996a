"""sim.launch.py under launch_testing, with the checks of the process-level tests.

`colcon test` runs this, with test/ros and test/system on PYTHONPATH.
"""

import tempfile
import unittest

import launch_testing
from launch_testing.asserts import assertExitCodes
from launch_tools import launched
from rcl_interfaces.srv import GetParameters
from ros_checks import check_arrival, check_new_goal, check_new_obstacle, write_strict
from ros_client import Client
from system_tools import PATIENCE

FOLDER = tempfile.TemporaryDirectory()


def generate_test_description():
    return launched(
        "sim.launch.py", scenario=str(write_strict(FOLDER.name)), seed="3", namespace="robot"
    )


class Mission(unittest.TestCase):
    """One story, in the order of the names."""

    @classmethod
    def setUpClass(cls):
        cls.client = Client("robot")
        cls.addClassCleanup(cls.client.close)
        cls.client.wait_until(lambda: cls.client.seen["estimate"], "the nodes", PATIENCE)

    def test_1_arrival(self):
        check_arrival(self.client)

    def test_2_new_goal(self):
        check_new_goal(self.client)

    def test_3_new_obstacle(self):
        check_new_obstacle(self.client)

    def test_4_arguments_reach_the_nodes(self):
        (seed,) = self.client.call(GetParameters, "plant/get_parameters", names=["seed"]).values
        self.assertEqual(seed.integer_value, 3)


@launch_testing.post_shutdown_test()
class Shutdown(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        self.assertEqual(len(proc_info.processes()), 2)
        assertExitCodes(proc_info)
