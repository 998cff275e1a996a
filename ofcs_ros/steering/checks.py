"""The one validator of arrays: each error names the field and the cause."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]

#: Past this, products of a few entries overflow.
LARGEST_NUMBER = 1e30
#: Asymmetry or negative eigenvalue that counts as rounding, on a unit diagonal.
_ROUNDING = 1e-9


class InputError(ValueError):
    """Malformed input. A well-formed problem without a solution is a status instead."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(field, cause)
        self.field = field
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.field}: {self.cause}"


def as_array(field: str, value: ArrayLike, shape: tuple[int | None, ...]) -> Array:
    """Return a finite, contiguous copy of `value`. `None` in `shape` takes any size."""
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(field, "is not a rectangular array of numbers") from None
    check_shape(field, array, shape)
    if array.size and not np.abs(array).max() <= LARGEST_NUMBER:
        if not np.isfinite(array).all():
            raise InputError(field, "contains NaN or infinity")
        raise InputError(field, f"contains a number larger than {LARGEST_NUMBER:g}")
    return array


def as_stack(field: str, value: ArrayLike, shape: tuple[int | None, ...]) -> Array:
    """Return one array of `shape` for each step. A single array becomes a stack of one."""
    try:
        single = np.ndim(value) <= len(shape)
    except ValueError:
        single = False
    if single:
        return as_array(field, value, shape)[None]
    stack = as_array(field, value, (None, *shape))
    if not len(stack):
        raise InputError(field, "is empty")
    return stack


def check_shape(field: str, array: np.ndarray, shape: tuple[int | None, ...]) -> None:
    """Raise unless `array` has `shape`, giving both shapes."""
    if array.shape == shape:
        return
    if array.ndim != len(shape) or any(
        want is not None and want != have for want, have in zip(shape, array.shape, strict=True)
    ):
        wanted = ", ".join("any" if size is None else str(size) for size in shape)
        wanted += "," if len(shape) == 1 else ""
        raise InputError(field, f"expected shape ({wanted}), got {array.shape}")


def as_positive(field: str, matrix: Array, *, definite: bool = False) -> Array:
    """Return `matrix`, or a stack of them, made exactly symmetric; raise unless it is PSD.

    The test runs on a unit diagonal, so that the units of the states do not matter.
    """
    kind = "positive definite" if definite else "positive semidefinite"
    if not definite and not matrix.any():
        return matrix
    diagonal = np.abs(matrix.diagonal(axis1=-2, axis2=-1))
    # A variance that is zero up to rounding must not magnify its row's rounding.
    floor = 1e-300 if definite else 1e-300 + 1e-14 * diagonal.max(axis=-1, keepdims=True)
    root = np.sqrt(np.maximum(diagonal, floor))
    with np.errstate(over="ignore", invalid="ignore"):
        unit = np.clip(matrix / root[..., :, None] / root[..., None, :], -1e30, 1e30)
    if np.abs(unit - unit.swapaxes(-1, -2)).max() > 1e-6:
        raise InputError(field, "is not symmetric")
    smallest = np.linalg.eigvalsh(unit).min()
    if smallest < (1e-13 if definite else -_ROUNDING):
        eigenvalue = np.linalg.eigvalsh(matrix).min()
        raise InputError(field, f"is not {kind}: its smallest eigenvalue is {eigenvalue:.3g}")
    symmetric: Array = 0.5 * (matrix + matrix.swapaxes(-1, -2))
    return symmetric


def check_invertible(field: str, stack: Array) -> None:
    """Raise unless each matrix of `stack` is invertible, whatever the units of its rows."""
    norms = np.linalg.norm(stack, axis=-1, keepdims=True)
    if norms.min() < 1 / LARGEST_NUMBER or np.linalg.svd(stack / norms)[1].min() < 1e-7:
        raise InputError(field, "is singular: every measurement needs noise of its own")
