"""Small dense matrices for compiled code. Nothing here allocates."""

from __future__ import annotations

import math

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import matrix_kernel


@matrix_kernel
def add_product(out: Array, left: Array, right: Array) -> None:
    """out += left right."""
    for i in range(left.shape[0]):
        for j in range(right.shape[1]):
            total = out[i, j]
            for k in range(left.shape[1]):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@matrix_kernel
def apply(out: Array, matrix: Array, vector: Array, rows: int, columns: int) -> None:
    """out = matrix vector, over a leading block."""
    for i in range(rows):
        total = 0.0
        for j in range(columns):
            total += matrix[i, j] * vector[j]
        out[i] = total


@matrix_kernel
def add_congruence(out: Array, left: Array, middle: Array, scratch: Array) -> None:
    """out += left middle left', exactly symmetric. `scratch` is a vector as long as `middle`."""
    rows, inner = left.shape
    for i in range(rows):
        for k in range(inner):
            total = 0.0
            for j in range(inner):
                total += left[i, j] * middle[k, j]
            scratch[k] = total
        for j in range(i + 1):
            total = out[i, j]
            for k in range(inner):
                total += scratch[k] * left[j, k]
            out[i, j] = out[j, i] = total


@matrix_kernel
def add_gram(out: Array, left: Array) -> None:
    """out += left left'."""
    for i in range(left.shape[0]):
        for j in range(i + 1):
            total = out[i, j]
            for k in range(left.shape[1]):
                total += left[i, k] * left[j, k]
            out[i, j] = out[j, i] = total


@matrix_kernel
def assign(out: Array, matrix: Array, scale: float) -> None:
    """out = scale matrix, over the leading block that both have."""
    for i in range(min(out.shape[0], matrix.shape[0])):
        for j in range(min(out.shape[1], matrix.shape[1])):
            out[i, j] = scale * matrix[i, j]


@matrix_kernel
def add(out: Array, matrix: Array, scale: float) -> None:
    """out += scale matrix, over the leading block that both have."""
    for i in range(min(out.shape[0], matrix.shape[0])):
        for j in range(min(out.shape[1], matrix.shape[1])):
            out[i, j] += scale * matrix[i, j]


@matrix_kernel
def clear(out: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = 0.0


@matrix_kernel
def inner(left: Array, right: Array) -> float:
    """Return trace(left' right), over the leading block that both have."""
    total = 0.0
    for i in range(min(left.shape[0], right.shape[0])):
        for j in range(min(left.shape[1], right.shape[1])):
            total += left[i, j] * right[i, j]
    return total


@matrix_kernel
def quadratic(matrix: Array, vector: Array, size: int) -> float:
    """Return vector' matrix vector, over the first `size` entries."""
    total = 0.0
    for i in range(size):
        row = 0.0
        for j in range(size):
            row += matrix[i, j] * vector[j]
        total += row * vector[i]
    return total


@matrix_kernel
def cholesky(lower: Array, matrix: Array, size: int) -> bool:
    """Write L with L L' = matrix, reading the upper triangle. Return whether it is definite.

    A pivot that vanishes in rounding gets a zero column, so semidefinite matrices factor too.
    Entries of `lower` above the diagonal are left alone.
    """
    definite = True
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= lower[j, k] * lower[j, k]
        if pivot > 1e-15 * abs(matrix[j, j]):
            lower[j, j] = math.sqrt(pivot)
            inverse = 1.0 / lower[j, j]
        else:
            lower[j, j] = inverse = 0.0
            definite = False
        for i in range(j + 1, size):
            total = matrix[j, i]
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            lower[i, j] = total * inverse
    return definite


@matrix_kernel
def invert_lower(inverse: Array, lower: Array, size: int) -> None:
    """Write the inverse of a lower triangle. A zero column of `cholesky` gives a zero row."""
    for i in range(size):
        diagonal = 1.0 / lower[i, i] if lower[i, i] > 0.0 else 0.0
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total -= lower[i, k] * inverse[k, j]
            inverse[i, j] = total * diagonal
        inverse[i, i] = diagonal
