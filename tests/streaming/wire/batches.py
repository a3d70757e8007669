"""Seeded logs of record batches, and kafka-python's own reading of them."""

import random
import struct
from itertools import pairwise

from crc32c import crc32c
from kafka import TopicPartition, codec
from kafka.consumer.fetcher import Fetcher
from kafka.protocol.consumer import IsolationLevel
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder

from bubblewatch.streaming.wire.compression import Decompressor
from bubblewatch.streaming.wire.record_batches import (
    AbortedTransaction,
    DamagedBatchError,
    OldFormatError,
    split_batches,
)
from bubblewatch.streaming.wire.records import ORIGIN_HEADER

HEADER_BYTES = 61
BY_BROKER, TRANSACTIONAL, CONTROL = 8, 16, 32
CODECS = {
    "none": (0, bytes),
    "gzip": (1, codec.gzip_encode),
    "snappy": (2, codec.snappy_encode),
    "bare snappy": (2, lambda data: codec.snappy_encode(data, xerial_compatible=False)),
    "lz4": (3, codec.lz4_encode),
    "zstd": (4, codec.zstd_encode),
}
_decompress = Decompressor()


def content_of(records):
    """Each is a place in the batch, a time, a key, a value and headers."""
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 2**30)
    for record in records:
        builder.append(*record)
    return bytes(builder.build()[HEADER_BYTES:])


def sealed(content, first, span, count, flags=0, producer=-1, stamp=0):
    checked = struct.pack(">hiqqqhii", flags, span, stamp, stamp + 77, producer, 0, 0, count) + content
    return struct.pack(">qiibI", first, 9 + len(checked), 3, 2, crc32c(checked)) + checked


def _record(rng, place, stamp):
    def part(most):
        return rng.choice([None, b"", rng.randbytes(rng.randrange(most)), b"tick " * rng.randrange(most)])

    names = rng.sample(["trace", "é", "", ORIGIN_HEADER, ORIGIN_HEADER[:-1] + "x"], rng.choice([0, 0, 1, 3]))
    return place, stamp, part(12), part(200), [(name, part(9)) for name in names]


def random_log(rng: random.Random, spoil=lambda content: content):
    """Its batches, its aborted transactions, and the offset after it. `spoil` sees each batch's content."""
    batches, aborted, begun, offset = [], [], {}, rng.choice([0, 5, 2**40])
    for _ in range(rng.randrange(1, 9)):
        producer, stamp = rng.choice([-1, 1, 2, 3]), rng.randrange(2**41)
        if producer in begun and rng.random() < 0.6:
            commits, first = rng.random() < 0.5, begun.pop(producer)
            aborted += [] if commits else [AbortedTransaction(first, producer)]
            marker = content_of([(0, stamp, struct.pack(">hh", 0, commits), bytes(6), [])])
            batches.append(sealed(marker, offset, 0, 1, TRANSACTIONAL | CONTROL, producer, stamp))
            offset += 1
            continue
        span = rng.choice([0, 3, 90])
        places = sorted(rng.sample(range(span + 1), rng.choice([span + 1, rng.randrange(span + 2)])))
        stamps = [stamp, *(stamp + rng.randrange(-(10**9), 10**9) for _ in places)]
        number, compress = CODECS[rng.choice(list(CODECS))] if places else CODECS["none"]
        flags = number | rng.choice([0, BY_BROKER]) | TRANSACTIONAL * (producer > 1)
        if producer > 1:
            begun.setdefault(producer, offset)
        content = compress(spoil(content_of([_record(rng, *it) for it in zip(places, stamps, strict=False)])))
        batches.append(sealed(content, offset, span, len(places), flags, producer, stamp))
        offset += span + 1 + rng.choice([0, 0, 4])
    return batches, aborted, offset


def theirs(data, first, aborted):
    options = {"isolation_level": IsolationLevel.READ_COMMITTED, "aborted_transactions": aborted}
    part = Fetcher.PartitionRecords(first, TopicPartition("ticks", 0), MemoryRecords(data), **options)
    records = part.take()
    part._maybe_raise_next_inline_exception()
    rows = [
        (it.offset, it.timestamp, it.key, it.value, dict(it.headers).get(ORIGIN_HEADER)) for it in records
    ]
    return rows, max(first, part.next_fetch_offset)


def split(data, first=0, aborted=()):
    return split_batches(data, first, aborted, _decompress)


def rows_of(records):
    each = (records[number] for number in range(len(records)))
    return [
        (it.offset, it.timestamp, it.key, it.value, records.part(n, "origin")) for n, it in enumerate(each)
    ]


def check_a_sound_log(rng):
    """From anywhere in its first batch, and cut anywhere. Returns the number of records."""
    batches, aborted, _ = random_log(rng)
    base, span = struct.unpack_from(">q15xi", batches[0])
    data, first = b"".join(batches), base + rng.randrange(span + 1)
    data = data[: rng.choice([len(data), rng.randrange(len(data))])]
    records = split(data, first, aborted)
    assert (rows_of(records), records.next_offset) == theirs(data, first, aborted)
    assert records.unreadable == []
    return len(records)


def spoiled(rng, data):
    at = rng.randrange(len(data) + 1)
    junk = rng.choice(
        [b"", b"\xff" * rng.randrange(12), b"\xfe\xff\xff\xff\x0f", b"\1", rng.randbytes(rng.randrange(3))]
    )
    return data[:at] + junk + data[at + rng.choice([0, 1, len(junk), 10**6]) :]


def check_a_spoiled_batch(rng):
    """Damage under a right checksum, in the records or in the compressed bytes. Returns whether it was read."""
    batch = random_log(rng, lambda content: spoiled(rng, content) if rng.random() < 0.7 else content)[0][0]
    first, flags, span, stamp, count = struct.unpack_from(">q13xhiq22xi", batch)
    content = spoiled(rng, batch[HEADER_BYTES:]) if rng.random() < 0.3 else batch[HEADER_BYTES:]
    count = rng.choice([count] * 9 + [count + 1, count - 1, 2**31 - 1])
    data = sealed(content, first, span, count, flags, stamp=stamp)
    records = split(data, first)
    assert records.next_offset == first + span + 1
    if records.unreadable:
        assert (len(records), records.missing, records.unreadable[0].data) == (0, 0, data)
        return False
    assert all(a < b for a, b in pairwise([first - 1, *records.offsets, records.next_offset]))
    try:
        expected = theirs(data, first, [])[0]
    except Exception:  # it also minds a header's name that is not UTF-8, and a codec's own trailer
        return False
    assert [row[:1] + row[2:] for row in rows_of(records)] == [row[:1] + row[2:] for row in expected]
    return True


def check_damage_in_transit(rng):
    """No record is read that was not written, though its offset lies outside the checksum."""
    batches, aborted, _ = random_log(rng)
    data = b"".join(batches)
    try:
        records = split(spoiled(rng, data), 0, aborted)
    except (DamagedBatchError, OldFormatError):
        return
    assert {row[1:] for row in rows_of(records)} <= {row[1:] for row in theirs(data, 0, [])[0]}
