"""The goal that a mission is working on, and how far it has got."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ofcs_ros.mission.events import ResultCode, State
from ofcs_ros.mission.jobs import Answer
from ofcs_ros.planning import outcome
from ofcs_ros.planning.partial.planner import Advance
from ofcs_ros.planning.scenario import NO_WAYPOINTS, Scenario
from ofcs_ros.planning.search.waypoints import count_passed
from ofcs_ros.robots.lengths import as_coordinates
from ofcs_ros.steering.checks import Array, InputError, check_shape
from ofcs_ros.steering.problem import Goal, unchecked
from ofcs_ros.world.obstacles import World

_CAUSES = {
    outcome.Cause.START_IN_COLLISION: ResultCode.START_OCCUPIED,
    outcome.Cause.START_OFF_MAP: ResultCode.START_OUTSIDE_MAP,
    outcome.Cause.GOAL_IN_OBSTACLE: ResultCode.GOAL_OCCUPIED,
    outcome.Cause.GOAL_OFF_MAP: ResultCode.GOAL_OUTSIDE_MAP,
    outcome.Cause.NO_ROUTE: ResultCode.NO_ROUTE,
    outcome.Cause.TOO_NARROW: ResultCode.NO_ROUTE,
    outcome.Cause.BLOCKED: ResultCode.NO_ROUTE,
    outcome.Cause.INFEASIBLE: ResultCode.INFEASIBLE,
    outcome.Cause.SOLVER_FAILED: ResultCode.SOLVER_FAILED,
}
#: A goal is given up after this many solver failures in a row, planning from rest.
_SOLVER_ATTEMPTS = 3


def as_goal(scenario: Scenario, target: Goal | ArrayLike) -> Goal:
    """Return `target` itself, or the goal of resting at (x, y), or for a base at (x, y, yaw)."""
    if isinstance(target, Goal):
        check_shape("goal.mean", target.mean, (scenario.system.states,))
        return target
    if not scenario.robot_model.has_position:
        raise InputError("goal.position", "needs a state that begins (x, y)")
    size = 3 if scenario.robot_model.has_heading else 2
    place = as_coordinates("goal.position", target, (size,))
    mean = scenario.robot_model.at_rest(place[:2], *place[2:])
    return unchecked(scenario.goal, mean=mean, covariance_mode="at_most")


def cause_of(answer: Answer) -> ResultCode:
    """Name the failure of a job that planned from scratch."""
    return _CAUSES[answer.planned.cause] if answer.planned else ResultCode.SOLVER_FAILED


class Request:
    """The latest goal. It is *active* until it has its outcome."""

    def __init__(self) -> None:
        self.goal: Goal | None = None
        #: Those that have not been passed yet, and the position at which that was last judged.
        self.waypoints, self._position = NO_WAYPOINTS, NO_WAYPOINTS
        self.state, self.cause, self.message = State.IDLE, ResultCode.NONE, ""
        self.count = 0
        self.retry_at, self._blocked_since = -math.inf, math.inf
        #: Whether the latest attempt to plan began at rest, where waiting cannot make it easier.
        self.from_rest = True
        self._solver_failures = 0

    @property
    def active(self) -> bool:
        return self.state in (State.PLANNING, State.MOVING, State.BLOCKED)

    def renew(self, goal: Goal, waypoints: Array) -> bool:
        """Take a goal. Return whether it only repeats the active one, whose mission goes on."""
        self.count += 1
        same_way = np.array_equal(waypoints, self.waypoints)
        if self.active and self.goal is not None and _same(goal, self.goal) and same_way:
            return True
        self.waypoints, self._position = waypoints, NO_WAYPOINTS
        self.goal, self._solver_failures, self._blocked_since = goal, 0, math.inf
        self.enter(State.PLANNING, ResultCode.NONE, "")
        return False

    def move_to(self, position: Array, tolerance: float) -> bool:
        """Drop the waypoints that were passed on the way to `position`. Tell whether any were."""
        path, self._position = np.vstack((self._position, position)), position
        passed = count_passed(path, self.waypoints, tolerance)
        self.waypoints = self.waypoints[passed:]
        return passed > 0

    def enter(self, state: State, cause: ResultCode, message: str) -> None:
        self.state, self.cause, self.message = state, cause, message
        self.retry_at = -math.inf
        if state is State.MOVING:
            self._solver_failures = 0

    def block(self, cause: ResultCode, message: str, now: float, wait: float) -> None:
        self.enter(State.BLOCKED, cause, message)
        self.retry_at, self._blocked_since = now + wait, min(self._blocked_since, now)

    def blocked_for(self, now: float, hindered: bool) -> float:
        """Return for how long the goal has been blocked without a break; negative if it is not."""
        blocked = self.state is State.BLOCKED or (self.active and hindered)
        self._blocked_since = min(self._blocked_since, now) if blocked else math.inf
        return now - self._blocked_since

    def interrupt(self, message: str, displaced: bool) -> None:
        """A fault has ended the plan. A `displaced` robot is not where it was thought to be."""
        self._position = NO_WAYPOINTS
        if self.active:
            self.enter(State.PLANNING, ResultCode.NONE, message)
        elif displaced and self.state is State.ARRIVED:
            self.enter(State.IDLE, ResultCode.NONE, message)

    def shift_clock(self, seconds: float) -> None:
        self.retry_at += seconds
        self._blocked_since += seconds

    def hopeless(self, answer: Answer, under_way: bool, world: World) -> bool:
        """Tell whether to give the goal up after this failure, and not to wait and try again.

        Whoever sends a bad goal hears so at once. A way that closes later may open again.
        """
        cause = cause_of(answer)
        if cause is ResultCode.SOLVER_FAILED:
            self._solver_failures += self.from_rest
            return self._solver_failures >= (_SOLVER_ATTEMPTS if under_way else 1)
        if isinstance(answer.planned, Advance):
            return False  # more may come to light
        if under_way:
            return self.from_rest and world.empty
        if answer.planned and answer.planned.cause is outcome.Cause.BLOCKED:
            return False  # by moving obstacles, which will pass
        return self.from_rest or cause in (ResultCode.GOAL_OCCUPIED, ResultCode.GOAL_OUTSIDE_MAP)


def _same(one: Goal, other: Goal) -> bool:
    return (
        np.array_equal(one.mean, other.mean)
        and np.array_equal(one.covariance, other.covariance)
        and one.covariance_mode == other.covariance_mode
    )
