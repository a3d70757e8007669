"""The files of a source: itself, or those of a folder or an archive, each unpacked."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from bubblewatch.batch.reading import limits
from bubblewatch.batch.reading.formats.source import EXTENSIONS, ZIP, Source, drain, load_bytes
from bubblewatch.batch.reading.names import listing
from bubblewatch.engine.errors import InputError

File = tuple[str, bytes | InputError]  # its path within the source, and its content or what is wrong with it
Members = dict[str, Callable[[], bytes]]
_COMPRESSIONS = ((rb"\x1f\x8b", gzip.open), (rb"BZh\d1AY", bz2.open), (rb"\xfd7zXZ", lzma.open))
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_HIDDEN = re.compile(r"(^|/)(\.[^/]|__MACOSX/|~\$)")
_ABOUT = re.compile(r"(?i)(^|/)(readme|licen[cs]e|metadata|checksums?)(?![a-z])[^/]*$")
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_DEEPEST = 3


def load_files(source: Source, notes: list[str]) -> Iterator[File]:
    """One after another, so that only one is in memory. A lone file has the empty path."""
    if isinstance(source, str | os.PathLike) and os.fspath(source) not in ("", "-") and Path(source).is_dir():
        paths = {path.relative_to(source).as_posix(): path for path in Path(source).rglob("*")}
        files = _each(
            {name: partial(load_bytes, p) for name, p in paths.items() if p.is_file()}, "", notes, 0
        )
    else:
        files = _unpack(load_bytes(source), "", notes, 0)
    size = 0
    for name, content in files:
        size += len(content) if isinstance(content, bytes) else 0
        limits.check_bytes(size, limits.FILE_BYTES)
        yield name.encode(errors="replace").decode(), content


def only_file(source: Source, notes: list[str]) -> bytes:
    """The content of a source that must be one file."""
    (path, content), *others = islice(load_files(source, notes), 2)
    if others:
        raise InputError(
            f"it holds several files, such as {listing([path, others[0][0]])}; give the one to read"
        )
    if isinstance(content, InputError):
        raise content
    return content


def _unpack(data: bytes, name: str, notes: list[str], depth: int) -> Iterator[File]:
    limits.check_count(depth, _DEEPEST, "archives within each other")
    try:
        for opening, decompressed in _COMPRESSIONS:
            if re.match(opening, data):
                packed = io.BytesIO(data)
                data = drain(decompressed(packed), packed)
        members = _members(data)
        if members is None:
            yield name, data
        elif len(tables := _tables(members, notes)) == 1:
            yield from _unpack(members[tables[0]](), name, notes, depth + 1)
        else:
            yield from _each({table: members[table] for table in tables}, name, notes, depth)
    except _DAMAGE as error:
        raise InputError(f"the archive is damaged or cut short ({error})") from None


def _each(members: Members, within: str, notes: list[str], depth: int) -> Iterator[File]:
    if not (tables := _tables(members, notes)):
        raise InputError("it holds no files to read")
    for table in tables:
        name = f"{within}/{table}" if within else table
        try:
            yield from _unpack(members[table](), name, notes, depth + 1)
        except InputError as error:
            yield name, error


def _members(data: bytes) -> Members | None:
    """None if `data` is no archive. A workbook is a zip too, but is one file."""
    if data[257:263] in (b"ustar\0", b"ustar "):
        tar = tarfile.TarFile(fileobj=io.BytesIO(data))
        stored = {member.name.removeprefix("./"): member for member in tar if member.isfile()}
        return {name: partial(_slice, data, m.offset_data, m.size) for name, m in stored.items()}
    if not data.startswith(ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    unpacked = sum(member.file_size for member in archive.infolist())  # zipfile reads no more than this
    limits.check_expansion(len(data), unpacked)
    if _WORKBOOK_PARTS & set(archive.namelist()):
        limits.check_bytes(unpacked, limits.OBJECT_BYTES, "the unpacked workbook")
        return None
    limits.check_bytes(unpacked, limits.FILE_BYTES)
    return {m.filename: partial(archive.read, m) for m in archive.infolist() if not m.is_dir()}


def _slice(data: bytes, start: int, size: int) -> bytes:
    return data[start : start + size]


def _tables(names: Iterable[str], notes: list[str]) -> list[str]:
    """Those named like tables, if any are. HistData puts a report, X.txt, beside each X.csv."""
    shown = {name for name in names if not _HIDDEN.search(name)}
    reports = {name.removesuffix(".csv") + ".txt" for name in shown if name.endswith(".csv")}
    tables = {
        name for name in shown - reports if EXTENSIONS.search(name) and not _ABOUT.search(name)
    } or shown
    if others := sorted(shown - tables):
        notes.append(f"left out as no tables: {listing(others, 5)}")
    return sorted(tables)
