"""A lidar beside odometry and a localiser, each at its own rate and delay."""

from dataclasses import replace

import numpy as np
import pytest
from real_base import GOAL, PILLAR, TICK, RealBase, cart

from ofcs_ros.api import Lidar, World
from ofcs_ros.planning.scenario import robot_scenario
from ofcs_ros.sim.lidar import SimulatedLidar


class SeeingBase(RealBase):
    def __init__(self, scenario, sensor, rate, late, **options):
        scenario = replace(scenario, world=World(), hidden=(PILLAR,), lidar=Lidar(pose=(0.1, 0, 0)))
        super().__init__(scenario, sensor, late={"scan": late}, **options)
        self._lidar, self._every = SimulatedLidar(scenario, self.random), round(1 / rate / TICK)
        self.misplaced = 0.0

    def _sense(self):
        super()._sense()
        if self.ticks % self._every == 0:
            self._send("scan", self._take, self._lidar.scan(self.chassis.pose, 0.0, self.now))

    def _take(self, scan, now):
        self.mission.scan(scan, now)
        for capsules in self.mission.lookout.survey.surfaces():
            away = np.linalg.norm(capsules[:, :2] - PILLAR.center, axis=1) - PILLAR.radius
            self.misplaced = max(self.misplaced, away.max())

    def gap(self):
        away = np.linalg.norm(np.array(self.poses)[:, :2] - PILLAR.center, axis=1)
        return away.min() - PILLAR.radius - self.scenario.robot.radius


@pytest.mark.parametrize(
    ("sensor", "rate", "late"), [("odometry_and_pose", 5, 0.3), ("odometry", 40, 0.0)]
)
def test_scans_are_placed_by_the_pose_at_their_stamp(sensor, rate, late):
    base = SeeingBase(cart(), sensor, rate, late)
    base.run(0.5)
    base.set_off()
    base.arrive()
    assert base.gap() > 0.03 and base.misplaced < 0.15 and not base.refusals


def test_a_turned_base_under_a_model_places_scans_by_its_heading():
    model = robot_scenario((0, 0), GOAL[:2], World())
    base = SeeingBase(
        replace(model, robot=replace(model.robot, max_speed=1.0)), "odometry", 10, 0.1, yaw=2.0
    )
    base.run(1.0)
    base.set_off()
    base.arrive()
    assert base.gap() > 0.03 and base.misplaced < 0.15


def test_drift_does_not_count_against_what_the_lidar_has_just_seen():
    scenario = cart()
    base = SeeingBase(
        replace(scenario, base=replace(scenario.base, drift=0.5)), "odometry_alone", 10, 0.05
    )
    base.run(0.3)
    base.set_off()
    base.arrive()
    assert 0.03 < base.gap() < 0.4 and base.mission.risk_bound <= 0.02
