"""Compiling ahead of need."""

import numpy as np

from bubblewatch.engine.numerics.periods import LATEST
from bubblewatch.engine.pipeline import NO_SIGNALS, Pipeline
from bubblewatch.engine.state.track import fill_rings
from bubblewatch.engine.ticks.buffers import CLOSED
from bubblewatch.engine.ticks.signals import follow_closes
from bubblewatch.schemas.stored_settings import StoredSettings
from bubblewatch.streaming.state.format import WINDOW_ENTRY, read_windows, seal, window_capacity
from bubblewatch.streaming.state.registry import engine_settings
from bubblewatch.streaming.wire.batch_building import batch_contents
from bubblewatch.streaming.wire.compression import Decompressor
from bubblewatch.streaming.wire.json_records import json_records
from bubblewatch.streaming.wire.record_batches import split_batches
from bubblewatch.streaming.wire.records import Record, Records
from bubblewatch.streaming.worker.reading.arrival import arrival_times
from bubblewatch.streaming.worker.reading.decoding import decode
from bubblewatch.streaming.worker.reading.symbol_names import SymbolNames


def warm_up(current: StoredSettings) -> None:
    """Compile every kernel that a worker calls, or load it from the cache."""
    split_batches(b"", 0, [], Decompressor())
    list(batch_contents([b""], [b""], 1))
    json_records([b"0"], 1)
    seal(np.zeros(1, WINDOW_ENTRY))
    two_ticks = b'[{"symbol":"A","ts":0,"price":1},{"symbol":"B","ts":0,"price":1}]'
    decode(Records.of([Record(two_ticks, 0, 0)], 1), SymbolNames())
    arrival_times(np.zeros(1, np.int64), 0, 0)
    pipeline = Pipeline(*engine_settings(current))
    slots, times = np.array([pipeline.table.add("warm-up")]), np.zeros(1, np.int64)
    pipeline.ingest(slots, times, np.ones(1), times, times)
    pipeline.advance(slots, times + LATEST)
    follow_closes(
        pipeline.table.screens[0]["day"],
        pipeline.rules[0],
        pipeline.midnights[0],
        0,
        1.0,
        np.zeros(0, CLOSED),
        NO_SIGNALS,
    )
    entries, indexes, _ = read_windows([None], times, window_capacity(pipeline.settings))
    fill_rings(pipeline.table.tracks, slots, slots, slots, entries, indexes)
    pipeline.rebuild(slots[:0], slots[:0])
