"""The two operations that Numba cannot express: a vectorised small product, and a clock."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

#: Products work on square tiles of this size, so matrices are padded to a multiple of it.
TILE = 4

_INDEX, _LANE, _DOUBLE = ir.IntType(64), ir.IntType(32), ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, TILE)


def _emit_product(context: Any, builder: Any, signature: Any, values: Any, keep: bool) -> None:
    """Emit loops that hold one tile of the result in TILE vector registers."""
    out, left, right = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, values, strict=True)
    )
    multiply_add = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_VECTOR, [_VECTOR] * 3), f"llvm.fmuladd.v{TILE}f64"
    )

    def address(array: Any, row: Any, column: Any, kind: Any) -> Any:
        strides = cgutils.unpack_tuple(builder, array.strides)
        offset = builder.add(builder.mul(row, strides[0]), builder.mul(column, strides[1]))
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
        cgutils.for_range_slice(builder, _INDEX(0), columns, _INDEX(TILE)) as (j, _),
    ):
        tile = [builder.add(i, _INDEX(lane)) for lane in range(TILE)]
        targets = [address(out, row, j, _VECTOR) for row in tile]
        for total, target in zip(sums, targets, strict=True):
            builder.store(builder.load(target, align=8) if keep else _VECTOR(None), total)
        with cgutils.for_range(builder, depth) as loop:
            vector = builder.load(address(right, loop.index, j, _VECTOR), align=8)
            for total, row in zip(sums, tile, strict=True):
                factor = broadcast(builder.load(address(left, row, loop.index, _DOUBLE)))
                builder.store(
                    builder.call(multiply_add, [factor, vector, builder.load(total)]), total
                )
        for total, target in zip(sums, targets, strict=True):
            builder.store(builder.load(total), target, align=8)


def _product(keep: bool) -> Any:
    def typing(_: Any, out: Any, left: Any, right: Any) -> Any:
        if "F" in (out.layout, right.layout):
            return None
        return types.void(out, left, right), lambda *arguments: _emit_product(*arguments, keep)  # type: ignore[call-arg]

    return intrinsic(typing)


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


if TYPE_CHECKING:
    from ofcs_ros.steering.checks import Array

    def multiply(out: Array, left: Array, right: Array) -> None:
        """out = left right.

        Both sizes of `out` are rounded up to whole tiles, and all three must have memory there.
        Only `left` may be a transposed view.
        """

    def multiply_add(out: Array, left: Array, right: Array) -> None:
        """out += left right, under the rules of `multiply`."""

    def seconds() -> float:
        """`time.monotonic`."""

else:
    multiply, multiply_add, seconds = _product(False), _product(True), intrinsic(_seconds)
