"""The symbols of one partition that books need, kept current at the least cost."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bubblewatch.engine.numerics.periods import NEVER
from bubblewatch.engine.numerics.rows import Floats, Integers, Rows
from bubblewatch.engine.risk.books.days import days_of
from bubblewatch.engine.risk.books.market import History, Split, bar_periods
from bubblewatch.engine.risk.books.screened import as_quoted, has_doubts, held_price, splits_of
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.status import open_runs
from bubblewatch.streaming.books.day_closes import DayCloseMemory, SymbolState
from bubblewatch.streaming.state.format import window_capacity
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.reader import PartitionReader, StoredSymbols, StoredTracks

Version = tuple[int, int, float]  # a track's lineage, bars and basis
OpenBar = tuple[int, int, float, float]  # the period, time, close and adjustment


class LastTicks(NamedTuple):
    prices: Floats
    ts: Integers  # NEVER where it has none
    days: Integers


class HeldSymbols:
    """A symbol's window is read once. Then its track gives each new bar, and its screen each tick.

    `histories` also take in the open bars of a symbol that has no closed one, or that split in one of them.
    """

    def __init__(
        self,
        reader: PartitionReader,
        symbols: list[str],
        settings: Settings,
        bar: str,
        before: "HeldSymbols | None",
    ) -> None:
        self.reader, self.symbols = reader, symbols
        self.histories: dict[str, History] = {}
        self.problems: list[str] = []
        self.newest_close = NEVER
        self.last_ticks = LastTicks(np.zeros(len(symbols)), *np.full((2, len(symbols)), NEVER))
        self._settings, self._bar = settings, bar
        self._width = settings.bars.index(bar) if bar in settings.bars else 0
        self._profiles = [settings.profile(symbol) for symbol in symbols]
        zones = np.array([profile.timezone for profile in self._profiles], object)
        self._zones = {zone: zones == zone for zone in set(zones)}
        known = (
            dict(zip(before.symbols, zip(before._versions, before._closed, strict=True), strict=True))
            if before
            else {}
        )
        found = [known.get(symbol, (None, None)) for symbol in symbols]
        self._versions: list[Version | None] = [version for version, _ in found]
        self._closed: list[History | None] = [history for _, history in found]
        self._damaged: set[int] = set()
        self._has_closed = np.zeros(len(symbols), np.bool_)
        self._closed_until: Integers | None = None
        self._day_closed_at = np.full(len(symbols), NEVER)
        self._doubts: dict[int, tuple[tuple[Split, ...], float | None]] = {}
        self._open: dict[int, object] = {}  # what was last taken in of each symbol's open bars

    def follow(self, memory: DayCloseMemory, *, has_new_bars: bool) -> bool:
        """Returns whether more has changed than the prices of the last ticks."""
        widths, is_first = len(self._settings.bars), self._closed_until is None
        stored = self.reader.symbols(self.symbols, widths, self._bar if has_new_bars else None)
        closed_until = stored.open_bars["closed_until"][:, self._width]
        if not has_new_bars and not np.array_equal(closed_until, self._closed_until):  # type: ignore[arg-type]
            return self.follow(memory, has_new_bars=True)  # a split may have left the open bars with that one
        extended, reread = self._follow_tracks(stored.tracks) if has_new_bars else (False, [])
        ticks, opened = self._last_ticks(stored.screens), self._open_bars(stored)
        taken = {place: [(period, factor) for period, _, _, factor in bars] for place, bars in opened.items()}
        changed = {
            place for place in taken.keys() | self._open.keys() if taken.get(place) != self._open.get(place)
        }
        closed_at = stored.screens["day"]["closed_at"].copy()
        has_turned = (ticks.days != self.last_ticks.days) | (closed_at != self._day_closed_at)
        changed.update(reread, np.flatnonzero(has_turned).tolist())
        doubts = {
            place: (splits_of(stored.screens[place]), held_price(stored.screens[place]))
            for place in np.flatnonzero(has_doubts(stored.screens)).tolist()
        }
        changed.update(place for place, _ in doubts.items() ^ self._doubts.items())
        if is_rebuilt := bool(is_first or extended or changed):
            histories = self._with_open_bars(opened)
            self.histories = {name: it for name, it in zip(self.symbols, histories, strict=True) if it}
            for place in doubts:
                if history := histories[place]:
                    symbol = self.symbols[place]
                    self.histories[symbol] = as_quoted(symbol, history, stored.screens[place], self._bar)
            self.newest_close = max((it.ts for it in self._closed if it), default=NEVER)
            self.problems = [
                f"The state of {self.symbols[place]} is damaged, or is being rebuilt."
                for place in sorted(self._damaged)
            ]
            memory.update(self._states(memory, changed, stored, histories, opened))
        self.last_ticks, self._open, self._closed_until = ticks, dict(taken), closed_until
        self._doubts, self._day_closed_at = doubts, closed_at
        return is_rebuilt

    def _last_ticks(self, screens: Rows) -> LastTicks:
        has_tick = screens["accepted"] > 0
        ts, days = screens["newest"] * has_tick, np.zeros(len(screens), np.int64)
        for zone, members in self._zones.items():
            days[members] = days_of(ts[members], self._bar, zone)
        return LastTicks(
            screens["price"].copy(), np.where(has_tick, ts, NEVER), np.where(has_tick, days, NEVER)
        )

    def _follow_tracks(self, tracks: StoredTracks) -> tuple[bool, list[int]]:
        """Whether any history has grown by a plain bar; and the places of those that had to be read anew."""
        rows, capacity = tracks.rows, window_capacity(self._settings)
        periods = np.zeros(len(rows), np.int64)
        for zone, members in self._zones.items():
            periods[members] = bar_periods(rows["ts"][members], self._bar, zone)
        has_runs = (rows["move"]["direction"] != 0) | (rows["episode"]["direction"] != 0)
        columns = (periods, rows["ts"], rows["close"], has_runs, tracks.damaged)
        latest = zip(_versions(rows), *(column.tolist() for column in columns), strict=True)
        extended, unknown = False, []
        for place, (version, period, ts, close, has_run, is_damaged) in enumerate(latest):
            before, history = self._versions[place], self._closed[place]
            if version == before and not is_damaged:
                continue
            is_next = before == (version[0], version[1] - 1, version[2])
            if history and is_next and period > history.periods.item(-1):
                runs = open_runs(rows[place], self._profiles[place]) if has_run else ()
                self._closed[place] = history.extended(period, ts, close, runs, capacity)
                self._versions[place], extended = version, True
            else:
                unknown.append(place)
        self._read_windows(unknown, capacity)
        self._has_closed = np.array([history is not None for history in self._closed], np.bool_)
        return extended, unknown

    def _read_windows(self, places: list[int], capacity: int) -> None:
        fields = [track_field(self._bar, self.symbols[place]) for place in places]
        stored, windows = self.reader.windows(fields, capacity)
        for place, row, version, window in zip(
            places, stored.rows, _versions(stored.rows), windows, strict=True
        ):
            profile = self._profiles[place]
            self._versions[place], self._closed[place] = None if window is None else version, None
            (self._damaged.add if window is None else self._damaged.discard)(place)
            if window is not None and len(window):
                self._closed[place] = History.of_bars(
                    *(window[name].copy() for name in ("ts", "close", "adjustment")),
                    bar=self._bar,
                    timezone=profile.timezone,
                    levels=profile.levels,
                    runs=open_runs(row, profile),
                )

    def _open_bars(self, stored: StoredSymbols) -> dict[int, list[OpenBar]]:
        """Those that histories take in. A tick outside any bar, as after hours, counts as one."""
        bars, screens = stored.open_bars[:, self._width], stored.screens
        is_needed = ~self._has_closed | (bars["adjustment"] != 1)
        for name in ("previous", "current"):
            is_needed |= (bars[name]["ticks"] > 0) & (bars[name]["adjustment"] != 1)
        opened = {}
        for place in np.flatnonzero(is_needed & (screens["accepted"] > 0)).tolist():
            row, history = bars[place], self._closed[place]
            found = [
                it[["ts", "close", "adjustment"]].item()
                for it in (row["previous"], row["current"])
                if it["ticks"]
            ]
            found.append((*screens[place][["newest", "price"]].item(), float(row["adjustment"])))
            periods = bar_periods(
                np.array([it[0] for it in found]), self._bar, self._profiles[place].timezone
            )
            last, later = history.periods[-1] if history else NEVER, []
            for period, bar in zip(periods.tolist(), found, strict=True):
                if period > last:
                    later.append((last := period, *bar))
            if later and place not in self._damaged:
                opened[place] = later
        return opened

    def _with_open_bars(self, opened: dict[int, list[OpenBar]]) -> list[History | None]:
        histories = self._closed.copy()
        for place, bars in opened.items():
            profile = self._profiles[place]
            for period, ts, close, adjustment in bars:
                if history := histories[place]:
                    histories[place] = history.with_open_bar(period, ts, close, adjustment)
                    continue
                columns = np.array([ts]), np.array([close]), np.ones(1)
                first = History.of_bars(
                    *columns, bar=self._bar, timezone=profile.timezone, levels=profile.levels
                )
                histories[place] = replace(first, unclosed=1)
        return histories

    def _states(
        self,
        memory: DayCloseMemory,
        changed: set[int],
        stored: StoredSymbols,
        histories: list[History | None],
        opened: dict[int, list[OpenBar]],
    ) -> Iterator[SymbolState]:
        closed_at = stored.screens["day"]["closed_at"].tolist()
        for place in changed:
            symbol, history = self.symbols[place], histories[place]
            if history and (closed_at[place] > history.ts or memory.follows(symbol)) and stored.whole[place]:
                lineage, count, basis = self._versions[place] or (0, 0, 1.0)
                factor = float(np.prod([bar[3] for bar in opened.get(place, ())]))
                basis = basis * factor if count else 1.0
                yield SymbolState(symbol, history, stored.screens[place], lineage, basis)


def _versions(rows: Rows) -> Iterator[Version]:
    return zip(rows["lineage"].tolist(), rows["bars"].tolist(), rows["basis"].tolist(), strict=True)
