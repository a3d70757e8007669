"""A partition from Redis back into memory. Nothing goes on from state that is not whole."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine.numerics.periods import NEVER
from bubblewatch.engine.numerics.rows import Integers, Rows
from bubblewatch.engine.pipeline import Pipeline
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.state.track import TRACK, fill_rings
from bubblewatch.engine.ticks.buffers import CLOSED
from bubblewatch.engine.training import learn_days
from bubblewatch.streaming.state.checkpoint import Checkpoint
from bubblewatch.streaming.state.format import (
    WINDOW_ENTRY,
    corrupt,
    read_windows,
    symbol_type,
    unseal,
    window_capacity,
    window_in,
)
from bubblewatch.streaming.state.keys import split_field, track_field
from bubblewatch.streaming.state.layouts import CURRENT, LAYOUTS
from bubblewatch.streaming.state.partition_state import PartitionState
from bubblewatch.streaming.state.registry import Registry, batches, engine_settings
from bubblewatch.streaming.state.rewriting import add_window
from bubblewatch.streaming.state.settings_change import adopt_settings
from bubblewatch.streaming.state.store import Meta, PartitionStore

_TRACKS_AT_A_TIME = 128


class _StoredTracks(NamedTuple):
    fields: list[str]
    rows: Rows
    entries: Rows
    indexes: Integers
    fits: NDArray[np.bool_]  # the window is whole, and as long as these settings make it
    whole: NDArray[np.bool_]


def recover(partition: PartitionState, store: PartitionStore, meta: Meta, registry: Registry) -> None:
    """Fill an empty partition. Raises `StateError` if a part is damaged or missing."""
    pipeline, settings = partition.pipeline, partition.pipeline.settings
    if meta.fingerprint is not None:
        changed = meta.fingerprint != partition.fingerprint
        before = engine_settings(registry.settings(meta.fingerprint))[0] if changed else settings
        fields = store.track_fields()
        _load_screens(store, pipeline, before, fields)
        if changed:
            adopt_settings(pipeline, before)
        _upgrade_windows(store, meta, fields)
        _load_tracks(store, partition, fields)
        _settle_locations(store, partition, registry)


def damaged_symbols(store: PartitionStore, stored: Settings) -> list[str]:
    """The symbols whose state fails a checksum or lacks a part. Beside a worker that is adding or removing
    symbols, a part can seem to be missing for a moment."""
    fields, screens = store.track_fields(), store.screens()
    rows, whole = unseal(list(screens.values()), symbol_type(len(stored.bars)))
    damaged = _damaged_screens(list(screens), rows, whole, stored, store.track_fields())
    for tracks in _stored_tracks(store, stored, fields):
        symbols = [split_field(field)[1] for field in tracks.fields]
        damaged |= {
            it for it, fine in zip(symbols, tracks.whole, strict=True) if not (fine and it in screens)
        }
    return sorted(damaged)


def _damaged_screens(
    symbols: list[str], rows: Rows, whole: NDArray[np.bool_], stored: Settings, fields: list[str]
) -> set[str]:
    """Those that fail their checksum, or have closed a bar and yet have no track."""
    damaged, present = {symbols[i] for i in np.flatnonzero(~whole)}, set(fields)
    for i, width in np.argwhere(rows["bars"]["closed_until"] != NEVER).tolist():
        if track_field(stored.bars[width], symbols[i]) not in present:
            damaged.add(symbols[i])
    return damaged


def _load_screens(store: PartitionStore, pipeline: Pipeline, before: Settings, fields: list[str]) -> None:
    stored, table = store.screens(), pipeline.table
    symbols = list(stored)
    rows, whole = unseal(list(stored.values()), symbol_type(len(before.bars)))
    if damaged := _damaged_screens(symbols, rows, whole, before, fields):
        raise corrupt(f"the state of {min(damaged)!r} fails its checksum or lacks a part")
    table.load(symbols)
    table.screens[: len(symbols)] = rows["screen"]
    for width, label in enumerate(pipeline.labels):
        if label in before.bars:
            table.bars[: len(symbols), width] = rows["bars"][:, before.bars.index(label)]


def _stored_tracks(store: PartitionStore, settings: Settings, fields: list[str]) -> Iterator[_StoredTracks]:
    for batch in batches(fields, _TRACKS_AT_A_TIME):
        values, windows = store.tracks(batch)
        rows, sealed = unseal([value or b"" for value in values], TRACK)
        entries, indexes, fits = read_windows(windows, rows["bars"], window_capacity(settings))
        whole = sealed & fits
        for i in np.flatnonzero(
            sealed & ~fits
        ):  # made under earlier settings or by an earlier release, perhaps
            whole[i] = window_in(CURRENT, windows[i], int(rows["bars"][i])) is not None
        yield _StoredTracks(batch, rows, entries, indexes, fits, whole)


def _upgrade_windows(store: PartitionStore, meta: Meta, fields: list[str]) -> None:
    """Rows are replaced whole, and so can wait. A ring is written an entry at a time, and so cannot."""
    if LAYOUTS[meta.format - 1].rows["entry"] == WINDOW_ENTRY:
        return
    for batch in batches(fields, _TRACKS_AT_A_TIME):
        values, windows = store.tracks(batch)
        counts = unseal([value or b"" for value in values], TRACK)[0]["bars"].tolist()
        # One checkpoint's rows are equally long, and those of several releases and settings may lie side by side.
        changes: dict[tuple[int, int], Checkpoint] = {}
        for field, value, window, bars in zip(batch, values, windows, counts, strict=True):
            ring = window_in(CURRENT, window, bars)
            blank = Checkpoint(str(meta.fingerprint), msgspec.json.encode(meta.progress))
            change = changes.setdefault((len(value or b""), len(ring or b"")), blank)
            add_window(change, field, ring)
            change.deleted_tracks.append(field)
            change.tracks.add([field], value or b"")
        for change in changes.values():
            store.write(
                change, LAYOUTS[meta.format - 1]
            )  # the format rises with the first checkpoint after all


def _load_tracks(store: PartitionStore, partition: PartitionState, fields: list[str]) -> None:
    pipeline, table = partition.pipeline, partition.pipeline.table
    # Those that an earlier release stored, or whose scale has changed:
    lack_days = (table.screens["day"]["end"] == NEVER) & (table.screens["accepted"] > 0)
    for stored in _stored_tracks(store, pipeline.settings, fields):
        names = list(map(split_field, stored.fields))
        slots = np.array([table.slots.get(symbol, -1) for _, symbol in names])
        widths = np.array([pipeline.labels.index(bar) if bar in pipeline.labels else -1 for bar, _ in names])
        whole = stored.whole & (slots >= 0)
        if whole.all():
            structures = pipeline.rules["structure"][table.screens["profile"][slots]]
            kept = (widths >= 0) & (stored.rows["structure"] == structures)
            whole = stored.fits | ~kept
        if not whole.all():
            bar, symbol = names[int(np.argmin(whole))]
            raise corrupt(f"the {bar} state of {symbol!r} fails its checksum or lacks a part")
        table.tracks.rows[slots[kept], widths[kept]] = stored.rows[kept]
        fill_rings(table.tracks, np.flatnonzero(kept), slots, widths, stored.entries, stored.indexes)
        upgraded = kept & (stored.rows["risk"]["var_level"] == 0)  # written by release 0.1
        pipeline.rebuild(slots[upgraded], widths[upgraded])
        partition.outdated += [stored.fields[i] for i in np.flatnonzero(~kept)]
        for i in np.flatnonzero(lack_days[slots] & stored.fits & (widths >= 0)).tolist():
            _learn_days_from(pipeline, int(slots[i]), int(widths[i]), stored.entries[i], stored.indexes[i])


def _learn_days_from(pipeline: Pipeline, slot: int, width: int, entries: Rows, indexes: Integers) -> None:
    """From a stored ring, so that shocks need no backfill after an upgrade."""
    entries = entries[np.argsort(indexes)[np.count_nonzero(indexes < 0) :]]
    is_levels = pipeline.rules["levels"][pipeline.table.screens["profile"][slot]]
    if len(entries) and (is_levels or entries["close"].min() > 0):
        closed = np.zeros(len(entries), CLOSED)
        for name in ("ts", "close", "adjustment", "volume"):
            closed["bar"][name] = entries[name]
        learn_days(pipeline, slot, width, closed)


def _settle_locations(store: PartitionStore, partition: PartitionState, registry: Registry) -> None:
    """Repair the list of locations, which is written outside the checkpoint: the state itself is the truth."""
    table = partition.pipeline.table
    symbols = list(table.slots)
    for symbol, location in zip(symbols, registry.claim_locations(symbols, store.number), strict=True):
        if location == store.number:
            continue
        if registry.client.hexists(registry.keys.partition(location).screens, symbol):
            # A move that was cut short left this copy behind.
            partition.pipeline.output.removed.append(symbol)
            table.remove(table.slots[symbol])
        else:
            registry.move_locations([symbol], store.number)
