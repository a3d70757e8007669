"""The one way kernels are compiled: numba, cached on disk, without the GIL, with IEEE arithmetic."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
# Kernels are never passed around as function pointers, so they need no C wrapper to be compiled.
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


_IMPORT = re.compile(rb"(?m)^from (bubblewatch[\w.]*) import (\([^)]*\)|.*)")


@cache
def _source(module: str) -> bytes | None:
    """Found without importing anything but the top-level package. None for a name that is not a module."""
    namespace, _, rest = module.partition(".")
    if namespace != "bubblewatch" or not rest:
        file = getattr(sys.modules.get(module), "__file__", None)
        return Path(file).read_bytes() if file else None
    package, *inner = rest.split(".")
    stem = Path(import_module(f"{namespace}.{package}").__path__[0], *inner)
    files = (stem.with_suffix(".py"), stem / "__init__.py")
    return next((file.read_bytes() for file in files if file.is_file()), None)


@cache
def _imports(module: str) -> set[str]:
    found = [(base.decode(), names.decode()) for base, names in _IMPORT.findall(_source(module) or b"")]
    submodules = {f"{base}.{name}" for base, names in found for name in re.findall(r"\w+", names)}
    return {name for name in {base for base, _ in found} | submodules if _source(name) is not None}


@cache
def source_digest(module: str) -> bytes:
    """Of a module and all of ours that it imports, however indirectly: whatever its kernels can call."""
    reached, waiting = set(), {module}
    while waiting:
        reached |= waiting
        waiting = {name for each in waiting for name in _imports(each)} - reached
    return hashlib.sha256(b"".join(_source(name) or b"" for name in sorted(reached))).digest()


def kernel_with(**options: Any) -> Callable[[Function], Function]:
    """`kernel` with further `numba.njit` options, such as `inline="always"` or `fastmath={"reassoc"}`."""

    def compile_lazily(function: Function) -> Function:
        try:
            dispatcher = numba.njit(**_OPTIONS | options)(function)
        except RuntimeError:  # nowhere to keep the cache, as in a read-only install with no home
            dispatcher = numba.njit(**_OPTIONS | options | {"cache": False})(function)
        # Numba drops a cached kernel only when its own file changes, so after an edit or an upgrade it
        # would keep running the old code of a callee in another file. Stamp it with all that it imports.
        index = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
        if index is not None:
            index._source_stamp = source_digest(function.__module__)
        return cast(Function, dispatcher)

    return compile_lazily


kernel = kernel_with()
# For kernels that allocate nothing: without reference counting, handing them an array costs nothing.
lean_kernel = kernel_with(_nrt=False)
# For code so short that a call would cost as much as running it. Only kernels can call it: leaving out the
# entry points for Python shortens the compilation.
INLINED = {"_nrt": False, "forceinline": True, "cache": False, "no_cpython_wrapper": True}


def inner_kernel(function: Function) -> Function:
    """A lean kernel that is compiled only into its callers, which halves the time to compile them.

    Called from Python it is the plain function.
    """
    return cast(Function, register_jitable(_nrt=False, error_model="numpy")(function))
