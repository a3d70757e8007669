"""Recent bars, which are too large to mirror, and come from Redis when asked for."""

from collections import defaultdict

import numpy as np

from bubblewatch.engine.numerics.rows import Rows
from bubblewatch.engine.state.track import TRACK
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import TrackView
from bubblewatch.streaming.state.format import StateError, read_window, unseal, window_capacity
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.store import PartitionStore


def read_tracks(mirror: Mirror, tracks: list[TrackView]) -> list[tuple[TrackView, Rows | None]]:
    """Each track as it is now with its window, or None for a damaged one."""
    stored: dict[tuple[int, str], list[bytes | None]] = {}
    by_partition = defaultdict(list)
    fields = [(track.partition, track_field(track.terms.bar, track.symbol)) for track in tracks]
    for partition, field in fields:
        by_partition[partition].append(field)
    with mirror.redis() as client:
        for partition, names in by_partition.items():
            rows, windows = PartitionStore(client, mirror.keys, partition).tracks(names)
            stored |= {(partition, name): values for name, *values in zip(names, rows, windows, strict=True)}
    return [_with_window(track, *stored[field]) for track, field in zip(tracks, fields, strict=True)]


def _with_window(
    track: TrackView, value: bytes | None, window: bytes | None
) -> tuple[TrackView, Rows | None]:
    rows, whole = unseal([value or b""], TRACK)  # blank for a symbol whose first bar is still open
    if value is not None and not whole[0]:
        return track._replace(row=np.zeros(1, TRACK)[0], whole=False), None
    track = track._replace(row=rows[0], whole=True)
    try:
        return track, read_window(window, int(track.row["bars"]), window_capacity(track.terms.settings))
    except StateError:
        return track, None
