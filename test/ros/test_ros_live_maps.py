"""Maps as a running robot publishes them."""

from array import array

import numpy as np
import pytest
from nav_msgs.msg import OccupancyGrid
from ros_checks import assert_arrives, assert_clear
from ros_client import LATCHED, polygon
from ros_robots import GOAL, SteppedRobot
from scipy.ndimage import distance_transform_edt


def message_of(cells, x=0.0):
    grid = OccupancyGrid(data=array("b", cells.astype(np.int8).tobytes()))
    (grid.info.height, grid.info.width), grid.info.resolution = cells.shape, 0.1
    grid.info.origin.position.x = x
    return grid


def test_it_leaves_a_blind_spot_and_passes_the_door_of_a_costmap(sim):
    walls = np.zeros((50, 80), bool)
    walls[:13, 45] = walls[27:, 45] = True
    away = 0.1 * distance_transform_edt(~walls)
    cells = np.select([walls, away < 0.21, away < 1], [100, 99, 98 * np.exp(0.2 - away)], 0)
    cells[18:22, 8:12] = -1
    sim.record(OccupancyGrid, "planner_map", LATCHED)
    sim.send("map", message_of(cells))
    shown = sim.wait_until(lambda: sim.seen["planner_map"], "the map")[0]
    assert list(shown.data) == (100 * walls).ravel().tolist()
    sim.send_goal(*GOAL)
    assert_arrives(sim, *GOAL)
    posts = [polygon((4.5, a), (4.6, a), (4.6, b), (4.5, b)) for a, b in [(0, 1.3), (2.7, 5)]]
    assert_clear(sim.trajectory(), posts)


def test_thresholds_in_the_wrong_order_are_refused(fresh):
    client = fresh(map_occupied_threshold=55)
    client.unconfigure()
    client.set_parameters(map_free_threshold=55)
    assert not client.transition("configure")
    client.wait_until(lambda: "must be below map_occupied_threshold" in client.status.cause)


def test_windows_are_read_by_the_thresholds_and_joined(fresh):
    client = fresh(map_free_threshold=40, map_occupied_threshold=55, map_live=True)
    robot = SteppedRobot(client)
    client.record(OccupancyGrid, "planner_map", LATCHED)
    robot.run(3)
    for x, row in [(5.0, [35, 60, 0, 0]), (5.2, [0, 0, 45, 0])]:
        client.seen["planner_map"].clear()
        client.send("map", message_of(np.array([row]), x))
        robot.run_until(lambda: client.seen["planner_map"])
    shown = client.seen["planner_map"][-1]
    assert list(shown.data) == [0, 100, 0, 0, 45, 0]
    assert shown.info.origin.position.x == pytest.approx(5)
