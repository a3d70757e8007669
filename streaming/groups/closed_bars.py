"""The closed bars that groups have still to count, from what the workers store."""

import logging
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress

import msgspec
import numpy as np

from bubblewatch.engine.groups.breadth import MEMBER_BAR
from bubblewatch.engine.groups.member_bars import CHANGES, Change, member_bars, open_episodes, unannounced
from bubblewatch.engine.numerics.periods import NEVER, YEAR, to_milliseconds
from bubblewatch.engine.numerics.rows import Row, Rows
from bubblewatch.engine.risk.books.market import bar_periods
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.alerts import Alert
from bubblewatch.streaming.state.format import window_capacity
from bubblewatch.streaming.state.keys import split_field, track_field
from bubblewatch.streaming.state.reader import PartitionReader
from bubblewatch.streaming.state.registry import Registry, batches

log = logging.getLogger(__name__)
Past = Callable[[Settings, str, Collection[str]], Mapping[str, bytes]]
"""Given the settings, a width and symbols: their `MEMBER_BAR` rows, from further back than Redis holds."""
_CHANGES_KEPT = 256
_AT_A_TIME = 2000
_decode_alert = msgspec.json.Decoder(Alert).decode
_decode_fields = msgspec.json.Decoder(list[str]).decode


def no_past(settings: Settings, bar: str, symbols: Collection[str]) -> Mapping[str, bytes]:
    return {}


@dataclass(slots=True)
class Member:
    """`pending` has all its `MEMBER_BAR` rows after the time `since`. The rest is of its last closed bar."""

    since: int
    pending: bytes = b""
    period: int = NEVER
    ts: int = NEVER
    lineage: int = -1
    bars: int = 0
    close: float = 0.0
    basis: float = 1.0

    @property
    def known_until(self) -> int:
        return max(self.since, self.ts)


class PartitionBars:
    """A symbol's window is read once. After that its track gives each bar, unless one has been missed."""

    def __init__(self, registry: Registry, number: int, settings: Settings, bar: str) -> None:
        self.reader = PartitionReader(registry.client, registry.keys, number)
        self.symbols: frozenset[str] = frozenset()  # all that have a closed bar
        self.spacings: dict[str, float] = {}  # the usual milliseconds between bars, when each was first seen
        self._client, self._settings, self._bar = registry.client, settings, bar
        self._stale: set[str] = set()
        self._change = b"0-0"
        self._counts: tuple[int, int] | None = None  # of changes and of tracks
        self._alerts_read_to = b"0-0"
        self._alerts: list[Alert] = []
        self._changes: dict[str, deque[Change]] = defaultdict(lambda: deque(maxlen=_CHANGES_KEPT))

    def follow_symbols(self) -> None:
        """Learn which have tracks, and whose have changed."""
        keys, before = self.reader.keys, self._counts
        number, tracks = (
            self._client.pipeline(transaction=True).hget(keys.meta, "changes").hlen(keys.tracks).execute()
        )
        if (counts := (int(number or 0), tracks)) == before:
            return
        is_near = before is not None and 0 < counts[0] - before[0] <= 100
        entries = self._client.xrange(keys.changes, b"(" + self._change) if is_near else []
        if before and entries and int(entries[0][1][b"number"]) == before[0] + 1:
            changed = self._of_this_width(
                [it for _, entry in entries for it in _decode_fields(entry[b"tracks"])]
            )
            counts = int(entries[-1][1][b"number"]), tracks
            if tracks != before[1] or not changed <= self.symbols:
                self._list_symbols()
        else:  # the position first: what changes meanwhile is then read once more, never missed
            entries = self._client.xrevrange(keys.changes, count=1)
            counts = int(entries[0][1][b"number"]) if entries else counts[0], tracks
            self._list_symbols()
            changed = set(self.symbols)
        self._stale |= changed
        self._change, self._counts = entries[-1][0] if entries else b"0-0", counts

    def follow_bars(self, members: Mapping[str, Member], past: Past) -> bool:
        """Bring those of the `members` that are here up to date. Returns whether any was not."""
        names = [it for it in self._stale if it in members and it in self.symbols]
        for part in batches(names, _AT_A_TIME):
            missed = self._take_next_bars(part, members)
            for some in batches(missed, _AT_A_TIME // 4):
                self._read_windows(some, members, past)
        self._stale = set()
        return bool(names)

    def mark_stale(self, symbols: Collection[str]) -> None:
        self._stale.update(self.symbols.intersection(symbols))

    def take_alerts(self) -> list[Alert]:
        """The symbols' alerts that have been stored since the last call."""
        self._read_alerts()
        alerts, self._alerts = self._alerts, []
        return alerts

    def _list_symbols(self) -> None:
        fields = [it.decode(errors="replace") for it in self._client.hkeys(self.reader.keys.tracks)]
        if (symbols := frozenset(self._of_this_width(fields))) != self.symbols:
            for names in batches(list(symbols - self.symbols), _AT_A_TIME):
                tracks = self.reader.tracks([track_field(self._bar, name) for name in names]).rows
                self.spacings.update(zip(names, (YEAR * tracks["moves"]["spacing"]).tolist(), strict=True))
            self.symbols, self.spacings = symbols, {name: self.spacings[name] for name in symbols}

    def _of_this_width(self, fields: list[str]) -> set[str]:
        return {symbol for bar, symbol in map(split_field, fields) if bar == self._bar}

    def _take_next_bars(self, names: list[str], members: Mapping[str, Member]) -> list[str]:
        """Returns those whose track does not tell all."""
        stored = self.reader.tracks([track_field(self._bar, name) for name in names])
        names, tracks = list(compress(names, stored.whole)), stored.rows[stored.whole]
        bars, zones = np.zeros(len(names), MEMBER_BAR), np.array([self._zone(name) for name in names])
        bars["ts"], bars["episodes"] = tracks["ts"], open_episodes(tracks)
        for zone in set(zones.tolist()):
            bars["period"][zones == zone] = bar_periods(tracks["ts"][zones == zone], self._bar, zone)
        with np.errstate(all="ignore"):
            adjustment = tracks["basis"] / [members[name].basis for name in names]
            bars["change"] = tracks["close"] / (adjustment * [members[name].close for name in names]) - 1.0
        data, size, missed = bars.tobytes(), MEMBER_BAR.itemsize, []
        columns = [
            it.tolist()
            for it in (bars["period"], *(tracks[it] for it in ("ts", "lineage", "bars", "close", "basis")))
        ]
        for place, (name, period, ts, lineage, count, close, basis) in enumerate(
            zip(names, *columns, strict=True)
        ):
            member = members[name]
            if ts > member.known_until:
                if (lineage, count) != (member.lineage, member.bars + 1):
                    missed.append(name)
                    continue
                member.pending += data[place * size : (place + 1) * size]
            _stand_at(member, period, ts, lineage, count, close, basis)
        return missed

    def _read_windows(self, names: list[str], members: Mapping[str, Member], past: Past) -> None:
        capacity = window_capacity(self._settings)
        stored, windows = self.reader.windows([track_field(self._bar, name) for name in names], capacity)
        self._read_alerts()  # after the windows, so that none of theirs is missing
        found, outrun = {}, []
        for name, track, window, episodes in zip(
            names, stored.rows, windows, open_episodes(stored.rows).tolist(), strict=True
        ):
            if window is not None and len(window):
                changes = sorted([*self._changes.get(name, ()), *unannounced(track)], key=_time)
                found[name] = track, member_bars(window, self._bar, self._zone(name), changes, episodes)
                if track["bars"] > capacity and members[name].known_until < window["ts"][0]:
                    outrun.append(name)
        older = past(self._settings, self._bar, outrun) if outrun else {}
        if missed := [it for it in outrun if it not in older and members[it].known_until != NEVER]:
            log.warning("The groups have missed bars that Redis no longer holds, as of %s", missed[0])
        for name, (track, window) in found.items():
            member, bars = members[name], _after_past(older[name], window) if name in older else window
            member.pending += bars[bars["ts"] > member.known_until].tobytes()
            _stand_at(member, int(bars["period"][-1]), *_position(track))

    def _read_alerts(self) -> None:
        key = self.reader.keys.alerts
        while entries := self._client.xrange(key, b"(" + self._alerts_read_to, count=_AT_A_TIME):
            for self._alerts_read_to, fields in entries:
                with suppress(ValueError):
                    self._alerts.append(alert := _decode_alert(fields.get(b"alert", b"")))
                    if alert.bar == self._bar and alert.kind in CHANGES:
                        self._changes[alert.symbol].append(
                            Change(to_milliseconds(alert.ts), *CHANGES[alert.kind])
                        )

    def _zone(self, symbol: str) -> str:
        return self._settings.profile(symbol).timezone


def _after_past(past: bytes, window: Rows) -> Rows:
    """The past counts where both have a bar, since loading it may have pushed its alerts out of Redis."""
    older = np.frombuffer(past, MEMBER_BAR)
    older = older[(older["ts"] < window["ts"][0]) | np.isin(older["ts"], window["ts"])]
    return np.concatenate([older, window[window["ts"] > older["ts"].max(initial=NEVER)]])


def _time(change: Change) -> int:
    return change.ts


def _position(track: Row) -> tuple[int, int, int, float, float]:
    return (
        int(track["ts"]),
        int(track["lineage"]),
        int(track["bars"]),
        float(track["close"]),
        float(track["basis"]),
    )


def _stand_at(
    member: Member, period: int, ts: int, lineage: int, bars: int, close: float, basis: float
) -> None:
    member.period = max(period, member.period)  # one that is trained again goes back for a while
    member.ts = max(ts, member.ts)
    member.lineage = lineage
    member.bars = bars
    member.close = close
    member.basis = basis
