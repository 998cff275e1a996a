"""The planar double integrator: the state (x, y, vx, vy), and the input (ax, ay)."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ofcs_ros.robots.limits import ALL, Robot, within
from ofcs_ros.robots.linear import LinearModel, box_limits, hold_weights
from ofcs_ros.robots.model import Limit, Stop, VelocityDriven
from ofcs_ros.robots.regulator import lqr
from ofcs_ros.steering import kalman
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.kalman import Belief
from ofcs_ros.steering.plan import Policy
from ofcs_ros.steering.problem import Start, System

#: The share of the acceleration limit that a gentle stop leaves to its feedback.
_STOP_FEEDBACK = 0.3
#: Standard deviations of feedback that must fit: it then passes its room once in 100,000 steps.
_FEEDBACK_SIGMAS = 4.3
#: Regulators to choose from, as factors on the hold's weights: from stiff to soft.
_SOFTER = 0.5 ** np.arange(16)
#: Steps after which the filter's covariance has settled.
_SETTLED_STEPS = 100
#: A robot with no acceleration limit stops within this many seconds.
_FREE_STOP = 0.5
_LONGEST_STOP = 2000  # steps
#: How far, in m/s, a command may run ahead of a base that does not follow it.
_WINDUP = 0.5
#: A creep heads for the point of its way that is this many metres off.
_CREEP_AIM = 0.2


def double_integrator(dt: float) -> tuple[Array, Array]:
    """Return A and B for the state (x, y, vx, vy) and the input (ax, ay)."""
    A = np.eye(4) + dt * np.eye(4, k=2)
    return A, np.vstack((dt * dt / 2 * np.eye(2), dt * np.eye(2)))


def is_double_integrator(system: System, dt: float) -> bool:
    A, B = double_integrator(dt)
    return bool(
        system.B.shape[1:] == B.shape
        and np.abs(system.A - A).max() < 1e-9
        and np.abs(system.B - B).max() < 1e-9
    )


class DoubleIntegrator(LinearModel, VelocityDriven):
    """It brakes within its limits, and a base that follows velocities can stand for it.

    Its commands are velocities in the fixed frame. Its limits hold along its own axes, which are
    the fixed frame's unless it is `turned`.
    """

    axes, shifts = 2, np.eye(2, 4)

    def __init__(self, limits: Robot, dt: float, system: System) -> None:
        super().__init__(limits, dt, system)
        self._system, self.heading, self._own_axes = system, 0.0, np.eye(2)

    def turned(self, heading: float) -> DoubleIntegrator:
        """Return this robot with its own x axis at the angle `heading`."""
        robot, cos, sin = copy.copy(self), math.cos(heading), math.sin(heading)
        robot.heading, robot._own_axes = heading, np.array([[cos, sin], [-sin, cos]])
        return robot

    def predict(self, belief: Belief, system: System, control: Array, share: float = 1.0) -> Belief:
        A, B = double_integrator(share * self.dt)
        return kalman.predict(belief, A, B, system.G[0] * math.sqrt(share), control)

    def state_limits(self) -> list[Limit]:
        return box_limits("max_speed", self.limits.max_speed, self._own_axes @ np.eye(4)[2:])

    def input_limits(self) -> list[Limit]:
        return box_limits("max_acceleration", self.limits.max_acceleration, self._own_axes)

    def stops(self, system: System, state: Array, path: Policy | None) -> Iterator[Stop]:
        """Brake gently with feedback, or as hard as the limit allows without.

        Each in a straight line, and along `path`.
        """
        limit = self.limits.max_acceleration
        if limit == math.inf:
            limit = max(float(np.abs(state[2:]).max()) / _FREE_STOP, 1.0)
        (braking, holding), own = self._gains, self._own_axes
        for share, gain in ((1 - _STOP_FEEDBACK, braking), (ALL, np.zeros((2, 4)))):
            change = share * limit * self.dt
            straight = _brake_straight(own @ state[2:], change) @ own
            yield self._at_velocities(state, straight, gain, holding)
            if path is not None and len(straight) > 2:
                along = _brake_along(path.mean[:, 2:] @ own.T, own @ state[2:], change) @ own
                yield self._at_velocities(state, along, gain, holding)

    def agility(self, speed: float, acceleration: float) -> tuple[Array, float]:
        change = (
            acceleration
            if self.limits.max_acceleration == math.inf
            else ALL * self.limits.max_acceleration
        )
        return np.outer([-speed, speed, change], [1.0, 1.0, 0.0]), 0.0

    def own_motion(self, state: Array) -> Array:
        velocity = (*self._own_axes @ state[2:], 0.0)
        return np.array([(*state[:2], self.heading), velocity, velocity])

    def following(self, state: Array, commands: Array) -> Stop:
        # With no feedback it has the whole of the limit, and a dodge is made anew at each step.
        return self._at_velocities(
            state, commands[:, :2] @ self._own_axes, np.zeros((2, 4)), self._gains[1]
        )

    def creep(self, state: Array, way: Array, speed: float, steps: int) -> Stop:
        ahead = way[:, :2] - way[0, :2]
        lengths = np.linalg.norm(ahead, axis=1)
        far = int(np.argmax(lengths >= min(_CREEP_AIM, lengths.max())))
        speed = min(speed, self.limits.max_speed / 2)
        velocity = speed * ahead[far] / max(lengths[far], 1e-300)
        velocities = np.pad(np.tile(velocity, (steps, 1)), ((1, 1), (0, 0)))
        return self._at_velocities(state, velocities, np.zeros((2, 4)), self._gains[1])

    def command(self, law: Policy, estimate: Array, command: Array) -> Array:
        velocity, planned = estimate[2:], law.mean[1, 2:]
        wanted = velocity + within(command + self.dt * law.control(0, estimate) - velocity, _WINDUP)
        # Against a base that is held, the braking that was planned would end in reverse.
        if (backwards := wanted @ planned) < 0:
            wanted = wanted - backwards / (planned @ planned) * planned
        return self.capped(wanted if planned.any() else planned)

    def planned_command(self, state: Array) -> Array:
        return self.velocity(state)

    def limited(self, command: Array, wanted: Array) -> Array:
        return command + self._within(
            wanted - command, ALL * self.limits.max_acceleration * self.dt
        )

    def capped(self, command: Array) -> Array:
        return self._within(command, self.limits.max_speed)

    def filter_input(self, estimate: Array, first: Array, last: Array, held: bool) -> Array:
        return np.zeros(2) if held else (last - first) / self.dt

    def effects(self, estimate: Array) -> tuple[Array, Array]:
        return np.eye(4, 2), np.eye(4, 2, -2)

    def speeds(self, command: Array) -> Array:
        return np.abs(command)

    def _within(self, vector: Array, limit: float) -> Array:
        largest = float(np.abs(self._own_axes @ vector).max())
        return vector * (limit / largest) if largest > limit else vector

    def _at_velocities(self, state: Array, velocities: Array, gain: Array, holding: Array) -> Stop:
        """Return the law that has these velocities at its steps, the last of which is zero."""
        steps = len(velocities) - 1
        velocities = np.vstack((velocities, np.zeros(2)))
        moves = self.dt * (velocities[:-1] + velocities[1:]) / 2
        means = np.hstack((np.cumsum(np.vstack((state[:2], moves)), axis=0), velocities))
        gains = np.array([*[gain] * steps, holding])
        return Stop(Policy(means, np.diff(velocities, axis=0) / self.dt, gains), steps)

    def watchdog(self, system: System, state: Array) -> Array:
        return within(-state[2:] / self.dt, self.limits.max_acceleration)

    @functools.cached_property
    def _gains(self) -> tuple[Array, Array]:
        """The stiffest gains whose feedback fits: beside gentle braking, and within the limit."""
        system = self._system.shifted(max(map(len, vars(self._system).values())))
        A, B, certain = system.A[0], system.B[0], np.zeros((4, 4))
        start = Start(np.zeros(4), certain, certain)
        injected = filter_covariances(system, start, _SETTLED_STEPS)[1][-1]
        holding = None
        for factor in _SOFTER:
            gain = lqr(A, B, factor * hold_weights(4))[0]
            spread = linalg.solve_discrete_lyapunov(A + B @ gain, injected)
            reach = _FEEDBACK_SIGMAS * math.sqrt(np.abs(gain @ spread @ gain.T).max())
            if holding is None and reach <= self.limits.max_acceleration:
                holding = gain
            if reach <= _STOP_FEEDBACK * self.limits.max_acceleration:
                break
        return gain, gain if holding is None else holding


def _brake_straight(velocity: Array, change: float) -> Array:
    """Return the velocities down to zero, if each step may take `change` off an axis."""
    speed = float(np.abs(velocity).max())
    if not speed:
        return velocity[None]
    change = max(change, speed / _LONGEST_STOP)
    left = np.maximum(1 - change / speed * np.arange(math.ceil(speed / change) + 1), 0.0)
    left[-1] = 0.0
    return left[:, None] * velocity


def _brake_along(planned: Array, velocity: Array, change: float) -> Array:
    """Play the `planned` velocities ever more slowly, as fast as `change` lets the rate fall."""
    knots, shares = np.arange(len(planned)), np.linspace(0, 1, 65)
    velocities, rate, place = [velocity], 1.0, 0.0
    while velocities[-1].any() and len(velocities) < _LONGEST_STOP:
        rates = rate * shares
        places = place + (rate + rates) / 2
        wanted = np.column_stack([rates * np.interp(places, knots, axis) for axis in planned.T])
        needed = np.abs(wanted - velocities[-1]).max(axis=1)
        # In a bend that takes all of the limit, keep to the path and brake after it.
        best = int(np.argmax(needed <= max(change, needed.min())))
        rate, place = rates[best], places[best]
        if place >= knots[-1]:
            rate, wanted[best] = 0.0, 0.0
        velocities.append(velocities[-1] + within(wanted[best] - velocities[-1], change))
    velocities[-1] = np.zeros(2)
    return np.array(velocities)
