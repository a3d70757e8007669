"""Recent bars, which are too large to mirror, and come from Redis when asked for."""

from collections import defaultdict

from bubblewatch.engine.numerics.rows import Rows
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import TrackView
from bubblewatch.streaming.state.format import window_capacity
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.reader import PartitionReader


def read_tracks(mirror: Mirror, tracks: list[TrackView]) -> list[tuple[TrackView, Rows | None]]:
    """Each track as it is now with its window, or None for a damaged one."""
    groups: dict[tuple[int, int], list[int]] = defaultdict(list)
    for place, track in enumerate(tracks):
        groups[track.partition, window_capacity(track.terms.settings)].append(place)
    found: dict[int, tuple[TrackView, Rows | None]] = {}
    with mirror.redis() as client:
        for (partition, capacity), places in groups.items():
            fields = [track_field(tracks[place].terms.bar, tracks[place].symbol) for place in places]
            stored, windows = PartitionReader(client, mirror.keys, partition).windows(fields, capacity)
            for place, row, damaged, window in zip(places, stored.rows, stored.damaged, windows, strict=True):
                found[place] = tracks[place]._replace(row=row, whole=not damaged), window
    return [found[place] for place in range(len(tracks))]
