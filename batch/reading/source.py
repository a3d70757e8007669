"""The bytes of a path, a stream or standard input, unpacked. Content decides the format, not the name."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import IO

from bubblewatch.batch.reading import limits
from bubblewatch.engine.errors import InputError

Source = str | os.PathLike[str] | IO[bytes]
ZIP = b"PK\x03\x04"
_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|dat|jsonl?|ndjson|parquet|pq|xls[xm]|gz|bz2|xz|zip))+$", re.I)


def source_name(source: Source) -> str:
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    if not isinstance(name, str | os.PathLike):
        return "input"
    # A name that is not valid Unicode could be neither printed nor written as JSON.
    text = os.fspath(name).encode(errors="replace").decode()
    return "stdin" if text in ("-", "<stdin>") else text


def stem(name: str) -> str:
    return _EXTENSIONS.sub("", PurePath(name).name) or name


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
            data = _drain(source)
        elif os.fspath(source) == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("nothing is piped in")
            data = _drain(sys.stdin.buffer)
        else:
            path = Path(source)
            limits.check_bytes(path.stat().st_size, limits.FILE_BYTES)
            with path.open("rb") as stream:
                data = stream.read() if path.is_file() else _drain(stream)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    try:
        return _unpack(data)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"the archive is damaged or cut short ({error})") from None


def _drain(stream: IO[bytes] | io.BufferedIOBase, packed: IO[bytes] | None = None) -> bytes:
    """`packed` is the archive that `stream` reads from, whose position tells the expansion so far."""
    content = io.BytesIO()
    while piece := stream.read(8 * limits.MIB):
        content.write(piece.encode() if isinstance(piece, str) else piece)
        limits.check_bytes(content.tell(), limits.FILE_BYTES)
        if packed is not None:
            limits.check_expansion(packed.tell(), content.tell())
    return content.getvalue()


def _unpack(data: bytes) -> bytes:
    packed = io.BytesIO(data)
    if data.startswith(b"\x1f\x8b"):
        return _drain(gzip.GzipFile(fileobj=packed), packed)
    if re.match(rb"BZh\d1AY", data):
        return _drain(bz2.BZ2File(packed), packed)
    if data.startswith(b"\xfd7zXZ"):
        return _drain(lzma.LZMAFile(packed), packed)
    if not data.startswith(ZIP):
        return data
    with zipfile.ZipFile(packed) as archive:
        members = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
        if "[Content_Types].xml" in members:
            return data
        if "mimetype" in members:
            raise InputError("OpenDocument files are not read; save the sheet as xlsx or CSV")
        if len(members) != 1:
            raise InputError(f"the archive holds {len(members)} files; unpack the one to read")
        return _drain(archive.open(members[0]), packed)
