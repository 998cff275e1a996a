"""Variants of Numba's compiler pipeline, for many small kernels whose loops are short."""

from __future__ import annotations

from typing import Any

from llvmlite import binding
from numba import types
from numba.core import codegen, compiler, compiler_machinery, lowering, typed_passes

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


class _Part(codegen.JITCodeLibrary):
    """A kernel's code. It is optimised and made machine code only as a part of an entry.

    Numba would do both for each kernel, and again at each level of its callers.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        # Numba writes to a function's environment, so that much has to be in memory.
        names = (each.name for each in self._final_module.global_variables)
        slots = (f'@"{name}" = common global i64 0' for name in names if "NumbaEnv" in name)
        self._codegen._add_module(binding.parse_assembly("\n".join(slots)))
        self._finalized = True


class _Whole(codegen.JITCodeLibrary):
    """An entry's code. Its kernels are private, so LLVM may drop what they do not use."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
        super()._optimize_final_module()


def _pipeline(lower: type, library: type) -> type:
    @compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
    class Lowering(typed_passes.NativeLowering):
        _name = f"ofcs{lower.__name__}{library.__name__}"
        lowering_class = lower

        def run_pass(self, state: Any) -> Any:
            state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
            return super().run_pass(state)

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


ENTRY = _pipeline(_Small, _Whole)
KERNEL, MATRIX_KERNEL = _pipeline(_Small, _Part), _pipeline(_Unwrapped, _Part)
