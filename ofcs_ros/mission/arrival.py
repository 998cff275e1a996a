"""When a robot has arrived."""

from __future__ import annotations

import numpy as np

from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.problem import Goal

#: Standard deviations of the goal's covariance that count as being there.
_SIGMAS = 3.0
#: The least deviation, for a goal that allows none.
_RESOLUTION = 1e-6


def in_place(scenario: Scenario, goal: Goal, miss: Array) -> bool:
    """Tell whether an estimate that is `miss` from the goal is within its tolerance."""
    model = scenario.robot_model
    away = model.position(miss)
    if abs(model.pose(miss)[2]) > scenario.heading_tolerance:
        return False
    if scenario.goal_tolerance is not None:
        return bool(np.linalg.norm(away) <= scenario.goal_tolerance)
    covariance = model.position_covariance(goal.covariance) + _RESOLUTION**2 * np.eye(2)
    return bool(away @ np.linalg.lstsq(covariance, away, rcond=None)[0] <= _SIGMAS**2)


def at_pace(scenario: Scenario, goal: Goal, miss: Array) -> bool:
    """Tell whether it has the goal's velocity, which is mostly that of rest."""
    model = scenario.robot_model
    deviations = np.sqrt(np.abs(model.velocity(goal.covariance.diagonal()))) + _RESOLUTION
    return bool((np.abs(model.velocity(miss)) <= _SIGMAS * deviations).all())
