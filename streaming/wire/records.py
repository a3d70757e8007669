"""What one fetch brought of one partition, as columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from bubblewatch.engine.numerics.rows import INT, Integers, Rows, row_type
from bubblewatch.engine.numerics.texts import PADDING, Text, Texts

# On a record sent on to the partition that holds its symbol: the partition and offset that it came from.
ORIGIN_HEADER = "bubblewatch-origin"
ABSENT = NO_EPOCH = -1
SPAN = row_type(at="<i4", size="<i4")  # of the text; the size may be ABSENT
RECORD = row_type(offset=INT, timestamp=INT, key=SPAN, value=SPAN, origin=SPAN)


class Record(NamedTuple):
    value: bytes | None
    offset: int
    timestamp: int
    key: bytes | None = None
    headers: Sequence[tuple[str, bytes | None]] = ()


class UnreadableBatch(NamedTuple):
    """It is as its producer wrote it, so asking again would not help. `reason` is that of a dead letter."""

    offset: int
    reason: str
    detail: str
    data: bytes


@dataclass
class Records:
    """`rows` say where in `text` each record's parts stand. A zero byte comes somewhere between any two
    values, and `PADDING` ends the text, so that a reader which stops at a zero cannot run on."""

    text: Text
    rows: Rows
    next_offset: int  # may lie beyond the last record: transactions and compaction leave holes
    stamped_by_broker: bool = True
    missing: int = 0  # offsets that no record, marker or aborted transaction accounts for
    unreadable: list[UnreadableBatch] = field(default_factory=list)
    leader_epoch: int = NO_EPOCH  # of the batch that ends before `next_offset`

    @classmethod
    def of(cls, records: Iterable[Any], next_offset: int, *, stamped_by_broker: bool = True) -> Self:
        """From objects with the attributes of `Record`, such as those of kafka-python's `poll`."""
        text, rows = bytearray(), []

        def span(part: bytes | None) -> tuple[int, int]:
            text.extend((part or b"") + b"\0")
            return (0, ABSENT) if part is None else (len(text) - len(part) - 1, len(part))

        for it in records:
            origin = dict(it.headers).get(ORIGIN_HEADER) if it.headers else None
            rows.append((it.offset, it.timestamp, span(it.key), span(it.value), span(origin)))
        joined = np.frombuffer(bytes(text) + PADDING, np.uint8)
        return cls(joined, np.array(rows, RECORD), next_offset, stamped_by_broker)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, number: int) -> Record:
        row = self.rows[number]
        offset, timestamp = int(row["offset"]), int(row["timestamp"])
        return Record(self.part(number, "value"), offset, timestamp, self.part(number, "key"))

    @property
    def offsets(self) -> Integers:
        return self.rows["offset"]

    def part(self, number: int, name: str) -> bytes | None:
        span = self.rows[name][number]
        at, size = int(span["at"]), int(span["size"])
        return None if size == ABSENT else self.text[at : at + size].tobytes()

    def values(self, numbers: Integers | slice = slice(None)) -> Texts:
        """Of all records, or of these. A tombstone's is empty."""
        spans = self.rows["value"][numbers]
        starts = spans["at"].astype(np.int64)
        return Texts(self.text, starts, starts + np.maximum(spans["size"], 0))
