"""The bytes of a fetch into columns. The format is Kafka's record batch, version 2.

Python takes a step for each batch, and a kernel splits all their records. The kernel runs without bounds
checks, so it tests every length against the end of what holds it before it follows that length.
"""

import struct
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from crc32c import crc32c

from bubblewatch.engine.numerics.compilation import INLINED, kernel_with, lean_kernel
from bubblewatch.engine.numerics.rows import INT, Flags, Row, Rows, row_type
from bubblewatch.engine.numerics.texts import PADDING, Text
from bubblewatch.streaming.wire.compression import Decompressor, TooLargeError
from bubblewatch.streaming.wire.records import (
    ABSENT,
    NO_EPOCH,
    ORIGIN_HEADER,
    RECORD,
    Records,
    UnreadableBatch,
)

# Beyond this much text the rest of a fetch is left to be fetched again.
ENOUGH_BYTES = 16 * 1024 * 1024
_HEADER = struct.Struct(">qiibIhiqqq6xi")
_BEFORE_LENGTH_COUNTS, _MAGIC_AT, _CHECKED_FROM = 12, 16, 21
_CODEC, _STAMPED_BY_BROKER, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_SMALLEST_RECORD = 7
_BROKEN = 2**40  # as a position: beyond every end
_ORIGIN = np.frombuffer(ORIGIN_HEADER.encode(), np.uint8)
_BATCH = row_type(
    first=INT, last=INT, timestamp=INT, stamped_by_broker=INT, count=INT, size=INT, at=INT, end=INT
)
_inlined = kernel_with(**INLINED)


class DamagedBatchError(ValueError):
    """The first batch is not what its producer wrote. Another fetch, or another replica, may have it whole."""


class OldFormatError(ValueError):
    """The first batch is in a format from before Kafka 0.11."""


class AbortedTransaction(NamedTuple):
    first_offset: int
    producer_id: int


@_inlined
def _varint(text: Text, at: int, end: int) -> tuple[int, int]:
    """A zigzag number, and the position after it."""
    value = shift = 0
    while at < end and shift < 64:
        byte = int(np.int64(text[np.uint64(at)]))
        value, shift, at = value | (byte & 0x7F) << shift, shift + 7, at + 1
        if byte < 0x80:
            return (value >> 1 & 0x7FFF_FFFF_FFFF_FFFF) ^ -(value & 1), at
    return 0, _BROKEN


@_inlined
def _sized(text: Text, at: int, end: int) -> tuple[int, int, int]:
    """Bytes that follow their length: where they begin, that length, and the position after them."""
    size, at = _varint(text, at, end)
    if size < ABSENT or size > end - at:
        return 0, ABSENT, _BROKEN
    return at, size, at + max(size, 0)


@_inlined
def _is_origin(text: Text, at: int, size: int) -> bool:
    same = 0
    while size == _ORIGIN.size and same < size and text[at + same] == _ORIGIN[same]:
        same += 1
    return same == _ORIGIN.size


@_inlined
def _read_record(text: Text, at: int, limit: int, batch: Row, row: Row) -> int:
    at, size, end = _sized(text, at, limit)
    if size < _SMALLEST_RECORD - 1 or text[np.uint64(at)] != 0:  # its attributes, of which none is in use
        return _BROKEN
    delay, at = _varint(text, at + 1, end)
    place, at = _varint(text, at, end)
    row.offset, row.timestamp = (
        batch.first + place,
        batch.timestamp + (0 if batch.stamped_by_broker else delay),
    )
    row.key.at, row.key.size, at = _sized(text, at, end)
    row.value.at, row.value.size, at = _sized(text, at, end)
    row.origin.at, row.origin.size = 0, ABSENT
    headers, at = _varint(text, at, end)
    while headers > 0 and at < end:
        name_at, name_size, at = _sized(text, at, end)
        value_at, value_size, at = _sized(text, at, end)
        if name_size == ABSENT:
            return _BROKEN
        if _is_origin(text, name_at, name_size):
            row.origin.at, row.origin.size = value_at, value_size
        headers -= 1
    return end if at == end and headers == 0 else _BROKEN


@lean_kernel
def _read_batches(text: Text, batches: Rows, wanted_from: int, rows: Rows, whole: Flags) -> int:
    """Returns how many rows it filled. A batch that is not whole fills none."""
    used = end = 0
    for number in range(batches.size):
        batch, before = batches[number], used
        at, end, latest = end, end + batch.size, batch.first - 1
        for _ in range(batch.count):
            at = _read_record(text, at, end, batch, rows[used])
            if at > end or not latest < rows[used].offset <= batch.last:
                at = _BROKEN
                break
            latest = rows[used].offset
            used += latest >= wanted_from
        whole[number] = at == end
        used = used if at == end else before
    return used


class _Walk:
    """Goes from batch to batch, and keeps the contents of those whose records are to be read."""

    def __init__(self, data: memoryview, first: int, decompress: Decompressor) -> None:
        self.data, self.first, self._decompress = data, first, decompress
        self.next_offset, self.leader_epoch, self.passed_over = first, NO_EPOCH, 0
        self.batches: list[tuple[int, ...]] = []
        self.contents: list[bytes | memoryview] = []
        self.unreadable: list[UnreadableBatch] = []

    def run(self, aborted: Iterable[AbortedTransaction]) -> None:
        data, at, size = self.data, 0, 0
        coming, aborting = sorted(aborted, reverse=True), set()
        while at + _MAGIC_AT < len(data) and size < ENOUGH_BYTES:
            if data[at + _MAGIC_AT] < 2:
                return self._stop(OldFormatError())
            if at + _HEADER.size > len(data):
                break
            first, length, epoch, magic, crc, flags, span, stamp, broker_stamp, producer, count = (
                _HEADER.unpack_from(data, at)
            )
            end, last = at + _BEFORE_LENGTH_COUNTS + length, first + span
            if end > len(data):  # a broker cuts the last batch at the size that was asked for
                break
            is_sound = magic == 2 and end >= at + _HEADER.size and 0 <= first <= last < 2**62
            if not is_sound or crc32c(data[at + _CHECKED_FROM : end]) != crc:
                return self._stop(DamagedBatchError(f"the batch at offset {first} fails its checksum"))
            while coming and coming[-1].first_offset <= last:
                aborting.add(coming.pop().producer_id)
            if flags & _CONTROL:
                aborting.discard(producer)
            if last < self.next_offset:
                pass
            elif flags & _CONTROL or (flags & _TRANSACTIONAL and producer in aborting):
                self.passed_over += last + 1 - max(first, self.first)
            else:
                try:
                    content: bytes | memoryview = data[at + _HEADER.size : end]
                    if flags & _CODEC:
                        content = self._decompress(flags & _CODEC, data[at + _HEADER.size : end])
                    if not 0 <= count * _SMALLEST_RECORD <= len(content):
                        raise ValueError(f"it cannot hold the {count} records that it claims")
                except ValueError as error:
                    self.give_up(first, last, at, end, error)
                else:
                    by_broker = flags & _STAMPED_BY_BROKER
                    stamp = broker_stamp if by_broker else stamp
                    self.batches.append((first, last, stamp, by_broker, count, len(content), at, end))
                    self.contents.append(content)
                    size += len(content)
            if last >= self.next_offset:
                self.next_offset, self.leader_epoch = last + 1, epoch
            at = end
        return None

    def give_up(self, first: int, last: int, at: int, end: int, error: ValueError) -> None:
        reason = "too_large" if isinstance(error, TooLargeError) else "malformed"
        detail = f"the batch of offsets {first} to {last} cannot be read: {error}"
        self.unreadable.append(UnreadableBatch(first, reason, detail, bytes(self.data[at:end])))
        self.passed_over += last + 1 - max(first, self.first)

    def _stop(self, error: ValueError) -> None:
        """What came before is good. The next fetch then begins with this batch."""
        if self.next_offset == self.first:
            raise error


def split_batches(
    data: bytes | memoryview, first: int, aborted: Iterable[AbortedTransaction], decompress: Decompressor
) -> Records:
    """The committed records from offset `first` on."""
    walk = _Walk(memoryview(data), first, decompress)
    walk.run(aborted)
    text, batches = (
        np.frombuffer(b"".join([*walk.contents, PADDING]), np.uint8),
        np.array(walk.batches, _BATCH),
    )
    rows, whole = np.empty(batches["count"].sum(), RECORD), np.empty(len(batches), np.bool_)
    rows = rows[: _read_batches(text, batches, first, rows, whole)]
    for place in batches[~whole][["first", "last", "at", "end"]].tolist() if not whole.all() else ():
        walk.give_up(*place, ValueError("its records do not add up"))  # type: ignore[call-arg]
    missing = walk.next_offset - first - walk.passed_over - len(rows)
    by_broker = bool(batches["stamped_by_broker"].all())
    return Records(text, rows, walk.next_offset, by_broker, missing, walk.unreadable, walk.leader_epoch)
