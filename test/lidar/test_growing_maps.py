"""A live map with no lidar: the robot drives to the edge of what it shows, and waits for more."""

import numpy as np
import pytest
from lidar_cases import JACKAL

from ofcs_ros.api import World, base_scenario
from ofcs_ros.mission.events import MissionSettings, ResultCode, State
from ofcs_ros.planning.scenario import robot_scenario
from ofcs_ros.sim.loop import Loop
from ofcs_ros.world.obstacles import OccupancyMap


def known_until(x, live=True, unknown=False):
    cells = np.zeros((30, 80 if unknown else round(10 * (x + 1))), int)
    cells[:, round(10 * (x + 1)) :] = -1
    return World(map=OccupancyMap(cells, 0.1, (-1, -1.5, 0), live))


def on(kind, world):
    scenario = robot_scenario((0, 0), (5, 0), world)
    if kind == "base":
        scenario = base_scenario(JACKAL.base, JACKAL.robot, (0, 0, 0), (5, 0, 0), world=world)
    loop = Loop(scenario, MissionSettings(replan=False), 0, solve_time=0.05)
    loop.mission.set_goal(scenario.goal, loop.now)
    return loop


def run_until(loop, state):
    for _ in range(150):
        loop.step()
        if loop.mission.state is state:
            return
    raise AssertionError(loop.mission.status())


@pytest.mark.parametrize(("kind", "unknown"), [("model", False), ("base", True)])
def test_it_waits_at_the_edge_until_the_map_grows(kind, unknown):
    loop = on(kind, known_until(2.5, unknown=unknown))
    run_until(loop, State.BLOCKED)
    assert 1.5 < loop.plant.state[0] < 2.3
    assert "does not show yet" in loop.mission.status().message
    loop.mission.set_world(known_until(6.5, unknown=unknown), loop.now)
    run_until(loop, State.ARRIVED)


def test_a_map_that_is_not_live_refuses_a_goal_outside_it():
    loop = on("model", known_until(2.5, live=False))
    run_until(loop, State.FAILED)
    assert loop.mission.status().cause is ResultCode.GOAL_OUTSIDE_MAP
