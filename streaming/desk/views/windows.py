"""Recent bars, which are too large to mirror, and come from Redis when asked for."""

from collections import defaultdict

import numpy as np

from bubblewatch.engine.numerics.rows import Floats, Row, Rows
from bubblewatch.engine.suspected_splits import is_like_a_split, without_overruled
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import TrackView
from bubblewatch.streaming.state.format import window_capacity
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.reader import PartitionReader


def read_tracks(mirror: Mirror, tracks: list[TrackView]) -> list[tuple[TrackView, Rows | None]]:
    """Each track as it is now with its window, or None for a damaged one. No overruled split is in the window."""
    groups: dict[tuple[int, int], list[int]] = defaultdict(list)
    for place, track in enumerate(tracks):
        groups[track.partition, window_capacity(track.terms.settings)].append(place)
    found: dict[int, tuple[TrackView, Rows | None]] = {}
    with mirror.redis() as client:
        for (partition, capacity), places in groups.items():
            fields = [track_field(tracks[place].terms.bar, tracks[place].symbol) for place in places]
            reader = PartitionReader(client, mirror.keys, partition)
            stored, windows = reader.windows(fields, capacity)
            for place, row, damaged, window in zip(places, stored.rows, stored.damaged, windows, strict=True):
                if window is not None and is_like_a_split(window["adjustment"]).any():
                    window["adjustment"] = _as_traded(window, read_open_bars(reader, tracks[place]))
                found[place] = tracks[place]._replace(row=row, whole=not damaged), window
    return [found[place] for place in range(len(tracks))]


def read_open_bars(reader: PartitionReader, track: TrackView) -> Row:
    widths = track.terms.settings.bars
    bars: Row = reader.symbols([track.symbol], len(widths)).open_bars[0][widths.index(track.terms.bar)]
    return bars


def unclosed(open_bars: Row, last_close: float) -> list[tuple[Row, float]]:
    """The bars that have ticks, each with its adjustment but for an overruled split."""
    bars = _with_ticks(open_bars)
    adjustments = [float(bar["adjustment"]) for bar in bars]
    if any(it != 1 for it in (*adjustments, open_bars["adjustment"])):
        adjustments = _with_open_bars(np.array([last_close]), np.ones(1), open_bars)[1:].tolist()
    return list(zip(bars, adjustments, strict=True))


def _with_ticks(open_bars: Row) -> list[Row]:
    return [bar for bar in (open_bars["previous"], open_bars["current"]) if bar["ticks"]]


def _as_traded(window: Rows, open_bars: Row) -> Floats:
    return _with_open_bars(window["close"], window["adjustment"], open_bars)[: len(window)]


def _with_open_bars(closes: Floats, adjustments: Floats, open_bars: Row) -> Floats:
    """The adjustments of closed and open bars. One that waits for the next bar comes with no change of price."""
    bars = _with_ticks(open_bars)
    closes = np.append(closes, [bar["close"] for bar in bars])
    later = [*(bar["adjustment"] for bar in bars), open_bars["adjustment"] or 1.0]
    return without_overruled(np.append(closes, closes[-1]), np.append(adjustments, later))[:-1]
