"""How far a robot is from its goal, and when it has arrived."""

from __future__ import annotations

import enum

import numpy as np

from ofcs_ros.estimation.readings import Estimate
from ofcs_ros.mission.motion import ActivePlan
from ofcs_ros.mission.situation import Situation
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search.waypoints import count_passed
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.problem import Goal

#: Standard deviations of the goal's covariance that count as being there.
_SIGMAS = 3.0
#: The least deviation, for a goal that allows none.
_RESOLUTION = 1e-6
#: Seconds for which the hold after a plan may pull the robot in, before it is planned for again.
_GRACE_SECONDS = 1.0
#: The old plan is not followed while a new one is solved for, if that takes over these seconds and
#: leads these metres away from the new goal.
_LONG_LEAD, _AWAY = 1.0, 0.5
#: The share of the speed limit at which a way that has no plan yet is taken to be driven.
_CRUISE = 0.7


class Ending(enum.Enum):
    NOT_YET = enum.auto()
    ARRIVED = enum.auto()
    MISSED = enum.auto()  # the plan has ended elsewhere


def distance_left(
    scenario: Scenario, goal: Goal, waypoints: Array, estimate: Estimate, plan: ActivePlan | None
) -> float:
    """Return the metres along `plan`, or in straight lines if there is none."""
    here, there = scenario.robot_model.position(np.array([estimate.mean, goal.mean]))
    points = np.vstack((here, waypoints, there))
    if plan is not None and estimate.step < plan.goal_step:
        points = _way(scenario, estimate, plan)
        if plan.beyond is not None:
            points = np.vstack((points, plan.beyond, there))
    return float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())


def time_left(
    scenario: Scenario, goal: Goal, waypoints: Array, estimate: Estimate, plan: ActivePlan | None
) -> float:
    """Return the seconds that `plan` has left, and those for the way beyond it, at cruise."""
    distance = distance_left(scenario, goal, waypoints, estimate, plan)
    seconds, cruise = 0.0, _CRUISE * scenario.robot.max_speed
    if plan is not None and estimate.step < plan.goal_step:
        strides = np.linalg.norm(np.diff(_way(scenario, estimate, plan), axis=0), axis=1)
        seconds, distance = len(strides) * scenario.dt, distance - strides.sum()
    return seconds + max(float(distance), 0.0) / cruise


def goes_by(scenario: Scenario, estimate: Estimate, plan: ActivePlan, waypoints: Array) -> bool:
    """Tell whether the rest of a plan to the goal no longer passes the first of `waypoints`."""
    if plan.beyond is not None or not len(waypoints):
        return False
    way = _way(scenario, estimate, plan)
    return not count_passed(way, waypoints[:1], scenario.waypoint_tolerance)


def _way(scenario: Scenario, estimate: Estimate, plan: ActivePlan) -> Array:
    """Return the estimate's position, and those that the plan has left."""
    states = estimate.mean[None]
    if estimate.step < plan.goal_step:
        rest = plan.motion.schedule.policy(estimate.step + 1, plan.goal_step).mean
        states = np.vstack((states, rest))
    return scenario.robot_model.position(states)


def leads_away(now: Situation, plan: ActivePlan, step: int, target: Array) -> bool:
    """Tell whether following `plan` until `step` would be a long way back from `target`."""
    robot = now.scenario.robot_model
    if (step - now.step) * robot.dt <= _LONG_LEAD:
        return False
    ends = np.array([now.start.mean, plan.motion.schedule.policy(step, step + 1).mean[0]])
    here, there = np.linalg.norm(robot.position(ends) - target, axis=1)
    return bool(there > here + _AWAY)


def after_plan(
    scenario: Scenario, goal: Goal, estimate: Estimate, plan: ActivePlan, parked: bool | None
) -> Ending:
    """Judge a robot from its plan's last step on. `parked` is None unless it is a base."""
    miss = scenario.robot_model.difference(estimate.mean, goal.mean)
    seconds = (estimate.step - plan.goal_step) * scenario.dt
    if plan.motion.rest_step > plan.goal_step:
        # A goal in motion is passed only once, at its own step.
        stop = plan.motion.schedule.policy(plan.goal_step, estimate.step).mean
        miss -= stop[-1] - stop[0]
        there = in_place(scenario, goal, miss) and _at_pace(scenario, goal, miss)
        return Ending.ARRIVED if there else Ending.MISSED
    # The robot itself is behind the estimate by the dead time.
    if estimate.predicted or parked is False or seconds < scenario.robot_model.delay - 1e-9:
        return Ending.NOT_YET
    if in_place(scenario, goal, miss) and (parked or _at_pace(scenario, goal, miss)):
        return Ending.ARRIVED
    return Ending.MISSED if parked or seconds >= _GRACE_SECONDS else Ending.NOT_YET


def off_plan(scenario: Scenario, goal: Goal, estimate: Estimate, parked: bool | None) -> Ending:
    """Judge a robot that has come by a way of its own. `parked` is None unless it is a base."""
    miss = scenario.robot_model.difference(estimate.mean, goal.mean)
    still = parked or (parked is None and _at_pace(scenario, goal, miss))
    return where_held(scenario, goal, estimate) if still else Ending.NOT_YET


def where_held(scenario: Scenario, goal: Goal, estimate: Estimate) -> Ending:
    """Judge a base that something holds."""
    miss = scenario.robot_model.difference(estimate.mean, goal.mean)
    there = not estimate.predicted and in_place(scenario, goal, miss)
    return Ending.ARRIVED if there else Ending.NOT_YET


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


def _at_pace(scenario: Scenario, goal: Goal, miss: Array) -> bool:
    """Tell whether it has the goal's velocity, which is mostly that of rest."""
    model = scenario.robot_model
    deviations = np.sqrt(np.abs(model.velocity(goal.covariance.diagonal()))) + _RESOLUTION
    return bool((np.abs(model.velocity(miss)) <= _SIGMAS * deviations).all())
