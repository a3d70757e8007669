"""The market as a whole: its counts and its heat map."""

import contextlib
from datetime import UTC, datetime, timedelta
from typing import cast

import numpy as np

from bubblewatch.engine.settings import Settings
from bubblewatch.engine.suspected_splits import split_during
from bubblewatch.schemas.nightly import EpisodeKind
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import Selection
from bubblewatch.streaming.desk.records import Cell, Overview, Page
from bubblewatch.streaming.desk.views.alerts import current_events
from bubblewatch.streaming.desk.views.feed import health, nightly
from bubblewatch.streaming.desk.views.lists import stale_since
from bubblewatch.streaming.desk.views.quotes import quotes
from bubblewatch.streaming.desk.views.splits import unsettled_splits


def overview(mirror: Mirror, wanted: Selection, *, expects_ticks: bool = True) -> Overview:
    with mirror.told() as index:
        running = [it.story for it in index.running(wanted)]
        market, terms = mirror.table.market(mirror.table.select(wanted), running), mirror.table.terms_in_use()
    widths = {bar: each.at(bar).width for each in terms for bar in each.settings.bars}
    now, narrowest = datetime.now(UTC), timedelta(milliseconds=min(widths.values(), default=0))
    desk_state = mirror.desk_state
    feed, notices = health(mirror, now, narrowest_bar=narrowest, expects_ticks=expects_ticks)
    return Overview(
        now=now,
        feed=feed,
        market=market,
        nightly=nightly(mirror, wanted),
        widths=sorted(widths, key=widths.__getitem__),
        desks=sorted({each.profile.desk for each in terms} - {""}),
        timezone=terms[-1].settings.timezone if terms else "UTC",
        timezones=_timezones(terms[-1].settings) if terms else (),
        sources=desk_state.sources,
        deliveries=desk_state.deliveries,
        notices=notices,
        writable=desk_state.writable and not mirror.outage,
        has_report=mirror.files.report() is not None,
        books=len(mirror.books.kept),
        watched=len(desk_state.decisions.watchlist),
    )


def _timezones(settings: Settings) -> tuple[tuple[str, str], ...]:
    """Each pattern and its zone; none if all symbols share one."""
    zones = [it.timezone for it in settings.profiles[1:]]
    patterns = [it["match"] for it in settings.symbols]
    return tuple(zip(patterns, zones, strict=True)) if set(zones) - {settings.timezone} else ()


def heat_map(mirror: Mirror, wanted: Selection, page: slice) -> Page[Cell]:
    """One cell a symbol: those with a story by its rank, and then the rest by name."""
    table = mirror.table
    with mirror.told() as index:
        leads = sorted(
            index.running(wanted),
            key=lambda it: (it.symbol in table.stale, -it.story.rank, -it.size, it.symbol),
        )
        leads = [it for it in leads if wanted.bar or it.story is index.current(it.symbol)]
        stories = {it.symbol: it.story for it in reversed(leads)}
        first = list(dict.fromkeys(it.symbol for it in leads))
        slots = table.select(wanted)
        rest = table.one_of_each(slots, without=first)
        told = table.one_of_each(np.intersect1d(slots, table.slots_of_all(first[page])), without=())
        on_page = rest[max(page.start - len(first), 0) : max(page.stop - len(first), 0)]
        chosen = np.concatenate([told, on_page])
        tracks, drawdowns = table.tracks(chosen), table.figures(chosen, "drawdown")
    cells = [
        Cell(track.symbol, track.terms.bar, track.terms.profile.desk, track.terms.profile.levels, drawdown)
        for track, drawdown in zip(tracks, drawdowns, strict=True)
    ]
    events = {alert.symbol: alert.kind for alert in reversed(current_events(mirror, wanted))}
    for cell in cells:
        cell.event, cell.stale_since = events.get(cell.symbol), stale_since(mirror, cell.symbol)
    splits = unsettled_splits(mirror, first[page])
    for cell in cells[: len(told)]:
        story = stories[cell.symbol]
        cell.kind, cell.run_up, cell.story = cast(EpisodeKind, story.lead.kind), story.latest.run_up, story.id
        cell.suspected_split = split_during(splits[cell.symbol], story.started_at, None)
    with contextlib.suppress(UnreachableError):
        for cell, quote in zip(cells, quotes(mirror, tracks), strict=True):
            cell.quote, cell.held = quote, cell.symbol in mirror.books.held
    places = {symbol: place for place, symbol in enumerate(first)}
    cells.sort(key=lambda cell: places.get(cell.symbol, len(places)))
    return Page(len(first) + len(rest), page.start, cells)
