"""Legs' closes out of Redis, which has the latest, and the archive, which has the rest."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bubblewatch.engine.derived.closes import LegCloses
from bubblewatch.engine.derived.legs import leg_closes
from bubblewatch.engine.numerics.periods import NEVER
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.nightly import ReadHistory
from bubblewatch.streaming.feeds.history_marks import history_key
from bubblewatch.streaming.state.format import window_capacity
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.reader import PartitionReader
from bubblewatch.streaming.state.registry import Registry

Archive = tuple[Callable[[], Path | None], ReadHistory | None]  # its folder, and its reader


@dataclass(frozen=True)
class StoredLegs:
    """`settings` are the workers'."""

    registry: Registry
    settings: Settings
    archive: Archive

    def counts(self, symbols: Iterable[str], bar: str) -> dict[str, tuple[int, int]]:
        """The lineage and the number of bars of each that has any."""
        found: dict[str, tuple[int, int]] = {}
        for reader, names in self._by_partition(symbols):
            rows = reader.tracks([track_field(bar, name) for name in names]).rows[["lineage", "bars"]]
            found |= {name: row for name, row in zip(names, rows.tolist(), strict=True) if row[1]}
        return found

    def latest(self, symbols: Iterable[str], bar: str) -> dict[str, LegCloses]:
        found = {}
        for reader, names in self._by_partition(symbols):
            stored = reader.windows(
                [track_field(bar, name) for name in names], window_capacity(self.settings)
            )
            for name, rows in zip(names, stored.windows, strict=True):
                if rows is not None and len(rows):
                    profile = self.settings.profile(name)
                    found[name] = leg_closes(rows["ts"], rows["close"], rows["adjustment"], bar, profile)
        return found

    def whole(self, symbols: Iterable[str], bar: str) -> tuple[dict[str, LegCloses], bool]:
        """As far back as they go, and whether the archive still lacks bars that have left Redis."""
        found, lags = self.latest(symbols, bar), False
        folder, read = self.archive[0](), self.archive[1]
        if folder is None or read is None:
            return found, False
        for name, (_, bars) in self.counts(found, bar).items():
            if bars <= window_capacity(self.settings):
                continue
            latest, older = found[name], read(folder, name, bar)
            if older is None or latest.ts[0] not in older.times:
                lags = True
                continue
            count = older.times.index(latest.ts[0])
            basis = latest.closes[0] / older.closes[count] if older.closes[count] else 1.0
            ts = np.append(np.array(older.times[:count], np.int64), latest.ts)
            closes = np.append(np.array(older.closes[:count]) * basis, latest.closes)
            found[name] = leg_closes(ts, closes, np.ones(len(ts)), bar, self.settings.profile(name))
        return found, lags

    def loaded_until(self, symbols: Iterable[str]) -> int:
        """The latest time up to which the bars of any of them came from history."""
        fields = [track_field(self.settings.bars[0], name) for name in symbols]
        marks = self.registry.client.hmget(history_key(self.registry.keys.prefix), fields)
        return max(NEVER if mark is None else int(mark) for mark in marks)

    def _by_partition(self, symbols: Iterable[str]) -> list[tuple[PartitionReader, list[str]]]:
        client, keys, names = self.registry.client, self.registry.keys, list(symbols)
        homes: dict[int, list[str]] = {}
        for name, place in zip(names, client.hmget(keys.locations, names) if names else (), strict=True):
            if place is not None:
                homes.setdefault(int(place), []).append(name)
        return [(PartitionReader(client, keys, number), own) for number, own in homes.items()]
