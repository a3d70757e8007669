"""Alerts as server-sent events. An event's id is a position in every partition's stream in Redis."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable

import msgspec
from starlette.concurrency import run_in_threadpool

from bubblewatch.engine.groups.records import GroupAlert
from bubblewatch.engine.kinds import kind_of
from bubblewatch.engine.numerics.periods import find_zone
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.books import BookAlert
from bubblewatch.streaming.desk.mirror.history import Cursor, format_cursor
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.notify.repeats import SymbolFacts, Told, after_telling, why_no_news

_BATCH = 500
_POLL_SECONDS = 0.1
_HEARTBEAT_SECONDS = 10  # well within the idle time after which proxies close a connection


async def alert_events(
    mirror: Mirror,
    cursor: Cursor | None,
    wanted: Callable[[Alert], bool],
    stopping: Callable[[], bool],
    *,
    books: bool = False,
    repeats: bool = False,
) -> AsyncIterator[bytes]:
    """From `cursor` on, or without one from now. A slow reader holds nothing but its place.

    With `books`, their alerts and the groups' come too. Those have no place in a cursor, and so always begin now.
    With `repeats`, an alert that is no news to this reader comes as the event `repeat`.
    """
    yield b"retry: 1000\n\n"
    name = _Reader(mirror).event_name if repeats else lambda _: "alert"
    sent_at, greeted = time.monotonic(), False
    book_alerts: tuple[BookAlert, ...] | None = None
    group_alerts: tuple[GroupAlert, ...] | None = None
    while not stopping():
        events = b""
        if mirror.loaded:
            if cursor is None:
                cursor = await run_in_threadpool(_end, mirror)
            if not greeted:
                # Gives a reader that loses the connection before the first alert a place to resume from.
                events, greeted = _event("ready", cursor, {}), True
            events += await run_in_threadpool(_next_events, mirror, cursor, wanted, name)
            if books and mirror.books.loaded and (latest := mirror.books.alerts) is not book_alerts:
                known = {alert.id for alert in (latest if book_alerts is None else book_alerts)}
                events += b"".join(
                    _event("book_alert", cursor, it) for it in reversed(latest) if it.id not in known
                )
                book_alerts = latest
            if (
                books
                and (keeper := mirror.keepers.groups).loaded
                and (broad := keeper.alerts) is not group_alerts
            ):
                known = {alert.id for alert in (broad if group_alerts is None else group_alerts)}
                events += b"".join(_event("group_alert", cursor, it) for it in broad if it.id not in known)
                group_alerts = broad
        if events or time.monotonic() - sent_at > _HEARTBEAT_SECONDS:
            yield events or b": still here\n\n"
            sent_at = time.monotonic()
        else:
            await asyncio.sleep(_POLL_SECONDS)


class _Reader:
    """What one connection has been told, by the notifier's rule. Endings are left to the reader."""

    def __init__(self, mirror: Mirror) -> None:
        self._mirror = mirror
        self._told: dict[str, Told] = {}

    def event_name(self, alert: Alert) -> str:
        if kind_of(alert.kind).phase == "ended":
            return "alert"
        with self._mirror.lock:
            terms = self._mirror.table.terms_in_use()
        profile = (terms[-1].settings if terms else Settings()).profile(alert.symbol)
        facts, told = (
            SymbolFacts(find_zone(profile.timezone), profile.levels),
            self._told.get(alert.symbol, Told()),
        )
        if why_no_news(alert, told, facts):
            return "repeat"
        self._told[alert.symbol] = after_telling([alert], told, facts)
        return "alert"


def _end(mirror: Mirror) -> Cursor:
    with mirror.lock:
        return mirror.history.end()


def _next_events(
    mirror: Mirror, cursor: Cursor, wanted: Callable[[Alert], bool], name: Callable[[Alert], str]
) -> bytes:
    """Moves the cursor past them."""
    with mirror.lock:
        gaps, entries = mirror.history.gaps(cursor), mirror.history.after(cursor, _BATCH)
    cursor |= gaps
    events = [_event("gap", cursor, {"partitions": sorted(gaps)})] if gaps else []
    passed_over = False
    for entry, partition, alert in entries:
        cursor[partition], passed_over = entry, not wanted(alert)
        if not passed_over:
            events.append(_event(name(alert), cursor, alert))
    if passed_over:  # an id alone moves the reader's place on, and is not an event
        events.append(f"id: {format_cursor(cursor)}\n\n".encode())
    return b"".join(events)


def _event(name: str, cursor: Cursor, data: object) -> bytes:
    return (
        f"id: {format_cursor(cursor)}\nevent: {name}\ndata: ".encode() + msgspec.json.encode(data) + b"\n\n"
    )
