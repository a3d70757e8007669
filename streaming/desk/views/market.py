"""The market as a whole: its counts and its heat map."""

import contextlib
from datetime import UTC, datetime, timedelta
from typing import cast

import numpy as np

from bubblewatch.schemas.nightly import EpisodeKind
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.open_episodes import kinds_of
from bubblewatch.streaming.desk.mirror.track_table import Selection
from bubblewatch.streaming.desk.records import Cell, Overview, Page
from bubblewatch.streaming.desk.views.feed import describe_feed, notices
from bubblewatch.streaming.desk.views.quotes import quotes


def overview(mirror: Mirror, wanted: Selection, *, expects_ticks: bool = True) -> Overview:
    with mirror.lock:
        market, terms = mirror.table.market(mirror.table.select(wanted)), mirror.table.terms_in_use()
    widths = {bar: each.at(bar).width for each in terms for bar in each.settings.bars}
    now, narrowest = datetime.now(UTC), timedelta(milliseconds=min(widths.values(), default=0))
    bulletin = mirror.bulletin
    feed = describe_feed(
        mirror.partitions,
        now,
        narrowest_bar=narrowest,
        loaded=mirror.loaded,
        outage=mirror.outage,
        expects_ticks=expects_ticks,
    )
    return Overview(
        now=now,
        feed=feed,
        market=market,
        nightly=mirror.verdicts.summary,
        widths=sorted(widths, key=widths.__getitem__),
        desks=sorted({each.profile.desk for each in terms} - {""}),
        timezone=terms[-1].settings.timezone if terms else "UTC",
        sources=bulletin.sources,
        deliveries=bulletin.deliveries,
        notices=[] if mirror.outage else list(notices(feed, bulletin, mirror.books)),
        writable=bulletin.writable and not mirror.outage,
        has_report=mirror.files.report() is not None,
        books=len(mirror.books.books),
        watched=len(bulletin.decisions.watchlist),
    )


def heat_map(mirror: Mirror, wanted: Selection, page: slice) -> Page[Cell]:
    """One cell a symbol: those with a story by its rank, and then the rest by name."""
    table = mirror.table
    with mirror.lock:
        slots = table.select(wanted)
        leads = table.open_episodes(slots).stories()
        chosen = np.concatenate([leads["slot"], table.one_of_each(slots, without=leads["slot"])])
        tracks = table.tracks(chosen[page])
        drawdowns = table.figures(chosen[page], "drawdown")
    cells = [
        Cell(track.symbol, track.terms.bar, track.terms.profile.desk, track.terms.profile.levels, drawdown)
        for track, drawdown in zip(tracks, drawdowns, strict=True)
    ]
    for cell, kind, move in zip(cells, kinds_of(leads[page]), leads["run_up"][page].tolist(), strict=False):
        cell.kind, cell.run_up = cast(EpisodeKind, kind), move
    with contextlib.suppress(UnreachableError):
        for cell, quote in zip(cells, quotes(mirror, tracks), strict=True):
            cell.quote, cell.held = quote, cell.symbol in mirror.books.held
    return Page(len(chosen), page.start, cells)
