"""The bytes of a path, a stream or standard input, and the name to call it by."""

import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import IO

from bubblewatch.batch.reading import limits
from bubblewatch.engine.errors import InputError

Source = str | os.PathLike[str] | IO[bytes]
ZIP = b"PK\x03\x04"
EXTENSIONS = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|prn|jsonl?|ndjson|parquet|pq|xls[xmb]?|ods|dta|sas7bdat|xpt|t?gz|bz2|xz|zip|tar))+$",
    re.I,
)


def source_name(source: Source) -> str:
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    if not isinstance(name, str | os.PathLike):
        return "input"
    # A name that is not valid Unicode could be neither printed nor written as JSON.
    text = os.fspath(name).encode(errors="replace").decode()
    return "stdin" if text in ("-", "<stdin>") else text


def stem(name: str) -> str:
    return EXTENSIONS.sub("", PurePath(name).name) or name


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the file's name before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def load_bytes(source: Source) -> bytes:
    try:
        if not isinstance(source, str | os.PathLike):
            return drain(source)
        if os.fspath(source) == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("nothing is piped in")
            return drain(sys.stdin.buffer)
        path = Path(source)
        limits.check_bytes(path.stat().st_size, limits.FILE_BYTES)
        with path.open("rb") as stream:
            return stream.read() if path.is_file() else drain(stream)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None


def drain(stream: IO[bytes] | io.BufferedIOBase, packed: IO[bytes] | None = None) -> bytes:
    """`packed` is the archive that `stream` reads from, whose position tells the expansion so far."""
    content = io.BytesIO()
    while piece := stream.read(8 * limits.MIB):
        content.write(piece.encode() if isinstance(piece, str) else piece)
        limits.check_bytes(content.tell(), limits.FILE_BYTES)
        if packed is not None:
            limits.check_expansion(packed.tell(), content.tell())
    return content.getvalue()
