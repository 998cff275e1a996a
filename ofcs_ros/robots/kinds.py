"""Which kind of robot a scenario describes."""

from __future__ import annotations

from ofcs_ros.robots.double_integrator import DoubleIntegrator, is_double_integrator
from ofcs_ros.robots.limits import Robot
from ofcs_ros.robots.linear import LinearModel
from ofcs_ros.robots.model import RobotModel
from ofcs_ros.steering.problem import System


def model_of(limits: Robot, dt: float, system: System) -> RobotModel:
    kind = DoubleIntegrator if is_double_integrator(system, dt) else LinearModel
    return kind(limits, dt, system)
