"""Small rooms with hidden walls, and a closed loop that drives through them."""

import math
from dataclasses import replace

import numpy as np

from ofcs_ros.api import Lidar, Polygon, World, base_scenario, load_scenario
from ofcs_ros.mission.events import MissionSettings, State
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.robots.outline import placed
from ofcs_ros.sim.loop import Loop

JACKAL, LIDAR = load_scenario("jackal"), Lidar(10.0, 4.71, 720, 0.01)


def box(x0, y0, x1, y1):
    return Polygon(np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]], float))


def room(x0, y0, x1, y1):
    sides = [(x0, y0 - 0.1, x1, y0), (x0, y1, x1, y1 + 0.1)]
    return [box(*side) for side in (*sides, (x0 - 0.1, y0, x0, y1), (x1, y0, x1 + 0.1, y1))]


def jackal(hidden, goal=(4, 0, 0), start=(0, 0, 0), lidar=LIDAR, told=(), robot=JACKAL):
    rest = {"hidden": tuple(hidden), "lidar": lidar, "world": World(tuple(told))}
    return base_scenario(robot.base, robot.robot, start, goal, risk=JACKAL.risk, **rest)


class Drive(Loop):
    """`alter` turns each scan into the one that is delivered, or into None."""

    def __init__(self, scenario, seed=0, solve_time=0.05, alter=None, **settings):
        super().__init__(
            scenario, MissionSettings(replan=False, **settings), seed, solve_time=solve_time
        )
        self.states, self.alter, true_scan = [self.plant.state], alter, self.plant.scan
        self.plant.scan = lambda stamp: (self.alter or (lambda scan: scan))(true_scan(stamp))
        self.mission.set_goal(scenario.goal, self.now)

    def until(self, condition, seconds=40):
        end = self.now + seconds
        while not condition():
            assert self.now < end and self.mission.state is not State.FAILED, self.mission.status()
            self.step()
            self.states.append(self.plant.state)

    def arrive(self, seconds=40):
        self.until(lambda: self.mission.state is State.ARRIVED, seconds)
        assert math.dist(self.plant.state[:2], self.scenario.goal.mean[:2]) < 0.3
        assert self.clearance() > 0

    def clearance(self):
        return clearance(self.scenario, np.array(self.states), self.plant.lidar.world).min()

    def remove(self, shape):
        world = self.plant.lidar.world
        kept = tuple(each for each in world.obstacles if each is not shape)
        self.plant.lidar.world = replace(world, obstacles=kept)

    def committed_corners(self):
        """Return the robot's corners at each step of the committed motion."""
        plan, robot = self.mission.remaining_plan(), self.scenario.robot_model
        poses = robot.pose(plan.mean) if plan else np.zeros((0, 3))
        return placed(robot.outline.corners, poses).reshape(-1, 2)
