"""Compiling a helper only as a part of its callers.

numba optimises every function and makes machine code of it, together with all that it calls. With
helpers five deep, that is most of the time that compiling takes, and none of that code is ever run.
This rests on numba's internals, which is one reason why its version is pinned.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _WithoutMachineCode:
    """A code generator that has no function's environment to set."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def set_env(self, name: str, environment: object) -> None:
        pass


class _LinkedOnly(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class HelperCompiler(Compiler):
    """A compiler for numba's `pipeline_class`. Python cannot call what it compiles."""

    def compile_extra(self, function: Any) -> Any:
        generator = _WithoutMachineCode(self.state.targetctx.codegen())
        self.state.library = _LinkedOnly(generator, function.__qualname__)
        return super().compile_extra(function)
