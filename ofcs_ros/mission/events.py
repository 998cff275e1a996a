"""What goes into a mission and what comes out of it, as plain data."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field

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

    def __post_init__(self) -> None:
        for name in ("measurement_timeout", "gate", "solve_timeout", "retry_period"):
            if not getattr(self, name) > 0:
                raise InputError(name, f"must be positive, got {getattr(self, name)}")
        if not self.blocked_timeout >= 0:
            raise InputError("blocked_timeout", f"must be 0 or more, got {self.blocked_timeout}")
        for name in ("planning_time", "base_lag"):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(name, f"must be 0 or more, got {getattr(self, name)}")


@dataclass(frozen=True, eq=False)
class Measurement:
    """The scenario's own sensor, y = C x + D v, at a step that the sender counts."""

    stamp: float
    step: int
    value: Array
    #: The input that really acted just before this step; None if the policy's is to be assumed.
    applied: Array | None = None


@dataclass(frozen=True, eq=False)
class Observation:
    """Any sensor at any time: value = C x(stamp) + noise of the given covariance."""

    stamp: float
    value: Array
    C: Array
    covariance: Array
    #: Stamps need to rise only among observations from the same source.
    source: str = ""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The filter's belief at a control step. `predicted` if no measurement went into the step."""

    step: int
    mean: Array
    covariance: Array
    predicted: bool = False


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
    #: Along the plan, or straight while there is none, in the first two states.
    distance: float
    #: Bound on the chance of any state violation over the whole mission: the scenario's budget,
    #: plus whatever a changed world or a fault made it necessary to add.
    risk_bound: float
    #: The same over the rest of the running plan, given the present estimate; 0 without a plan.
    remaining_risk: float


@dataclass
class Counts:
    """Totals since the mission object was made."""

    solves: int = 0  # finished jobs of either kind
    plans: int = 0  # new routes that were adopted
    resolves: int = 0  # re-solves of a running plan
    accepted: int = 0  # re-solves that replaced it
    fallbacks: int = 0  # solves in which `auto` had to turn to Clarabel
    failures: int = 0  # solves that broke down or ran out of time
    late: int = 0  # plans that came after their first step
    stops: int = 0  # plans abandoned for a controlled stop
    rejected: int = 0  # measurements
    lost: int = 0  # steps without a measurement
    relocks: int = 0  # times that the filter started afresh
    solver: str = ""  # of the latest solve
    solve_seconds: float = 0.0

    def record(self, result: Result | None, seconds: float, resolve: bool) -> None:
        if result is not None:
            self.solves += 1
            self.resolves += resolve
            self.fallbacks += result.fallback
            self.failures += result.status == "failed"
            self.solver, self.solve_seconds = result.solver or self.solver, seconds


@dataclass(frozen=True)
class Health:
    """How far the filter can be trusted."""

    #: Seconds since the last usable measurement; infinite before the first.
    measurement_age: float
    #: Recent squared Mahalanobis length of the innovations, per degree of freedom: 1 as modelled.
    innovation_ratio: float
    #: False when the noise is larger than the model says, so that the risk bound does not hold.
    consistent: bool
