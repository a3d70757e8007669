"""The one way kernels are compiled: numba, cached on disk, without the GIL, with IEEE arithmetic."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from bubblewatch.engine.numerics.inner_compiler import INNER
from bubblewatch.engine.numerics.kernel_cache import keep

Function = TypeVar("Function", bound=Callable[..., Any])
# Kernels are never passed around as function pointers, so they need no C wrapper to be compiled.
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel_with(**options: Any) -> Callable[[Function], Function]:
    """`kernel` with further `numba.njit` options, such as `inline="always"` or `fastmath={"reassoc"}`."""

    def compile_lazily(function: Function) -> Function:
        try:
            dispatcher = numba.njit(**_OPTIONS | options)(function)
        except RuntimeError:  # nowhere to keep the cache, as in a read-only install with no home
            dispatcher = numba.njit(**_OPTIONS | options | {"cache": False})(function)
        keep(dispatcher)
        return cast(Function, dispatcher)

    return compile_lazily


kernel = kernel_with()
# For kernels that allocate nothing: without reference counting, handing them an array costs nothing.
lean_kernel = kernel_with(_nrt=False)
# For code so short that a call would cost as much as running it. Only kernels can call it: leaving out the
# entry points for Python shortens the compilation.
INLINED = {"_nrt": False, "forceinline": True, "cache": False, "no_cpython_wrapper": True, **INNER}


def inner_kernel(function: Function) -> Function:
    """A lean kernel that is compiled only into its callers.

    Called from Python it is the plain function.
    """
    return cast(Function, register_jitable(_nrt=False, error_model="numpy", **INNER)(function))
