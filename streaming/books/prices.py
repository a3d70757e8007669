"""The latest closes of the symbols that books need, from whichever partitions hold them."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from bubblewatch.engine.numerics.periods import NEVER
from bubblewatch.engine.numerics.rows import Flags, Row, Rows
from bubblewatch.engine.risk.books.market import History, Market
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.state.track import TRACK
from bubblewatch.engine.status import open_runs
from bubblewatch.streaming.state.format import StateError, read_windows, unseal, window_capacity
from bubblewatch.streaming.state.keys import split_field, track_field
from bubblewatch.streaming.state.registry import Registry, batches
from bubblewatch.streaming.state.store import PartitionStore

_ROWS_AT_A_TIME = 2000
_WINDOWS_AT_A_TIME = 128  # Redis answers nobody else while it copies them


class _Track(NamedTuple):
    stored: bytes
    lineage: int
    bars: int
    basis: float
    columns: tuple[Rows, ...]  # times, closes and adjustments
    history: History


class Prices:
    """For one version of the settings. A symbol's window is read once; after that its row gives each new bar."""

    def __init__(self, registry: Registry, settings: Settings, bar: str) -> None:
        self.settings, self.bar = settings, bar
        self.problems: list[str] = []
        self._registry, self._capacity = registry, window_capacity(settings)
        self._tracks: dict[str, _Track] = {}
        self._newest: dict[int, int] = {}  # by partition

    def market(self, symbols: Collection[str]) -> Market:
        """Symbols whose state cannot be read are left out, and `problems` says why."""
        client, located = self._registry.client, defaultdict(list)
        for part in batches(symbols, _ROWS_AT_A_TIME):
            for symbol, location in zip(part, client.hmget(self._registry.keys.locations, part), strict=True):
                located[None if location is None else int(location)].append(symbol)
        tracks: dict[str, _Track] = {}
        self.problems = []
        for number in self._registry.partitions():
            store = PartitionStore(client, self._registry.keys, number)
            try:
                store.meta()
                tracks |= self._follow(store, located[number])
                self._sample_newest(store)
            except StateError as error:
                self.problems += [f"Partition {number} cannot be read: {error}"] if located[number] else []
        self._tracks = tracks
        histories = {symbol: track.history for symbol, track in tracks.items()}
        newest = max([NEVER, *self._newest.values(), *(history.ts for history in histories.values())])
        return Market(self.bar, histories, newest)

    def _follow(self, store: PartitionStore, symbols: list[str]) -> dict[str, _Track]:
        tracks, behind = {}, []
        for part in batches(symbols, _ROWS_AT_A_TIME):
            values = store.client.hmget(store.keys.tracks, self._fields(part))
            for symbol, value, row, whole in zip(part, values, *_unsealed(values), strict=True):
                known = self._tracks.get(symbol)
                if known and known.stored == value:
                    tracks[symbol] = known
                elif known and whole and (row["lineage"], row["bars"]) == (known.lineage, known.bars + 1):
                    tracks[symbol] = self._track(symbol, value, row, self._extended(known, row))
                elif value is not None:
                    behind.append(symbol)
        for part in batches(behind, _WINDOWS_AT_A_TIME):
            tracks |= self._read_windows(store, part)
        return tracks

    def _extended(self, known: _Track, row: Row) -> tuple[Rows, ...]:
        latest = zip(known.columns, (row["ts"], row["close"], row["basis"] / known.basis), strict=True)
        return tuple(np.concatenate((old[1 - self._capacity :], (new,))) for old, new in latest)

    def _read_windows(self, store: PartitionStore, symbols: list[str]) -> dict[str, _Track]:
        values, windows = store.tracks(self._fields(symbols))
        rows, sealed = _unsealed(values)
        entries, indexes, whole = read_windows(windows, rows["bars"], self._capacity)
        oldest_first = indexes.argsort(axis=1, kind="stable")
        rings = [np.take_along_axis(entries[name], oldest_first, 1) for name in ("ts", "close", "adjustment")]
        tracks = {}
        for i, (symbol, value, bars) in enumerate(zip(symbols, values, rows["bars"].tolist(), strict=True)):
            if value is not None and not (sealed[i] and whole[i]):
                self.problems.append(f"The state of {symbol} is damaged, or is being rebuilt.")
            elif value is not None and bars:
                tracks[symbol] = self._track(symbol, value, rows[i], tuple(ring[i, -bars:] for ring in rings))
        return tracks

    def _track(self, symbol: str, stored: bytes, row: Row, columns: tuple[Rows, ...]) -> _Track:
        profile = self.settings.profile(symbol)
        history = History.of_bars(
            *columns,
            bar=self.bar,
            timezone=profile.timezone,
            levels=profile.levels,
            runs=open_runs(row, profile),
        )
        return _Track(stored, row["lineage"], row["bars"], row["basis"], columns, history)

    def _fields(self, symbols: Sequence[str]) -> list[str]:
        return [track_field(self.bar, symbol) for symbol in symbols]

    def _sample_newest(self, store: PartitionStore) -> None:
        """The tracks written last show how far the market has come, whether or not they are held."""
        for _, change in store.client.xrevrange(store.keys.changes, count=1):
            try:
                fields = msgspec.json.decode(change.get(b"tracks", b""), type=list[str])[-100:]
            except (msgspec.DecodeError, UnicodeDecodeError):
                return
            if fields := self._fields([split_field(field)[1] for field in fields]):
                rows, whole = _unsealed(store.client.hmget(store.keys.tracks, fields))
                self._newest[store.number] = int(rows["ts"][whole].max(initial=NEVER))


def _unsealed(values: Sequence[bytes | None]) -> tuple[Rows, Flags]:
    return unseal([value or b"" for value in values], TRACK)
