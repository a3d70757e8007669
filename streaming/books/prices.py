"""The latest closes of the symbols that books need, from whichever partitions hold them."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from bubblewatch.engine.numerics.periods import NEVER
from bubblewatch.engine.numerics.rows import Floats, Integers, Row, Rows
from bubblewatch.engine.risk.books.market import History, Market
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.state.track import TRACK
from bubblewatch.engine.status import open_runs
from bubblewatch.streaming.state.format import StateError, read_window, unseal, window_capacity
from bubblewatch.streaming.state.keys import split_field, track_field
from bubblewatch.streaming.state.registry import Registry, batches
from bubblewatch.streaming.state.store import PartitionStore

_ROWS_AT_A_TIME = 2000
_WINDOWS_AT_A_TIME = 128  # Redis answers nobody else while it copies them


@dataclass(frozen=True, slots=True)
class _Track:
    stored: bytes
    row: Row
    ts: Integers
    closes: Floats
    adjustments: Floats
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
            for symbol, value, row in zip(part, values, _whole_rows(values), strict=True):
                known = self._tracks.get(symbol)
                if known is not None and known.stored == value:
                    tracks[symbol] = known
                elif known is not None and row is not None and _follows(row, known.row):
                    tracks[symbol] = self._extended(symbol, known, value, row)
                elif value is not None:
                    behind.append(symbol)
        for part in batches(behind, _WINDOWS_AT_A_TIME):
            values, windows = store.tracks(self._fields(part))
            for symbol, value, row, window in zip(part, values, _whole_rows(values), windows, strict=True):
                bars = self._bars(row, window)
                if value is not None and bars is None:
                    self.problems.append(f"The state of {symbol} is damaged, or is being rebuilt.")
                elif value is not None and bars is not None and len(bars):
                    columns = (bars[name].copy() for name in ("ts", "close", "adjustment"))
                    tracks[symbol] = self._track(symbol, value, row, *columns)
        return tracks

    def _bars(self, row: Row, window: bytes | None) -> Rows | None:
        try:
            return None if row is None else read_window(window, int(row["bars"]), self._capacity)
        except StateError:
            return None

    def _extended(self, symbol: str, known: _Track, stored: bytes, row: Row) -> _Track:
        latest = row["ts"], row["close"], row["basis"] / known.row["basis"]
        columns = zip((known.ts, known.closes, known.adjustments), latest, strict=True)
        return self._track(
            symbol,
            stored,
            row,
            *(np.concatenate((old[1 - self._capacity :], (new,))) for old, new in columns),
        )

    def _track(self, symbol: str, stored: bytes, row: Row, *columns: Any) -> _Track:
        profile, (ts, closes, adjustments) = self.settings.profile(symbol), columns
        history = History.of_bars(
            ts,
            closes,
            adjustments,
            bar=self.bar,
            timezone=profile.timezone,
            levels=profile.levels,
            runs=open_runs(row, profile),
        )
        return _Track(stored, row.copy(), ts, closes, adjustments, history)

    def _fields(self, symbols: Sequence[str]) -> list[str]:
        return [track_field(self.bar, symbol) for symbol in symbols]

    def _sample_newest(self, store: PartitionStore) -> None:
        """The tracks written last show how far the market has come, whether or not they are held."""
        for _, change in store.client.xrevrange(store.keys.changes, count=1):
            try:
                fields = msgspec.json.decode(change.get(b"tracks", b""), type=list[str])[-100:]
            except (msgspec.DecodeError, UnicodeDecodeError):
                return
            fields = self._fields([split_field(field)[1] for field in fields])
            rows = _whole_rows(store.client.hmget(store.keys.tracks, fields)) if fields else []
            self._newest[store.number] = max(
                (int(row["ts"]) for row in rows if row is not None), default=NEVER
            )


def _whole_rows(values: Sequence[bytes | None]) -> list[Row]:
    rows, whole = unseal([value or b"" for value in values], TRACK)
    return [row if fine else None for row, fine in zip(rows, whole.tolist(), strict=True)]


def _follows(row: Row, before: Row) -> bool:
    return bool(row["lineage"] == before["lineage"] and row["bars"] == before["bars"] + 1)
