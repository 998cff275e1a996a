"""The Python interface that later releases keep. It needs no ROS. See docs/reference/python.md.

Every other module is internal, and may change.
"""

from ofcs_ros.io.maps import load_map
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.planning.outcome import Cause, Planned
from ofcs_ros.planning.planner import plan_scenario, warm_up
from ofcs_ros.planning.scenario import Scenario, base_scenario
from ofcs_ros.robots.base import Base
from ofcs_ros.robots.double_integrator import double_integrator
from ofcs_ros.robots.lidar import Lidar
from ofcs_ros.robots.limits import Robot
from ofcs_ros.steering.checks import InputError
from ofcs_ros.steering.plan import Options, Plan, Result
from ofcs_ros.steering.problem import Cost, Goal, HalfSpaces, Problem, Risk, Start, System
from ofcs_ros.steering.solve import solve
from ofcs_ros.world.obstacles import Circle, Polygon, World
from ofcs_ros.world.tracker import Tracker

__all__ = [
    "Base",
    "Cause",
    "Circle",
    "Cost",
    "Goal",
    "HalfSpaces",
    "InputError",
    "Lidar",
    "Options",
    "Plan",
    "Planned",
    "Polygon",
    "Problem",
    "Result",
    "Risk",
    "Robot",
    "Scenario",
    "Start",
    "System",
    "Tracker",
    "World",
    "base_scenario",
    "double_integrator",
    "load_map",
    "load_scenario",
    "plan_scenario",
    "solve",
    "warm_up",
]
