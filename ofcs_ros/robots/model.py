"""What the package may ask of a robot. Only its model knows what a state's entries mean.

Geometry and the route search work in the *planar* coordinates (x, y, vx, vy) of the fixed frame.
Methods that take `states` work on the last axis, so they take one state or many.
"""

from __future__ import annotations

import abc
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ofcs_ros.robots.limits import Robot
from ofcs_ros.robots.outline import Outline
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.kalman import Belief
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


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A noiseless motion of a nonlinear robot, and the model of small deviations from it."""

    system: System
    mean: Array  # (N + 1, n)
    control: Array  # (N, m)

    def shifted(self, steps: int) -> Linearisation:
        return Linearisation(self.system.shifted(steps), self.mean[steps:], self.control[steps:])


class RobotModel(abc.ABC):
    """One kind of robot. Methods that take a `system` want it as of the step in question."""

    def __init__(self, limits: Robot, dt: float) -> None:
        self.limits, self.dt, self.outline = limits, dt, Outline.of(limits)

    #: Seconds by which the robot is behind its state, for the dead time of its commands.
    delay = 0.0
    #: Seconds after a stop that its certificate covers, while the speed that is left dies down.
    settling = 0.3
    #: Those of them in which it still covers any ground.
    coasting = 0.0
    #: The standard deviation, in metres, of an error of the position that feedback never sees.
    position_error = 0.0
    #: Whether inputs are cut to the limits, so that no limit can be broken.
    saturates = False

    # What a state means

    #: Whether the state holds a place in the plane, and a velocity there.
    has_position: bool
    has_velocity: bool
    has_heading = False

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
    def at_rest(self, position: Array, heading: float = 0.0) -> Array:
        """Return the state of standing at `position`."""

    def pose(self, states: Array) -> Array:
        """Return (x, y, yaw). A robot without a heading has a yaw of 0."""
        return np.concatenate((self.position(states), 0 * states[..., :1]), axis=-1)

    def pose_rate(self, state: Array) -> Array:
        """Return how fast the pose changes."""
        return np.append(self.velocity(state), 0.0)

    def halted(self, state: Array) -> Array:
        """Return the state of standing where `state` is."""
        pose = self.pose(state)
        return self.at_rest(pose[:2], pose[2])

    def difference(self, state: Array, other: Array) -> Array:
        """Return `state` less `other`, with angles the short way round."""
        return state - other

    def stands(self, state: Array) -> bool:
        """Tell whether the robot stays at `state` by itself, with no input and no noise."""
        return False

    # Motion

    @abc.abstractmethod
    def step(self, system: System, state: Array, control: Array) -> Array:
        """Return the state one step later, without noise."""

    def linearise(self, system: System, start: Array, policy: Policy) -> Linearisation | None:
        """Return the model along the motion that `policy` makes from `start`; None if linear."""
        return None

    def chords(self, states: Array) -> Array:
        """Return a segment for each step, (steps, 2, 2), that its free region is grown from."""
        return np.stack((states[:-1, :2], states[1:, :2]), axis=1)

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


class VelocityDriven(RobotModel):
    """A robot that can be driven by velocity commands. The input is their rate of change.

    A command has `axes` entries, in the frame that the robot's model has them in.
    """

    axes: int
    #: The directions, as rows of states, in which the robot can be put elsewhere.
    shifts: Array

    @abc.abstractmethod
    def predict(self, belief: Belief, system: System, control: Array, share: float = 1.0) -> Belief:
        """Return the belief after this `share` of a step."""

    @abc.abstractmethod
    def command(self, law: Policy, estimate: Array, command: Array) -> Array:
        """Return the command that the first step of `law` wants to change `command` to."""

    @abc.abstractmethod
    def planned_command(self, state: Array) -> Array:
        """Return the command that goes with `state`."""

    @abc.abstractmethod
    def limited(self, command: Array, wanted: Array) -> Array:
        """Return as much of `wanted` as the limits allow one step after `command`."""

    @abc.abstractmethod
    def capped(self, command: Array) -> Array:
        """Return `command` within the speed limits."""

    @abc.abstractmethod
    def filter_input(self, estimate: Array, first: Array, last: Array, held: bool) -> Array:
        """Return the input of a step in which the command ramps from `first` to `last`."""

    @abc.abstractmethod
    def effects(self, estimate: Array) -> tuple[Array, Array]:
        """Return how a command moves the state in a second, and what it sets the state to."""

    @abc.abstractmethod
    def speeds(self, command: Array) -> Array:
        """Return how fast each entry of a command moves the robot's outline, in m/s."""

    @abc.abstractmethod
    def agility(self, speed: float, acceleration: float) -> tuple[Array, float]:
        """Return the least command, the most and the most change that a dodge may use, and the lag.

        The columns are (forward, left, turn). A robot whose limits are chance constraints has the
        `speed` that its noise leaves, and the `acceleration` if it has no limit on that.
        """

    @abc.abstractmethod
    def own_motion(self, state: Array) -> Array:
        """Return the pose of the robot's own axes, and its velocity and command along them."""

    @abc.abstractmethod
    def following(self, state: Array, commands: Array) -> Stop:
        """Return the law that has these commands along its own axes. The last one is zero."""

    @abc.abstractmethod
    def creep(self, state: Array, way: Array, speed: float, steps: int) -> Stop:
        """Return a law that creeps from rest for a few steps, as the states `way` begin."""
