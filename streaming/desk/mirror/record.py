"""The record in memory: the audit trail with the case work, and what the archive says of each alert."""

import logging
import threading
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from bubblewatch.streaming.notify.cases import is_case_work, thread_of
from bubblewatch.streaming.notify.delivery_log import Delivery, DeliveryLog
from bubblewatch.streaming.record import (
    AUDIT,
    BOOK_ALERTS,
    DELIVERIES,
    RAISED,
    BookAlertRow,
    Dataset,
    Row,
    read_book_alerts,
)
from bubblewatch.streaming.state.audit import Decision, audit_keys, read_decisions
from bubblewatch.streaming.state.raised import Raised

log = logging.getLogger(__name__)


class AuditRecord:
    """Any thread may use it. What is in both Redis and the archive counts once."""

    def __init__(self, prefix: str) -> None:
        self._lock, self._reading = threading.Lock(), threading.Lock()
        self._read_to = dict.fromkeys(audit_keys(prefix), "0-0")
        self._prefix, self._books_read_to = prefix, "0-0"
        self._book_alerts: dict[str, BookAlertRow] = {}
        self._files: dict[Path, tuple[int, int]] = {}
        self._trail: dict[Decision, None] = {}
        self._case_work: dict[str, list[Decision]] = {}
        self._raised: dict[str, Raised] = {}
        self._deliveries, self._archived_deliveries = DeliveryLog(prefix), dict[str, tuple[Delivery, ...]]()

    def catch_up(self, client: Any) -> None:
        with self._reading:
            for key, after in self._read_to.items():
                if entries := list(read_decisions(client, key, after)):
                    self._add(decision for _, decision in entries)
                    self._read_to[key] = entries[-1][0]
            for entry, row in read_book_alerts(client, self._prefix, self._books_read_to):
                self._book_alerts.setdefault(row.id, row)
                self._books_read_to = entry
        self._deliveries.catch_up(client)

    def read_archive(self, archive: Path) -> None:
        """The files that have changed since the last call. For one thread at a time."""
        self._add(list(self._changed(AUDIT, archive)))
        for alert in self._changed(RAISED, archive):
            self._raised.setdefault(alert.id, alert)
        for row in self._changed(BOOK_ALERTS, archive):
            self._book_alerts.setdefault(row.id, row)
        for delivery in self._changed(DELIVERIES, archive):
            known = self._archived_deliveries.get(delivery.alert, ())
            self._archived_deliveries[delivery.alert] = _each_once((*known, delivery))

    def trail(self) -> list[Decision]:
        """Newest first."""
        with self._lock:
            entries = list(self._trail)
        return sorted(entries, key=lambda it: it.at, reverse=True)

    def thread(self, symbol: str, episodes: Collection[str | None] | None = None) -> list[Decision]:
        """Oldest first: all of the symbol's, or those on these episodes. None stands for the symbol itself."""
        with self._lock:
            own = list(self._case_work.get(symbol, ()))
        return thread_of(it for it in own if episodes is None or it.episode in episodes)

    def raised(self, alert: str) -> Raised | None:
        """If it has been archived."""
        return self._raised.get(alert)

    def book_alerts(self) -> dict[str, BookAlertRow]:
        """By id."""
        return self._book_alerts.copy()

    def deliveries(self, alert: str) -> tuple[Delivery, ...]:
        """Oldest first."""
        return _each_once((*self._archived_deliveries.get(alert, ()), *self._deliveries.of(alert)))

    def _add(self, decisions: Iterable[Decision]) -> None:
        with self._lock:
            for decision in (it for it in decisions if it not in self._trail):
                self._trail[decision] = None
                if is_case_work(decision):
                    self._case_work.setdefault(decision.symbol, []).append(decision)

    def _changed(self, dataset: Dataset[Row], archive: Path) -> Iterator[Row]:
        for path in dataset.files(archive):
            try:
                facts = path.stat()
                if self._files.get(path) != (state := (facts.st_mtime_ns, facts.st_size)):
                    self._files[path] = state
                    yield from dataset.read(path)
            except OSError as error:
                log.warning("Part of the record is left out: %s", error)


def _each_once(deliveries: Iterable[Delivery]) -> tuple[Delivery, ...]:
    first: dict[tuple[str, str], Delivery] = {}
    for delivery in deliveries:
        first.setdefault((delivery.destination, delivery.outcome), delivery)
    return tuple(first.values())
