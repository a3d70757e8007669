"""Gathers alerts, and delivers each to each of its destinations once."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.sections.notify import NotifySettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import REDIS_ERRORS, redis_client
from bubblewatch.streaming.feeds.source_status import source_statuses
from bubblewatch.streaming.lulls import LULLS
from bubblewatch.streaming.notify.alert_streams import AlertStreams, News
from bubblewatch.streaming.notify.backlog import Backlog
from bubblewatch.streaming.notify.bookmark import Bookmark, Progress, TakenOverError
from bubblewatch.streaming.notify.decisions import Decisions, DecisionStore
from bubblewatch.streaming.notify.delivery_status import DeliveryStatus, Failure, trouble_of
from bubblewatch.streaming.notify.destinations import Destination
from bubblewatch.streaming.notify.drafts import Draft, Drafter
from bubblewatch.streaming.notify.failures import DeliveryError
from bubblewatch.streaming.notify.messages import Writer, group_subject, subject
from bubblewatch.streaming.notify.repeats import Told
from bubblewatch.streaming.notify.source_outages import SourceOutages
from bubblewatch.streaming.notify.symbol_facts import FactsReader
from bubblewatch.streaming.state.format import StateError
from bubblewatch.streaming.state.notices import Notice
from bubblewatch.streaming.state.registry import Registry

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS = 1.0
_LONGEST_RETRY_SECONDS = 60.0
_UNANSWERED_TRIES = 2
_TURN_SECONDS = 0.1
_HEARTBEAT_SECONDS = 1.0
_HOLD_SECONDS = 5.0
_SHUTDOWN_SECONDS = 20.0
_BURST_STRETCH = 6  # while a market is moving, a lull must be this many times as long
_MINUTE = 60.0
_FAILURES_KEPT = 10
_MOST_WAITING = 100_000


class Notifier:
    """Serves one destination. The streams are its queue: the stored place moves only past what is dealt with.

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
        clock: Callable[[], datetime] = lambda: datetime.now(UTC),
    ) -> None:
        client, prefix = registry.client, registry.keys.prefix
        self.status = DeliveryStatus(destination.name, datetime.now(UTC))
        self._destination, self._settings, self._desk_url = destination, settings, desk_url
        self._registry, self._clock = registry, clock
        self._streams = AlertStreams(registry)
        self._bookmark = Bookmark(client, prefix, destination.id, holder)
        self._decisions = DecisionStore(client, prefix)
        self._facts = FactsReader(registry, destination.follows)
        self._outages = SourceOutages()
        self._holds = False  # whether this notifier has the destination
        self._backlog = Backlog(destination.name, Progress({}), clock)
        self._told: dict[str, Told] = {}  # changes that are not stored yet
        self._first_at = self._last_at = self._stored_at = self._retry_at = 0.0
        self._digest_at, self._retry_seconds = -_MINUTE, FIRST_RETRY_SECONDS
        self._sent_at: deque[float] = deque(maxlen=settings.messages_a_minute)
        self._unanswered = 0  # tries of the message in hand
        self._unconfirmed = 0  # messages given up since the last that was confirmed
        self._is_content_refused = False

    def run(self, stop: threading.Event) -> None:
        complaint = ""
        while not self._pause(stop, _HEARTBEAT_SECONDS if complaint else _TURN_SECONDS):
            try:
                self.turn(time.monotonic())
                complaint = ""
            except Exception as error:  # whatever it is, people must go on being told
                if complaint != (complaint := repr(error)):
                    is_bug = not isinstance(error, (*REDIS_ERRORS, ValueError))
                    log.error("nothing can be sent to %s: %s", self.status.name, error, exc_info=is_bug)
        with suppress(TakenOverError, *REDIS_ERRORS):
            if self._holds:
                self._store(hold=0)

    def _pause(self, stop: threading.Event, seconds: float) -> bool:
        is_sending = self._backlog.waiting and time.monotonic() + _HEARTBEAT_SECONDS >= self._retry_at
        return stop.wait(seconds) if is_sending else LULLS.pause(stop, seconds)

    def turn(self, now: float) -> None:
        if not self._holds and not self.claim():
            return
        try:
            self._read(now)
            if self._is_due(now):
                self._deliver(now)
            if now - self._stored_at >= _HEARTBEAT_SECONDS:
                statuses = source_statuses(self._registry.client, self._registry.keys.prefix)
                self._backlog.add(Notice(*it) for it in self._outages.news(statuses, now))
                self._screen(self._backlog.pending)
                self._store()
                self._stored_at = now
        except TakenOverError:
            log.warning("another notifier has taken over %s", self.status.name)
            self._holds = False

    def claim(self) -> bool:
        """Take the destination, unless another notifier has it."""
        if (stored := self._bookmark.claim(_HOLD_SECONDS)) is None:
            return False
        progress, self.status = stored[0] or Progress(self._streams.ends()), stored[1] or self.status
        self.status.name, self.status.next_try_at = self._destination.name, None
        self._backlog, self._told = Backlog(self.status.name, progress, self._clock), {}
        if progress.in_flight is not None:
            reason = "the notifier was killed while sending it"
            self._note_failure(progress.in_flight, f"unconfirmed: {reason}")
            self._backlog.note(progress.in_flight_alerts, "unconfirmed", reason, progress.in_flight)
            self._tell("restarted", "Its last message may not have reached you. The desk lists it.")
        if self._streams.has_lost(progress.place):
            self._note_failure("older alerts", "Redis dropped them before they could be sent")
            self._tell("alerts were missed", "It was stopped for too long to tell you of them all.")
        self._holds = True
        self._store()
        return True

    def _tell(self, title: str, text: str) -> None:
        """Of this destination's own deliveries, so whatever its routes are for."""
        self._backlog.add([Notice(title, text, about_delivery=True)])

    def _read(self, now: float) -> None:
        backlog = self._backlog
        if len(backlog.pending) >= _MOST_WAITING:
            return
        read = self._streams.read_all(backlog.read_to)
        was_idle, fresh = not backlog.waiting, backlog.take(read)
        if fresh.unreadable:
            self._tell(
                "an alert could not be read", "A newer release may have raised it: upgrade the notifier."
            )
        self._screen(fresh.news)
        if any(backlog.is_waiting(it) for it in fresh.news):
            self._first_at, self._last_at = now if was_idle else self._first_at, now

    def _screen(self, items: Sequence[News]) -> Decisions:
        """Settle what is not to be sent, and hold what is to be sent later. Someone may decide at any time."""
        decisions, now = self._read_decisions() if items else Decisions(), self._clock()
        for news in items:
            refusal = self._destination.refusal(news, decisions, now)
            if refusal is None or refusal.outcome == "quiet_hours":
                self._backlog.hold(news, refusal is not None)
            else:
                self._backlog.settle([news], *refusal)
        return decisions

    def _read_decisions(self) -> Decisions:
        """If they are damaged or of a later format, too many messages are better than none. The desk says so."""
        try:
            return self._decisions.current()
        except StateError:
            return Decisions()

    def _is_due(self, now: float) -> bool:
        if now < self._retry_at or not (waiting := self._backlog.waiting):
            return False
        if len(self._sent_at) == self._sent_at.maxlen and now - self._sent_at[0] < _MINUTE:
            return False
        is_burst = len(set(map(subject, waiting))) >= self._settings.digest_from
        stretch = _BURST_STRETCH if is_burst or now - self._digest_at < _MINUTE else 1
        return (
            now - self._last_at >= stretch * self._settings.gather_seconds or now - self._first_at >= _MINUTE
        )

    def _deliver(self, now: float) -> None:
        groups = self._facts.groups(it for it in self._backlog.waiting if isinstance(it, Alert))
        if broad := [group_subject(name) for name, it in groups.series.items() if it.broad]:
            self._read(now)  # a move's opening is stored with it, and must go with its members' alerts
        destination, decisions = self._destination, self._screen(self._backlog.pending)
        subjects = set(map(subject, self._backlog.waiting))
        facts = self._facts.for_a_round(decisions.watchlist)
        drafter = Drafter(
            Writer(self._desk_url, facts, self._clock(), groups),
            self._bookmark.told(subjects.union(broad)) | self._told,
            self._settings.digest_from,
            destination.service.pages,
            lambda alert: destination.wants_repeats_of(alert, decisions),
            destination.follows,
        )
        # What breaks the quiet takes along what was held about the same symbol or book.
        drafts = drafter.drafts([it for it in self._backlog.pending if subject(it) in subjects])
        for news, refusal in drafter.refused:
            self._backlog.settle([news], *refusal)
        for draft in drafts:
            if not self._send(draft, drafter, now):
                return
            self._digest_at = now if len(draft.bundles) > 1 or draft.folded else self._digest_at

    def _send(self, draft: Draft, drafter: Drafter, now: float) -> bool:
        message, service, started = draft.message, self._destination.service, time.monotonic()
        # One message that a service will not take must not hold up all the others.
        if self._is_content_refused:
            message = replace(message, body="The desk has the rest.")
        self._store(
            self._backlog.while_sending(draft.items, message.title), service.patience_seconds + _HOLD_SECONDS
        )
        try:
            service.send(message)
        except DeliveryError as error:
            self._fail(draft, error, now + time.monotonic() - started)
            return False
        for news in draft.items:
            self._backlog.settle([news], draft.outcome(news), title=message.title)
        self._told |= drafter.note_sent(draft)
        self._sent_at.append(now)
        self._retry_seconds = FIRST_RETRY_SECONDS
        self._unanswered = 0
        self._is_content_refused = False
        self.status.last_sent_at = datetime.now(UTC)
        self.status.next_try_at = None
        self.status.sent += 1
        self.status.unconfirmed = False
        if self._unconfirmed:
            self._tell(
                "messages may be missing", f"{self._unconfirmed:,} got no answer. The desk lists them."
            )
            self._unconfirmed = 0
        self._store()
        return True

    def _fail(self, draft: Draft, error: DeliveryError, now: float) -> None:
        """A message that is taken and not answered may have arrived each time, so it is not sent for ever."""
        title = draft.message.title
        self._unanswered += error.unanswered
        self._is_content_refused = error.content_refused and not self._is_content_refused
        if self._unanswered >= _UNANSWERED_TRIES:
            self._backlog.settle(draft.items, "unconfirmed", str(error), title)
            self._unconfirmed += not all(isinstance(it, Notice) and it.about_delivery for it in draft.items)
            self._unanswered = 0
            self.status.unconfirmed = True
            self.status.next_try_at = None
        else:
            self._backlog.note_once(draft.items, "failed", str(error), title)
            pause = max(self._retry_seconds, error.retry_after)
            self._retry_at = now + pause
            self._retry_seconds = min(2 * self._retry_seconds, _LONGEST_RETRY_SECONDS)
            self.status.next_try_at = datetime.now(UTC) + timedelta(seconds=pause)
        self._note_failure(title, str(error), error.advice)
        self._store()

    def _note_failure(self, title: str, reason: str, advice: str = "") -> None:
        status, failure = self.status, Failure(datetime.now(UTC), title, reason, advice)
        status.failed += 1
        status.failures = [failure, *status.failures[: _FAILURES_KEPT - 1]]
        self._update_status()
        trouble = trouble_of(status.seen_at(failure.at))
        log.warning("%s", trouble or f"A message to {status.name} ({title}) was not delivered: {reason}")

    def _update_status(self) -> None:
        """It is failing only while something waits for another try."""
        status = self.status
        status.updated_at = datetime.now(UTC)
        status.waiting = len(self._backlog.waiting)
        status.held = len(self._backlog.pending) - status.waiting
        if not status.waiting and status.next_try_at and status.next_try_at <= status.updated_at:
            status.next_try_at, self._unanswered = None, 0
        status.state = "failing" if status.waiting and status.next_try_at else "ok"

    def _store(self, progress: Progress | None = None, hold: float = _HOLD_SECONDS) -> None:
        backlog, status = self._backlog, self.status
        self._update_status()
        self._bookmark.store(progress or backlog.progress(), status, hold, backlog.deliveries, self._told)
        backlog.deliveries, self._told = [], {}


@contextmanager
def notifying(
    destinations: Iterable[Destination], settings: ServiceSettings, desk_url: str, holder: str | None = None
) -> Iterator[list[Notifier]]:
    """A thread for each destination, so that one that is down holds up no other.

    A destination that is new gets the alerts stored from now on; one seen before goes on where it was.
    """
    stop, desk_url = threading.Event(), f"{(settings.notify.desk_url or desk_url).rstrip('/')}/"
    with closing(redis_client(settings.redis)) as client:
        registry = Registry(client, settings.redis.prefix)
        notifiers = [Notifier(it, registry, settings.notify, desk_url, holder) for it in destinations]
        threads = [
            threading.Thread(target=it.run, args=(stop,), name="notify", daemon=True) for it in notifiers
        ]
        for notifier, thread in zip(notifiers, threads, strict=True):
            with suppress(*REDIS_ERRORS):  # its thread will say so, and go on trying
                notifier.claim()
            thread.start()
        try:
            yield notifiers
        finally:
            stop.set()
            for thread in threads:
                thread.join(_SHUTDOWN_SECONDS)
