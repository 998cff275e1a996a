"""Any linear system. Its first two states are taken for the position."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ofcs_ros.robots.limits import Robot, within
from ofcs_ros.robots.model import Limit, RobotModel, Stop
from ofcs_ros.robots.regulator import lqr, riccati_step
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Policy
from ofcs_ros.steering.problem import System, at

#: Steps that the regulator is given to bring a system to rest.
_SETTLING_STEPS = 20
#: An input whose effect grows by more than this in its second step is a jerk, not an acceleration.
_GROWING = 1.5
#: A mode that no input reaches may cost without bound, and must not overflow the rest.
_LARGEST_COST = 1e30


class LinearModel(RobotModel):
    """States 2 and 3 are the velocity if each step moves the position by about `dt` times them."""

    def __init__(self, limits: Robot, dt: float, system: System) -> None:
        super().__init__(limits, dt)
        self._states, self._inputs = system.states, system.inputs
        self.has_position = system.states >= 2
        self.has_velocity = system.states >= 4 and bool(
            np.abs(system.A[:, :2, 2:4] / dt - np.eye(2)).max() <= 0.5
        )
        self._known = 4 if self.has_velocity else min(system.states, 2)

    def planar(self, array: Array, axes: int = 1) -> Array:
        part: Any = (..., *(slice(self._known),) * axes)
        padded = np.zeros(array.shape[:-axes] + (4,) * axes)
        padded[part] = array[part]
        return padded

    def from_planar(self, motion: Array) -> Array:
        states = np.zeros((*motion.shape[:-1], self._states))
        states[..., : self._known] = motion[..., : self._known]
        return states

    def position(self, states: Array) -> Array:
        return (states if self.has_position else self.planar(states))[..., :2]

    def velocity(self, states: Array) -> Array:
        return (states if self.has_velocity else self.planar(states))[..., 2:4]

    def position_covariance(self, covariances: Array) -> Array:
        return (covariances if self.has_position else self.planar(covariances, 2))[..., :2, :2]

    def at_rest(self, position: Array, heading: float = 0.0) -> Array:
        return self.from_planar(np.append(position, (0.0, 0.0)))

    def step(self, system: System, state: Array, control: Array) -> Array:
        return system.A[0] @ state + system.B[0] @ control

    def swept(self, states: Array) -> Array:
        start, end = self.position(states[:-1]), self.position(states[1:])
        middle = 0.5 * (start + end)
        if self.has_velocity:
            middle = start + 0.5 * self.dt * self.velocity(states[:-1])
        return np.stack((start, middle, end), axis=1)

    def input_map(self, system: System) -> Array | None:
        A, B = system.A[0], system.B[0]
        driven = slice(2, 4) if self.has_velocity else slice(2)
        effect = B[driven] / self.dt
        if np.abs((A @ B)[driven]).max() > _GROWING * np.abs(B[driven]).max():
            return None
        if effect.shape != (2, 2) or abs(np.linalg.det(effect)) <= 1e-6 * np.abs(effect).max() ** 2:
            return None
        return np.linalg.inv(effect)

    def state_limits(self) -> list[Limit]:
        return box_limits("max_speed", self.limits.max_speed, np.eye(self._states)[2:4])

    def input_limits(self) -> list[Limit]:
        return box_limits("max_acceleration", self.limits.max_acceleration, np.eye(self._inputs))

    def stops(self, system: System, state: Array, path: Policy | None) -> Iterator[Stop]:
        """Regulate to the equilibrium nearest `state`."""
        varying = max(len(system.A), len(system.B)) - 1
        steps = max(varying + 1, _SETTLING_STEPS)
        rest = _equilibrium(system.A[-1], system.B[-1], state)
        gain, P = _regulator(system.A[-1], system.B[-1])
        gains = np.tile(gain, (steps, 1, 1))
        feedforward = np.empty((steps, system.inputs))
        for k in range(varying, -1, -1):
            A, B = at(system.A, k), at(system.B, k)
            feedforward[k : steps if k == varying else k + 1] = _holding_input(A, B, rest)
            if k < varying:
                gains[k], P = riccati_step(A, B, hold_weights(len(A)), within(P, _LARGEST_COST))
        law = Policy(np.tile(rest, (steps + 1, 1)), feedforward, gains)
        yield Stop(law, 0 if np.allclose(rest, state, rtol=1e-12, atol=1e-12) else steps - 1)

    def watchdog(self, system: System, state: Array) -> Array:
        A, B = system.A[0], system.B[0]
        rest = _equilibrium(A, B, state)
        control = _regulator(A, B)[0] @ (state - rest) + _holding_input(A, B, rest)
        return within(control, self.limits.max_acceleration)


def hold_weights(states: int) -> Array:
    """Return Q for holding still. In metres and seconds it gives a time constant near 0.5 s."""
    return np.diag(np.where(np.arange(states) < 2, 16.0, 4.0))


def box_limits(name: str, limit: float, axes: Array) -> list[Limit]:
    if limit == math.inf:
        return []
    words = "xy" if len(axes) == 2 else [f"u[{index}]" for index in range(len(axes))]
    return [
        Limit(f"robot.{name} ({symbol}{word})", sign * axis, limit)
        for axis, word in zip(axes, words, strict=True)
        for sign, symbol in ((1.0, "+"), (-1.0, "-"))
    ]


def _equilibrium(A: Array, B: Array, state: Array) -> Array:
    """Return the x nearest `state` for which some u gives x = A x + B u."""
    drift = (np.eye(len(A)) - B @ np.linalg.pinv(B)) @ (A - np.eye(len(A)))
    _, sizes, directions = np.linalg.svd(drift)
    moving = directions[sizes > 1e-10 * np.abs(A).max()]
    rest: Array = state - moving.T @ (moving @ state)
    return rest


def _holding_input(A: Array, B: Array, rest: Array) -> Array:
    return np.linalg.pinv(B) @ (rest - A @ rest)


def _regulator(A: Array, B: Array) -> tuple[Array, Array]:
    return _cached_regulator(A.tobytes(), B.tobytes(), len(A))


@functools.lru_cache(maxsize=16)
def _cached_regulator(A_bytes: bytes, B_bytes: bytes, n: int) -> tuple[Array, Array]:
    A, B = (np.frombuffer(data).reshape(n, -1) for data in (A_bytes, B_bytes))
    return lqr(A, B, hold_weights(n))
