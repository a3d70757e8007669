"""The latest closes of the symbols that books need, from whichever partitions hold them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from bubblewatch.engine.numerics.periods import NEVER
from bubblewatch.engine.numerics.rows import Flags, Rows
from bubblewatch.engine.risk.books.market import History, Market, bar_periods
from bubblewatch.engine.settings import Profile, Settings
from bubblewatch.engine.state.track import TRACK
from bubblewatch.engine.status import open_runs
from bubblewatch.streaming.state.format import StateError, read_windows, unseal, window_capacity
from bubblewatch.streaming.state.keys import split_field, track_field
from bubblewatch.streaming.state.registry import Registry, batches
from bubblewatch.streaming.state.store import PartitionStore

_ROWS_AT_A_TIME = 2000
_WINDOWS_AT_A_TIME = 128  # Redis answers nobody else while it copies them
_SAMPLED = 100


class _Track(NamedTuple):
    stored: bytes
    successor: tuple[int, int, float]  # the lineage, bars and basis that one more unadjusted bar leads to
    profile: Profile
    history: History


class Prices:
    """For one version of the settings. A symbol's window is read once; then its row gives each new bar."""

    def __init__(self, registry: Registry, settings: Settings, bar: str) -> None:
        self.settings, self.bar = settings, bar
        self.problems: list[str] = []
        self._registry, self._capacity = registry, window_capacity(settings)
        self._tracks: dict[int, dict[str, _Track]] = {}  # by partition
        self._newest: dict[int, int] = {}

    def market(self, symbols: Collection[str]) -> Market:
        """Symbols whose state cannot be read are left out, and `problems` says why."""
        registry, stores, tracks, self.problems = self._registry, {}, {}, []
        for number in registry.partitions():
            store = PartitionStore(registry.client, registry.keys, number)
            try:
                store.meta()
            except StateError as error:
                self.problems.append(f"Partition {number} cannot be read: {error}")
                continue
            known = {name: track for name, track in self._tracks.get(number, {}).items() if name in symbols}
            stores[number], tracks[number] = store, dict(self._follow(store, known))
            self._sample_newest(store)
        for number, missing in self._locate(set(symbols).difference(*tracks.values())).items():
            for part in batches(missing if number in stores else (), _WINDOWS_AT_A_TIME):
                tracks[number].update(self._read_windows(stores[number], part))
        self._tracks = tracks
        histories = {name: track.history for found in tracks.values() for name, track in found.items()}
        newest = max([NEVER, *self._newest.values(), *(history.ts for history in histories.values())])
        return Market(self.bar, histories, newest)

    def _locate(self, symbols: Iterable[str]) -> dict[int, list[str]]:
        registry, located = self._registry, defaultdict(list)
        for part in batches(sorted(symbols), _ROWS_AT_A_TIME):
            for symbol, number in zip(
                part, registry.client.hmget(registry.keys.locations, part), strict=True
            ):
                if number is not None:
                    located[int(number)].append(symbol)
        return located

    def _follow(self, store: PartitionStore, known: dict[str, _Track]) -> Iterator[tuple[str, _Track]]:
        """Those that are unchanged or one plain bar further. For the others the window is needed."""
        zones = {profile.timezone for profile in self.settings.profiles}
        for part in batches(known, _ROWS_AT_A_TIME):
            values = store.client.hmget(store.keys.tracks, self._fields(part))
            rows, whole = _unsealed(values)
            periods = {zone: bar_periods(rows["ts"] * whole, self.bar, zone).tolist() for zone in zones}
            latest = rows[["lineage", "bars", "basis", "ts", "close"]].tolist()
            for i, (symbol, (lineage, bars, basis, ts, close)) in enumerate(zip(part, latest, strict=True)):
                stored, successor, profile, history = track = known[symbol]
                period = periods[profile.timezone][i]
                if stored == values[i]:
                    yield symbol, track
                elif whole[i] and (lineage, bars, basis) == successor and period > history.periods[-1]:
                    history = history.extended(period, ts, close, open_runs(rows[i], profile), self._capacity)
                    yield symbol, _Track(values[i], (lineage, bars + 1, basis), profile, history)

    def _read_windows(self, store: PartitionStore, symbols: list[str]) -> Iterator[tuple[str, _Track]]:
        values, windows = store.tracks(self._fields(symbols))
        rows, sealed = _unsealed(values)
        entries, indexes, whole = read_windows(windows, rows["bars"], self._capacity)
        oldest_first = indexes.argsort(axis=1, kind="stable")
        rings = [np.take_along_axis(entries[name], oldest_first, 1) for name in ("ts", "close", "adjustment")]
        for i, (lineage, bars, basis) in enumerate(rows[["lineage", "bars", "basis"]].tolist()):
            symbol, value, profile = symbols[i], values[i], self.settings.profile(symbols[i])
            if value is not None and not (sealed[i] and whole[i]):
                self.problems.append(f"The state of {symbol} is damaged, or is being rebuilt.")
            elif value is not None and bars:
                history = History.of_bars(
                    *(ring[i, -bars:].copy() for ring in rings),
                    bar=self.bar,
                    timezone=profile.timezone,
                    levels=profile.levels,
                    runs=open_runs(rows[i], profile),
                )
                yield symbol, _Track(value, (lineage, bars + 1, basis), profile, history)

    def _fields(self, symbols: Iterable[str]) -> list[str]:
        return [track_field(self.bar, symbol) for symbol in symbols]

    def _sample_newest(self, store: PartitionStore) -> None:
        """The tracks written last show how far the market has come, whether or not they are held."""
        for _, change in store.client.xrevrange(store.keys.changes, count=1):
            try:
                changed = msgspec.json.decode(change.get(b"tracks", b""), type=list[str])[-_SAMPLED:]
            except (msgspec.DecodeError, UnicodeDecodeError):
                return
            if fields := self._fields(split_field(field)[1] for field in changed):
                rows, whole = _unsealed(store.client.hmget(store.keys.tracks, fields))
                self._newest[store.number] = int(rows["ts"][whole].max(initial=NEVER))


def _unsealed(values: Sequence[bytes | None]) -> tuple[Rows, Flags]:
    return unseal([value or b"" for value in values], TRACK)
