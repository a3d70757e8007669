"""The one way kernels are compiled: numba, cached on disk, without the GIL, with IEEE arithmetic."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
# Kernels are never passed around as function pointers, so they need no C wrapper to be compiled.
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def folder_digest(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for source in sorted(folder.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()


def kernel_with(**options: Any) -> Callable[[Function], Function]:
    """`kernel` with further `numba.njit` options, such as `inline="always"` or `fastmath={"reassoc"}`."""

    def compile_lazily(function: Function) -> Function:
        dispatcher = numba.njit(**_OPTIONS | options)(function)
        # Numba drops a cached kernel only when its own file changes, so after an edit or an upgrade it
        # would keep running the old code of a callee in another file. Stamp it with its whole package.
        index = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
        if index is not None:
            index._source_stamp = folder_digest(Path(function.__code__.co_filename).parent)
        return cast(Function, dispatcher)

    return compile_lazily


kernel = kernel_with()
# For kernels that allocate nothing: without reference counting, handing them an array costs nothing.
lean_kernel = kernel_with(_nrt=False)


def inner_kernel(function: Function) -> Function:
    """A lean kernel that is compiled only into its callers, which halves the time to compile them.

    Called from Python it is the plain function.
    """
    return cast(Function, register_jitable(_nrt=False, error_model="numpy")(function))
