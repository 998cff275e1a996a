"""What planning a scenario gives."""

from __future__ import annotations

import enum
from dataclasses import dataclass

from ofcs_ros.planning.safety.corridor import Corridor
from ofcs_ros.robots.model import Linearisation
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Result
from ofcs_ros.steering.problem import Problem


class Cause(enum.Enum):
    """Why there is no plan. The result's message has the place and the figures."""

    NONE = "none"
    START_IN_COLLISION = "start_in_collision"
    START_OFF_MAP = "start_off_map"  # or out of bounds
    GOAL_IN_OBSTACLE = "goal_in_obstacle"  # or too near one for the robot and its uncertainty
    GOAL_OFF_MAP = "goal_off_map"  # or out of bounds
    NO_ROUTE = "no_route"  # the goal or the robot is enclosed
    TOO_NARROW = "too_narrow"  # the robot fits through, but not with its uncertainty
    BLOCKED = "blocked"  # moving obstacles leave no way, by waiting or by going around
    INFEASIBLE = "infeasible"  # limits, horizon, constraints or the goal's covariance
    SOLVER_FAILED = "solver_failed"  # it broke down or ran out of time


@dataclass(frozen=True, eq=False)
class Planned:
    """A result, with the problem that its plan is certified against.

    `budget_raised` marks a way out from a start inside the risk margin. `problem.risk.state` is
    then above the scenario's budget, and the result's message says so.
    """

    result: Result
    problem: Problem | None = None
    cause: Cause = Cause.NONE
    route: Array | None = None  # (points, 2)
    corridor: Corridor | None = None
    budget_raised: bool = False
    #: For a base: the motion that `problem` is in deviations from, which is the plan's own mean.
    linearisation: Linearisation | None = None


def refusal(cause: Cause, message: str) -> Planned:
    """Return the outcome of a search that ended before any solve."""
    status = Result("failed" if cause is Cause.SOLVER_FAILED else "infeasible", message)
    return Planned(status, cause=cause)


def outcome_of(result: Result, problem: Problem) -> Planned:
    """Return the outcome of a solve."""
    causes = {"solved": Cause.NONE, "infeasible": Cause.INFEASIBLE, "failed": Cause.SOLVER_FAILED}
    return Planned(result, problem, causes[result.status])
