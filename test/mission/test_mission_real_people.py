"""A real base on its own clock, with a tracker whose reports are late and out of step."""

from dataclasses import replace

import numpy as np
import pytest
from real_base import GOAL, TICK, RealBase, cart

from ofcs_ros.api import Circle, Tracker, World
from ofcs_ros.planning.scenario import robot_scenario


class WatchedBase(RealBase):
    def __init__(self, scenario, **options):
        super().__init__(replace(scenario, tracker=Tracker()), "odometry", **options)
        self.least = np.inf

    def _sense(self):
        super()._sense()
        place, velocity = np.array([4.5 - 0.9 * self.ticks * TICK, 0.05]), np.array([-0.9, 0.0])
        self.least = min(self.least, np.linalg.norm(place - self.chassis.pose[:2]) - 0.45)
        if self.ticks % 5 == 2:
            errors = self.random.normal(0, [[0.03], [0.1]], (2, 2))
            seen = Circle(place - 0.1 * velocity + errors[0], 0.25, velocity=velocity + errors[1])
            self.mission.set_world(World((seen.later(0.1),)), self.now)


@pytest.mark.parametrize("kind", ["differential", "model"])
def test_it_steps_round_somebody_and_keeps_its_limits(kind):
    scenario = cart(obstacles=())
    if kind == "model":
        scenario = robot_scenario((0, 0), GOAL[:2], World())
        scenario = replace(scenario, robot=replace(scenario.robot, max_speed=1.0))
    base = WatchedBase(scenario, yaw=0.7 * (kind == "model"))
    base.run(0.8)
    base.set_off()
    base.arrive(0.3)
    assert base.least > 0.1 and base.mission.risk_bound < 0.05
