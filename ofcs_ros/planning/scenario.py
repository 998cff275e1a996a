"""A planning task in the user's terms: what a scenario file holds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ofcs_ros.robots.base import Base
from ofcs_ros.robots.double_integrator import double_integrator
from ofcs_ros.robots.kinds import model_of
from ofcs_ros.robots.lengths import as_coordinates
from ofcs_ros.robots.lidar import Lidar
from ofcs_ros.robots.limits import Robot
from ofcs_ros.robots.model import RobotModel
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array, InputError, as_array, check_shape
from ofcs_ros.steering.problem import Cost, Goal, Risk, Start, System, unchecked
from ofcs_ros.world import limits
from ofcs_ros.world.crowd import Crowd
from ofcs_ros.world.obstacles import Obstacle, World
from ofcs_ros.world.tracker import Tracker

#: Metres within which a base has arrived, unless the scenario says otherwise.
_BASE_TOLERANCE = 0.1
NO_WAYPOINTS = np.zeros((0, 2))


@dataclass(frozen=True, eq=False)
class Constraint:
    """`normal . x <= offset` at `steps`, both ends included; by default at every step."""

    normal: Array
    offset: float
    steps: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        normal = as_array("normal", self.normal, (None,))
        if not normal.any():
            raise InputError("normal", "is zero")
        self.__dict__.update(normal=normal, offset=float(as_array("offset", self.offset, ())))
        if self.steps is not None:
            first, last = as_array("steps", self.steps, (2,))
            if not (0 <= first <= last and first.is_integer() and last.is_integer()):
                cause = f"must be whole numbers with 0 <= first <= last, got [{first:g}, {last:g}]"
                raise InputError("steps", cause)
            self.__dict__["steps"] = (int(first), int(last))


@dataclass(frozen=True, eq=False)
class Scenario:
    """With no `horizon`, the planner picks the duration.

    The first two states are the position. `appearing` lists obstacles that enter the world at a
    later time, in seconds, each where it is at that time. The planner does not see them.
    """

    dt: float
    system: System
    cost: Cost
    start: Start
    goal: Goal
    horizon: int | None = None
    risk: Risk = field(default_factory=Risk)
    state_constraints: tuple[Constraint, ...] = ()
    input_constraints: tuple[Constraint, ...] = ()
    robot: Robot = field(default_factory=Robot)
    world: World = field(default_factory=World)
    appearing: tuple[tuple[float, Obstacle], ...] = ()
    #: `arrived` needs the estimate within this many metres. By default that is 3 sigma of the
    #: goal, or 0.1 m for a base.
    goal_tolerance: float | None = None
    #: The most risk accepted for a long way out of the risk margin at the start; by default, none.
    escape_risk: float | None = None
    #: A robot that takes `cmd_vel`. `system`, `cost` and the start's covariances follow from it.
    base: Base | None = None
    #: For a base, `arrived` needs the heading within these radians. From pi on, any will do.
    heading_tolerance: float = 0.2
    #: With one, a mission commits only to space that its scans have seen free.
    lidar: Lidar | None = None
    #: Obstacles that the planner is not told of. A simulation shows them only to the lidar.
    hidden: tuple[Obstacle, ...] = ()
    #: With one, what moves is known only from a tracker's reports, and less the further ahead.
    tracker: Tracker | None = None
    #: People whom a simulation replays. A mission hears of them only through reports.
    crowd: Crowd | None = None
    #: Positions to pass before the goal, in order and without stopping: (k, 2).
    waypoints: Array = field(default_factory=lambda: NO_WAYPOINTS)
    #: A waypoint is passed when the estimate comes within this many metres of it.
    waypoint_tolerance: float = 0.5
    #: With no `horizon`, seek the least one that has a plan, and not a comfortable one.
    hurry: bool = False
    #: The kind of robot that `system` and `robot` describe.
    robot_model: RobotModel = field(init=False, repr=False)

    def __post_init__(self) -> None:
        dt = self.__dict__["dt"] = _as_period(self.dt, self.base)
        if self.horizon is not None:
            horizon = float(as_array("horizon", self.horizon, ()))
            if not (horizon.is_integer() and 1 <= horizon <= limits.MAX_HORIZON):
                cause = f"must be a whole number from 1 to {limits.MAX_HORIZON}, got {horizon:g}"
                raise InputError("horizon", cause)
            self.__dict__["horizon"] = int(horizon)
        as_array("goal.waypoint_tolerance", self.waypoint_tolerance, ())  # it cannot be None
        for name, tolerance in (
            ("goal.tolerance", self.goal_tolerance),
            ("goal.waypoint_tolerance", self.waypoint_tolerance),
        ):
            if tolerance is not None and as_coordinates(name, tolerance, ()) <= 0:
                raise InputError(name, f"must be positive, got {tolerance:g}")
        if self.escape_risk is not None:
            escape = self.__dict__["escape_risk"] = float(
                as_array("risk.escape", self.escape_risk, ())
            )
            if not 0 < escape <= 1:
                raise InputError("risk.escape", f"must lie in (0, 1], got {escape:g}")
        self.__dict__["robot_model"] = model_of(self.robot, dt, self.system, self.base)
        if isinstance(self.robot_model, WheeledBase):
            self._derive_from(self.robot_model)
        self._check_sizes()
        self._check_constraints("state_constraints", self.system.states, 0)
        self._check_constraints("input_constraints", self.system.inputs, 1)
        self._check_geometry()
        self.__dict__["waypoints"] = self.as_waypoints(self.waypoints)

    def as_waypoints(self, value: ArrayLike) -> Array:
        """Return `value` as positions that this robot can be sent through."""
        name = "goal.waypoints"
        if not np.asarray(value, object).size:
            return NO_WAYPOINTS
        points = as_coordinates(name, value, (None, 2))
        if len(points) > limits.MAX_WAYPOINTS:
            cause = f"has {len(points):,}, over the limit of {limits.MAX_WAYPOINTS:,}"
            raise InputError(name, cause)
        if not self.robot_model.has_position:
            raise InputError(name, "need a state that begins (x, y)")
        return points

    def _derive_from(self, robot: WheeledBase) -> None:
        for name in ("horizon", "hurry", "state_constraints", "input_constraints"):
            if getattr(self, name):
                raise InputError(name, "cannot be used with `base`; it is for a `model`")
        if not float(as_array("goal.heading_tolerance", self.heading_tolerance, ())) > 0:
            raise InputError(
                "goal.heading_tolerance", f"must be positive, got {self.heading_tolerance:g}"
            )
        start, goal = (robot.pose(end.mean) for end in (self.start, self.goal))
        moving = self.start.mean if len(self.start.mean) == robot.states else None
        self.__dict__.update(
            _base_parts(robot, start, goal, moving),
            goal_tolerance=self.goal_tolerance or _BASE_TOLERANCE,
        )

    def _check_sizes(self) -> None:
        n, m = self.system.states, self.system.inputs
        if max(n, m, self.system.measurements) > limits.MAX_STATES:
            cause = f"has over {limits.MAX_STATES} states, inputs or measurements"
            raise InputError("model", cause)
        check_shape("cost.Q", self.cost.Q[0], (n, n))
        check_shape("cost.R", self.cost.R[0], (m, m))
        check_shape("start.mean", self.start.mean, (n,))
        check_shape("goal.mean", self.goal.mean, (n,))

    def _check_constraints(self, name: str, size: int, short: int) -> None:
        constraints = self.__dict__[name] = tuple(getattr(self, name))
        last = (self.horizon or limits.MAX_HORIZON) - short
        rows = 0
        for index, constraint in enumerate(constraints):
            check_shape(f"{name}[{index}].normal", constraint.normal, (size,))
            first, final = constraint.steps or (1 - short, last)
            # With no horizon, a range that outlasts the mission ends with it.
            if (final if self.horizon else first) > last:
                cause = f"must lie in 0..{last}, got [{first}, {final}]"
                raise InputError(f"{name}[{index}].steps", cause)
            rows += min(final, last) - first + 1
        if rows > limits.MAX_ROWS:
            raise InputError(name, f"expand to {rows} rows, over the limit of {limits.MAX_ROWS}")

    def _check_geometry(self) -> None:
        if self.robot.max_speed != math.inf and not self.robot_model.has_velocity:
            raise InputError("robot.max_speed", "needs a state that begins (x, y, vx, vy)")
        if self.appearing:
            times = as_array("appearing", [time for time, _ in self.appearing], (None,))
            if times.min() < 0:
                raise InputError("appearing", f"has a negative time, {times.min():g}")
            World(self.world.obstacles + tuple(shape for _, shape in self.appearing))
        if self.hidden:
            self.__dict__["hidden"] = tuple(self.hidden)
            World(self.world.obstacles + self.hidden)
        if (self.crowd or self.tracker) and not self.robot_model.has_position:
            raise InputError(
                "crowd" if self.crowd else "tracker", "needs a state that begins (x, y)"
            )
        if self.world.empty and not (self.appearing or self.hidden or self.lidar or self.crowd):
            return
        if not self.robot_model.has_position:
            needs = "a lidar needs" if self.lidar else "obstacles, maps and bounds need"
            raise InputError("model", f"{needs} a state that begins (x, y)")
        A = self.system.A[0]
        if A.shape == (4, 4) and A[0, 1] == A[2, 3] == self.dt and not A[:2, 2:].any():
            raise InputError(
                "model.A", "has the state (x, vx, y, vy), but obstacles need (x, y, vx, vy)"
            )
        as_coordinates("start.mean", self.start.mean[:4], (None,))
        as_coordinates("goal.mean", self.goal.mean[:4], (None,))

    def stations(self) -> Array:
        """Return the positions of the start, the waypoints and the goal."""
        start, goal = self.robot_model.position(np.array([self.start.mean, self.goal.mean]))
        return np.vstack((start, self.waypoints, goal))

    def told_world(self) -> World:
        """Return what a mission knows from the start. With a tracker, that is not what moves."""
        fixed = tuple(shape for shape in self.world.obstacles if not shape.velocity.any())
        if self.tracker is None or len(fixed) == len(self.world.obstacles):
            return self.world
        return unchecked(self.world, obstacles=fixed, derived={})

    def true_world(self) -> World:
        """Return the world with what is `hidden`, for simulations alone."""
        if not self.hidden:
            return self.world
        return unchecked(self.world, obstacles=self.world.obstacles + self.hidden, derived={})

    def shifted(self, steps: int, start: Start) -> Scenario:
        """Return the task as seen from step `steps`, with the belief `start`.

        The model, the cost, the constraints' steps and the moving obstacles all move on. A
        horizon that has run out is left to the planner, and `appearing` is dropped.
        """

        def left(constraints: tuple[Constraint, ...], least: int) -> tuple[Constraint, ...]:
            return tuple(
                unchecked(c, steps=c.steps and (max(c.steps[0] - steps, least), c.steps[1] - steps))
                for c in constraints
                if c.steps is None or c.steps[1] - steps >= least
            )

        return unchecked(
            self,
            system=self.system.shifted(steps),
            cost=self.cost.shifted(steps),
            start=start,
            horizon=self.horizon - steps if self.horizon and self.horizon > steps else None,
            state_constraints=left(self.state_constraints, 1),
            input_constraints=left(self.input_constraints, 0),
            world=self.world.advanced(steps * self.dt),
            appearing=(),
        )


def base_scenario(
    base: Base, robot: Robot, start: ArrayLike, goal: ArrayLike, dt: float = 0.1, **rest: Any
) -> Scenario:
    """Return a base's mission from rest to rest, between two poses (x, y, yaw).

    `rest` are further fields of `Scenario`.
    """
    ends = as_coordinates("start.pose", start, (3,)), as_coordinates("goal.pose", goal, (3,))
    parts = _base_parts(WheeledBase(robot, _as_period(dt, base), base), *ends)
    return Scenario(dt, **parts, base=base, robot=robot, **rest)


def _base_parts(
    robot: WheeledBase, start: Array, goal: Array, state: Array | None = None
) -> dict[str, Any]:
    n, system = robot.states, robot.system
    known = robot.shifts.T @ system.D[0] ** 2 @ robot.shifts
    return {
        "system": system,
        "cost": Cost(np.zeros((n, n)), np.eye(robot.axes), np.zeros(n)),
        "start": Start(
            robot.at_rest(start[:2], start[2]) if state is None else state, 0 * known, known
        ),
        "goal": Goal(robot.at_rest(goal[:2], goal[2]), known),
    }


def _as_period(value: float, base: Base | None) -> float:
    name, least, most = ("model.dt", 1e-6, 1e6) if base is None else ("base.dt", 0.005, 0.5)
    if not least <= (dt := float(as_array(name, value, ()))) <= most:
        raise InputError(name, f"must be positive, from {least:g} to {most:g} s, got {dt:g}")
    return dt


def robot_scenario(
    start: tuple[float, float], goal: tuple[float, float], world: World, radius: float = 0.2
) -> Scenario:
    """Return a mission from rest to rest at up to 2 m/s, with a position sensor good to 2 cm."""
    dt, unit = 0.1, np.eye(4)
    noise = np.diag([0.001, 0.001, 0.01, 0.01])
    return Scenario(
        dt,
        System(*double_integrator(dt), noise, unit[:2], 0.02 * np.eye(2)),
        Cost(0 * unit, np.eye(2), np.zeros(4)),
        Start(np.array([*start, 0, 0]), 0 * unit, 0.0004 * unit),
        Goal(np.array([*goal, 0, 0]), 0.01 * unit),
        robot=Robot(radius, 2.0, 2.0),
        world=world,
    )
