"""The latest closes of the symbols that books need, from whichever partitions hold them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import msgspec

from bubblewatch.engine.numerics.periods import NEVER
from bubblewatch.engine.risk.books.market import History, Market, bar_periods
from bubblewatch.engine.settings import Profile, Settings
from bubblewatch.engine.status import open_runs
from bubblewatch.streaming.state.format import StateError, window_capacity
from bubblewatch.streaming.state.keys import split_field, track_field
from bubblewatch.streaming.state.reader import ROWS_AT_A_TIME, PartitionReader
from bubblewatch.streaming.state.registry import Registry, batches
from bubblewatch.streaming.state.store import PartitionStore

_SAMPLED = 100


class _Track(NamedTuple):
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
            store = PartitionReader(registry.client, registry.keys, number)
            try:
                PartitionStore(registry.client, registry.keys, number).meta()
            except StateError as error:
                self.problems.append(f"Partition {number} cannot be read: {error}")
                continue
            known = {name: track for name, track in self._tracks.get(number, {}).items() if name in symbols}
            stores[number], tracks[number] = store, dict(self._follow(store, known))
            self._sample_newest(store)
        for number, missing in self._locate(set(symbols).difference(*tracks.values())).items():
            for part in batches(missing if number in stores else (), ROWS_AT_A_TIME):
                tracks[number].update(self._read_windows(stores[number], part))
        self._tracks = tracks
        histories = {name: track.history for found in tracks.values() for name, track in found.items()}
        newest = max([NEVER, *self._newest.values(), *(history.ts for history in histories.values())])
        return Market(self.bar, histories, newest)

    def _locate(self, symbols: Iterable[str]) -> dict[int, list[str]]:
        registry, located = self._registry, defaultdict(list)
        for part in batches(sorted(symbols), ROWS_AT_A_TIME):
            for symbol, number in zip(
                part, registry.client.hmget(registry.keys.locations, part), strict=True
            ):
                if number is not None:
                    located[int(number)].append(symbol)
        return located

    def _follow(self, store: PartitionReader, known: dict[str, _Track]) -> Iterator[tuple[str, _Track]]:
        """Those that are unchanged or one plain bar further. For the others the window is needed."""
        zones = {profile.timezone for profile in self.settings.profiles}
        for part in batches(known, ROWS_AT_A_TIME):
            stored = store.tracks(self._fields(part))
            rows, whole = stored.rows, stored.whole
            periods = {zone: bar_periods(rows["ts"] * whole, self.bar, zone).tolist() for zone in zones}
            latest = rows[["lineage", "bars", "basis", "ts", "close"]].tolist()
            for i, (symbol, (lineage, bars, basis, ts, close)) in enumerate(zip(part, latest, strict=True)):
                successor, profile, history = track = known[symbol]
                period = periods[profile.timezone][i]
                if whole[i] and (lineage, bars + 1, basis) == successor:
                    yield symbol, track
                elif whole[i] and (lineage, bars, basis) == successor and period > history.periods[-1]:
                    history = history.extended(period, ts, close, open_runs(rows[i], profile), self._capacity)
                    yield symbol, _Track((lineage, bars + 1, basis), profile, history)

    def _read_windows(self, store: PartitionReader, symbols: list[str]) -> Iterator[tuple[str, _Track]]:
        stored, windows = store.windows(self._fields(symbols), self._capacity)
        rows = stored.rows
        for i, (lineage, bars, basis) in enumerate(rows[["lineage", "bars", "basis"]].tolist()):
            symbol, window, profile = symbols[i], windows[i], self.settings.profile(symbols[i])
            if window is None:
                self.problems.append(f"The state of {symbol} is damaged, or is being rebuilt.")
            elif bars:
                history = History.of_bars(
                    *(window[name].copy() for name in ("ts", "close", "adjustment")),
                    bar=self.bar,
                    timezone=profile.timezone,
                    levels=profile.levels,
                    runs=open_runs(rows[i], profile),
                )
                yield symbol, _Track((lineage, bars + 1, basis), profile, history)

    def _fields(self, symbols: Iterable[str]) -> list[str]:
        return [track_field(self.bar, symbol) for symbol in symbols]

    def _sample_newest(self, store: PartitionReader) -> None:
        """The tracks written last show how far the market has come, whether or not they are held."""
        for _, change in self._registry.client.xrevrange(store.keys.changes, count=1):
            try:
                changed = msgspec.json.decode(change.get(b"tracks", b""), type=list[str])[-_SAMPLED:]
            except (msgspec.DecodeError, UnicodeDecodeError):
                return
            if fields := self._fields(split_field(field)[1] for field in changed):
                stored = store.tracks(fields)
                self._newest[store.number] = int(stored.rows["ts"][stored.whole].max(initial=NEVER))
