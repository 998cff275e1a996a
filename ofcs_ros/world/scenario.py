"""A planning task in the user's terms: what a scenario file holds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.problem import Cost, Goal, Risk, Start, System
from ofcs_ros.world.obstacles import World


def double_integrator(dt: float) -> tuple[Array, Array]:
    """Return A and B for the state (x, y, vx, vy) and the input (ax, ay)."""
    return np.kron([[1, dt], [0, 1]], np.eye(2)), np.kron([[dt * dt / 2], [dt]], np.eye(2))


@dataclass(frozen=True)
class Robot:
    """A disc, with limits for each axis."""

    radius: float = 0.0
    max_speed: float = math.inf
    max_acceleration: float = math.inf


@dataclass(frozen=True, eq=False)
class Constraint:
    """`normal . x <= offset` at `steps`, both ends included; by default at every step."""

    normal: Array
    offset: float
    steps: tuple[int, int] | None = None


@dataclass(frozen=True, eq=False)
class Scenario:
    """With no `horizon`, the planner picks the duration."""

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
