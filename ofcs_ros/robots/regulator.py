"""The stationary linear-quadratic regulator."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import linalg

from ofcs_ros.steering.checks import Array


def lqr(A: Array, B: Array, Q: Array) -> tuple[Array, Array]:
    """Return K and P, where u = K x minimises the sum of x' Q x + u' u, which is x' P x.

    That sum has no minimum if a mode that no input reaches does not decay. The future is then
    discounted until it has, which leaves a regulator for the other modes.
    """
    fastest = max(float(np.abs(linalg.eigvals(A)).max()), 1.0)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", linalg.LinAlgWarning)
        for discount in (1.0, 0.999, 0.999 / fastest):
            try:
                P = linalg.solve_discrete_are(discount * A, discount * B, Q, np.eye(B.shape[1]))
                gain = riccati_step(discount * A, discount * B, Q, P)[0]
            except (np.linalg.LinAlgError, ValueError):
                continue
            if np.isfinite(gain).all():
                return gain, P
    return np.zeros(B.T.shape), Q


def riccati_step(A: Array, B: Array, Q: Array, P: Array) -> tuple[Array, Array]:
    """Return K and P one step before the cost-to-go `P`, for a model that varies with time."""
    H = np.eye(B.shape[1]) + B.T @ P @ B
    gain = np.asarray(-np.linalg.lstsq(H, B.T @ P @ A, rcond=None)[0], np.float64)
    closed = A + B @ gain
    return gain, Q + gain.T @ gain + closed.T @ P @ closed
