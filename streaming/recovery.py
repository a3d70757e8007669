"""A partition from Redis back into memory, carried over to the current settings where they have changed."""

from collections.abc import Iterator, Sequence

import numpy as np

from bubblewatch.engine.assessment import TRACK, fill_rings
from bubblewatch.engine.layout import Integers, Rows
from bubblewatch.engine.periods import LATEST
from bubblewatch.engine.pipeline import Pipeline
from bubblewatch.engine.screening import is_valid_price
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.table import SymbolTable
from bubblewatch.engine.training import retrain
from bubblewatch.schemas.stored_settings import StoredSettings
from bubblewatch.streaming.keys import split_field
from bubblewatch.streaming.partition import Partition
from bubblewatch.streaming.registry import Registry, batches, engine_settings
from bubblewatch.streaming.state_format import corrupt, read_windows, symbol_type, unseal, window_capacity
from bubblewatch.streaming.store import Meta, PartitionStore

_WINDOWS_AT_A_TIME = 256


def recover(
    store: PartitionStore, meta: Meta, registry: Registry, current: StoredSettings, topic: str
) -> Partition:
    """Raises `StateError` rather than go on from state that is not whole."""
    settings, boundaries = engine_settings(current)
    pipeline = Pipeline(settings, boundaries)
    partition = Partition(topic, store.number, pipeline, current.fingerprint, meta.progress, registry)
    if meta.fingerprint is not None:
        changed = meta.fingerprint != current.fingerprint
        before = engine_settings(registry.settings(meta.fingerprint))[0] if changed else settings
        _load_gates(store, pipeline, before)
        _load_tracks(store, partition, before)
        if changed:  # the stored rows are laid out for the old bar widths
            pipeline.table.touched[: len(pipeline.table.names)] = True
        _settle_homes(store, partition, registry)
    return partition


def warm_up(current: StoredSettings) -> None:
    """Compile every kernel that a worker calls, or load it from the cache."""
    pipeline = Pipeline(*engine_settings(current))
    slots, times = np.array([pipeline.table.add("warm-up")]), np.zeros(1, np.int64)
    pipeline.ingest(slots, times, np.ones(1), times, times)
    pipeline.advance(slots, times + LATEST)
    entries, indexes, _ = read_windows([None], times, window_capacity(pipeline.settings))
    fill_rings(pipeline.table.tracks, slots, slots, slots, entries, indexes)


def damaged_symbols(store: PartitionStore, stored: Settings) -> list[str]:
    """The symbols whose state fails a checksum or lacks a part."""
    names = store.track_fields()  # first, since a worker may be adding symbols
    gates = store.gates()
    _, whole = unseal(list(gates.values()), symbol_type(len(stored.bars)))
    damaged = {symbol for symbol, fine in zip(gates, whole.tolist(), strict=True) if not fine}
    for fields, _, _, _, sound in _stored_tracks(store, stored, names):
        for (bar, symbol), fine in zip(map(split_field, fields), sound.tolist(), strict=True):
            if not (fine and symbol in gates and bar in stored.bars):
                damaged.add(symbol)
    return sorted(damaged)


def _load_gates(store: PartitionStore, pipeline: Pipeline, before: Settings) -> None:
    stored, table = store.gates(), pipeline.table
    symbols = list(stored)
    rows, whole = unseal(list(stored.values()), symbol_type(len(before.bars)))
    if not whole.all():
        raise corrupt(f"the open bars of {symbols[int(np.argmin(whole))]!r} fail their checksum")
    table.load(symbols)
    gates = table.gates[: len(symbols)]
    gates[:] = rows["gate"]
    for width, label in enumerate(pipeline.labels):
        if label in before.bars:
            table.bars[: len(symbols), width] = rows["bars"][:, before.bars.index(label)]
    if before is not pipeline.settings:
        gates["profile"] = [pipeline.settings.profile_index(symbol) for symbol in symbols]
        for slot, symbol in enumerate(symbols):
            if before.profile(symbol).levels and not pipeline.settings.profile(symbol).levels:
                _forget_non_positive_prices(table, slot)


def _forget_non_positive_prices(table: SymbolTable, slot: int) -> None:
    """For a symbol that goes from levels to logarithms."""
    gate = table.gates[slot]
    for held in ("outlier", "early"):
        gate[f"holds_{held}"] *= is_valid_price(gate[held]["price"], 0)
    if not is_valid_price(gate["price"], 0):
        gate["accepted"] = gate["moves"] = gate["holds_outlier"] = 0
    for name in ("previous", "current"):
        bars = table.bars[name][slot]
        bars["ticks"] *= bars["low"] > 0


def _stored_tracks(
    store: PartitionStore, stored: Settings, fields: list[str]
) -> Iterator[tuple[list[str], Rows, Rows, Integers, Rows]]:
    """In batches: fields, track rows, window entries, the entries' indexes, and which tracks are whole."""
    for batch in batches(fields, _WINDOWS_AT_A_TIME):
        values, windows = store.tracks(batch)
        rows, whole = unseal([value or b"" for value in values], TRACK)
        entries, indexes, sound = read_windows(windows, rows["bars"], window_capacity(stored))
        yield batch, rows, entries, indexes, whole & sound


def _load_tracks(store: PartitionStore, partition: Partition, before: Settings) -> None:
    pipeline, table = partition.pipeline, partition.pipeline.table
    for fields, rows, entries, indexes, whole in _stored_tracks(store, before, store.track_fields()):
        tracks = list(map(split_field, fields))
        for (bar, symbol), fine in zip(tracks, whole.tolist(), strict=True):
            if not (fine and symbol in table.slots and bar in before.bars):
                raise corrupt(f"the {bar} state of {symbol!r} fails its checksum or lacks a part")
        slots = np.array([table.slots[symbol] for _, symbol in tracks])
        widths = np.array([pipeline.labels.index(bar) if bar in pipeline.labels else -1 for bar, _ in tracks])
        kept = (widths >= 0) & (
            rows["structure"] == pipeline.rules["structure"][table.gates["profile"][slots]]
        )
        table.tracks.rows[slots[kept], widths[kept]] = rows[kept]
        fill_rings(table.tracks, np.flatnonzero(kept), slots, widths, entries, indexes)
        for i in np.flatnonzero(~kept).tolist():
            partition.rewritten.add(tracks[i])
            pipeline.drop_episode(int(slots[i]), tracks[i][0], rows[i])
            if widths[i] >= 0:
                bars = entries[i][np.argsort(indexes[i])][np.sort(indexes[i]) >= 0]
                factors = bars["adjustment"].astype(np.float64)
                retrain(pipeline, int(slots[i]), int(widths[i]), bars["ts"], bars["close"], factors)


def _settle_homes(store: PartitionStore, partition: Partition, registry: Registry) -> None:
    """Repair the list of homes, which is written outside the checkpoint: the state itself is the truth."""
    table = partition.pipeline.table
    symbols: Sequence[str] = list(table.slots)
    for symbol, home in zip(symbols, registry.claim_homes(symbols, store.number), strict=True):
        if home == store.number:
            continue
        if registry.client.hexists(registry.keys.partition(home).gates, symbol):
            # A move that was cut short left this copy behind.
            partition.pipeline.output.removed.append(symbol)
            table.remove(table.slots[symbol])
        else:
            registry.move_homes([symbol], store.number)
