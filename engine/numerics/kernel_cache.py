"""Compiled kernels on disk: when they are stale, where they lie, and who compiles them.

All use of the private parts of numba's cache is here.
"""

import contextlib
import gc
import hashlib
import re
import sys
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock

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


def keep(dispatcher: Any) -> None:
    """Have a kernel's cache follow all that it can call, and let one process at a time compile it."""
    kept = getattr(dispatcher, "_cache", None)
    index = getattr(kept, "_cache_file", None)
    if kept is None or index is None:
        return
    module = dispatcher.py_func.__module__
    # Numba drops a cached kernel only when its own file changes, so after an edit or an upgrade it
    # would keep running the old code of a callee in another file.
    index._source_stamp = source_digest(module)
    if numba.config.CACHE_DIR and kept.cache_path.startswith(numba.config.CACHE_DIR):
        # Named by content and not by the install's path, so that installs and releases share the folder.
        folder = Path(numba.config.CACHE_DIR, f"{module}-{index._source_stamp.hex()[:16]}")
        index._cache_path, index._index_path = str(folder), str(folder / index._index_name)
    lock, load_or_compile = Path(index._index_path).with_suffix(".lock"), dispatcher.compile

    def in_turn(signature: Any) -> Any:
        with global_compiler_lock, _alone(lock), _without_collections():
            return load_or_compile(signature)

    dispatcher.compile = in_turn


def awaits_compiling(kernel: Any) -> bool:
    """Whether the kernel has a cache, and nothing in it for today's source."""
    index = getattr(getattr(kernel, "_cache", None), "_cache_file", None)
    return index is not None and not index._load_index()


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """The compiler keeps millions of objects, and searching them for garbage takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


_held: set[Path] = set()


@contextlib.contextmanager
def _alone(lock: Path) -> Iterator[None]:
    """Whoever comes second waits, and then loads what the first has compiled.

    Locks are taken from caller to callee, so they cannot deadlock. Where there are none, work is only repeated.
    """
    with contextlib.ExitStack() as stack:
        if lock not in _held:
            with contextlib.suppress(OSError, ImportError):
                import fcntl  # Windows has none, and runs the library all the same

                lock.parent.mkdir(parents=True, exist_ok=True)
                fcntl.flock(stack.enter_context(lock.open("w")), fcntl.LOCK_EX)
            _held.add(lock)
            stack.callback(_held.discard, lock)
        yield
