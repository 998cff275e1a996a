"""Linear algebra on stacks of small matrices."""

from __future__ import annotations

import numpy as np

from ofcs_ros.steering.checks import Array


def transpose(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


def inverse(matrix: Array) -> Array:
    return np.asarray(np.linalg.inv(matrix), np.float64)


def sandwich(F: Array, M: Array) -> Array:
    """Return F M F'."""
    return F @ M @ F.swapaxes(-1, -2)


def times(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


def along(normal: Array, covariance: Array) -> Array:
    """Return the variance `normal' covariance normal`."""
    return np.einsum("ji,jik,jk->j", normal, covariance, normal)


def deviations(covariance: Array) -> Array:
    """Return each entry's largest standard deviation over the stack."""
    return np.sqrt(np.maximum(covariance.diagonal(axis1=1, axis2=2).max(axis=0), 0.0))
