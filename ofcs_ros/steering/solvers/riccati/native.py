"""What Numba cannot express: a vectorised small product, its mirror, and a prefetch.

In each product the sizes of `out` are rounded up to whole tiles, and all operands must have
memory there. The sum runs over the rows of `right`. Only `left` may be a transposed view. The
`upper` form skips the tiles below the diagonal.
"""

from __future__ import annotations

import functools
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
VECTOR = ir.VectorType(_DOUBLE, TILE)


def broadcast(builder: Any, value: Any, size: int = TILE) -> Any:
    first = builder.insert_element(ir.VectorType(_DOUBLE, size)(None), value, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, size)(None))


def _address(builder: Any, array: Any, kind: Any, *indices: Any) -> Any:
    offset = _INDEX(0)
    for index, stride in zip(indices, cgutils.unpack_tuple(builder, array.strides), strict=True):
        offset = builder.add(offset, builder.mul(index, stride))
    base = builder.bitcast(array.data, ir.IntType(8).as_pointer())
    return builder.bitcast(builder.gep(base, [offset]), kind.as_pointer())


def _emit_product(
    context: Any,
    builder: Any,
    signature: Any,
    values: Any,
    keep: bool = False,
    negate: bool = False,
    upper: bool = False,
    tall: int = 1,
    wide: int = 1,
) -> None:
    """Emit loops that hold tiles of the result in vector registers.

    With `tall` or `wide` at 2, two tiles are summed at once. That hides the latency of a long sum.
    """
    out, left, right = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, values, strict=True)
    )

    address = functools.partial(_address, builder)
    rows, columns = cgutils.unpack_tuple(builder, out.shape)
    depth = cgutils.unpack_tuple(builder, right.shape)[0]

    def block(i: Any, j: Any, down: int, across: int) -> None:
        """Emit `down` by `across` tiles, the first of which begins at (i, j)."""
        lines = [builder.add(i, _INDEX(line)) for line in range(down * TILE)]
        size = across * TILE
        vector = ir.VectorType(_DOUBLE, size)
        multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{size}f64"
        )
        targets = [address(out, vector, line, j) for line in lines]
        sums = [cgutils.alloca_once(builder, vector) for _ in targets]
        for total, target in zip(sums, targets, strict=True):
            builder.store(builder.load(target, align=8) if keep else vector(None), total)
        with cgutils.for_range(builder, depth) as loop:
            row = builder.load(address(right, vector, loop.index, j), align=8)
            row = builder.fneg(row) if negate else row
            for total, line in zip(sums, lines, strict=True):
                factor = builder.load(address(left, _DOUBLE, line, loop.index))
                terms = broadcast(builder, factor, size), row, builder.load(total)
                builder.store(builder.call(multiply_add, terms), total)
        for total, target in zip(sums, targets, strict=True):
            builder.store(builder.load(total), target, align=8)

    def tiles(first: Any, last: Any, together: int, emit: Callable[[Any, int], None]) -> None:
        """Emit a loop over the tiles from `first` to `last`, `together` at a time if they fit."""
        with cgutils.for_range_slice(builder, first, last, _INDEX(together * TILE)) as (at, _):
            if together == 1:
                emit(at, 1)
            else:
                fits = builder.icmp_signed("<", builder.add(at, _INDEX(TILE)), last)
                with builder.if_else(fits) as (both, one):
                    with both:
                        emit(at, 2)
                    with one:
                        emit(at, 1)

    def strip(i: Any, down: int) -> None:
        tiles(i if upper else _INDEX(0), columns, wide, lambda j, across: block(i, j, down, across))

    tiles(_INDEX(0), rows, tall, strip)


def _product(**form: Any) -> Any:
    emit = functools.partial(_emit_product, **form)

    def typing(_: Any, out: Any, left: Any, right: Any) -> Any:
        return None if "F" in (out.layout, right.layout) else (types.void(out, left, right), emit)

    return intrinsic(typing)


def _mirror(_: Any, matrix: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        array = context.make_array(signature.args[0])(context, builder, values[0])
        size, step = cgutils.unpack_tuple(builder, array.shape)[0], _INDEX(TILE)

        def line(i: Any, j: Any, a: int) -> Any:
            return _address(builder, array, VECTOR, builder.add(i, _INDEX(a)), j)

        def pick(one: Any, other: Any, lanes: list[int]) -> Any:
            return builder.shuffle_vector(one, other, ir.VectorType(_LANE, len(lanes))(lanes))

        def tile(i: Any, j: Any, source: Callable[[int, int], int]) -> None:
            lines = [builder.load(line(i, j, a), align=8) for a in range(TILE)]
            halves = [pick(lines[a], lines[a + 1], list(range(2 * TILE))) for a in (0, 2)]
            for a in range(TILE):
                turned = pick(halves[0], halves[1], [source(a, b) for b in range(TILE)])
                builder.store(turned, line(j, i, a), align=8)

        with cgutils.for_range_slice(builder, _INDEX(0), size, step) as (j, _):
            tile(j, j, lambda a, b: TILE * min(a, b) + max(a, b))
            with cgutils.for_range_slice(builder, _INDEX(0), j, step) as (i, _):
                tile(i, j, lambda a, b: TILE * b + a)

    return types.void(matrix), emit


def _prefetch(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        block = context.make_array(signature.args[0])(context, builder, values[0])
        base = builder.bitcast(block.data, ir.IntType(8).as_pointer())
        request = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(ir.VoidType(), [base.type, _LANE, _LANE, _LANE]),
            "llvm.prefetch.p0",
        )
        size = builder.mul(block.nitems, block.itemsize)
        with cgutils.for_range_slice(builder, _INDEX(0), size, _INDEX(64)) as (at, _):
            # To be read, kept near, and as data.
            builder.call(request, [builder.gep(base, [at]), _LANE(0), _LANE(2), _LANE(1)])

    return types.void(array), emit


_Product = Callable[[Array, Array, Array], None]

multiply: _Product = _product()  # out = left right
multiply_wide: _Product = _product(wide=2)  # the same, for many columns
multiply_tall: _Product = _product(tall=2)  # and for many rows
multiply_negated: _Product = _product(negate=True)  # out = -left right
multiply_add: _Product = _product(keep=True)  # out += left right
multiply_subtract_wide: _Product = _product(keep=True, negate=True, wide=2)  # out -= left right
add_upper: _Product = _product(keep=True, upper=True, wide=2)
#: Copy a square matrix's upper triangle to its lower one.
mirror: Callable[[Array], None] = intrinsic(_mirror)
#: Start to load a contiguous array into the processor's cache.
prefetch: Callable[[Array], None] = intrinsic(_prefetch)
