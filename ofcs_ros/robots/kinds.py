"""Which kind of robot a scenario describes."""

from __future__ import annotations

from ofcs_ros.robots.base import Base
from ofcs_ros.robots.double_integrator import DoubleIntegrator, is_double_integrator
from ofcs_ros.robots.limits import BASE_FIELDS, Robot
from ofcs_ros.robots.linear import LinearModel
from ofcs_ros.robots.model import RobotModel
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import InputError
from ofcs_ros.steering.problem import System


def model_of(limits: Robot, dt: float, system: System, base: Base | None) -> RobotModel:
    if base is not None:
        return WheeledBase(limits, dt, base)
    for name in BASE_FIELDS:
        if getattr(limits, name) is not None:
            raise InputError(f"robot.{name}", "needs a `base` section in place of `model`")
    kind = DoubleIntegrator if is_double_integrator(system, dt) else LinearModel
    return kind(limits, dt, system)
