"""Everything that changed in a partition since its last checkpoint, as the bytes that Redis will hold."""

from collections import Counter
from dataclasses import dataclass, field

import msgspec
import numpy as np

from bubblewatch.engine.numerics.rows import Rows
from bubblewatch.engine.pipeline import Output
from bubblewatch.engine.state.track import TRACK
from bubblewatch.schemas.alerts import Alert
from bubblewatch.streaming.state.format import ENTRY_BYTES, seal, symbol_type, window_capacity, window_entries
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.outbox_records import OutboxBatch, OutboxRecord
from bubblewatch.streaming.state.partition_state import PartitionState


@dataclass
class Checkpoint:
    """Deletions are applied before writes. Tracks are named by `track_field`. Rows of a kind are equally long."""

    fingerprint: str
    progress: bytes
    deleted_screens: list[str] = field(default_factory=list)
    deleted_tracks: list[str] = field(default_factory=list)
    screens: dict[str, bytes] = field(default_factory=dict)
    tracks: dict[str, bytes] = field(default_factory=dict)
    # One closed bar each: whose window, where in it, and what.
    entry_tracks: list[str] = field(default_factory=list)
    entry_offsets: list[int] = field(default_factory=list)
    entries: list[bytes] = field(default_factory=list)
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
    bars = (
        np.concatenate([rows.view(np.uint8) for rows in output.bars]).view(output.bars[0].dtype)
        if output.bars
        else None
    )
    alerts = [Alert.of(alert) for alert in output.alerts]
    obsolete = partition.rewritten | {(label, symbol) for symbol in output.removed for label in labels}
    checkpoint = Checkpoint(
        fingerprint=partition.fingerprint,
        progress=msgspec.json.encode(partition.progress),
        deleted_screens=output.removed,
        deleted_tracks=[track_field(*track) for track in obsolete],
        screens=_changed_screens(partition),
        window_bytes=window_capacity(pipeline.settings) * ENTRY_BYTES,
        outgoing=_outbox_batch(partition, output, alerts, bars),
        alerts=alerts,
        counts=partition.counts,
        departed=partition.departed + output.removed,
    )
    if bars is not None:
        _add_bars(checkpoint, partition, output.bar_symbols, bars)
    checkpoint.counts.update(("alerts", alert.kind, alert.severity) for alert in alerts)
    checkpoint.counts.update(
        {("late", label): n for label, n in zip(labels, pipeline.late.tolist(), strict=True)}
    )
    pipeline.late[:] = 0
    partition.unsent, partition.counts, partition.rewritten, partition.departed = [], Counter(), set(), []
    return checkpoint


def _rows_at(array: Rows, places: np.ndarray[tuple[int, ...], np.dtype[np.int64]]) -> Rows:
    """`array[places]`, flattened. Copying whole rows as bytes is ten times as fast as field by field."""
    return array.reshape(-1).view(f"V{array.dtype.itemsize}")[places]


def _changed_screens(partition: PartitionState) -> dict[str, bytes]:
    table, widths = partition.pipeline.table, len(partition.pipeline.labels)
    slots = np.flatnonzero(table.touched)
    if len(slots) == 0:
        return {}
    table.touched[slots] = False
    parts = [array.view(np.uint8).reshape(len(array), -1)[slots] for array in (table.screens, table.bars)]
    rows = np.hstack(parts).view(symbol_type(widths)).ravel()
    return dict(zip(map(table.names.__getitem__, slots.tolist()), seal(rows), strict=True))


def _add_bars(checkpoint: Checkpoint, partition: PartitionState, symbols: list[str], bars: Rows) -> None:
    pipeline = partition.pipeline
    table, labels = pipeline.table, pipeline.labels
    for label, count in zip(labels, np.bincount(bars["width"], minlength=len(labels)).tolist(), strict=True):
        checkpoint.counts["bars", label] += count
    slots = bars["slot"]
    if checkpoint.deleted_screens:  # a slot may have changed hands since its bar closed
        slots = np.array([table.slots.get(symbol, -1) for symbol in symbols])
        symbols = [symbol for symbol in symbols if symbol in table.slots]
        bars, slots = bars[slots >= 0], slots[slots >= 0]
    fields = list(map(track_field, map(labels.__getitem__, bars["width"].tolist()), symbols))
    places = dict(zip(fields, (slots * len(labels) + bars["width"]).tolist(), strict=True))
    rows = _rows_at(table.tracks.rows, np.fromiter(places.values(), np.int64, len(places)))
    checkpoint.tracks = dict(zip(places, seal(rows.view(TRACK)), strict=True))
    checkpoint.entry_tracks, checkpoint.entries = fields, window_entries(bars)
    checkpoint.entry_offsets = (bars["index"] % window_capacity(pipeline.settings) * ENTRY_BYTES).tolist()


def _outbox_batch(
    partition: PartitionState, output: Output, alerts: list[Alert], bars: Rows | None
) -> OutboxBatch:
    urgent = [
        OutboxRecord(
            "alerts", alert.symbol.encode(), msgspec.json.encode(alert), received if received > 0 else None
        )
        for alert, received in zip(alerts, output.alerts_received, strict=True)
    ]
    return OutboxBatch(
        unsent=urgent + partition.unsent,
        bars=b"" if bars is None else bars.tobytes(),
        symbols=output.bar_symbols,
        labels=partition.pipeline.labels,
        ruin_probabilities=tuple(
            profile.ruin_probability for profile in partition.pipeline.settings.profiles
        ),
        settings=partition.fingerprint,
    )
