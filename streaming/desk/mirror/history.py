"""The partitions' streams of alerts in memory, and a position in all of them at once."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from heapq import merge
from itertools import islice
from operator import attrgetter
from typing import NamedTuple, Self

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.kinds import kinds
from bubblewatch.schemas.alerts import Alert

EVENTS = frozenset(kinds(phase="event", subject="symbol"))
_PLACE = re.compile(r"([0-9]{1,9}):([0-9]{1,20}-[0-9]{1,20})")


class EntryId(NamedTuple):
    """Of an entry in a Redis stream. They only rise, also when a stream is deleted and begun again."""

    milliseconds: int = 0
    sequence: int = 0

    @classmethod
    def parse(cls, text: str | bytes) -> Self:
        return cls(*map(int, (text if isinstance(text, str) else text.decode()).split("-")))

    def just_before(self) -> "EntryId":
        if self.sequence:
            return EntryId(self.milliseconds, self.sequence - 1)
        return EntryId(self.milliseconds - 1, 2**64 - 1)

    def __str__(self) -> str:
        return f"{self.milliseconds}-{self.sequence}"


Cursor = dict[int, EntryId]
"""The last entry seen of each partition. A partition that it leaves out is read from its beginning."""


def format_cursor(cursor: Cursor) -> str:
    return ",".join(["v1", *(f"{partition}:{entry}" for partition, entry in sorted(cursor.items()))])


def parse_cursor(text: str) -> Cursor:
    version, *parts = text.split(",")
    places = [found for part in parts if (found := _PLACE.fullmatch(part))]
    if version != "v1" or len(places) != len(parts):
        raise InputError("to resume, give the `id` of an event of this stream, such as v1,0:1700000000000-0")
    return {int(place[1]): EntryId.parse(place[2]) for place in places}


@dataclass
class _Log:
    ids: list[EntryId] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    # An entry no older than the newest one that is gone; None while none is.
    dropped_until: EntryId | None = None


class StoredAlerts:
    """Holds what Redis holds, no more. Not thread-safe: the mirror's lock guards it.

    `stirred` gathers by symbol the episodes' alerts that have come or gone, for whoever empties it.
    """

    def __init__(self) -> None:
        self.stirred: dict[str, list[Alert]] = {}
        self._logs: dict[int, _Log] = {}
        self.latest_events: dict[str, Alert] = {}  # by symbol: its last alert of one moment, such as a shock
        self._by_symbol: dict[str, dict[str, Alert]] = {}
        self._stored_at: dict[str, int] = {}
        self._newest_first: list[Alert] | None = None

    def extend(self, partition: int, entries: list[tuple[EntryId, Alert]]) -> None:
        log = self._logs.setdefault(partition, _Log())
        for entry, alert in entries:
            log.ids.append(entry)
            log.alerts.append(alert)
            self._by_symbol.setdefault(alert.symbol, {})[alert.id] = alert
            self._stored_at.setdefault(alert.id, entry.milliseconds)
            if alert.kind in EVENTS:
                self.latest_events[alert.symbol] = alert
            self._stir(alert)
            self._newest_first = None

    def trim(self, partition: int, oldest: EntryId, *, unseen: bool) -> None:
        """Drop what is before `oldest`. With `unseen`, entries left Redis that were never read."""
        log = self._logs.setdefault(partition, _Log())
        count = bisect_left(log.ids, oldest)
        if unseen:
            log.dropped_until = oldest.just_before()
        elif count:
            log.dropped_until = log.ids[count - 1]
        self._forget(log.alerts[:count])
        del log.ids[:count], log.alerts[:count]

    def clear(self, partition: int) -> None:
        self._forget(self._logs.pop(partition, _Log()).alerts)

    def newest_first(self) -> list[Alert]:
        """By the time of their bars. A new list after every change, so it may be read without the lock."""
        if self._newest_first is None:
            alerts = [alert for _, log in sorted(self._logs.items()) for alert in log.alerts]
            self._newest_first = sorted(alerts, key=attrgetter("ts"))[::-1]
        return self._newest_first

    def of_symbol(self, symbol: str) -> dict[str, Alert]:
        """By id, in the order in which they were stored."""
        return self._by_symbol.get(symbol, {})

    def stored_at(self, alert: str) -> int | None:
        """When a worker stored the alert of that id, in milliseconds by the clock of Redis."""
        return self._stored_at.get(alert)

    def end(self) -> Cursor:
        return {partition: log.ids[-1] for partition, log in self._logs.items() if log.ids}

    def gaps(self, cursor: Mapping[int, EntryId]) -> Cursor:
        """The partitions that may have dropped entries after this cursor, and where to go on in each."""
        return {
            partition: log.dropped_until
            for partition, log in self._logs.items()
            if log.dropped_until is not None and cursor.get(partition, EntryId()) < log.dropped_until
        }

    def after(self, cursor: Mapping[int, EntryId], limit: int) -> list[tuple[EntryId, int, Alert]]:
        """The next entries with their partitions, in the order in which they were stored."""

        def unread(partition: int, log: _Log) -> Iterator[tuple[EntryId, int, Alert]]:
            first = bisect_right(log.ids, cursor.get(partition, EntryId()))
            return ((log.ids[i], partition, log.alerts[i]) for i in range(first, len(log.ids)))

        return list(islice(merge(*(unread(*item) for item in self._logs.items())), limit))

    def _stir(self, alert: Alert) -> None:
        if alert.episode is not None:
            self.stirred.setdefault(alert.symbol, []).append(alert)

    def _forget(self, alerts: list[Alert]) -> None:
        for alert in alerts:
            if self.of_symbol(alert.symbol).get(alert.id) is alert:
                del self._by_symbol[alert.symbol][alert.id]
                self._stored_at.pop(alert.id, None)
                if self.latest_events.get(alert.symbol) is alert:
                    del self.latest_events[alert.symbol]
                self._stir(alert)
            self._newest_first = None
