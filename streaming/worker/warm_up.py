"""Compiling ahead of need."""

import numpy as np

from bubblewatch.engine.numerics.periods import LATEST
from bubblewatch.engine.pipeline import Pipeline
from bubblewatch.engine.state.track import fill_rings
from bubblewatch.schemas.stored_settings import StoredSettings
from bubblewatch.streaming.state.format import read_windows, window_capacity
from bubblewatch.streaming.state.registry import engine_settings
from bubblewatch.streaming.worker.decoding import decode


def warm_up(current: StoredSettings) -> None:
    """Compile every kernel that a worker calls, or load it from the cache."""
    decode([b"{}"])
    pipeline = Pipeline(*engine_settings(current))
    slots, times = np.array([pipeline.table.add("warm-up")]), np.zeros(1, np.int64)
    pipeline.ingest(slots, times, np.ones(1), times, times)
    pipeline.advance(slots, times + LATEST)
    entries, indexes, _ = read_windows([None], times, window_capacity(pipeline.settings))
    fill_rings(pipeline.table.tracks, slots, slots, slots, entries, indexes)
