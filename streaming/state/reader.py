"""Stored state as typed rows, for those who only look at it: the desk and the keepers.

Rows come in today's layout, whichever release wrote them. One that is missing or damaged comes back blank.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from bubblewatch.engine.numerics.rows import Flags, Rows
from bubblewatch.engine.state.track import TRACK
from bubblewatch.streaming.state.format import StateError, read_window, read_windows, symbol_type, unseal
from bubblewatch.streaming.state.keys import Keys, track_field
from bubblewatch.streaming.state.registry import batches

ROWS_AT_A_TIME = 2000
_WINDOWS_AT_A_TIME = 128  # Redis answers nobody else while it copies them


@dataclass(frozen=True)
class StoredTracks:
    """`TRACK` rows. One that is neither `whole` nor `damaged` is not stored: no bar of it has closed."""

    rows: Rows
    whole: Flags
    damaged: Flags

    @classmethod
    def of(cls, values: Sequence[bytes | None]) -> Self:
        rows, whole = _rows(values, TRACK)
        return cls(rows, whole, ~whole & np.array([value is not None for value in values], np.bool_))

    @classmethod
    def blank(cls, count: int) -> Self:
        """For symbols that have had ticks, but no closed bar yet."""
        return cls(np.zeros(count, TRACK), np.ones(count, np.bool_), np.zeros(count, np.bool_))


class StoredSymbols(NamedTuple):
    """For each symbol: its last tick, its open bars of every width, and its track of one width."""

    screens: Rows
    open_bars: Rows
    whole: Flags  # of the first two
    tracks: StoredTracks


class StoredWindows(NamedTuple):
    """For each track, its latest bars, oldest first. None where they or the track are damaged."""

    tracks: StoredTracks
    windows: list[Rows | None]


class PartitionReader:
    """Needs no right to write, nor to run a script."""

    def __init__(self, client: Any, keys: Keys, number: int) -> None:
        self.number, self.keys = number, keys.partition(number)
        self._client = client

    def tracks(self, fields: Sequence[str]) -> StoredTracks:
        parts = batches(fields, ROWS_AT_A_TIME)
        return StoredTracks.of([it for part in parts for it in self._client.hmget(self.keys.tracks, part)])

    def all_tracks(self) -> Iterator[tuple[list[str], StoredTracks]]:
        """With their fields, in pieces, so that Redis keeps answering others."""
        for part in batches(self._client.hscan_iter(self.keys.tracks, count=ROWS_AT_A_TIME), ROWS_AT_A_TIME):
            fields = [name.decode(errors="replace") for name, _ in part]
            yield fields, StoredTracks.of([value for _, value in part])

    def symbols(self, names: Sequence[str], widths: int, bar: str | None = None) -> StoredSymbols:
        """`widths` is how many the workers make. Without a `bar`, the tracks are not read, and are empty.

        A bar leaves the open ones as it enters the track, so the two are read in one transaction.
        """
        screens: list[bytes | None] = []
        tracks: list[bytes | None] = []
        for part in batches(names, ROWS_AT_A_TIME):
            steps = self._client.pipeline(transaction=True).hmget(self.keys.screens, part)
            if bar is not None:
                steps.hmget(self.keys.tracks, [track_field(bar, name) for name in part])
            for found, reply in zip((screens, tracks), steps.execute(), strict=False):
                found += reply
        rows, whole = _rows(screens, symbol_type(widths))
        return StoredSymbols(rows["screen"], rows["bars"], whole, StoredTracks.of(tracks))

    def windows(self, fields: Sequence[str], capacity: int) -> StoredWindows:
        """Each track and its window are of one checkpoint, even while a worker writes."""
        values: list[bytes | None] = []
        windows: list[Rows | None] = []
        for part in batches(fields, _WINDOWS_AT_A_TIME):
            steps = self._client.pipeline(transaction=True)
            for field in part:  # a cluster's pipeline refuses MGET
                steps.get(self.keys.window(field))
            *rings, stored = steps.hmget(self.keys.tracks, part).execute()
            values += stored
            windows += _in_order(StoredTracks.of(stored), rings, capacity)
        return StoredWindows(StoredTracks.of(values), windows)


def _rows(values: Sequence[bytes | None], kind: np.dtype[Any]) -> tuple[Rows, Flags]:
    rows, whole = unseal([value or b"" for value in values], kind)
    rows[~whole] = np.zeros((), kind)
    return rows, whole


def _in_order(tracks: StoredTracks, rings: list[bytes | None], capacity: int) -> Iterator[Rows | None]:
    entries, _, whole = read_windows(rings, tracks.rows["bars"], capacity)
    for i, bars in enumerate(tracks.rows["bars"].tolist()):
        if tracks.damaged[i]:
            yield None
        elif whole[i]:
            yield entries[i].take(np.arange(max(bars - capacity, 0), bars) % capacity)
        else:
            try:  # it may be in an earlier release's layout
                yield read_window(rings[i], bars, capacity)
            except StateError:
                yield None
