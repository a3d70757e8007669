"""Counts the groups bar by bar, and publishes each broad move once."""

import logging
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.groups.breadth import MEMBER_BAR
from bubblewatch.engine.groups.context import Groups
from bubblewatch.engine.groups.group import Bars, Group
from bubblewatch.engine.groups.membership import ALL, members_of, slow_series, unmatched
from bubblewatch.engine.groups.records import GroupAlert
from bubblewatch.engine.numerics.periods import FOREVER, NEVER, to_milliseconds
from bubblewatch.engine.numerics.rows import Rows
from bubblewatch.engine.risk.books.market import default_bar
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.groups import StoredDefinitions, StoredGroup
from bubblewatch.schemas.sections.groups import GroupSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.feeds.history_marks import history_key
from bubblewatch.streaming.groups.closed_bars import Member, PartitionBars, Past, no_past
from bubblewatch.streaming.groups.quorum import Quorum
from bubblewatch.streaming.groups.reader import GroupReader
from bubblewatch.streaming.groups.store import brought_up_to, group_of
from bubblewatch.streaming.keeping.keeper import Keeper
from bubblewatch.streaming.lulls import LULLS
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.registry import Registry

log = logging.getLogger(__name__)
FORMING_SECONDS = 3.0  # without a new symbol, before a new group is counted: history comes a symbol at a time
_LONGEST_FORMING_SECONDS = 120.0
_NOTING_SECONDS = 1.0  # a note reads the last tick of every member


@dataclass(frozen=True)
class LoadedHistory:
    """What a host that loads history tells the keeper. Nothing is counted while it `is_loading`."""

    is_loading: Callable[[], bool] = lambda: False
    past: Past = no_past


class GroupKeeper(Keeper):
    """`groups`, `alerts` and `warnings` are replaced whole, so other threads need no lock.

    All keepers go by the `[groups]` of the last one that was started with any. Without `publishes` it only reads.
    """

    def __init__(self, settings: ServiceSettings, *, publishes: bool = True) -> None:
        super().__init__("groups", settings.redis)
        self.groups = Groups()
        self.alerts: tuple[GroupAlert, ...] = ()
        self.warnings: tuple[str, ...] = ()
        self.history = LoadedHistory()
        self._own = StoredDefinitions(settings.groups, tuple(settings.derived))
        self._publishes, self._has_defined = publishes, False
        self._reader: GroupReader | None = None
        self._counter: _Counter | None = None

    def leave(self, registry: Registry) -> None:
        """All that it has is in the ledger."""

    def catch_up(self, registry: Registry) -> None:
        reader = self._reader = self._reader or GroupReader(registry)
        reader.catch_up()  # first, so that a commit rests on nothing older
        try:
            if self._publishes and not self.history.is_loading() and registry.current_fingerprint():
                self._count(registry, reader)
        finally:
            self.groups, self.alerts, self.loaded = reader.groups, reader.alerts, True

    def _count(self, registry: Registry, reader: GroupReader) -> None:
        definitions, settings = self._definitions(reader), reader.groups.settings
        bar = definitions.groups.bar or default_bar(settings.bars)
        if bar not in settings.bars:
            raise InputError(f"groups.bar is {bar}, but the workers make bars of {', '.join(settings.bars)}")
        counter = self._counter
        if counter is None or counter.settings is not settings or counter.definitions != definitions:
            counter = self._counter = _Counter(registry, reader, settings, definitions, bar)
        try:
            counter.turn(self.history.past)
        except BaseException:
            self._counter = None  # it may be halfway, and the ledger says where to go on
            raise
        self.warnings = counter.warnings

    def _definitions(self, reader: GroupReader) -> StoredDefinitions:
        stored, own = reader.store.definitions(), self._own
        if stored is None or not self._has_defined:
            if stored is not None and own.groups == GroupSettings():
                own = StoredDefinitions(stored.groups, own.derived or stored.derived)
            if own != (stored or StoredDefinitions()):
                reader.store.define(own)
            stored, self._has_defined = own, True
        return stored


class _Counter:
    """A keeper's work under one set of settings and definitions."""

    def __init__(
        self,
        registry: Registry,
        reader: GroupReader,
        settings: Settings,
        definitions: StoredDefinitions,
        bar: str,
    ) -> None:
        self.settings, self.definitions = settings, definitions
        self.warnings: tuple[str, ...] = ()
        self._registry, self._reader, self._bar = registry, reader, bar
        self._partitions: dict[int, PartitionBars] = {}
        self._quorum = Quorum(registry, settings, bar)
        self._members: dict[str, Member] = {}
        self._membership: Mapping[str, list[str]] = {}
        self._symbols: list[frozenset[str]] = []
        self._symbols_changed_at = self._forming_since = time.monotonic()
        self._ledger: Mapping[str, StoredGroup] | None = None  # that `_members` go on from
        self._is_waiting = False
        self._noted_at: float | None = None

    def turn(self, past: Past) -> None:
        partitions, is_changed = self._follow_symbols()
        if is_changed or self._ledger is not self._reader.stored:
            is_changed = True
            self._follow_ledger(partitions)
        for partition in partitions:
            is_changed |= partition.follow_bars(self._members, past)
        if is_changed or self._is_waiting:
            self._count(partitions)
        if self._membership and time.monotonic() - (self._noted_at or -_NOTING_SECONDS) >= _NOTING_SECONDS:
            alerts = [alert for partition in partitions for alert in partition.take_alerts()]
            if self._noted_at:  # the prices of now say nothing of those from before the start
                self._reader.note_day_moves(alerts)
            self._noted_at = time.monotonic()

    def _follow_symbols(self) -> tuple[list[PartitionBars], bool]:
        self._partitions = {
            number: self._partitions.get(number)
            or PartitionBars(self._registry, number, self.settings, self._bar)
            for number in self._registry.partitions()
        }
        partitions = list(self._partitions.values())
        for partition in partitions:
            partition.follow_symbols()
        if (symbols := [it.symbols for it in partitions]) == self._symbols:
            return partitions, False
        given, now = self.definitions.groups.members or {}, time.monotonic()
        spacings = {symbol: spacing for it in partitions for symbol, spacing in it.spacings.items()}
        apart = slow_series(spacings).union(self.definitions.derived)
        membership = members_of(given, spacings, self.settings, apart)
        if membership.keys() - self._membership.keys():
            self._forming_since = now
        self._membership, self._symbols, self._symbols_changed_at = membership, symbols, now
        self.warnings = tuple(unmatched(given, membership))
        return partitions, True

    def _group(self, name: str) -> tuple[StoredGroup | None, Group]:
        stored, symbols = self._reader.stored.get(name), self._membership[name]
        if stored is None or stored.bar != self._bar:
            return None, Group.new(name, self._bar, symbols)
        group = group_of(stored)
        if group.symbols != symbols:
            group.set_symbols(symbols)
        return stored, group

    def _follow_ledger(self, partitions: Sequence[PartitionBars]) -> None:
        """Let go of the bars that all of a symbol's groups have counted, and ask again for any that one lacks."""
        since: dict[str, int] = {}
        for _, group in map(self._group, self._membership):
            for symbol, ts in zip(group.symbols, group.members["ts"].tolist(), strict=True):
                since[symbol] = min(ts, since.get(symbol, FOREVER))
        self._quorum.forget(self._members.keys() - since.keys())
        members, unread = {}, []
        for symbol, ts in since.items():
            member = self._members.get(symbol)
            if member is None or ts < member.since:
                member = Member(ts)
                unread.append(symbol)
            elif ts >= member.ts:
                member.since, member.pending = ts, b""
            elif ts > member.since:
                bars = np.frombuffer(member.pending, MEMBER_BAR)
                member.since, member.pending = ts, bars[bars["ts"] > ts].tobytes()
            members[symbol] = member
        for partition in partitions:
            partition.mark_stale(unread)
        self._members, self._ledger = members, self._reader.stored

    def _count(self, partitions: Sequence[PartitionBars]) -> None:
        reader, now = self._reader, time.monotonic()
        is_forming = now - self._symbols_changed_at < FORMING_SECONDS
        is_forming &= now - self._forming_since < _LONGEST_FORMING_SECONDS
        pending = cache(
            lambda: Bars.of({name: it.pending for name, it in self._members.items() if it.pending})
        )
        after, alerts, points, self._is_waiting = [], list[GroupAlert](), dict[str, Rows](), False
        for name in self._membership:
            stored, group = self._group(name)
            if stored is None and is_forming:
                self._is_waiting = True
                continue
            stored = stored or self._formed(group)
            if (until := self._reached(group, partitions)) > group.state["period"][0]:
                points[stored.lineage], raised = group.advance(pending(), self.settings, until)
                history_until = max(stored.history_until, self._loaded_until(group)) if raised else NEVER
                alerts += [replace(it, from_history=to_milliseconds(it.ts) <= history_until) for it in raised]
            after.append(brought_up_to(stored, group))
        # One whose members are away for a moment, as while they are trained again, keeps its past.
        defined = {*(self.definitions.groups.members or ()), ALL} - {it.name for it in after}
        after += [it for it in reader.stored.values() if it.name in defined and it.bar == self._bar]
        if after == (before := list(reader.stored.values())):
            return
        if reader.store.commit(reader.sequence, after, sorted(alerts, key=lambda it: it.ts), points):
            LULLS.stir()
            for lineage in {it.lineage for it in before} - {it.lineage for it in after}:
                reader.store.forget_points(lineage)
            for alert in (it for it in alerts if not it.from_history):
                log.info("%s", alert.message)
        reader.catch_up()

    def _formed(self, group: Group) -> StoredGroup:
        newest = max(self._members[symbol].ts for symbol in group.symbols)
        return StoredGroup(group.name, group.bar, uuid.uuid4().hex, [], b"", b"", newest)

    def _reached(self, group: Group, partitions: Sequence[PartitionBars]) -> int:
        """Those are expected who still count, or who have a bar that has not been counted."""
        rows = zip(group.symbols, group.counted.tolist(), group.members["ts"].tolist(), strict=True)
        expected = {
            symbol: member
            for symbol, counts, taken in rows
            if (member := self._members[symbol]).ts > (NEVER if counts else taken)
        }
        until, is_waiting = self._quorum.reached(
            expected, partitions, self.definitions.groups.patience_seconds
        )
        self._is_waiting |= is_waiting
        return until

    def _loaded_until(self, group: Group) -> int:
        """The time up to which most members' bars were loaded as history."""
        fields = [track_field(self._bar, symbol) for symbol in group.symbols]
        marks = self._registry.client.hmget(history_key(self._registry.keys.prefix), fields)
        return sorted(NEVER if it is None else int(it) for it in marks)[(len(marks) - 1) // 2]
