"""Vectorised assembly of a sparse conic program, in Clarabel's form::

    minimise x' P x / 2 + q' x    subject to    b - A x in a product of cones

Variables and rows are handed out as arrays of indices, so that one call writes a constraint
for all steps. Symmetric matrices are stored as `svec`: the upper triangle by columns, with
off-diagonal entries times sqrt(2), which makes tr(X Y) a dot product.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from ofcs_ros.steering.checks import Array, Indices

Cone: TypeAlias = Literal["zero", "nonnegative", "second_order", "semidefinite"]


@functools.cache
def triangle(size: int) -> tuple[Indices, Indices, Array]:
    """Return the row, the column and the factor of each entry of an svec."""
    column, row = np.tril_indices(size)
    return row, column, np.where(row == column, 1.0, math.sqrt(2))


def svec(matrix: Array) -> Array:
    row, column, factor = triangle(matrix.shape[-1])
    return matrix[..., row, column] * factor


def side(length: int) -> int:
    """Return the size of the matrix whose svec has `length` entries."""
    return math.isqrt(2 * length)


def smat(vector: Array) -> Array:
    size = side(vector.shape[-1])
    row, column, factor = triangle(size)
    matrix = np.empty((*vector.shape[:-1], size, size))
    matrix[..., row, column] = matrix[..., column, row] = vector / factor
    return matrix


def congruence(F: Array) -> Array:
    """Return the matrix that takes svec(M) to svec(F M F'), for each F of a stack."""
    i, j, outer = triangle(F.shape[-2])
    k, l, inner = triangle(F.shape[-1])
    left, right = F[..., i, :], F[..., j, :]
    products = left[..., k] * right[..., l] + left[..., l] * right[..., k]
    return products * np.outer(outer, inner / 2)


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """The assembled data. `A.data[place[handle]]` are the entries that `Assembly.add` named."""

    P: sparse.csc_matrix
    q: Array
    A: sparse.csc_matrix
    b: Array
    cones: list[tuple[Cone, int]]
    place: Indices


class Assembly:
    """Collects a program's entries. No entry of A may be written twice."""

    def __init__(self) -> None:
        self.width = self.height = self._count = 0
        self._A: list[Array] = []
        self._P: list[Array] = []
        self._q: list[tuple[Indices, Array | float]] = []
        self._b: list[Array] = []
        self._cones: list[tuple[Cone, int]] = []

    def variables(self, *shape: int) -> Indices:
        first, self.width = self.width, self.width + math.prod(shape)
        return np.arange(first, self.width).reshape(shape)

    def rows(self, cone: Cone, b: Array) -> Indices:
        """Add a row for each entry of `b`. Its last axis spans one cone."""
        first, self.height = self.height, self.height + b.size
        self._b.append(b.ravel())
        if b.size:
            length = b.size if cone in ("zero", "nonnegative") else b.shape[-1]
            self._cones += [(cone, length)] * (b.size // length)
        return np.arange(first, self.height).reshape(b.shape)

    def add(
        self, rows: Indices, columns: Indices, values: Array | float, *, changing: bool = False
    ) -> slice:
        """Write entries of A, broadcasting. Zeros are dropped unless the entries will change."""
        entries = _triplets(rows, columns, values, keep_zeros=changing)
        self._A.append(entries)
        first, self._count = self._count, self._count + len(entries[0])
        return slice(first, self._count)

    def add_product(self, rows: Indices, matrix: Array, columns: Indices) -> None:
        """Write `matrix @ x[columns]` into `rows`, for each matrix of a stack."""
        self.add(rows[..., :, None], columns[..., None, :], matrix)

    def add_cost(self, columns: Indices, weight: Array | None, linear: Array | float) -> None:
        """Add `x' weight x + linear . x` on `x[columns]`, for each weight of a stack."""
        self._q.append((columns, linear))
        if weight is not None:
            upper = 2 * np.triu(weight)
            self._P.append(_triplets(columns[..., :, None], columns[..., None, :], upper))

    def finish(self) -> ConicProgram:
        q = np.zeros(self.width)
        for columns, linear in self._q:
            q[columns] += linear
        P, _ = _compress(self._P, self.width, self.width)
        A, order = _compress(self._A, self.height, self.width)
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        return ConicProgram(P, q, A, np.concatenate(self._b), self._cones, place)


def _triplets(
    rows: Indices, columns: Indices, values: Array | float, keep_zeros: bool = False
) -> Array:
    """Return a (3, entries) array. Filling one is several times quicker than broadcasting three."""
    entries = np.empty((3, *np.broadcast(rows, columns, values).shape))
    entries[0], entries[1], entries[2] = rows, columns, values
    entries = entries.reshape(3, -1)
    return entries if keep_zeros or entries[2].all() else entries[:, entries[2] != 0]


def _compress(entries: list[Array], height: int, width: int) -> tuple[sparse.csc_matrix, Indices]:
    rows, columns, values = np.concatenate(entries, axis=1)
    order = np.argsort(columns * height + rows, kind="stable")
    # SciPy takes 32-bit indices as they are, and searches any others for their range.
    starts = np.searchsorted(columns[order], np.arange(width + 1)).astype(np.int32)
    compressed = values[order], rows[order].astype(np.int32), starts
    return sparse.csc_matrix(compressed, (height, width)), order
