"""Compiles a function that only kernels call no further than its callers need.

Numba optimises every function and turns it into machine code, and then does both again inside each caller. For
kernels that nest eight deep, that is half of the time to compile. This leaves an inner function as plain LLVM
code, which the outermost kernel optimises once. It needs private parts of numba, so other versions do without.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Add a version only after tests/engine/ and tests/streaming/wire/ have passed on it.
_TESTED = ("0.68.",)


class _NeverRun:
    """Stands in for the machine code's engine, which never sees the function."""

    def set_env(self, name: str, environment: object) -> None:
        pass


class _ForLinking(JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> Any:
        return _NeverRun() if self._finalized else self._codegen

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _InnerCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


INNER: dict[str, Any] = {"pipeline_class": _InnerCompiler} if numba.__version__.startswith(_TESTED) else {}
