"""A deployment's whole state as one file, and back.

The file is gzip over length-prefixed MessagePack: a header, then the keys without their prefix, then an
end mark. Unlike a Redis dump it moves between prefixes, Redis versions, and single servers and clusters.
"""

import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import msgspec
from msgspec import Struct

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.atomic_files import replacing
from bubblewatch.streaming.state.format import FORMAT
from bubblewatch.streaming.state.maintenance.holding import holding
from bubblewatch.streaming.state.maintenance.resetting import clear_partition
from bubblewatch.streaming.state.registry import Registry, batches

_CLAIM_FIELDS = (b"owner", b"held_until", b"halted")
_LARGEST_FRAME = 1 << 30
_META = re.compile(rb"\{p\d+\}:meta")
_WRITES = {
    "string": "SET",
    "hash": "HSET",
    "set": "SADD",
    "stream": "XADD",
    "list": "RPUSH",
    "life": "PEXPIRE",
}


class _Header(Struct, tag="bubblewatch-state"):
    version: int
    partitions: list[int]


class _Piece(Struct, tag="key"):
    """A key, or part of a large one. `items` are a hash's fields and values, or a stream entry's id and those."""

    name: bytes
    kind: Literal[
        "string", "hash", "set", "stream", "list", "life"
    ]  # a life is the milliseconds left to a key
    items: list[bytes]


class _End(Struct, tag="end"):
    pass


def export_state(registry: Registry, path: Path) -> int:
    """Write a consistent copy, for which the workers pause. Returns the number of keys."""
    if registry.current_fingerprint() is None:
        raise InputError(f"Redis holds no state under the prefix {registry.keys.prefix!r}")
    prefix = f"{registry.keys.prefix}:".encode()
    with (
        replacing(path) as draft,
        gzip.open(draft, "wb", compresslevel=1) as file,
        holding(registry, registry.partitions()) as stores,
    ):

        def write(frame: Struct) -> None:
            data = msgspec.msgpack.encode(frame)
            file.write(len(data).to_bytes(4, "little") + data)

        write(_Header(FORMAT, list(stores)))
        keys = sorted(set(registry.client.scan_iter(match=prefix + b"*", count=1000)))
        for batch in batches(keys, 500):
            for piece in _pieces(registry.client, batch, prefix):
                write(piece)
        if not all(store.is_owner() for store in stores.values()):
            raise InputError("the export took so long that the workers went on: stop them and try again")
        write(_End())
    return len(keys)


def _pieces(client: Any, keys: list[bytes], prefix: bytes) -> Iterator[_Piece]:
    reads = client.pipeline(transaction=False)
    for key in keys:
        reads.get(key).pttl(key)
    replies = reads.execute(raise_on_error=False)
    for key, value, life in zip(keys, replies[::2], replies[1::2], strict=True):
        name = key.removeprefix(prefix)
        kind = b"string" if isinstance(value, bytes) else client.type(key)
        if kind == b"string":
            yield _Piece(name, "string", [value])
        elif kind == b"set":
            yield _Piece(name, "set", sorted(client.smembers(key)))
        elif kind == b"list":
            yield _Piece(name, "list", client.lrange(key, 0, -1))
        elif kind == b"stream":
            for entry, fields in client.xrange(key):
                yield _Piece(name, "stream", [entry, *(part for pair in fields.items() for part in pair)])
        elif kind == b"hash":
            pairs = client.hscan_iter(key, count=1000)
            kept = (pair for pair in pairs if not (_META.fullmatch(name) and pair[0] in _CLAIM_FIELDS))
            for part in batches(kept, 100 if name.endswith(b":outbox") else 5000):
                yield _Piece(name, "hash", [item for pair in part for item in pair])
        if life >= 0:  # or a keeper's hold would come back for ever
            yield _Piece(name, "life", [b"%d" % life])


def _frames(path: Path) -> Iterator[_Header | _Piece | _End]:
    decoder = msgspec.msgpack.Decoder(_Header | _Piece | _End)
    try:
        with gzip.open(path, "rb") as file:
            while prefix := file.read(4):
                yield decoder.decode(file.read(min(int.from_bytes(prefix, "little"), _LARGEST_FRAME)))
    except (gzip.BadGzipFile, EOFError, zlib.error, msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is damaged, or is not from `bubblewatch state export` ({error})") from None


def _checked_header(path: Path) -> _Header:
    """Read the whole file once, so that nothing is deleted for the sake of a bad one."""
    frames = _frames(path)
    header = last = next(frames, None)
    if isinstance(header, _Header) and not 1 <= header.version <= FORMAT:
        raise InputError(
            f"{path} is in format {header.version}, and this release reads up to format {FORMAT}"
        )
    for last in frames:  # noqa: B007
        pass
    if not (isinstance(header, _Header) and isinstance(last, _End)):
        raise InputError(f"{path} is cut short, or is not from `bubblewatch state export`")
    return header


def import_state(registry: Registry, path: Path, *, replace: bool) -> None:
    """Make the file's state the deployment's. The workers go on from its offsets, with its settings."""
    header, client, keys = _checked_header(path), registry.client, registry.keys
    if not replace and client.exists(keys.locations):
        raise InputError(
            f"Redis already holds symbols under the prefix {keys.prefix!r}: --force replaces them"
        )
    with holding(registry, {*header.partitions, *registry.partitions()}) as stores:
        for store in stores.values():
            clear_partition(store)
        for key in (keys.locations, keys.misrouted):
            client.delete(key)
        for batch in batches((frame for frame in _frames(path) if isinstance(frame, _Piece)), 200):
            writes = client.pipeline(transaction=False)
            for piece in batch:
                key = f"{keys.prefix}:".encode() + piece.name
                if piece.kind == "list":
                    writes.delete(key)
                writes.execute_command(_WRITES[piece.kind], key, *piece.items)
            for reply in writes.execute(raise_on_error=False):
                # A stream that has gone on since the export, such as the audit trail, keeps what it has.
                if isinstance(reply, Exception) and "equal or smaller" not in str(reply):
                    raise reply
        for store in stores.values():
            client.hdel(store.keys.meta, "torn")
