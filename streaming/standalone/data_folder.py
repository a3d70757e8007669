"""The folder in which `watch` keeps everything. One process has it at a time."""

import fcntl
import logging
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

import msgspec

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.atomic_files import replace_file

log = logging.getLogger(__name__)

VERSION = 2
MARKER, _LOCK = "watch.json", "watch.lock"
_PATIENCE_SECONDS, _RETRY_SECONDS = 60.0, 0.1


class _Marker(msgspec.Struct):
    version: int
    name: str = ""


class Holder(msgspec.Struct, frozen=True):
    """Who has the folder. A `watch` adds the addresses of its embedded servers once they answer."""

    is_watch: bool = False
    is_ready: bool = False
    kafka: str | None = None
    redis: str | None = None


class FolderInUseError(InputError):
    def __init__(self, path: Path, holder: Holder) -> None:
        who = "another `watch`" if holder.is_watch else "another command"
        super().__init__(f"{who} is using {path}: stop it, or choose another --data-dir")
        self.holder = holder


@dataclass(frozen=True)
class DataFolder:
    """`name` is the same at every start, so that the worker and the notifier take their places back at once."""

    path: Path
    name: str
    _lock: BinaryIO

    def announce(self, holder: Holder) -> None:
        _write_holder(self._lock, holder)

    def raise_version(self) -> None:
        """Once it holds what an earlier release would pass over."""
        replace_file(self.path / MARKER, msgspec.json.encode(_Marker(VERSION, self.name)))


@contextmanager
def opened_folder(path: Path, *, for_watch: bool = True) -> Iterator[DataFolder]:
    """The lock is the kernel's, so it goes with the process however that ends.

    Whoever has it only for a moment is waited for: a command, and also by a command, a `watch` that is starting.
    """
    path = path.absolute()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (path / _LOCK).open("ab", buffering=0)
    except OSError as error:
        raise InputError(f"cannot keep data in {path}: {error.strerror}; choose another --data-dir") from None
    with lock:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not _is_taken(lock):
            holder = _read_holder(path / _LOCK)
            if holder.is_ready or (holder.is_watch and for_watch) or time.monotonic() > deadline:
                raise FolderInUseError(path, holder)
            time.sleep(_RETRY_SECONDS)
        _write_holder(lock, Holder(is_watch=for_watch))
        yield DataFolder(path, _name(path), lock)


def is_watch_folder(path: Path) -> bool:
    return (path / MARKER).is_file() or ((path / _LOCK).is_file() and (path / "valkey").is_dir())


def keep_copy(folder: Path, damaged: Path) -> Path:
    """Copy a file or folder to `damaged/` in the data folder, before it is mended or replaced."""
    copy = folder / "damaged" / f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}-{damaged.name}"
    copy.parent.mkdir(exist_ok=True)
    (shutil.copytree if damaged.is_dir() else shutil.copy2)(damaged, copy)
    return copy


def _is_taken(lock: BinaryIO) -> bool:
    with suppress(BlockingIOError):
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False


def _write_holder(lock: BinaryIO, holder: Holder) -> None:
    lock.truncate(0)
    lock.write(msgspec.json.encode(holder))


def _read_holder(file: Path) -> Holder:
    try:
        return msgspec.json.decode(file.read_bytes(), type=Holder)
    except ValueError:  # it is being written
        return Holder()


def _name(folder: Path) -> str:
    file = folder / MARKER
    fresh = _Marker(VERSION, f"watch-{secrets.token_hex(4)}")
    try:
        marker = msgspec.json.decode(file.read_bytes(), type=_Marker)
    except FileNotFoundError:
        marker = fresh
    except ValueError as error:
        if not any((folder / part).is_dir() for part in ("valkey", "broker", "pipe", "archive")):
            raise InputError(f"{file} is not bubblewatch's ({error}): choose another --data-dir") from None
        copy, marker = keep_copy(folder, file), fresh
        log.warning("%s was damaged, and has been written anew. No data was in it. A copy is %s", file, copy)
    if not 1 <= marker.version <= VERSION:
        raise InputError(f"{folder} was written by a newer release: run that one")
    if marker is fresh:
        replace_file(file, msgspec.json.encode(marker))
    return marker.name
