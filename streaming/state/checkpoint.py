"""Everything that changed in a partition since its last checkpoint, as the bytes that Redis will hold."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import compress

import msgspec
import numpy as np

from bubblewatch.engine.numerics.rows import Integers, Rows
from bubblewatch.engine.pipeline import Output, Pipeline
from bubblewatch.engine.state.symbol_table import SymbolTable
from bubblewatch.engine.state.track import ASSESSED
from bubblewatch.schemas.alerts import Alert
from bubblewatch.streaming.state.format import ENTRY_BYTES, seal, symbol_type, window_capacity, window_entries
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.outbox_records import OutboxBatch, OutboxRecord
from bubblewatch.streaming.state.partition_state import PartitionState
from bubblewatch.streaming.state.progress import Progress


@dataclass
class NamedRows:
    """Sealed rows of one length, which stay end to end: an object for each would cost more than the row."""

    names: list[str] = field(default_factory=list)
    _parts: list[bytes | memoryview] = field(default_factory=list)

    def add(self, names: Iterable[str], rows: bytes | memoryview) -> None:
        self.names += names
        self._parts.append(rows)

    @property
    def data(self) -> memoryview:
        return memoryview(self._parts[0] if len(self._parts) == 1 else b"".join(self._parts))


@dataclass
class Checkpoint:
    """Deletions are applied before writes. Screens are named by symbol, and the others by `track_field`."""

    fingerprint: str
    progress: bytes
    deleted_screens: list[str] = field(default_factory=list)
    deleted_tracks: list[str] = field(default_factory=list)
    screens: NamedRows = field(default_factory=NamedRows)
    tracks: NamedRows = field(default_factory=NamedRows)
    entries: NamedRows = field(default_factory=NamedRows)  # a closed bar each
    entry_offsets: list[int] = field(default_factory=list)  # where in its track's window
    window_bytes: int = 0
    outgoing: OutboxBatch = field(default_factory=OutboxBatch)
    delivered: list[int] = field(default_factory=list)  # outbox batches that can go
    remainders: dict[int, OutboxBatch] = field(default_factory=dict)  # and what is left of others
    # Not stored: for the metrics, once the rest is.
    alerts: list[Alert] = field(default_factory=list)
    counts: Counter[tuple[str, ...]] = field(default_factory=Counter)
    departed: list[str] = field(default_factory=list)


def take_checkpoint(partition: PartitionState) -> Checkpoint:
    """From here on the changes exist only in the result: store it, or drop the partition."""
    pipeline = partition.pipeline
    output, labels = pipeline.take(), pipeline.labels
    slots = np.flatnonzero(pipeline.table.touched)
    checkpoint = _checkpoint_of(partition, partition.progress, slots, output, partition.unsent)
    obsolete = partition.rewritten | {(label, symbol) for symbol in output.removed for label in labels}
    checkpoint.deleted_screens = output.removed
    checkpoint.deleted_tracks = [track_field(*track) for track in obsolete]
    checkpoint.departed = partition.departed + output.removed
    checkpoint.counts.update(partition.counts)
    checkpoint.counts.update(
        {("late", label): n for label, n in zip(labels, pipeline.late.tolist(), strict=True)}
    )
    pipeline.late[:] = 0
    partition.unsent, partition.counts, partition.rewritten, partition.departed = [], Counter(), set(), []
    return checkpoint


def take_alerts(partition: PartitionState, stored: Progress) -> Checkpoint | None:
    """Only the symbols that have raised an alert, so that the alert does not wait for all the others' rows.

    The offset stays the `stored` one. These symbols are then `ahead` of it, and whoever goes on from there
    passes over their records up to where they stand. None if a whole checkpoint is needed, or nearly as quick.
    """
    table, output = partition.pipeline.table, partition.pipeline.output
    symbols = {alert.symbol for alert in output.alerts}
    if output.removed or partition.rewritten or partition.departed:
        return None
    if not 0 < 2 * len(symbols) < np.count_nonzero(table.touched):
        return None
    slots, bars = np.array(sorted(table.slots[symbol] for symbol in symbols)), _joined(output.bars)
    is_alerting = np.zeros(len(table.touched), np.bool_)
    is_alerting[slots] = True
    theirs = is_alerting[bars["slot"]]
    their_bars, output.bars = ([_rows_at(bars, np.flatnonzero(it))] for it in (theirs, ~theirs))
    their_names, output.bar_symbols = (
        list(compress(output.bar_symbols, it.tolist())) for it in (theirs, ~theirs)
    )
    taken = Output(their_bars, their_names, output.alerts, output.alerts_received)
    output.alerts, output.alerts_received = [], []
    # Their dead letters would not be made again. A forwarded record would, and must then still be unsent.
    letters = [it for it in partition.unsent if it.topic == "dead_letters"]
    partition.unsent = [it for it in partition.unsent if it.topic != "dead_letters"]
    ahead = stored.ahead | dict.fromkeys(symbols, partition.progress.offset or 0)
    progress = msgspec.structs.replace(
        stored, ahead=ahead, checkpointed_at=partition.progress.checkpointed_at
    )
    return _checkpoint_of(partition, progress, slots, taken, letters)


def _checkpoint_of(
    partition: PartitionState, progress: Progress, slots: Integers, output: Output, unsent: list[OutboxRecord]
) -> Checkpoint:
    alerts, bars = [Alert.of(alert) for alert in output.alerts], _joined(output.bars)
    checkpoint = Checkpoint(
        fingerprint=partition.fingerprint,
        progress=msgspec.json.encode(progress),
        window_bytes=window_capacity(partition.pipeline.settings) * ENTRY_BYTES,
        outgoing=_outbox_batch(partition, output, [*_records_of(alerts, output), *unsent], bars),
        alerts=alerts,
        counts=Counter(("alerts", alert.kind, alert.severity) for alert in alerts),
    )
    if len(slots):
        _add_screens(checkpoint, partition.pipeline.table, slots)
    if len(bars):
        _add_bars(checkpoint, partition.pipeline, output, bars)
    return checkpoint


def _joined(bars: list[Rows]) -> Rows:
    parts = [rows.view(np.uint8) for rows in bars] or [np.empty(0, np.uint8)]
    return (parts[0] if len(parts) == 1 else np.concatenate(parts)).view(ASSESSED)


def _rows_at(array: Rows, places: Integers) -> Rows:
    """`array[places]`. Copying whole rows as bytes is ten times as fast as field by field."""
    return array.view(f"V{array.dtype.itemsize}").take(places).view(array.dtype)


def _add_screens(checkpoint: Checkpoint, table: SymbolTable, slots: Integers) -> None:
    table.touched[slots] = False
    parts = [it.view(np.uint8).reshape(len(it), -1).take(slots, 0) for it in (table.screens, table.bars)]
    rows = np.hstack(parts).view(symbol_type(table.bars.shape[1])).ravel()
    checkpoint.screens.add(map(table.names.__getitem__, slots.tolist()), seal(rows))


def _add_bars(checkpoint: Checkpoint, pipeline: Pipeline, output: Output, bars: Rows) -> None:
    table, labels, symbols = pipeline.table, pipeline.labels, output.bar_symbols
    for label, count in zip(labels, np.bincount(bars["width"], minlength=len(labels)).tolist(), strict=True):
        checkpoint.counts["bars", label] += count
    slots = bars["slot"]
    if output.removed:  # a slot may have changed hands since its bar closed
        slots = np.array([table.slots.get(symbol, -1) for symbol in symbols])
        symbols = [symbol for symbol in symbols if symbol in table.slots]
        bars, slots = bars[slots >= 0], slots[slots >= 0]
    stems = np.array([track_field(label, "") for label in labels], object)
    fields = list(map(str.__add__, stems[bars["width"]].tolist(), symbols))
    places, firsts = np.unique(slots * len(labels) + bars["width"], return_index=True)
    tracks = seal(table.tracks.rows.reshape(-1), chosen=places)
    checkpoint.tracks.add(np.array(fields, object)[firsts].tolist(), tracks)
    checkpoint.entries.add(fields, window_entries(bars))
    checkpoint.entry_offsets = (bars["index"] % window_capacity(pipeline.settings) * ENTRY_BYTES).tolist()


def _records_of(alerts: list[Alert], output: Output) -> Iterator[OutboxRecord]:
    for alert, received in zip(alerts, output.alerts_received, strict=True):
        value = msgspec.json.encode(alert)
        yield OutboxRecord("alerts", alert.symbol.encode(), value, received if received > 0 else None)


def _outbox_batch(
    partition: PartitionState, output: Output, unsent: list[OutboxRecord], bars: Rows
) -> OutboxBatch:
    pipeline = partition.pipeline
    return OutboxBatch(
        unsent=unsent,
        bars=bars.view(np.uint8).tobytes(),
        symbols=output.bar_symbols,
        labels=pipeline.labels,
        ruin_probabilities=tuple(profile.ruin_probability for profile in pipeline.settings.profiles),
        settings=partition.fingerprint,
    )
