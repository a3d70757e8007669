"""The groups as stored, for those who show them or give an alert its context."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import msgspec
import numpy as np

from bubblewatch.engine.groups.breadth import LARGEST_GAIN, POINT
from bubblewatch.engine.groups.context import GroupMove, Groups, is_at_a_close
from bubblewatch.engine.groups.records import GroupAlert
from bubblewatch.engine.groups.series import GroupSeries
from bubblewatch.engine.kinds import kind_of
from bubblewatch.engine.numerics.periods import DAY, find_zone, to_milliseconds
from bubblewatch.engine.numerics.rows import Floats, Rows
from bubblewatch.engine.records import Alert
from bubblewatch.engine.risk.books.market import bar_periods
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.groups import StoredGroup
from bubblewatch.streaming.groups.store import GroupStore
from bubblewatch.streaming.state.reader import PartitionReader
from bubblewatch.streaming.state.registry import Registry, engine_settings

_POINTS_KEPT = 30_000
_ALERTS_KEPT = 10_000
_NOTES_KEPT = 20_000
_NO_POINTS = np.zeros(0, POINT)
_decode_moves = msgspec.json.Decoder(dict[str, dict[str, GroupMove]]).decode


class GroupReader:
    """`groups` and `alerts` are replaced whole, so other threads need no lock. `stored` is the ledger."""

    def __init__(self, registry: Registry) -> None:
        self.store = GroupStore(registry.client, registry.keys.prefix)
        self.groups = Groups()
        self.alerts: tuple[GroupAlert, ...] = ()
        self.sequence, self.stored = 0, dict[str, StoredGroup]()
        self._registry = registry
        self._fingerprint: str | None = None
        self._points: dict[str, Rows] = {}
        self._noted: dict[str, Mapping[str, GroupMove]] = {}
        self._alerts_read_to = self._notes_read_to = b"0-0"

    def catch_up(self) -> Groups:
        if (fingerprint := self._registry.current_fingerprint()) != self._fingerprint:
            settings = engine_settings(self._registry.settings(fingerprint))[0] if fingerprint else Settings()
            self.groups, self._fingerprint = replace(self.groups, settings=settings), fingerprint
        if self.store.sequence() != self.sequence:
            self._read_ledger()
        if self.stored:
            self._read_notes()
        return self.groups

    def note_day_moves(self, alerts: Iterable[Alert]) -> None:
        """Store how far the groups of these alerts have moved that day, where no counted bar tells it.

        All readers take an alert's first note, so a message and the page agree, also afterwards.
        """
        wanted = [(it, group) for it in alerts for group in self._lacking(it)]
        if not wanted:
            return
        days = _MembersDays(self._registry, self.groups.settings, {it for _, g in wanted for it in g.symbols})
        moves: dict[str, dict[str, GroupMove]] = defaultdict(dict)
        for alert, group in wanted:
            if (found := days.move(group, alert)) is not None:
                moves[alert.id][group.name] = found
        if moves:
            entry = {"moves": msgspec.json.encode(moves), "version": 1}
            self._registry.client.xadd(self.store.keys.day_moves, entry, maxlen=_NOTES_KEPT)
            self._read_notes()

    def _lacking(self, alert: Alert) -> list[GroupSeries]:
        if alert.day_move is None or alert.id in self._noted:
            return []
        zone = find_zone(self.groups.settings.profile(alert.symbol).timezone)
        groups = self.groups.of_symbol(alert.symbol)
        return [it for it in groups if not (is_at_a_close(alert, it) and it.day_move(alert.ts, zone))]

    def _read_ledger(self) -> None:
        sequence, stored = self.store.ledger()
        self._points = {
            it.lineage: self.store.points(it, self._points.get(it.lineage, _NO_POINTS))[-_POINTS_KEPT:]
            for it in stored.values()
        }
        series = {
            name: GroupSeries(name, it.bar, it.symbols, self._points[it.lineage])
            for name, it in stored.items()
            if len(self._points[it.lineage])
        }
        if fresh := self.store.alerts_after(self._alerts_read_to):
            self.alerts = (*self.alerts, *(alert for _, alert in fresh if alert))[-_ALERTS_KEPT:]
            self._alerts_read_to = fresh[-1][0]
        self.groups = Groups(series, self.groups.settings, self._noted)
        self.sequence, self.stored = sequence, stored

    def _read_notes(self) -> None:
        entries = self._registry.client.xrange(self.store.keys.day_moves, b"(" + self._notes_read_to)
        for self._notes_read_to, fields in entries:
            with suppress(ValueError):
                for name, moves in _decode_moves(fields.get(b"moves", b"")).items():
                    self._noted.setdefault(name, moves)
        for name in list(islice(self._noted, max(len(self._noted) - 5 * _NOTES_KEPT, 0))):
            del self._noted[name]


class _MembersDays:
    """The members' last ticks, against the closes of their last days."""

    def __init__(self, registry: Registry, settings: Settings, symbols: Iterable[str]) -> None:
        self._settings, self._moves = settings, dict[tuple[str, int, bool], GroupMove | None]()
        names, by_partition = list(symbols), defaultdict(list)
        for name, location in zip(names, registry.client.hmget(registry.keys.locations, names), strict=True):
            if location is not None:
                by_partition[int(location)].append(name)
        self._places: dict[str, int] = {}
        columns = [np.zeros((4, 0))]
        for number, own in by_partition.items():
            screens = (
                PartitionReader(registry.client, registry.keys, number)
                .symbols(own, len(settings.bars))
                .screens
            )
            self._places |= {name: place for place, name in enumerate(own, len(self._places))}
            columns.append(self._columns(own, screens))
        self._today, self._so_far, self._last_day, self._last_move = np.hstack(columns)

    def _columns(self, names: Sequence[str], screens: Rows) -> Floats:
        day, zones = screens["day"], np.array([self._settings.profile(name).timezone for name in names])
        today, last_day = np.zeros((2, len(names)))
        for zone in set(zones.tolist()):
            today[zones == zone] = bar_periods(screens["newest"][zones == zone].clip(0), "1d", zone)
            last_day[zones == zone] = bar_periods(day["closed_at"][zones == zone].clip(0), "1d", zone)
        with np.errstate(all="ignore"):
            return np.array(
                [today, screens["price"] / day["close"] - 1, last_day, np.expm1(day["last_move"])]
            )

    def move(self, group: GroupSeries, alert: Alert) -> GroupMove | None:
        """On the alert's day. None unless half of those that have traded lately have a price of that day."""
        zone = self._settings.profile(alert.symbol).timezone
        day = int(bar_periods(np.array([to_milliseconds(alert.ts)]), "1d", zone)[0])
        key = group.name, day, kind_of(alert.kind).replayable
        if key not in self._moves:
            at = [self._places[name] for name in group.symbols if name in self._places]
            is_today, is_over = self._today[at] == day, self._last_day[at] == day
            moves = np.where(is_today, self._so_far[at], np.nan)
            # After hours, a tick's alert counts from that day's own close, and so must its group.
            moves = np.where(is_over & (key[2] | ~is_today), self._last_move[at], moves)
            known, lately = moves[np.isfinite(moves)], np.count_nonzero(self._today[at] > day - 5 * DAY)
            is_enough = len(known) > 1 and 2 * len(known) >= lately
            self._moves[key] = (float(known.clip(max=LARGEST_GAIN).mean()), len(known)) if is_enough else None
        return self._moves[key]
