"""What goes into a mission and what comes out of it, as plain data."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field

from ofcs_ros.estimation.readings import FilterCounts
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.steering.plan import Options, Result


@dataclass(frozen=True)
class MissionSettings:
    """How a mission behaves. Times are in seconds."""

    options: Options = field(default_factory=Options)
    #: Re-solve at every step. A new goal or a changed world is planned for in any case.
    replan: bool = True
    #: Who counts the steps. False: the sender of the measurements. True: `Mission.tick`, for a
    #: base that takes velocity commands and has sensors at their own rates.
    own_clock: bool = False
    #: The time constant with which such a base follows a velocity command.
    base_lag: float = 0.0
    #: Stop after this long without a usable measurement; at least three control periods.
    measurement_timeout: float = 1.0
    #: Refuse a measurement this many standard deviations away from its prediction.
    gate: float = 10.0
    #: Give up on a solve after this long.
    solve_timeout: float = 30.0
    #: A first guess at how long a new route takes to plan. Measured from then on.
    planning_time: float = 0.1
    #: While blocked, try again this often, and also whenever the world changes.
    retry_period: float = 1.0
    #: Give the goal up after being blocked for this long.
    blocked_timeout: float = math.inf
    #: Step aside for tracked obstacles while blocked, or holding at the goal.
    make_way: bool = True

    def __post_init__(self) -> None:
        for name in ("measurement_timeout", "gate", "solve_timeout", "retry_period"):
            if not getattr(self, name) > 0:
                raise InputError(name, f"must be positive, got {getattr(self, name)}")
        if not self.blocked_timeout >= 0:
            raise InputError("blocked_timeout", f"must be 0 or more, got {self.blocked_timeout}")
        for name in ("planning_time", "base_lag"):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(name, f"must be 0 or more, got {getattr(self, name)}")


class State(enum.Enum):
    IDLE = "idle"  # no goal: stops, and holds position
    PLANNING = "planning"  # has a goal, and no plan for it yet
    MOVING = "moving"  # follows a certified plan
    ARRIVED = "arrived"  # holds position at the goal
    BLOCKED = "blocked"  # stops, keeps the goal, and goes on when there is a way again
    NO_DATA = "no_data"  # stops, keeps the goal, and goes on when measurements return
    FAILED = "failed"  # stops, and has given up the goal


class ResultCode(enum.Enum):
    """Why the robot is not on its way. The names are those of the action's result codes."""

    NONE = "none"
    CANCELED = "canceled"
    PREEMPTED = "preempted"
    GOAL_OCCUPIED = "goal_occupied"
    GOAL_OUTSIDE_MAP = "goal_outside_map"
    START_OCCUPIED = "start_occupied"
    START_OUTSIDE_MAP = "start_outside_map"
    NO_ROUTE = "no_route"
    INFEASIBLE = "infeasible"
    SOLVER_FAILED = "solver_failed"
    SENSOR_TIMEOUT = "sensor_timeout"
    BASE_NOT_FOLLOWING = "base_not_following"


@dataclass(frozen=True)
class Outcome:
    """How a goal ended: each goal gets exactly one. `ResultCode.NONE` means that it arrived."""

    goal_count: int
    cause: ResultCode
    message: str


@dataclass(frozen=True, eq=False)
class Status:
    """What the mission is doing, and why."""

    state: State
    cause: ResultCode
    message: str
    step: int
    #: Counts goals from 1. `goal` is the latest one's mean state, None before the first.
    goal_count: int
    goal: Array | None
    #: Metres along the plan, or straight while there is none.
    distance: float
    #: Bound on the chance of any state violation over the whole mission: the scenario's budget,
    #: plus whatever a changed world or a fault made it necessary to add.
    risk_bound: float
    #: The same over the committed motion, given the present estimate; 0 at rest.
    remaining_risk: float


@dataclass
class Counts(FilterCounts):
    """Totals since the mission object was made."""

    solves: int = 0  # finished jobs of either kind
    plans: int = 0  # new routes that were adopted
    resolves: int = 0  # re-solves of a running plan
    accepted: int = 0  # re-solves that replaced it
    fallbacks: int = 0  # solves in which `auto` had to turn to Clarabel
    failures: int = 0  # solves that broke down or ran out of time
    late: int = 0  # plans that came after their first step
    stops: int = 0  # plans that were given up on the way
    solver: str = ""  # of the latest solve
    solve_seconds: float = 0.0

    def record(self, result: Result, seconds: float, resolve: bool) -> None:
        self.solves += 1
        self.resolves += resolve
        self.fallbacks += result.fallback
        self.failures += result.status == "failed"
        self.solver, self.solve_seconds = result.solver or self.solver, seconds
