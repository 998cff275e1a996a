"""The compiled motion of a wheeled base, and its derivatives.

The state is the pose (x, y, yaw), the velocity v and the command c, and the input is u = dc/dt.
v and c are in the robot's frame: (forward, turn), or (forward, left, turn) for a holonomic base.

    dv/dt = (c - v) / lag

That and the yaw are integrated exactly, and the position by the midpoint rule on half steps.
"""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import entry, kernel


@kernel
def _travel(t: float, lag: float) -> tuple[float, float, float]:
    """Return what v, c and u at time 0 each add to the integral of v up to time `t`."""
    by_v = -lag * math.expm1(-t / lag) if lag > 0.0 else 0.0
    return by_v, t - by_v, 0.5 * t * t - lag * (t - by_v)


@kernel
def advance(out: Array, A: Array, B: Array, x: Array, u: Array, t: float, lag: float) -> None:
    """Set `out` to the state `t` seconds after `x`, and A and B to its derivatives by x and u."""
    m = len(u)
    n, turn = 3 + 2 * m, m - 1
    for i in range(n):
        out[i] = x[i]
        for j in range(n):
            A[i, j] = 1.0 if i == j else 0.0
        for j in range(m):
            B[i, j] = 0.0
    kept, (by_v, by_c, by_u) = math.exp(-t / lag) if lag > 0.0 else 0.0, _travel(t, lag)
    for i in range(m):
        v, c = 3 + i, 3 + m + i
        out[v], out[c] = kept * x[v] + (1 - kept) * x[c] + by_c * u[i], x[c] + t * u[i]
        A[v, v], A[v, c], B[v, i], B[c, i] = kept, 1 - kept, by_c, t
    rate, command = 3 + turn, 3 + m + turn
    out[2] += by_v * x[rate] + by_c * x[command] + by_u * u[turn]
    A[2, rate], A[2, command], B[2, turn] = by_v, by_c, by_u
    for half in range(2):
        v0, c0, u0 = _travel(0.5 * half * t, lag)
        v1, c1, u1 = _travel(0.5 * (half + 1) * t, lag)
        yaw_v, yaw_c, yaw_u = _travel((0.5 * half + 0.25) * t, lag)
        yaw = x[2] + yaw_v * x[rate] + yaw_c * x[command] + yaw_u * u[turn]
        ex, ey = math.cos(yaw), math.sin(yaw)
        for i in range(turn):
            length = (v1 - v0) * x[3 + i] + (c1 - c0) * x[3 + m + i] + (u1 - u0) * u[i]
            for row, along, swing in ((0, ex, -ey * length), (1, ey, ex * length)):
                out[row] += along * length
                A[row, 3 + i] += along * (v1 - v0)
                A[row, 3 + m + i] += along * (c1 - c0)
                B[row, i] += along * (u1 - u0)
                A[row, 2] += swing
                A[row, rate] += swing * yaw_v
                A[row, command] += swing * yaw_c
                B[row, turn] += swing * yaw_u
            ex, ey = -ey, ex


@entry
def transition(
    state: Array, control: Array, seconds: float, lag: float
) -> tuple[Array, Array, Array]:
    """Return the state after `seconds`, and its derivatives A and B."""
    n, m = len(state), len(control)
    out, A, B = np.empty(n), np.empty((n, n)), np.empty((n, m))
    advance(out, A, B, state, control, seconds, lag)
    return out, A, B


@entry
def rollout(
    start: Array,
    centre: Array,
    feedforward: Array,
    gain: Array,
    limits: Array,
    dt: float,
    lag: float,
) -> tuple[Array, Array, Array, Array]:
    """Run u = K (x - centre) + feedforward without noise. Return the states, the inputs, A and B.

    The inputs saturate as a base's do. `limits` has the rows: least command, most, most change.
    """
    horizon, m, n = gain.shape
    x, u = np.empty((horizon + 1, n)), feedforward.copy()
    A, B = np.empty((horizon, n, n)), np.empty((horizon, n, m))
    for i in range(n):
        x[0, i] = start[i]
    for k in range(horizon):
        for i in range(m):
            for j in range(n):
                u[k, i] += gain[k, i, j] * (x[k, j] - centre[k, j])
            command = x[k, 3 + m + i]
            u[k, i] = min(
                max(u[k, i], (limits[0, i] - command) / dt), (limits[1, i] - command) / dt
            )
            u[k, i] = min(max(u[k, i], -limits[2, i]), limits[2, i])
        advance(x[k + 1], A[k], B[k], x[k], u[k], dt, lag)
    return x, u, A, B


@entry
def noise(states: Array, along: float, across: float, veer: float, wheels: float) -> Array:
    """Return G at each state. It is in proportion to the speed, so a parked robot stays put.

    The factors are for the pose `along` and `across` its velocity, for the yaw that a metre a
    second adds, and for the velocity itself.
    """
    count, n = states.shape
    m = (n - 3) // 2
    G = np.zeros((count, n, 3 + m))
    for k in range(count):
        forward, left = states[k, 3], states[k, 4] if m == 3 else 0.0
        cos, sin = math.cos(states[k, 2]), math.sin(states[k, 2])
        vx, vy = cos * forward - sin * left, sin * forward + cos * left
        G[k, 0, 0], G[k, 1, 0] = along * vx, along * vy
        G[k, 0, 1], G[k, 1, 1] = -across * vy, across * vx
        G[k, 2, 2] = along * math.hypot(states[k, 2 + m], veer * math.hypot(vx, vy))
        for i in range(3, 3 + m):
            G[k, i, i] = wheels * states[k, i]
    return G
