"""How a base answers velocity commands: on each axis, lag y'(t) + y(t) = u(t - delay).

The command u is held from one message to the next. The axes are vx, vy and wz in the body frame.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dtbtrs

from ofcs_ros.steering.checks import Array

FORWARD, SIDEWAYS, TURN = range(3)
AXIS_NAMES = ("forward speed", "sideways speed", "turn rate")
AXIS_UNITS = ("m/s", "m/s", "rad/s")
#: Of the grid on which responses are computed, in seconds. Commands are averaged over each step,
#: so their timing is kept to well below it.
STEP = 0.01
#: The longest delay, and the longest lag, that are looked for, in seconds.
SLOWEST = 1.5
#: Below this many m/s or rad/s a command says little: many bases do not move at all.
CREEP = 0.03
#: A base that reaches less than this share of a command does not follow it.
IGNORED = 0.25


def on_grid(times: Array, commands: Array, begin: float, end: float) -> Array:
    """Return the held commands' mean over each step from `begin`, as (3, steps).

    They are zero before the first one. `times` must not decrease.
    """
    edges = begin + STEP * np.arange(math.ceil((end - begin) / STEP) + 2)
    knots = np.append(times, max(edges[-1], times[-1]) + STEP)
    area = np.vstack([np.zeros(3), np.cumsum(commands * np.diff(knots)[:, None], axis=0)])
    return np.diff([np.interp(edges, knots, column) for column in area.T]) / STEP


def lagged(held: Array, lag: float) -> Array:
    """Return the response's mean over each step of `held`, along its last axis, from rest."""
    if lag <= 0:
        return held
    decay = math.exp(-STEP / lag)
    kept = lag / STEP * (1 - decay)  # the mean share, over a step, of the error at its start
    drive = (1 - kept) * held
    drive[..., 1:] += (kept - decay) * held[..., :-1]
    # y[k] - decay y[k - 1] = drive[k], as a banded system. Importing scipy.signal for its filter
    # would take a quarter of a node's start-up.
    band = np.full((2, held.shape[-1]), -decay, order="F")
    return dtbtrs(band, drive.T, uplo="L", diag="U", overwrite_b=True)[0].T


def sample(response: Array, times: Array, span: Array | None = None) -> Array:
    """Return one axis's `response` at `times` from its beginning, or its mean over a `span`."""
    if span is None:
        return np.interp(times / STEP - 0.5, np.arange(len(response)), response)
    edges, area = np.arange(len(response) + 1), np.append(0, np.cumsum(response))
    after, before = (
        np.interp((times + half) / STEP, edges, area) for half in (span / 2, -span / 2)
    )
    return (after - before) * STEP / span


def candidates(held: Array, times: Array, delays: Array, lags: Array) -> Array:
    """Return one axis's response for every pair, to the nearest step, as (lags, delays, times)."""
    steps = np.clip(((times - delays[:, None]) / STEP).astype(int), 0, len(held) - 1)
    return np.array([lagged(held, lag) for lag in lags]).take(steps, axis=1)


def squared_slip(predicted: Array, measured: Array, noise: float) -> float:
    """Return slip^2 in var(measured - predicted) = noise + slip^2 predicted^2. It may be < 0."""
    return float((np.mean((measured - predicted) ** 2) - noise) / np.mean(predicted**2))
