"""The Kalman filter (paper, section III), one step at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ofcs_ros.steering.checks import Array


@dataclass(frozen=True, eq=False)
class Belief:
    """An estimate of the state, and the covariance of its error."""

    mean: Array
    covariance: Array


def predict(belief: Belief, A: Array, B: Array, G: Array, control: Array) -> Belief:
    """x = A x + B u,  P = A P A' + G G'."""
    return Belief(A @ belief.mean + B @ control, A @ belief.covariance @ A.T + G @ G.T)


def update(belief: Belief, C: Array, noise: Array, measurement: Array) -> tuple[Belief, float]:
    """x = x + L (y - C x),  P = (I - L C) P (I - L C)' + L V L',  L = P C' (C P C' + V)^-1.

    V is `noise`, the measurement's covariance D D'. This Joseph form keeps P positive under
    rounding. Also returns the innovation's squared Mahalanobis length, which is chi-squared
    with p degrees of freedom while the model holds.
    """
    P = belief.covariance
    innovation = measurement - C @ belief.mean
    CP = C @ P
    solved = np.linalg.solve(CP @ C.T + noise, np.column_stack((CP, innovation)))
    L = solved[:, :-1].T
    kept = np.eye(len(P)) - L @ C
    P = kept @ P @ kept.T + L @ noise @ L.T
    return Belief(belief.mean + L @ innovation, 0.5 * (P + P.T)), float(innovation @ solved[:, -1])
