"""Compiling a kernel and its routines as one unit.

Left to itself, numba optimises each routine and makes its machine code, and then does both again
for every caller, and every caller's caller. Here that is done once, for the kernel.
"""

import gc
from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from tetens.kernels.runtime.hints import add_hints

_FEW_BLOCKS = 12
# They are for what kernels never have: closures, `with` blocks and expressions on whole arrays.
_IDLE_PASSES = ("InlineClosureLikes", "WithLifting", "NopythonRewrites")


class _Library(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        add_hints(module)
        super().add_ir_module(module)


class _RoutineLibrary(_Library):
    """Holds a routine's instructions, for kernels to take in."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        # A private function with one caller would be copied into it, and optimised over again.
        for function in self._final_module.functions:
            own = not function.is_declaration and function.linkage.name == "external"
            copied = any(b"alwaysinline" in attributes for attributes in function.attributes)
            if own and not copied and sum(1 for _ in function.blocks) > _FEW_BLOCKS:
                function.add_function_attribute("noinline")
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)


class _KernelLibrary(_Library):
    def _optimize_final_module(self) -> None:
        # Tuples are passed field by field. A private function can drop those that it never reads.
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        # numba's first round of passes is for reference counts, which kernels do not have.
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class RoutineCompiler(Compiler):
    library: type = _RoutineLibrary

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


class KernelCompiler(RoutineCompiler):
    library = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        """Collecting garbage all along would take an eighth of the time."""
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()
