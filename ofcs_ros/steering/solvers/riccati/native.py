"""The two operations that Numba cannot express: a vectorised small product, and a clock.

In each product the sizes of `out` are rounded up to whole tiles, and all operands must have
memory there. The sum runs over the rows of `right`. Only `left` may be a transposed view. The
`upper` forms skip the tiles below the diagonal.
"""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ofcs_ros.steering.checks import Array

#: Products work on square tiles of this size, so matrices are padded to a multiple of it.
TILE = 4

_INDEX, _LANE, _DOUBLE = ir.IntType(64), ir.IntType(32), ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, TILE)


def _emit_product(
    context: Any, builder: Any, signature: Any, values: Any, keep: bool, negate: bool, upper: bool
) -> None:
    """Emit loops that hold one tile of the result in TILE vector registers."""
    out, left, right, *weights = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, values, strict=True)
    )
    multiply_add = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_VECTOR, [_VECTOR] * 3), f"llvm.fmuladd.v{TILE}f64"
    )

    def address(array: Any, kind: Any, *indices: Any) -> Any:
        offset = _INDEX(0)
        for index, stride in zip(
            indices, cgutils.unpack_tuple(builder, array.strides), strict=True
        ):
            offset = builder.add(offset, builder.mul(index, stride))
        base = builder.bitcast(array.data, ir.IntType(8).as_pointer())
        return builder.bitcast(builder.gep(base, [offset]), kind.as_pointer())

    def broadcast(value: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), value, _LANE(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_LANE, TILE)(None))

    rows, columns = cgutils.unpack_tuple(builder, out.shape)
    depth = cgutils.unpack_tuple(builder, right.shape)[0]
    sums = [cgutils.alloca_once(builder, _VECTOR) for _ in range(TILE)]
    with (
        cgutils.for_range_slice(builder, _INDEX(0), rows, _INDEX(TILE)) as (i, _),
        cgutils.for_range_slice(builder, i if upper else _INDEX(0), columns, _INDEX(TILE)) as (
            j,
            _,
        ),
    ):
        tile = [builder.add(i, _INDEX(lane)) for lane in range(TILE)]
        targets = [address(out, _VECTOR, row, j) for row in tile]
        for total, target in zip(sums, targets, strict=True):
            builder.store(builder.load(target, align=8) if keep else _VECTOR(None), total)
        with cgutils.for_range(builder, depth) as loop:
            vector = builder.load(address(right, _VECTOR, loop.index, j), align=8)
            for array in weights:
                weight = builder.load(address(array, _DOUBLE, loop.index))
                vector = builder.fmul(vector, broadcast(weight))
            vector = builder.fneg(vector) if negate else vector
            for total, row in zip(sums, tile, strict=True):
                factor = broadcast(builder.load(address(left, _DOUBLE, row, loop.index)))
                builder.store(
                    builder.call(multiply_add, [factor, vector, builder.load(total)]), total
                )
        for total, target in zip(sums, targets, strict=True):
            builder.store(builder.load(total), target, align=8)


def _product(keep: bool = False, negate: bool = False, upper: bool = False) -> Any:
    emit = functools.partial(_emit_product, keep=keep, negate=negate, upper=upper)

    def typing(_: Any, out: Any, left: Any, right: Any) -> Any:
        return None if "F" in (out.layout, right.layout) else (types.void(out, left, right), emit)

    return intrinsic(typing)


def _weighted(_: Any, out: Any, left: Any, right: Any, weights: Any) -> Any:
    emit = functools.partial(_emit_product, keep=True, negate=False, upper=True)
    return types.void(out, left, right, weights), emit


def _seconds(_: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        timespec = cgutils.alloca_once(builder, ir.ArrayType(_INDEX, 2))
        clock_gettime = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_LANE, [_LANE, timespec.type]), "clock_gettime"
        )
        builder.call(clock_gettime, [_LANE(time.CLOCK_MONOTONIC), timespec])
        whole, nanoseconds = (
            builder.sitofp(part, _DOUBLE)
            for part in cgutils.unpack_tuple(builder, builder.load(timespec), 2)
        )
        return builder.fadd(whole, builder.fmul(nanoseconds, _DOUBLE(1e-9)))

    return types.float64(), emit


_Product = Callable[[Array, Array, Array], None]

multiply: _Product = _product()  # out = left right
multiply_upper: _Product = _product(upper=True)
multiply_negated: _Product = _product(negate=True)  # out = -left right
multiply_add: _Product = _product(keep=True)  # out += left right
multiply_subtract: _Product = _product(keep=True, negate=True)  # out -= left right
subtract_upper: _Product = _product(keep=True, negate=True, upper=True)
#: out += left diag(weights) right, with the weights last.
add_weighted_upper: Callable[[Array, Array, Array, Array], None] = intrinsic(_weighted)
#: `time.monotonic`
seconds: Callable[[], float] = intrinsic(_seconds)
