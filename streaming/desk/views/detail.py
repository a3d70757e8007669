"""One symbol in full."""

import math

import numpy as np

from bubblewatch.engine.numerics.periods import DAY, YEAR, to_milliseconds
from bubblewatch.engine.numerics.rows import Row
from bubblewatch.engine.risk.limits import LIMITS
from bubblewatch.schemas.alerts import Risk
from bubblewatch.schemas.nightly import SymbolVerdict
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import Selection, TrackView
from bubblewatch.streaming.desk.mirror.verdicts import fetch
from bubblewatch.streaming.desk.records import (
    LastTick,
    NotFoundError,
    PerYear,
    Quote,
    SymbolDetail,
)
from bubblewatch.streaming.desk.views import lists, stories
from bubblewatch.streaming.desk.views.books import holdings_of
from bubblewatch.streaming.desk.views.descriptions import describe_bars, describe_symbol
from bubblewatch.streaming.desk.views.price_history import Closes, joined
from bubblewatch.streaming.desk.views.quotes import day_start, quotes, rebased
from bubblewatch.streaming.desk.views.splits import latest_suspicion
from bubblewatch.streaming.desk.views.windows import read_tracks
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.reader import PartitionReader

_WEEK = 7 * DAY
_LONGEST_WEEKEND = 4 * DAY


def find_track(mirror: Mirror, symbol: str, bar: str | None) -> TrackView:
    """Without `bar`, at the width of its gravest episode, or else at the narrowest that is trained or has bars."""
    with mirror.lock:
        known = mirror.table.tracks(mirror.table.select(Selection(symbol=symbol)))
    # While a symbol moves to another partition both may hold it, and the one with more bars counts.
    known.sort(key=lambda track: (_interest(track), -track.terms.width, track.row["bars"]), reverse=True)
    with mirror.redis():  # in an outage, what is not known here may yet exist
        if track := next((track for track in known if bar in (None, track.terms.bar)), None):
            return track
    raise NotFoundError(f"{symbol} has no {bar} bars" if known else f"{symbol} is not a known symbol")


def symbol_detail(mirror: Mirror, symbol: str, bar: str | None) -> SymbolDetail:
    track, window = read_tracks(mirror, [find_track(mirror, symbol, bar)])[0]
    status, terms = describe_symbol(track), track.terms
    lists.annotated(mirror, status.episodes)
    status.marks, status.events = lists.marks_of(mirror, symbol), lists.events_of(mirror, track)
    with mirror.redis() as client:
        stored = PartitionReader(client, mirror.keys, track.partition).symbols(
            [symbol], len(terms.settings.bars)
        )
        verdict = fetch(client, mirror.nightly_keys.symbols, [track_field(terms.bar, symbol)], SymbolVerdict)
    screen, quote = stored.screens[0], quotes(mirror, [track])[0]
    if quote and not quote.whole_day and terms.width < DAY and not status.marks.stale_since:
        quote = _over_a_whole_day(
            quote, joined(mirror.files.history(symbol, terms.bar), window, status.bars), track
        )
    damaged = {
        "state": not track.whole,
        "recent bars": track.whole and window is None,
        "last tick": not stored.whole[0],
    }
    with mirror.told() as index:
        current = index.current(symbol)
    return SymbolDetail(
        status=status,
        widths=list(terms.settings.bars),
        partition=track.partition,
        last_tick=LastTick(quote.ts, quote.price) if quote else None,
        ruin_probability=terms.profile.ruin_probability,
        limits={name: x for name, x in zip(LIMITS, terms.rules["limits"].tolist(), strict=True) if x > 0},
        recent_bars=[] if window is None else describe_bars(window),
        verdict=verdict[0],
        problems=[f"Its stored {part} cannot be read." for part, is_damaged in damaged.items() if is_damaged],
        quote=quote,
        story=stories.described(mirror, [current])[0] if current else None,
        per_year=_per_year(status.risk, track.row),
        suspected_split=latest_suspicion(screen),
        holdings=holdings_of(mirror.books, symbol),
        formula=formula.text if (formula := mirror.keepers.derived.formulas.get(symbol)) else None,
    )


def _per_year(risk: Risk, track: Row) -> PerYear | None:
    """As for independent returns: the mean grows with time, and the AS index of their sum does not."""
    if not (spacing := float(track["moves"]["spacing"])):
        return None
    bars = 1 / spacing
    factors = ((risk.volatility, math.sqrt(bars)), (risk.sharpe, math.sqrt(bars)), (risk.epm, bars))
    scaled = (None if figure is None else figure * factor for figure, factor in factors)
    return PerYear(bars, bool(track["bars"] * spacing * YEAR >= _WEEK), *scaled)


def _over_a_whole_day(quote: Quote, closes: Closes, track: TrackView) -> Quote:
    """The archive may have the close of the day before, where the window no longer does."""
    start = day_start(to_milliseconds(quote.ts), track.terms.profile.timezone)
    place = int(np.searchsorted(closes.times, start)) - 1
    if place < 0:
        return quote
    ts, price = int(closes.times[place]), float(closes.closes[place])
    if start - ts > _LONGEST_WEEKEND:
        return quote
    certain = place + 1 != closes.resumes  # an archive that ends there may have ended before its day did
    return rebased(quote, ts, price, levels=track.terms.profile.levels, whole_day=certain)


def _interest(track: TrackView) -> tuple[bool, ...]:
    symbol = describe_symbol(track)
    episode = symbol.episode
    gravity = (
        episode is not None and episode.severity == "critical",
        episode is not None,
        bool(symbol.episodes),
    )
    return *gravity, symbol.bars > symbol.training_bars, symbol.bars > 0
