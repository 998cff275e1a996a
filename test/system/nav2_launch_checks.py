"""nav2.launch.py under launch_testing: Nav2's own AMCL localises a Jackal in IR-SIM."""

import tempfile
import unittest
from dataclasses import replace
from pathlib import Path

import launch_testing
import numpy as np
import shapely
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from irsim_frames import FramedBase
from launch_testing.asserts import assertExitCodes
from launch_tools import launched
from lifecycle_msgs.srv import GetState
from PIL import Image
from ros_client import LATCHED, Client, pose
from ros_robots import ROOM
from system_tools import PATIENCE
from test_ros_nav2 import navigate

from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.world.obstacles import Polygon

FOLDER, FURNISHED = tempfile.TemporaryDirectory(), ROOM.with_name("furnished.yaml")
#: A room with a pier. The scenario's crate and bin stand in it, and are not on the map.
WALLS = shapely.box(*np.transpose([
    (-2, -3, 7, -2.9), (-2, 3.9, 7, 4), (-2, -3, -1.9, 4), (6.9, -3, 7, 4), (5, 2.5, 5.4, 4)
]))  # fmt: skip


def generate_test_description():
    folder = Path(FOLDER.name)
    x, y = np.meshgrid(np.arange(-1.975, 7, 0.05), np.arange(3.975, -3, -0.05))
    solid = shapely.contains_xy(shapely.union_all(WALLS), x, y)
    Image.fromarray(np.where(solid, 0, 254).astype(np.uint8)).save(folder / "room.pgm")
    (folder / "room.yaml").write_text(
        "{image: room.pgm, resolution: 0.05, origin: [-2, -3, 0], negate: 0,"
        " occupied_thresh: 0.65, free_thresh: 0.25}"
    )
    return launched(
        "nav2.launch.py",
        scenario=str(FURNISHED),
        map=str(folder / "room.yaml"),
        namespace="robot1",
        use_sim_time="true",
    )


class Navigate(unittest.TestCase):
    def test_it_goes_to_a_pose_and_back_through_others(self):
        scenario = load_scenario(FURNISHED)
        walls = [Polygon(np.array(wall.exterior.coords)) for wall in WALLS]
        scenario = replace(scenario, hidden=(*scenario.hidden, *walls))
        with Client("robot1") as client:
            base = FramedBase(client, scenario, pose_topic="unused")
            client.record(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
            for node in ("amcl", "bt_navigator"):
                client.wait_until(lambda node=node: is_active(client, node), node, PATIENCE)
            guess = PoseWithCovarianceStamped(header=pose(0, 0).header)
            guess.pose.covariance[[0, 7, 35]] = 0.05**2
            client.send("initialpose", guess, listener="amcl")
            base.start()
            for goal, end in [
                (pose(4.5, 0), (4.5, 0, 0)),
                ([pose(5.5, -1), pose(3, -2), pose(0, -1.5, yaw=3.1)], (0, -1.5, 3.1)),
            ]:
                _, future = navigate(client, goal)
                base.run_until(future.done, 120)
                answer = future.result()
                self.assertEqual(answer.status, GoalStatus.STATUS_SUCCEEDED, answer.result)
                self.assertFalse(base.collided)
                self.assertLess(base.miss(end)[0], 0.3)
            self.assertGreater(len(client.seen["amcl_pose"]), 10)


def is_active(client, node):
    return client.call(GetState, f"{node}/get_state").current_state.label == "active"


@launch_testing.post_shutdown_test()
class Shutdown(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        assertExitCodes(proc_info, process="planner")
