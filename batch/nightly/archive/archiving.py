"""Moving the topics `bars` and `alerts` into the archive."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import pyarrow as pa
from msgspec.structs import replace

from bubblewatch.batch.nightly.archive.decoding import decode
from bubblewatch.batch.nightly.archive.parquet import DATASETS, Archive, Dataset, Position
from bubblewatch.batch.nightly.archive.tables import Table
from bubblewatch.batch.nightly.findings import Finding
from bubblewatch.schemas.nightly import TopicRecords
from bubblewatch.schemas.stored_settings import StoredSettings

Spans = Mapping[int, tuple[int, int]]
"""By partition, a first offset and the one after the last."""


class Service(Protocol):
    """What the archive needs of the live service. streaming/nightly.py provides it."""

    def topic(self, dataset: str) -> str: ...

    def extent(self, topic: str) -> tuple[str, Spans]:
        """The topic's identity, and the offsets that it holds now."""

    def read(self, topic: str, spans: Spans) -> Iterator[TopicRecords]: ...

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
            archive.append(dataset, decode(dataset, TopicRecords([], [], [], {}))[0], position, incidents)
        spans = {partition: (position.offsets[partition], end) for partition, (_, end) in held.items()}
        done, total = 0, sum(end - first for first, end in spans.values())
        for table, unreadable, next_offsets in _batches(dataset, topic, service.read(topic, spans)):
            position = replace(position, offsets=position.offsets | next_offsets)
            fresh = archive.append(dataset, table, position, *_set_aside(topic, unreadable))
            setattr(added, dataset, getattr(added, dataset) + fresh)
            added.repeats += len(table) - fresh
            done += len(table) + len(unreadable)
            progress(done, total)
    for fingerprint in archive.manifest.fingerprints:
        if archive.settings(fingerprint) is None and (settings := service.settings(fingerprint)):
            archive.keep_settings(settings)
    return added


def _batches(
    dataset: Dataset, topic: str, pieces: Iterable[TopicRecords]
) -> Iterator[tuple[Table, list[dict[str, Any]], dict[int, int]]]:
    """The rows, the records that cannot be read, and where to go on. Each piece is decoded as it comes."""
    tables, unreadable, next_offsets = [], list[dict[str, Any]](), dict[int, int]()
    for records in pieces:
        table, faults = decode(dataset, records)
        tables.append(table)
        unreadable += (
            {
                "topic": topic,
                "partition": records.partitions[place],
                "offset": records.offsets[place],
                "value": records.values[place],
                "reason": reason,
            }
            for place, reason in faults.items()
        )
        next_offsets |= records.next_offsets
        if records.ends_batch:
            yield pa.concat_tables(tables), unreadable, next_offsets
            tables, unreadable, next_offsets = [], [], {}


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


def _set_aside(topic: str, rows: list[dict[str, Any]]) -> tuple[list[Finding], Table | None]:
    if not rows:
        return [], None
    offset, partition, reason = (rows[0][name] for name in ("offset", "partition", "reason"))
    detail = (
        f"{len(rows):,} of the records on {topic} could not be read, and are kept in the folder unreadable; the "
        f"first is at offset {offset:,} of partition {partition} ({reason[:200]})"
    )
    return [Finding("unreadable_records", detail)], pa.Table.from_pylist(rows)
