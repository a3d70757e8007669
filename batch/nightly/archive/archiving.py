"""Moving the topics `bars` and `alerts` into the archive."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import msgspec
import pyarrow as pa
from msgspec.structs import replace

from bubblewatch.batch.nightly.archive.parquet import DATASETS, RECORD_TYPES, Archive, Dataset, Position
from bubblewatch.batch.nightly.archive.tables import Table, table_of
from bubblewatch.batch.nightly.findings import Finding
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import parse_duration
from bubblewatch.engine.state.symbol_table import check_symbol
from bubblewatch.schemas.stored_settings import StoredSettings

Record = tuple[int, int, bytes]
"""A partition, an offset and a value."""
Spans = Mapping[int, tuple[int, int]]
"""By partition, a first offset and the one after the last."""

_DIGEST_BYTES = 16


class Service(Protocol):
    """What the archive needs of the live service. streaming/nightly.py provides it."""

    def topic(self, dataset: str) -> str: ...

    def extent(self, topic: str) -> tuple[str, Spans]:
        """The topic's identity, and the offsets that it holds now."""

    def read(self, topic: str, spans: Spans) -> Iterator[tuple[list[Record], dict[int, int]]]:
        """Batches of records, each with the offsets at which to go on after it."""

    def await_outboxes(self) -> list[str]:
        """Wait until what the workers have stored so far is published. Returns the symbols still in doubt."""

    def settings(self, fingerprint: str) -> StoredSettings | None: ...


@dataclass
class Archived:
    """What this run added. `repeats` are records that were already there."""

    bars: int = 0
    alerts: int = 0
    repeats: int = 0


def archive_topics(archive: Archive, service: Service, progress: Callable[[int, int], None]) -> Archived:
    """Read both topics, wait for the workers' outboxes, and read again.

    A bar and its alerts leave the outbox together but reach their topics apart. After the wait, whatever
    belongs with a record of the first reading has been published, and the second reading finds it.
    """
    added = catch_up(archive, service, progress)
    settled, unsettled = archive.manifest.batches, service.await_outboxes()
    catch_up(archive, service, progress, added)
    archive.settle(settled, unsettled)
    return added


def catch_up(
    archive: Archive, service: Service, progress: Callable[[int, int], None], added: Archived | None = None
) -> Archived:
    """Read both topics to their ends. With nothing new, nothing is written."""
    added = added or Archived()
    for dataset in DATASETS:
        topic = service.topic(dataset)
        identity, held = service.extent(topic)
        stored = archive.manifest.positions.get(dataset)
        position, incidents = _resume(stored, Position(topic, identity), held, archive.manifest.batches)
        if incidents:
            archive.append(dataset, _decode(dataset, [])[0], position, incidents)
        spans = {partition: (position.offsets[partition], end) for partition, (_, end) in held.items()}
        done, total = 0, sum(end - first for first, end in spans.values())
        for records, offsets in service.read(topic, spans):
            position = replace(position, offsets=position.offsets | offsets)
            table, unreadable = _decode(dataset, records)
            fresh = archive.append(dataset, table, position, *_set_aside(topic, unreadable))
            setattr(added, dataset, getattr(added, dataset) + fresh)
            added.repeats += len(table) - fresh
            done += len(records)
            progress(done, total)
    for fingerprint in archive.manifest.fingerprints:
        if archive.settings(fingerprint) is None and (stored := service.settings(fingerprint)):
            archive.keep_settings(stored)
    return added


def _resume(
    stored: Position | None, now: Position, held: Spans, batch: int
) -> tuple[Position, list[Finding]]:
    """Where to go on, and what has been lost since the last run."""
    offsets, incidents = dict(stored.offsets) if stored else {}, []
    rewound = any(offset > held.get(partition, (0, 0))[1] for partition, offset in offsets.items())
    if stored and (rewound or (stored.topic, stored.identity) != (now.topic, now.identity)):
        detail = (
            f"the topic {now.topic} is not the one read up to batch {batch}: it was made again, replaced or "
            "cut back, so records may be lost; it was read again from its start"
        )
        offsets, incidents = {}, [Finding("topic_recreated", detail)]
    for partition, (first, _) in sorted(held.items()):
        if (wanted := offsets.setdefault(partition, 0)) < first:
            detail = (
                f"offsets {wanted:,} to {first - 1:,} of {now.topic}, partition {partition}, expired before "
                "they were archived"
            )
            incidents.append(Finding("expired_offsets", detail))
            offsets[partition] = first
    return replace(now, offsets=offsets), incidents


def _decode(dataset: Dataset, records: Sequence[Record]) -> tuple[Table, list[tuple[Record, str]]]:
    """The records as a table, and those that cannot go in one, each with its reason."""
    try:
        return _table(dataset, records), []
    except (
        msgspec.DecodeError,
        UnicodeDecodeError,
        RecursionError,
        OverflowError,
        InputError,
        pa.ArrowException,
    ) as error:
        if len(records) == 1:
            return _table(dataset, []), [(records[0], str(error))]
    half = len(records) // 2
    (early, bad), (late, worse) = _decode(dataset, records[:half]), _decode(dataset, records[half:])
    return pa.concat_tables([early, late]), bad + worse


def _table(dataset: Dataset, records: Sequence[Record]) -> Table:
    values = [value for _, _, value in records]
    table = table_of(
        RECORD_TYPES[dataset], list(map(msgspec.json.Decoder(RECORD_TYPES[dataset]).decode, values))
    )
    _check(table)
    # Of the bytes as they came, so that a record has the same digest whichever release archives it.
    digests = [hashlib.sha256(value).digest()[:_DIGEST_BYTES] for value in values]
    return (
        table.append_column("partition", pa.array([record[0] for record in records], pa.int32()))
        .append_column("offset", pa.array([record[1] for record in records], pa.int64()))
        .append_column("digest", pa.array(digests, pa.binary(_DIGEST_BYTES)))
    )


def _check(records: Table) -> None:
    """Refuse what the types allow but no worker writes: in the archive it would trip up every later run."""
    for symbol in records["symbol"].unique().to_pylist():
        check_symbol(symbol)
    if not all(parse_duration(bar, "`bar`") for bar in records["bar"].unique().to_pylist()):
        raise InputError("`bar` is no width")
    if "settings" in records.column_names:
        if not all(name.isalnum() and len(name) <= 64 for name in records["settings"].unique().to_pylist()):
            raise InputError("`settings` is not a fingerprint")
        if (records["adjustment"].to_numpy() <= 0).any() or (records["index"].to_numpy() < 0).any():
            raise InputError("`adjustment` or `index` is out of range")


def _set_aside(topic: str, unreadable: Sequence[tuple[Record, str]]) -> tuple[list[Finding], Table | None]:
    if not unreadable:
        return [], None
    (partition, offset, _), reason = unreadable[0]
    detail = (
        f"{len(unreadable):,} of the records on {topic} could not be read, and are kept in the folder "
        f"unreadable; the first is at offset {offset:,} of partition {partition} ({reason[:200]})"
    )
    names = ("topic", "partition", "offset", "value", "reason")
    rows = [dict(zip(names, (topic, *record, why), strict=True)) for record, why in unreadable]
    return [Finding("unreadable_records", detail)], pa.Table.from_pylist(rows)
