"""A file or a folder that another program may be writing, as it stands at one moment."""

import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

_WRITTEN_BY_LINE = {".csv", ".dat", ".jsonl", ".ndjson", ".prn", ".psv", ".tsv", ".txt"}
_DOWNLOADING = {".crdownload", ".download", ".part", ".partial", ".tmp"}


class Stamp(NamedTuple):
    """What tells that a file has changed."""

    size: int
    modified_ns: int
    inode: int


def stamps_of(path: Path, apart_from: Path) -> dict[Path, Stamp]:
    """Of the file, or of the files in the folder that are neither hidden, being downloaded, nor `apart_from`."""
    members = [path]
    if path.is_dir():
        members = [
            it
            for it in path.rglob("*")
            if not any(part.startswith((".", "~$")) for part in it.relative_to(path).parts)
            and it.suffix not in _DOWNLOADING
            and not it.is_relative_to(apart_from)
        ]
    stamps = {}
    for member in members:
        with suppress(OSError):  # it is being replaced
            if member.is_file():
                found = member.stat()
                stamps[member] = Stamp(found.st_size, found.st_mtime_ns, found.st_ino)
    return stamps


def ends_mid_line(file: Path, stamp: Stamp) -> bool:
    """Whether a text file lacks its last line break. Other formats cannot be read at all until they are whole."""
    if file.suffix.lower() not in _WRITTEN_BY_LINE or stamp.size == 0:
        return False
    with file.open("rb") as opened:
        is_utf16 = opened.read(2) in (b"\xff\xfe", b"\xfe\xff")
        opened.seek(stamp.size - 1)
        return not is_utf16 and opened.read(1) not in (b"\n", b"\r")


@contextmanager
def snapshot(path: Path, stamps: Mapping[Path, Stamp], unfinished: Collection[Path]) -> Iterator[Path]:
    """A copy under the same name, without what was appended since the stamps and the `unfinished` last lines."""
    with tempfile.TemporaryDirectory(prefix="bubblewatch-") as folder:
        for file, stamp in stamps.items():
            with file.open("rb") as opened:
                content = opened.read(stamp.size)
            copy = Path(folder) / file.relative_to(path.parent)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content[: content.rfind(b"\n") + 1] if file in unfinished else content)
        yield Path(folder) / path.name
