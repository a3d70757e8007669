"""Symbols and verdicts a page at a time, and the choosing of alerts."""

import contextlib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Literal, TypeVar

import numpy as np

from bubblewatch.engine.numerics.periods import DAY, to_datetime, to_milliseconds
from bubblewatch.engine.numerics.rows import Floats
from bubblewatch.engine.suspected_splits import split_during
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.nightly import EpisodeVerdict, SymbolVerdict
from bubblewatch.streaming.books.store import describe_held
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.desk.mirror.history import EVENTS
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import Selection, SortKey, TrackView
from bubblewatch.streaming.desk.mirror.verdicts import JudgedEpisode, JudgedSymbol, fetch
from bubblewatch.streaming.desk.records import Episode, Marks, Page, Symbol
from bubblewatch.streaming.desk.views.descriptions import adjusted_closes, describe_symbol
from bubblewatch.streaming.desk.views.quotes import quotes
from bubblewatch.streaming.desk.views.splits import unsettled_splits
from bubblewatch.streaming.desk.views.windows import read_tracks

Verdict = TypeVar("Verdict", EpisodeVerdict, SymbolVerdict)
Judged = TypeVar("Judged", JudgedEpisode, JudgedSymbol)
Only = Literal["watchlist", "held"]
_BY_QUOTE = ("last", "day")


def narrowed(mirror: Mirror, wanted: Selection, find: str | None, only: Only | None) -> Selection:
    """Text that is part of some name is one search, whatever commas or spaces it has."""
    among = None
    if find := (find or "").strip():
        with mirror.lock:
            among = mirror.table.names_holding(find) or frozenset().union(
                *(
                    mirror.table.names_holding(term, exactly=True) or mirror.table.names_holding(term)
                    for term in re.findall(r"[^,\s]+", find)
                )
            )
    if only is not None:
        listed = frozenset(mirror.books.held if only == "held" else mirror.desk_state.decisions.watchlist)
        among = listed if among is None else among & listed
    return replace(wanted, among=among)


def marks_of(mirror: Mirror, symbol: str) -> Marks:
    decisions, held = mirror.desk_state.decisions, mirror.books.held.get(symbol)
    return Marks(
        describe_held(held) if held else None,
        symbol in decisions.watchlist,
        decisions.muted.get(symbol),
        stale_since(mirror, symbol),
    )


def stale_since(mirror: Mirror, symbol: str) -> datetime | None:
    return None if (ts := mirror.table.stale.get(symbol)) is None else to_datetime(ts)


def annotated(mirror: Mirror, described: list[Episode]) -> list[Episode]:
    """Gives each its acknowledgement, any suspected split and, if Redis answers, its nightly verdict."""
    splits = unsettled_splits(mirror, (it.symbol for it in described))
    for episode in described:
        episode.suspected_split = split_during(splits[episode.symbol], episode.started_at, episode.ended_at)
        episode.acknowledged = mirror.desk_state.decisions.acknowledged.get(episode.id)
    with contextlib.suppress(UnreachableError), mirror.redis() as client:
        found = fetch(client, mirror.nightly_keys.episodes, [each.id for each in described], EpisodeVerdict)
        for episode, verdict in zip(described, found, strict=True):
            episode.verdict = verdict
    return described


def recent_closes(mirror: Mirror, tracks: list[TrackView], count: int) -> list[list[float]]:
    windows = [window for _, window in read_tracks(mirror, tracks)] if count else [None] * len(tracks)
    return [[] if window is None else adjusted_closes(window)[-count:].tolist() for window in windows]


def symbols(
    mirror: Mirror,
    wanted: Selection,
    key: SortKey,
    descending: bool,
    page: slice,
    closes: int = 0,
    quoted: bool = False,
) -> Page[Symbol]:
    with mirror.lock:
        slots = np.sort(mirror.table.select(wanted))
        if key in _BY_QUOTE:  # last ticks are not mirrored, and Redis must not be asked under the lock
            everyone = mirror.table.tracks(slots)
        else:
            tracks = mirror.table.tracks(mirror.table.sort(slots, key, descending, page.stop)[page])
    if key in _BY_QUOTE:
        values = _quoted_values(mirror, everyone, key)
        with mirror.lock:
            order = mirror.table.sort(slots, values, descending, page.stop)[page]
        tracks = [everyone[place] for place in np.searchsorted(slots, order)]
    described = list(map(describe_symbol, tracks))
    for symbol, track in zip(described, tracks, strict=True):
        symbol.marks, symbol.events = marks_of(mirror, symbol.symbol), events_of(mirror, track)
    with contextlib.suppress(UnreachableError):  # the list is of use without them
        for symbol, recent in zip(described, recent_closes(mirror, tracks, closes), strict=True):
            symbol.closes = recent
        for symbol, quote in zip(described, quotes(mirror, tracks) if quoted else (), strict=False):
            symbol.quote = quote
    annotated(mirror, [episode for symbol in described for episode in symbol.episodes])
    return Page(len(slots), page.start, described)


def _quoted_values(mirror: Mirror, tracks: list[TrackView], key: SortKey) -> Floats:
    """A change in levels counts as a share of the price. In an outage the last close is what is shown."""
    try:
        found = quotes(mirror, tracks)
    except UnreachableError:
        return np.array([it.row["close"] if key == "last" and it.row["bars"] else np.nan for it in tracks])
    prices = np.array([quote and quote.price for quote in found], np.float64)
    if key == "last":
        return prices
    in_levels = np.array([it.terms.profile.levels for it in tracks], np.bool_) & (prices != 0)
    changes = np.array([quote and quote.change for quote in found], np.float64)
    return np.asarray(changes / np.where(in_levels, np.abs(prices), 1.0))


def events_of(mirror: Mirror, track: TrackView) -> list[Alert]:
    """The shocks, surges and other alerts of one moment in the symbol's last day."""
    with mirror.lock:
        latest = mirror.history.latest_events.get(track.symbol)
        closes = [int(it.row["ts"]) for it in mirror.table.tracks_of(track.symbol)] if latest else []
        return events_until(mirror, latest, max(closes, default=-math.inf)) if latest else []


def events_until(mirror: Mirror, latest: Alert, closed_at: float) -> list[Alert]:
    """Given a symbol's latest event and the time of its last bar. Hold the mirror's lock.

    There is one of each kind and direction, newest first: a shock that grew stands for the earlier ones.
    """
    since = max(to_milliseconds(latest.ts), closed_at) - DAY
    if to_milliseconds(latest.ts) <= since:
        return []
    if latest.symbol in mirror.table.stale and not _is_fresh(mirror, latest):
        return []
    first, own = to_datetime(int(since)), mirror.history.of_symbol(latest.symbol).values()
    newest = {(it.kind, it.direction): it for it in own if it.kind in EVENTS and it.ts > first}
    return sorted(newest.values(), key=lambda it: it.ts, reverse=True)


def _is_fresh(mirror: Mirror, alert: Alert) -> bool:
    """Whether it was raised in the last day by the clock, and is not known to come from loaded history."""
    raised = mirror.record.raised(alert.id)
    if raised and raised.from_history:
        return False
    return (mirror.history.stored_at(alert.id) or 0) > now_ms() - DAY


def levels_of(mirror: Mirror) -> Callable[[str], bool]:
    """Whether a symbol's moves are changes in price. Hold the mirror's lock to ask for this, not to use it."""
    terms = mirror.table.terms_in_use()
    return lambda symbol: bool(terms) and terms[-1].settings.profile(symbol).levels


def alerts_of(
    mirror: Mirror, wanted: Selection, kinds: Sequence[str] = (), severities: Sequence[str] = ()
) -> list[Alert]:
    """Newest first. Asked for a symbol or for dates, it adds those that only the archive still has."""
    with mirror.lock:
        found = mirror.history.newest_first()
    found = matching(found, wanted, kinds, severities)
    if wanted.symbol is None and not (wanted.since or wanted.until):
        return found
    known = {alert.id for alert in found}
    archived = matching(
        mirror.files.alerts(wanted.symbol, wanted.since, wanted.until), wanted, kinds, severities
    )
    older = [alert for alert in reversed(archived) if alert.id not in known]
    return sorted([*found, *older], key=lambda alert: alert.ts, reverse=True) if older else found


def matching(
    found: list[Alert], wanted: Selection, kinds: Sequence[str] = (), severities: Sequence[str] = ()
) -> list[Alert]:
    if wanted.symbol is not None:
        found = [alert for alert in found if alert.symbol == wanted.symbol]
    if wanted.among is not None:
        found = [alert for alert in found if alert.symbol in wanted.among]
    if wanted.bar is not None:
        found = [alert for alert in found if alert.bar == wanted.bar]
    if wanted.desk is not None:
        found = [alert for alert in found if alert.desk == wanted.desk]
    if wanted.since or wanted.until:
        found = [alert for alert in found if wanted.overlaps(alert.ts, alert.ts)]
    if kinds:
        found = [alert for alert in found if alert.kind in kinds]
    if severities:
        found = [alert for alert in found if alert.severity in severities]
    if search := (wanted.search or "").casefold():
        found = [alert for alert in found if search in alert.symbol.casefold()]
    return found


def judged_among(mirror: Mirror, judged: Sequence[Judged], wanted: Selection) -> Sequence[Judged]:
    if wanted == Selection():
        return judged
    with mirror.lock:
        terms = mirror.table.terms_in_use()

    def desk_of(symbol: str) -> str:
        return terms[-1].settings.profile(symbol).desk if terms else ""

    return [
        it
        for it in judged
        if wanted.has_symbol(it.symbol)
        and wanted.bar in (None, it.bar)
        and (wanted.desk is None or wanted.desk == desk_of(it.symbol))
    ]


def verdicts(
    mirror: Mirror, key: str, judged: Sequence[JudgedSymbol | JudgedEpisode], kind: type[Verdict], page: slice
) -> Page[Verdict]:
    with mirror.redis() as client:
        found = fetch(client, key, [each.field for each in judged[page]], kind)
    return Page(len(judged), page.start, [verdict for verdict in found if verdict])
