"""Checks of positions and radii, for robots and obstacles alike."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ofcs_ros.steering.checks import Array, InputError, as_array

#: Metres. Doubles still resolve a micrometre here.
MAX_COORDINATE = 1e9


def as_coordinates(name: str, value: ArrayLike, shape: tuple[int | None, ...]) -> Array:
    """Return `value` as an array of lengths that geometry can still resolve."""
    array = as_array(name, value, shape)
    if array.size and np.abs(array).max() > MAX_COORDINATE:
        raise InputError(name, f"is beyond the limit of {MAX_COORDINATE:g} m")
    return array


def as_radius(name: str, value: float) -> float:
    radius = float(as_coordinates(name, value, ()))
    if radius < 0:
        raise InputError(name, f"must not be negative, got {radius:g}")
    return radius
