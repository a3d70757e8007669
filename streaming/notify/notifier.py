"""Gathers alerts, and delivers each to each of its destinations once."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime

from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.sections.notify import NotifySettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.books.store import BookStore, describe_held
from bubblewatch.streaming.connections import REDIS_ERRORS, redis_client
from bubblewatch.streaming.feeds.source_status import source_statuses
from bubblewatch.streaming.notify.alert_streams import AlertStreams, AnyAlert, Place
from bubblewatch.streaming.notify.bookmark import Bookmark, Progress, TakenOverError
from bubblewatch.streaming.notify.decisions import DecisionStore
from bubblewatch.streaming.notify.delivery_status import DeliveryStatus, Failure
from bubblewatch.streaming.notify.destinations import PATIENCE_SECONDS, DeliveryError, Destination
from bubblewatch.streaming.notify.messages import Message, Writer, subject
from bubblewatch.streaming.notify.source_outages import SourceOutages
from bubblewatch.streaming.state.registry import Registry, engine_settings

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS = 1.0
_LONGEST_RETRY_SECONDS = 60.0
_TURN_SECONDS = 0.1
_HEARTBEAT_SECONDS = 1.0
_HOLD_SECONDS = 5.0
_SHUTDOWN_SECONDS = 20.0
_BURST_STRETCH = 6  # while a market is moving, a lull must be this many times as long
_MINUTE = 60.0
_FAILURES_KEPT = 10
_MOST_WAITING = 100_000


class Courier:
    """Serves one destination. The streams are its queue: the stored place moves only past what was delivered.

    A message is noted as sent before it goes, and the note is taken back if it fails. So a kill in between
    repeats nothing, and the next notifier reports the message as unconfirmed.
    """

    def __init__(
        self,
        destination: Destination,
        registry: Registry,
        settings: NotifySettings,
        desk_url: str,
        holder: str | None = None,
    ) -> None:
        client, prefix = registry.client, registry.keys.prefix
        self.status = DeliveryStatus(destination.name, datetime.now(UTC))
        self._destination, self._settings, self._desk_url = destination, settings, desk_url
        self._streams, self._bookmark = (
            AlertStreams(registry),
            Bookmark(client, prefix, destination.id, holder),
        )
        self._decisions, self._books = DecisionStore(client, prefix), BookStore(client, prefix)
        self._registry, self._outages = registry, SourceOutages()
        self._progress: Progress | None = None  # None unless this notifier holds the destination
        self._read_to: Place = {}
        self._waiting: list[AnyAlert] = []
        self._notices: list[tuple[str, str]] = []
        self._first_at = self._last_at = self._stored_at = self._retry_at = 0.0
        self._digest_at, self._retry_seconds = -_MINUTE, FIRST_RETRY_SECONDS
        self._sent_at: deque[float] = deque(maxlen=settings.messages_a_minute)

    def run(self, stop: threading.Event) -> None:
        complaint = ""
        while not stop.wait(_HEARTBEAT_SECONDS if complaint else _TURN_SECONDS):
            try:
                self.turn(time.monotonic())
                complaint = ""
            except Exception as error:  # whatever it is, people must go on being told
                if complaint != (complaint := repr(error)):
                    is_bug = not isinstance(error, (*REDIS_ERRORS, ValueError))
                    log.error("nothing can be sent to %s: %s", self.status.name, error, exc_info=is_bug)
        with suppress(TakenOverError, *REDIS_ERRORS):
            self._store(self._progress, hold=0)

    def turn(self, now: float) -> None:
        if self._progress is None and not self.claim():
            return
        try:
            self._read(now)
            if self._is_due(now):
                self._deliver(now)
            if now - self._stored_at >= _HEARTBEAT_SECONDS:
                self._store(self._progress)
                self._stored_at = now
                if self._destination.takes_all_symbols:
                    statuses = source_statuses(self._registry.client, self._registry.keys.prefix)
                    self._notices += self._outages.news(statuses, now)
        except TakenOverError:
            log.warning("another notifier has taken over %s", self.status.name)
            self._progress = None

    def claim(self) -> bool:
        """Take the destination, unless another notifier has it."""
        if (stored := self._bookmark.claim(_HOLD_SECONDS)) is None:
            return False
        progress, self.status = stored[0] or Progress(self._streams.ends()), stored[1] or self.status
        self.status.name, self.status.state = self._destination.name, "ok"
        self._waiting, self._notices, self._read_to = [], [], progress.place
        if progress.in_flight is not None:
            self._note_failure(progress.in_flight, "unconfirmed: the notifier was killed while sending it")
            self._notices.append(
                ("restarted", "Its last message may not have reached you. The desk lists it.")
            )
        if self._streams.has_lost(progress.place):
            self._note_failure("older alerts", "Redis dropped them before they could be sent")
            self._notices.append(
                ("alerts were missed", "It was stopped for too long to tell you of them all.")
            )
        self._progress = Progress(progress.place, progress.done)
        self._store(self._progress)
        return True

    def _read(self, now: float) -> None:
        assert self._progress is not None
        if len(self._waiting) >= _MOST_WAITING:
            return
        alerts, place = self._streams.read(self._read_to)
        if alerts := self._wanted([alert for alert in alerts if alert.id not in self._progress.done]):
            self._first_at, self._last_at = self._first_at if self._waiting else now, now
            self._waiting += alerts
        self._read_to = place
        if not self._waiting:
            self._progress = Progress(place)

    def _wanted(self, alerts: list[AnyAlert]) -> list[AnyAlert]:
        if not alerts:
            return []
        decisions = self._decisions.current()
        return [alert for alert in alerts if self._destination.wants(alert, decisions)]

    def _is_due(self, now: float) -> bool:
        if not (self._waiting or self._notices) or now < self._retry_at:
            return False
        if len(self._sent_at) == self._sent_at.maxlen and now - self._sent_at[0] < _MINUTE:
            return False
        is_burst = len(set(map(subject, self._waiting))) >= self._settings.digest_from
        stretch = _BURST_STRETCH if is_burst or now - self._digest_at < _MINUTE else 1
        return (
            now - self._last_at >= stretch * self._settings.gather_seconds or now - self._first_at >= _MINUTE
        )

    def _deliver(self, now: float) -> None:
        self._waiting = self._wanted(self._waiting)  # someone may have acknowledged one meanwhile
        subjects = set(map(subject, self._waiting))
        writer = self._writer({name for is_symbol, name in subjects if is_symbol})
        try:
            for message in writer.compose(self._waiting):
                self._send(message, now)
            while self._notices:
                self._send(writer.notice(*self._notices[0]), now)
                del self._notices[0]
        except DeliveryError:
            self._retry_at = now + self._retry_seconds
            self._retry_seconds = min(2 * self._retry_seconds, _LONGEST_RETRY_SECONDS)
            return
        self._digest_at = now if len(subjects) >= self._settings.digest_from else self._digest_at

    def _writer(self, symbols: set[str]) -> Writer:
        positions, stored = self._books.held(), self._registry.current_settings()
        settings = engine_settings(stored)[0] if stored else Settings()
        return Writer(
            self._desk_url,
            self._settings.digest_from,
            self._decisions.current().watchlist,
            {symbol: describe_held(positions[symbol]) for symbol in symbols if symbol in positions},
            lambda symbol: settings.profile(symbol).levels,
        )

    def _send(self, message: Message, now: float) -> None:
        assert self._progress is not None
        left = [alert for alert in self._waiting if alert.id not in message.alerts]
        after = (
            Progress(self._progress.place, self._progress.done | message.alerts)
            if left
            else Progress(self._read_to)
        )
        self._store(Progress(after.place, after.done, message.title), hold=PATIENCE_SECONDS + _HOLD_SECONDS)
        try:
            self._destination.send(message)
        except DeliveryError as error:
            self.status.state = "failing"
            self._note_failure(message.title, str(error))
            self._store(self._progress)
            raise
        self._progress, self._waiting, self._retry_seconds = after, left, FIRST_RETRY_SECONDS
        self._sent_at.append(now)
        self.status.state, self.status.last_sent_at = "ok", datetime.now(UTC)
        self.status.sent += 1
        self._store(after)

    def _note_failure(self, title: str, reason: str) -> None:
        log.warning("a message to %s (%s) was not delivered: %s", self.status.name, title, reason)
        self.status.failed += 1
        self.status.failures = [Failure(datetime.now(UTC), title, reason), *self.status.failures][
            :_FAILURES_KEPT
        ]

    def _store(self, progress: Progress | None, hold: float = _HOLD_SECONDS) -> None:
        if progress is not None:
            self.status.waiting, self.status.updated_at = len(self._waiting), datetime.now(UTC)
            self._bookmark.store(progress, self.status, hold)


@contextmanager
def notifying(
    destinations: Sequence[Destination], settings: ServiceSettings, desk_url: str, holder: str | None = None
) -> Iterator[list[Courier]]:
    """A thread for each destination, so that one that is down holds up no other.

    A destination that is new gets the alerts stored from now on; one seen before goes on where it was.
    """
    stop, desk_url = threading.Event(), f"{(settings.notify.desk_url or desk_url).rstrip('/')}/"
    with closing(redis_client(settings.redis)) as client:
        registry = Registry(client, settings.redis.prefix)
        couriers = [Courier(it, registry, settings.notify, desk_url, holder) for it in destinations]
        threads = [
            threading.Thread(target=it.run, args=(stop,), name="notify", daemon=True) for it in couriers
        ]
        for courier, thread in zip(couriers, threads, strict=True):
            with suppress(*REDIS_ERRORS):  # its thread will say so, and go on trying
                courier.claim()
            thread.start()
        try:
            yield couriers
        finally:
            stop.set()
            for thread in threads:
                thread.join(_SHUTDOWN_SECONDS)
