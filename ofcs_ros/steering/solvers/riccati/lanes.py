"""A vector of `TILE` numbers that stays in a register, for compiled code.

It is loaded from and stored to the last axis of an array, which must have memory there. Lanes
can be added and subtracted, and multiplied by a number from the left.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.solvers.riccati.native import VECTOR, broadcast


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("ofcs_lanes")


_LANES = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def _define(operation: Any, left: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    type_callable(operation)(lambda _: lambda a, b: _LANES if (a, b) == (left, _LANES) else None)
    lower_builtin(operation, left, _LANES)(lambda _, builder, __, values: emit(builder, *values))


_define(operator.add, _LANES, lambda builder, a, b: builder.fadd(a, b))
_define(operator.sub, _LANES, lambda builder, a, b: builder.fsub(a, b))
_define(operator.mul, types.float64, lambda builder, a, b: builder.fmul(broadcast(builder, a), b))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    index = cgutils.unpack_tuple(builder, values[1])
    pointer = cgutils.get_item_pointer(context, builder, signature.args[0], array, index)
    return builder.bitcast(pointer, VECTOR.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _LANES(array, types.UniTuple(types.intp, array.ndim)), emit


def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(array, types.UniTuple(types.intp, array.ndim), _LANES), emit


def _zeros(_: Any) -> Any:
    return _LANES(), lambda *_: VECTOR(None)


load: Callable[[Array, tuple[int, ...]], Array] = intrinsic(_load)
store: Callable[[Array, tuple[int, ...], Array], None] = intrinsic(_store)
zeros: Callable[[], Array] = intrinsic(_zeros)
