"""Laws that need no solver: braking to a stop, and holding still."""

from __future__ import annotations

import functools
import math

import numpy as np

from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.double_integrator import double_integrator
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Policy
from ofcs_ros.steering.problem import System, at
from ofcs_ros.world.obstacles import World

#: The share of the acceleration limit that a stop plans to use. The rest is for its feedback.
_BRAKING_SHARE = 0.9
#: A robot with no acceleration limit stops within this many seconds.
_FREE_STOP = 0.5
_LONGEST_STOP = 2000  # steps
_HOLD_STEPS = 20


def is_double_integrator(system: System, dt: float) -> bool:
    A, B = double_integrator(dt)
    return (
        system.B.shape[1:] == B.shape
        and np.abs(system.A - A).max() < 1e-9
        and np.abs(system.B - B).max() < 1e-9
    )


def come_to_rest(
    scenario: Scenario, system: System, state: Array, path: Policy | None, world: World
) -> tuple[Policy, int]:
    """Return a law that stops from `state` and then holds, and how many steps the stop takes.

    `system` and `world` are as at the first step. A planar robot brakes within its limits: in
    a straight line, or along `path`, the plan that it is leaving, if that keeps more clear.
    """
    if not is_double_integrator(system, scenario.dt):
        law = _hold(system, state)
        return law, law.horizon - 1
    dt, limit = scenario.dt, scenario.robot.max_acceleration
    if limit == math.inf:
        limit = max(float(np.abs(state[2:]).max()) / _FREE_STOP, 1.0)
    means = _brake_straight(state, _BRAKING_SHARE * limit, dt)
    if path is not None and len(means) > 2 and not world.empty:
        along = _brake_along(path, state, _BRAKING_SHARE * limit, dt)
        gaps = [float(clearance(scenario, way, world).min()) for way in (means, along)]
        # Where both are well clear, the shorter stop is the safer one.
        if gaps[0] < min(gaps[1], scenario.robot.radius + 0.1):
            means = along
    steps = len(means) - 1 if state[2:].any() else 0
    means = np.concatenate((means, np.tile(means[-1], (_HOLD_STEPS, 1))))
    gain = _regulator(system.A[-1], system.B[-1])[0]
    gains = np.tile(gain, (len(means) - 1, 1, 1))
    return Policy(means, np.diff(means[:, 2:], axis=0) / dt, gains), steps


def emergency_brake(scenario: Scenario, step: int, state: Array) -> Array:
    """Return the input of a base's own watchdog, which acts on the true state."""
    system, limit = scenario.system, scenario.robot.max_acceleration
    if is_double_integrator(system, scenario.dt):
        control = -state[2:] / scenario.dt
    else:
        A, B = at(system.A, step), at(system.B, step)
        rest = _equilibrium(A, B, state)
        control = _regulator(A, B)[0] @ (state - rest) + np.linalg.pinv(B) @ (rest - A @ rest)
    return within(control, limit)


def within(vector: Array, limit: float) -> Array:
    """Shorten `vector` until no entry is over `limit`. Clipping each would turn it."""
    largest = float(np.abs(vector).max())
    return vector * (limit / largest) if largest > limit else vector


def _brake_straight(state: Array, limit: float, dt: float) -> Array:
    velocity = state[2:]
    steps = math.ceil(min(float(np.abs(velocity).max()) / (limit * dt), _LONGEST_STOP))
    return _integrate(state, np.linspace(1, 0, max(steps, 1) + 1)[:, None] * velocity, dt)


def _brake_along(path: Policy, state: Array, limit: float, dt: float) -> Array:
    """Play the path's velocities ever more slowly, as fast as the limit lets the rate fall."""
    planned, knots = path.mean[:, 2:], np.arange(len(path.mean))
    velocities, rate, place = [state[2:]], 1.0, 0.0
    shares = np.linspace(0, 1, 65)
    while velocities[-1].any() and len(velocities) < _LONGEST_STOP:
        rates = rate * shares
        places = place + (rate + rates) / 2
        wanted = np.column_stack([rates * np.interp(places, knots, axis) for axis in planned.T])
        change = np.abs(wanted - velocities[-1]).max(axis=1)
        # In a bend that takes all of the limit, keep to the path and brake after it.
        best = int(np.argmax(change <= max(limit * dt, change.min())))
        rate, place = rates[best], places[best]
        if place >= knots[-1]:
            rate, wanted[best] = 0.0, 0.0
        step = within(wanted[best] - velocities[-1], limit * dt / _BRAKING_SHARE)
        velocities.append(velocities[-1] + step)
    velocities[-1] = np.zeros(2)
    return _integrate(state, np.array(velocities), dt)


def _integrate(state: Array, velocities: Array, dt: float) -> Array:
    moves = dt * (velocities[:-1] + velocities[1:]) / 2
    return np.hstack((np.cumsum(np.vstack((state[:2], moves)), axis=0), velocities))


def _hold(system: System, state: Array) -> Policy:
    """Regulate any system to its equilibrium nearest `state`. The last law holds for ever."""
    steps = max(len(system.A), len(system.B), _HOLD_STEPS)
    varying = max(len(system.A), len(system.B)) - 1
    rest = _equilibrium(system.A[-1], system.B[-1], state)
    gain, P = _regulator(system.A[-1], system.B[-1])
    gains = np.tile(gain, (steps, 1, 1))
    feedforward = np.empty((steps, system.inputs))
    for k in range(varying, -1, -1):
        A, B = at(system.A, k), at(system.B, k)
        feedforward[k : steps if k == varying else k + 1] = np.linalg.pinv(B) @ (rest - A @ rest)
        if k < varying:
            gains[k], P = _riccati_step(A, B, P)
    return Policy(np.tile(rest, (steps + 1, 1)), feedforward, gains)


def _equilibrium(A: Array, B: Array, state: Array) -> Array:
    """Return the x nearest `state` for which some u gives x = A x + B u."""
    drift = (np.eye(len(A)) - B @ np.linalg.pinv(B)) @ (A - np.eye(len(A)))
    _, sizes, directions = np.linalg.svd(drift)
    moving = directions[sizes > 1e-10 * np.abs(A).max()]
    rest: Array = state - moving.T @ (moving @ state)
    return rest


def _regulator(A: Array, B: Array) -> tuple[Array, Array]:
    """Return the stationary LQR gain and cost-to-go. Iterating works for any A and B."""
    return _stationary(A.tobytes(), B.tobytes(), len(A))


@functools.lru_cache(maxsize=16)
def _stationary(A_bytes: bytes, B_bytes: bytes, n: int) -> tuple[Array, Array]:
    A, B = (np.frombuffer(data).reshape(n, -1) for data in (A_bytes, B_bytes))
    gain, P = _riccati_step(A, B, np.eye(n))
    for _ in range(2000):
        before = gain
        gain, P = _riccati_step(A, B, P)
        if np.abs(gain - before).max() <= 1e-7 * np.abs(gain).max():
            break
    return gain, P


def _riccati_step(A: Array, B: Array, P: Array) -> tuple[Array, Array]:
    """One step back, with R = I. In metres and seconds, Q gives a time constant near 0.5 s."""
    n, m = B.shape
    Q = np.diag(np.where(np.arange(n) < 2, 16.0, 4.0))
    H = np.eye(m) + B.T @ P @ B
    gain = np.asarray(-np.linalg.lstsq(H, B.T @ P @ A, rcond=None)[0], np.float64)
    closed = A + B @ gain
    P = Q + gain.T @ gain + closed.T @ P @ closed
    # A mode that no input reaches may cost without bound, and must not overflow the rest.
    return gain, within(P, 1e30)
