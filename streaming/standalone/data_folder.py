"""The folder in which `watch` keeps everything. One process has it at a time."""

import fcntl
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import msgspec

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.atomic_files import replace_file

VERSION = 1


class _Marker(msgspec.Struct):
    version: int
    name: str = ""


@dataclass(frozen=True)
class DataFolder:
    """`name` is the same at every start, so that the worker and the notifier take their places back at once."""

    path: Path
    name: str


@contextmanager
def opened_folder(path: Path) -> Iterator[DataFolder]:
    """The lock is the kernel's, so it goes with the process however that ends."""
    path = path.absolute()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (path / "watch.lock").open("a")
    except OSError as error:
        raise InputError(f"cannot keep data in {path}: {error.strerror}; choose another --data-dir") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another `watch` is using {path}: stop it, or choose another --data-dir"
            ) from None
        yield DataFolder(path, _name(path / "watch.json"))


def _name(file: Path) -> str:
    if not file.exists():
        replace_file(file, msgspec.json.encode(_Marker(VERSION, f"watch-{secrets.token_hex(4)}")))
    try:
        marker = msgspec.json.decode(file.read_bytes(), type=_Marker)
    except msgspec.DecodeError as error:
        raise InputError(f"{file} is not bubblewatch's, or is damaged ({error})") from None
    if marker.version != VERSION:
        raise InputError(f"{file.parent} was written by a newer release: run that one")
    return marker.name
