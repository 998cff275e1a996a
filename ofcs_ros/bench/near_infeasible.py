"""Missions on either side of what a robot's noise allows.

Each kind has one figure that makes it hard, in units of the spread that no feedback removes. So
the same values straddle the limit for every robot.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.double_integrator import double_integrator
from ofcs_ros.robots.limits import Robot
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.problem import Cost, Goal, Risk, Start, System
from ofcs_ros.world.obstacles import Polygon, World

_LENGTHS = (3.0, 20.0)  # metres
_SETTLED_STEPS = 300


@dataclass(frozen=True)
class Platform:
    """A robot, with the standard deviations of a step's noise and of its position sensor."""

    robot: Robot
    dt: float
    position_noise: float
    velocity_noise: float
    sensor_noise: float

    def mission(self, length: float, risk: Risk) -> Scenario:
        """Return a run along x on an empty floor, to a goal covariance that is easy to meet."""
        noise = np.diag(np.repeat([self.position_noise, self.velocity_noise], 2))
        system = System(
            *double_integrator(self.dt), noise, np.eye(2, 4), self.sensor_noise * np.eye(2)
        )
        zero = np.zeros((4, 4))
        start = Start(np.zeros(4), zero, self.sensor_noise**2 * np.eye(4))
        goal = Goal(np.array([length, 0.0, 0.0, 0.0]), 10 * _floor(system, start))
        cost = Cost(zero, np.eye(2), np.zeros(4))
        return Scenario(self.dt, system, cost, start, goal, risk=risk, robot=self.robot)


PLATFORMS = {
    "2 m/s": Platform(Robot(0.2, 2.0, 2.0), 0.1, 0.001, 0.01, 0.02),
    "0.5 m/s, noisy": Platform(Robot(0.3, 0.5, 1.0), 0.1, 0.002, 0.02, 0.03),
    "0.22 m/s": Platform(Robot(0.1, 0.22, 1.0), 0.1, 0.0005, 0.004, 0.01),
    "1 m/s at 50 Hz": Platform(Robot(0.25, 1.0, 1.5), 0.02, 0.0005, 0.004, 0.02),
}


def _floor(system: System, start: Start) -> Array:
    error, injected = filter_covariances(system, start, _SETTLED_STEPS)
    return error[-1] + injected[-1]


def _deviations(scenario: Scenario) -> tuple[float, float]:
    """Return the least standard deviation of the position, and of the velocity."""
    variances = _floor(scenario.system, scenario.start).diagonal()
    return math.sqrt(variances[0]), math.sqrt(variances[2])


def _reach(scenario: Scenario, sigmas: float) -> float:
    return scenario.robot.radius + sigmas * _deviations(scenario)[0]


def _box(x0: float, y0: float, x1: float, y1: float) -> Polygon:
    return Polygon(np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]))


def _wall(scenario: Scenario, sigmas: float) -> Scenario:
    x = scenario.goal.mean[0] + _reach(scenario, sigmas)
    return replace(scenario, world=World((_box(x, -3, x + 0.2, 3),)))


def _corner(scenario: Scenario, sigmas: float) -> Scenario:
    y = _reach(scenario, sigmas)
    x = scenario.goal.mean[0] + y
    return replace(scenario, world=World((_box(x, -3, x + 0.2, 3), _box(x - 1.5, y, x, y + 0.2))))


def _gap(scenario: Scenario, sigmas: float, depth: float = 0.2) -> Scenario:
    length, half = scenario.goal.mean[0], _reach(scenario, sigmas)
    x0, x1 = 0.5 * (length - depth), 0.5 * (length + depth)
    walls = _box(x0, half, x1, 2), _box(x0, -2, x1, -half)
    return replace(scenario, world=World(walls, bounds=np.array([[-1, -2], [length + 1, 2]])))


def _aisle(scenario: Scenario, sigmas: float) -> Scenario:
    return _gap(scenario, sigmas, depth=0.4 * scenario.goal.mean[0])


def _speed(scenario: Scenario, sigmas: float) -> Scenario:
    robot = replace(scenario.robot, max_speed=sigmas * _deviations(scenario)[1])
    return replace(scenario, robot=robot)


def _acceleration(scenario: Scenario, sigmas: float) -> Scenario:
    """The unit is the acceleration that undoes the velocity's least spread in a second."""
    robot = replace(scenario.robot, max_acceleration=sigmas * _deviations(scenario)[1])
    return replace(scenario, robot=robot)


def _covariance(scenario: Scenario, factor: float) -> Scenario:
    covariance = factor * _floor(scenario.system, scenario.start)
    return replace(scenario, goal=replace(scenario.goal, covariance=covariance))


#: How each kind is made from a mission and a figure, and the figures from too hard to possible.
KINDS: dict[str, tuple[Callable[[Scenario, float], Scenario], tuple[float, ...]]] = {
    "goal near a wall": (_wall, (2.2, 2.6, 3.0, 3.6, 4.4, 5.5)),
    "goal in a corner": (_corner, (2.2, 2.6, 3.0, 3.6, 4.4, 5.5)),
    "door": (_gap, (2.8, 3.3, 3.8, 4.4, 5.0, 6.0)),
    "aisle": (_aisle, (3.3, 3.8, 4.4, 5.0, 6.0, 7.0)),
    "speed limit": (_speed, (3.0, 4.0, 4.6, 5.2, 6.0, 8.0)),
    "acceleration limit": (_acceleration, (1.0, 2.0, 3.0, 5.0, 8.0, 12.0)),
    "goal covariance": (_covariance, (0.99, 1.01, 1.1, 1.3, 1.8, 3.0)),
}


def cases(kind: str) -> Iterator[tuple[str, Scenario]]:
    """Yield the missions of one kind, each with its name."""
    make, figures = KINDS[kind]
    risks = Risk(allocation="optimal"), Risk(allocation="uniform")
    for name, length, risk, figure in itertools.product(PLATFORMS, _LENGTHS, risks, figures):
        scenario = make(PLATFORMS[name].mission(length, risk), figure)
        yield f"{name}, {length:g} m, {risk.allocation}, at {figure:g}", scenario
