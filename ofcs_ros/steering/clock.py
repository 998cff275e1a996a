"""The clock for compiled code, which cannot call `time.monotonic`."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import kernel

_LONG, _INT, _DOUBLE = ir.IntType(64), ir.IntType(32), ir.DoubleType()


def _seconds(_: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        timespec = cgutils.alloca_once(builder, ir.ArrayType(_LONG, 2))
        clock_gettime = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_INT, [_INT, timespec.type]), "clock_gettime"
        )
        builder.call(clock_gettime, [_INT(time.CLOCK_MONOTONIC), timespec])
        whole, nanoseconds = (
            builder.sitofp(part, _DOUBLE)
            for part in cgutils.unpack_tuple(builder, builder.load(timespec), 2)
        )
        return builder.fadd(whole, builder.fmul(nanoseconds, _DOUBLE(1e-9)))

    return types.float64(), emit


_monotonic: Callable[[], float] = intrinsic(_seconds)


@kernel
def has_passed(deadline: Array) -> bool:
    """Read a `Deadline.time` anew, so that a loop sees another thread's `cancel`."""
    return bool(_monotonic() > deadline[0])
