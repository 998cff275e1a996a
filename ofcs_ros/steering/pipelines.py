"""Two variants of Numba's compiler pipeline, for loops that run only a handful of times."""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core import compiler, compiler_machinery, lowering, typed_passes

from ofcs_ros.steering.progress import PROGRESS


class _Small(lowering.Lower):
    """Tells LLVM neither to unroll nor to vectorise, which halves the time to compile."""

    def pre_lower(self) -> None:
        super().pre_lower()
        PROGRESS.compiling(f"{self.fndesc.modname}.{self.fndesc.qualname}")
        self.function.attributes.add("optsize")


class _Unwrapped(_Small):
    """Also takes integer indices as unsigned, which spares each access its test for a sign."""

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        return super().lower_getitem(resty, expr, value, index, _unsigned(signature))

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        return super().lower_setitem(target, index, value, _unsigned(signature))


def _unsigned(signature: Any) -> Any:
    array, index, *value = signature.args
    if isinstance(array, types.Array):
        if isinstance(index, types.Integer):
            index = types.uintp
        elif isinstance(index, types.BaseTuple) and all(
            isinstance(i, types.Integer) for i in index
        ):
            index = types.UniTuple(types.uintp, len(index))
    return signature.replace(args=(array, index, *value))


def _pipeline(lower: type) -> type:
    @compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
    class Lowering(typed_passes.NativeLowering):
        _name = f"ofcs{lower.__name__}"
        lowering_class = lower

    class Pipeline(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            manager.passes = [
                (Lowering if step is typed_passes.NativeLowering else step, description)
                for step, description in manager.passes
            ]
            manager.finalize()
            return [manager]

    return Pipeline


SMALL, UNWRAPPED = _pipeline(_Small), _pipeline(_Unwrapped)
