"""What the package may ask of a robot. Only its model knows what a state's entries mean.

Geometry and the route search work in the *planar* coordinates (x, y, vx, vy) of the fixed frame.
Methods that take `states` work on the last axis, so they take one state or many.
"""

from __future__ import annotations

import abc
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ofcs_ros.robots.limits import Robot
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Policy
from ofcs_ros.steering.problem import System


class Limit(NamedTuple):
    """`normal . x <= offset` at every step, on the state or on the input."""

    name: str
    normal: Array
    offset: float


@dataclass(frozen=True, eq=False)
class Stop:
    """A law that is at rest after `steps` steps. Its last step holds the robot for ever."""

    law: Policy
    steps: int


class RobotModel(abc.ABC):
    """One kind of robot. Methods that take a `system` want it as of the step in question."""

    def __init__(self, limits: Robot, dt: float) -> None:
        self.limits, self.dt = limits, dt

    # What a state means

    #: Whether the state holds a place in the plane, and a velocity there.
    has_position: bool
    has_velocity: bool

    @abc.abstractmethod
    def planar(self, array: Array, axes: int = 1) -> Array:
        """Return states, or with two `axes` their covariances, in planar coordinates.

        What the state lacks is 0.
        """

    @abc.abstractmethod
    def from_planar(self, motion: Array) -> Array:
        """Return the states with these planar coordinates. Normals of rows convert likewise."""

    @abc.abstractmethod
    def position(self, states: Array) -> Array: ...

    @abc.abstractmethod
    def velocity(self, states: Array) -> Array: ...

    @abc.abstractmethod
    def position_covariance(self, covariances: Array) -> Array: ...

    @abc.abstractmethod
    def at_rest(self, position: Array) -> Array:
        """Return the state of standing at `position`."""

    # Motion

    @abc.abstractmethod
    def step(self, system: System, state: Array, control: Array) -> Array:
        """Return the state one step later, without noise."""

    @abc.abstractmethod
    def swept(self, states: Array) -> Array:
        """Return each step's path as a quadratic Bezier curve, (steps, 3, 2)."""

    @abc.abstractmethod
    def input_map(self, system: System) -> Array | None:
        """Return the input for a unit of acceleration, or of velocity in a model without one."""

    # Limits

    @abc.abstractmethod
    def state_limits(self) -> list[Limit]: ...

    @abc.abstractmethod
    def input_limits(self) -> list[Limit]: ...

    # Braking

    @abc.abstractmethod
    def stops(self, system: System, state: Array, path: Policy | None) -> Iterator[Stop]:
        """Yield ways to stop from `state`, the gentlest first. They need no solver.

        `path` is the law that the robot is leaving, whose way is likely to be clear.
        """

    @abc.abstractmethod
    def watchdog(self, system: System, state: Array) -> Array:
        """Return the input of a base's own emergency brake, which acts on the true state."""
