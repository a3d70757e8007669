"""Alerts with their record: when each was raised, what became of it, and its story."""

import contextlib
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, cast

import msgspec

from bubblewatch.engine import stories as engine
from bubblewatch.engine.numerics.periods import DAY, to_datetime
from bubblewatch.schemas.alerts import Alert
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import Selection
from bubblewatch.streaming.desk.records import (
    AlertPage,
    DescribedDelivery,
    Marks,
    RecordedAlert,
    StoryInBrief,
)
from bubblewatch.streaming.desk.views import lists
from bubblewatch.streaming.feeds.history_marks import were_history
from bubblewatch.streaming.notify.delivery_log import describe
from bubblewatch.streaming.state.raised import Raised

_HELD_FIRST_FOR = timedelta(days=1)


def alerts(
    mirror: Mirror,
    wanted: Selection,
    kinds: Sequence[str],
    severities: Sequence[str],
    page: slice,
    held_first: bool = False,
    name: str | None = None,
) -> AlertPage:
    found, held = lists.alerts_of(mirror, wanted, kinds, severities), mirror.books.held
    if name is not None:
        found = [alert for alert in found if alert.id == name]
    if held_first and held and found:
        since = found[0].ts - _HELD_FIRST_FOR
        found = sorted(found, key=lambda alert: alert.ts <= since or alert.symbol not in held)
    return alert_page(mirror, found, page)


def events(mirror: Mirror, wanted: Selection, page: slice) -> AlertPage:
    """Those of the market's last day, at whatever width: held symbols first, and then the newest."""
    held = mirror.books.held
    found = sorted(current_events(mirror, wanted), key=lambda alert: alert.symbol not in held)
    return alert_page(mirror, found, page)


def current_events(mirror: Mirror, wanted: Selection) -> list[Alert]:
    """Newest first. A symbol that lags the market counts if its event was raised in the last day by the clock."""
    history, raised_since, found = mirror.history, now_ms() - DAY, []
    with mirror.lock:
        closes, newest = mirror.table.last_closes(history.latest_events)
        for symbol, closed_at in closes.items():
            latest = history.latest_events[symbol]
            ts = 1000 * latest.ts.timestamp()
            if ts > closed_at - DAY and (
                ts > newest - DAY or (history.stored_at(latest.id) or 0) > raised_since
            ):
                found += lists.events_until(mirror, latest, closed_at)
    return sorted(lists.matching(found, wanted.at_any_width()), key=lambda alert: alert.ts, reverse=True)


def alert_page(mirror: Mirror, found: Sequence[Alert], page: slice) -> AlertPage:
    items, acknowledged = found[page], mirror.desk_state.decisions.acknowledged
    names = sorted({alert.symbol for alert in items})
    with mirror.told() as index:
        levels, told = lists.levels_of(mirror), {name: index.of_symbol(name) for name in names}
    episodes = {it.id: (story, it) for own in told.values() for story in own for it in story.episodes}
    raised, recorded = _raised(mirror, items), []
    for alert in items:
        story, episode = episodes.get(alert.episode or "") or (story_around(told[alert.symbol], alert), None)
        known = raised.get(alert.id)
        record: dict[str, Any] = {
            "raised_at": known.raised_at if known else None,
            "from_history": known.from_history if known else None,
            "deliveries": deliveries_of(mirror, alert.id),
            "story": story and StoryInBrief(story.id, story.change, story.started_at, story.ended_at),
            "peak_run_up": episode.change if episode and alert.outcome else None,
            "context": mirror.keepers.groups.groups.context(alert),
        }
        recorded.append(RecordedAlert(**msgspec.structs.asdict(cast(msgspec.Struct, alert)) | record))
    return AlertPage(
        len(found),
        page.start,
        recorded,
        marks={name: marks for name in names if (marks := lists.marks_of(mirror, name)) != Marks()},
        levels=list(filter(levels, names)),
        acknowledged=sorted({it.episode for it in items if it.episode and it.episode in acknowledged}),
    )


def deliveries_of(mirror: Mirror, alert: str) -> tuple[DescribedDelivery, ...]:
    found = mirror.record.deliveries(alert)
    return tuple(DescribedDelivery(**msgspec.structs.asdict(it), text=describe(it)) for it in found)


def story_around(own: list[engine.Story], alert: Alert) -> engine.Story | None:
    """For an alert of no episode: the symbol's story that it fell in, and for choice one that goes its way."""
    during = [it for it in own if it.started_at < alert.ts <= (it.ended_at or alert.ts)]
    return min(during, key=lambda it: it.direction != alert.direction, default=None)


def _raised(mirror: Mirror, items: Sequence[Alert]) -> dict[str, Raised]:
    """By the archive, or else by Redis. In an outage, only what is archived is known."""
    known = {it.id: found for it in items if (found := mirror.record.raised(it.id))}
    with mirror.lock:
        stored = [
            Raised(it.id, it.symbol, it.bar, it.ts, to_datetime(at))
            for it in items
            if it.id not in known and (at := mirror.history.stored_at(it.id)) is not None
        ]
    with contextlib.suppress(UnreachableError), mirror.redis() as client:
        for it, flag in zip(stored, were_history(client, mirror.keys.prefix, stored), strict=True):
            known[it.id] = msgspec.structs.replace(it, from_history=flag)
    return known
