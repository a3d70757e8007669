"""Moving the topics `bars` and `alerts` into the archive."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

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

    def read(self, topic: str, spans: Spans, epochs: Mapping[int, int]) -> Iterator[TopicRecords]:
        """Where the broker has lost records of these leader `epochs`, from the first that took their place."""

    def await_outboxes(self) -> list[str]:
        """Wait until what the workers have stored so far is published. Returns the symbols still in doubt."""

    def settings(self, fingerprint: str) -> StoredSettings | None: ...


@runtime_checkable
class KeepsOutput(Protocol):
    """A service whose records never reach a topic, as under `watch`."""

    def unarchived(self) -> Iterator[Mapping[str, Sequence[bytes]]]:
        """Lots of `bars`, `alerts` and `dead_letters`. It keeps each until the next is asked for."""


@runtime_checkable
class KeepsRecord(Protocol):
    """A service that knows when its alerts were raised and delivered, and has an audit trail."""

    def archive_record(self, folder: Path) -> None: ...


@dataclass
class Archived:
    """What this run added. `repeats` are records that were already there."""

    bars: int = 0
    alerts: int = 0
    repeats: int = 0

    def count(self, dataset: Dataset, records: Table, fresh: int) -> None:
        setattr(self, dataset, getattr(self, dataset) + fresh)
        self.repeats += len(records) - fresh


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
    if isinstance(service, KeepsOutput):
        _take_kept_output(archive, service, added)
    else:
        _read_topics(archive, service, progress, added)
    for fingerprint in archive.manifest.fingerprints:
        if archive.settings(fingerprint) is None and (settings := service.settings(fingerprint)):
            archive.keep_settings(settings)
    if isinstance(service, KeepsRecord):
        service.archive_record(archive.folder)
    return added


def _take_kept_output(archive: Archive, service: KeepsOutput, added: Archived) -> None:
    for lot in service.unarchived():
        for dataset in DATASETS:
            if values := lot.get(dataset):
                first = archive.manifest.rows[dataset]
                records = TopicRecords([0] * len(values), list(range(first, first + len(values))), values, {})
                table, faults = decode(dataset, records)
                unreadable = _unreadable(dataset, records, faults)
                added.count(
                    dataset, table, archive.append(dataset, table, None, *_set_aside(dataset, unreadable))
                )
        if letters := lot.get("dead_letters"):
            archive.keep_dead_letters(letters)


def _read_topics(
    archive: Archive, service: Service, progress: Callable[[int, int], None], added: Archived
) -> None:
    for dataset in DATASETS:
        topic = service.topic(dataset)
        identity, held = service.extent(topic)
        stored = archive.manifest.positions.get(dataset)
        position, incidents = _resume(stored, Position(topic, identity), held, archive.manifest.batches)
        if incidents:
            archive.append(dataset, decode(dataset, TopicRecords([], [], [], {}))[0], position, incidents)
        spans = {partition: (position.offsets[partition], end) for partition, (_, end) in held.items()}
        done, total = 0, sum(end - first for first, end in spans.values())
        for lot in _lots(dataset, topic, service.read(topic, spans, position.epochs)):
            position = replace(
                position, offsets=position.offsets | lot.next_offsets, epochs=position.epochs | lot.epochs
            )
            table, (findings, unreadable) = pa.concat_tables(lot.tables), _set_aside(topic, lot.unreadable)
            added.count(
                dataset, table, archive.append(dataset, table, position, lot.losses + findings, unreadable)
            )
            done += len(table) + len(lot.unreadable)
            progress(done, total)


@dataclass
class _Lot:
    """What is archived in one step, and where to go on after it."""

    tables: list[Table] = field(default_factory=list)
    unreadable: list[dict[str, Any]] = field(default_factory=list)
    next_offsets: dict[int, int] = field(default_factory=dict)
    epochs: dict[int, int] = field(default_factory=dict)
    losses: list[Finding] = field(default_factory=list)


def _lots(dataset: Dataset, topic: str, pieces: Iterable[TopicRecords]) -> Iterator[_Lot]:
    """Each piece is decoded as it comes."""
    lot = _Lot()
    for records in pieces:
        table, faults = decode(dataset, records)
        lot.tables.append(table)
        lot.unreadable += _unreadable(topic, records, faults)
        lot.next_offsets |= records.next_offsets
        lot.epochs |= records.epochs
        for partition, offset in records.next_offsets.items() if records.is_truncation else ():
            detail = (
                f"the broker lost records of {topic}, partition {partition}, from offset {offset:,} on. "
                "Those that had been archived stay, and those that took their place were read; any others are "
                "lost. Turn unclean.leader.election.enable off"
            )
            lot.losses.append(Finding("topic_recreated", detail))
        if records.ends_batch:
            yield lot
            lot = _Lot()


def _unreadable(topic: str, records: TopicRecords, faults: Mapping[int, str]) -> list[dict[str, Any]]:
    return [
        {
            "topic": topic,
            "partition": records.partitions[place],
            "offset": records.offsets[place],
            "value": records.values[place],
            "reason": reason,
        }
        for place, reason in faults.items()
    ]


def _resume(
    stored: Position | None, now: Position, held: Spans, batch: int
) -> tuple[Position, list[Finding]]:
    """Where to go on, and what has been lost since the last run."""
    offsets, epochs = (dict(stored.offsets), dict(stored.epochs)) if stored else ({}, {})
    incidents = []
    rewound = any(offset > held.get(partition, (0, 0))[1] for partition, offset in offsets.items())
    if stored and (rewound or (stored.topic, stored.identity) != (now.topic, now.identity)):
        detail = (
            f"the topic {now.topic} is not the one read up to batch {batch}: it was made again, replaced or "
            "cut back, so records may be lost; it was read again from its start"
        )
        offsets, epochs, incidents = {}, {}, [Finding("topic_recreated", detail)]
    for partition, (first, _) in sorted(held.items()):
        if (wanted := offsets.setdefault(partition, 0)) < first:
            detail = (
                f"offsets {wanted:,} to {first - 1:,} of {now.topic}, partition {partition}, expired before "
                "they were archived"
            )
            incidents.append(Finding("expired_offsets", detail))
            offsets[partition] = first
            epochs.pop(partition, None)
    return replace(now, offsets=offsets, epochs=epochs), incidents


def _set_aside(topic: str, rows: list[dict[str, Any]]) -> tuple[list[Finding], Table | None]:
    if not rows:
        return [], None
    offset, partition, reason = (rows[0][name] for name in ("offset", "partition", "reason"))
    detail = (
        f"{len(rows):,} of the records on {topic} could not be read, and are kept in the folder unreadable; the "
        f"first is at offset {offset:,} of partition {partition} ({reason[:200]})"
    )
    return [Finding("unreadable_records", detail)], pa.Table.from_pylist(rows)
