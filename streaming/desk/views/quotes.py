"""A symbol's last tick, and its change since the close of the day before."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, time
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from bubblewatch.engine.numerics.periods import DAY, find_zone, to_datetime, to_milliseconds
from bubblewatch.engine.numerics.rows import Row, Rows
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import Terms, TrackView
from bubblewatch.streaming.desk.records import HeldTick, Quote
from bubblewatch.streaming.desk.views.descriptions import adjusted_closes
from bubblewatch.streaming.desk.views.windows import read_tracks
from bubblewatch.streaming.state.reader import PartitionReader

_CLOSES_REMEMBERED = 200_000


class _Close(NamedTuple):
    ts: int
    price: float


class _Stored(NamedTuple):
    track: TrackView
    screen: Row
    open_bars: Row


def day_start(ts: int, zone: str) -> int:
    moment = to_datetime(ts).astimezone(find_zone(zone))
    return to_milliseconds(datetime.combine(moment.date(), time(), moment.tzinfo))


def quotes(mirror: Mirror, tracks: Sequence[TrackView]) -> list[Quote | None]:
    """None for a symbol that has had no tick, or whose record is damaged."""
    stored = _read(mirror, tracks)
    found: dict[str, Quote] = {}
    waiting: list[tuple[_Stored, tuple[object, ...]]] = []
    for each in stored:
        if _knows_its_day(each.screen):
            found[each.track.symbol] = _by_its_day(each)
            continue
        start = day_start(int(each.screen["newest"]), each.track.terms.profile.timezone)
        row = each.track.row
        key: tuple[object, ...] = (
            each.track.symbol,
            each.track.terms.bar,
            start,
            int(row["lineage"]),
            float(row["basis"]),
        )
        if row["bars"] > 1 and row["ts"] >= start and key not in mirror.day_closes:
            waiting.append((each, key))
        else:
            closed = _Close(int(row["ts"]), float(row["close"])) if row["bars"] else None
            found[each.track.symbol] = _quote(each, mirror.day_closes.get(key, closed))
    if len(mirror.day_closes) > _CLOSES_REMEMBERED:
        mirror.day_closes.clear()
    windows = read_tracks(mirror, [each.track for each, _ in waiting]) if waiting else []
    for (each, key), (now, window) in zip(waiting, windows, strict=True):
        close = None if window is None else _before(window, each, now)
        found[each.track.symbol] = quote = _quote(each, close)
        if (
            close and quote.whole_day
        ):  # a day of minutes is longer than the window, so it may not be there later
            mirror.day_closes[key] = close
    return [found.get(track.symbol) for track in tracks]


def rebased(quote: Quote, ts: int, price: float, *, levels: bool, whole_day: bool) -> Quote:
    """The same tick against another earlier close."""
    change = quote.price - price if levels else quote.price / price - 1
    return replace(quote, change=change, since=to_datetime(ts), whole_day=whole_day)


def _last_tick(stored: _Stored) -> Quote:
    screen = stored.screen
    return Quote(to_datetime(int(screen["newest"])), float(screen["price"]), unconfirmed=_held(stored))


def _knows_its_day(screen: Row) -> bool:
    """Not on its first day, nor the first after an upgrade. After its session, the bars say since when."""
    return bool(np.isfinite(screen["day"]["close"]) and screen["day"]["closed_at"] < screen["newest"])


def _by_its_day(stored: _Stored) -> Quote:
    """The move by which the engine measures a shock."""
    day, levels = stored.screen["day"], stored.track.terms.profile.levels
    return rebased(
        _last_tick(stored), int(day["closed_at"]), float(day["close"]), levels=levels, whole_day=True
    )


def _quote(stored: _Stored, closed: tuple[int, float] | None) -> Quote:
    """`closed` is on the basis of the last closed bar. A bar that is still open may be a better one."""
    terms, newest = stored.track.terms, int(stored.screen["newest"])
    quote = _last_tick(stored)
    start, close = day_start(newest, terms.profile.timezone), closed and _Close(*closed)
    for bar in (stored.open_bars["previous"], stored.open_bars["current"]):
        if bar["ticks"] and bar["ts"] < start:
            close = _Close(int(bar["ts"]), float(bar["close"]))
        elif bar["ticks"] and close:
            close = _Close(close.ts, close.price * float(bar["adjustment"]))
    if close is None or close.ts >= newest:
        return quote
    whole_day = close.ts < start and terms.width <= DAY
    return rebased(quote, *close, levels=terms.profile.levels, whole_day=whole_day)


def _held(stored: _Stored) -> HeldTick | None:
    screen = stored.screen
    if not screen["holds_outlier"]:
        return None
    last, price = float(screen["price"]), float(screen["outlier"]["price"])
    change = price - last if stored.track.terms.profile.levels else price / last - 1
    return HeldTick(to_datetime(int(screen["outlier"]["ts"])), price, change)


def _before(window: Rows, stored: _Stored, now: TrackView) -> _Close | None:
    """The last close of the day before, or else the oldest. Bars may have closed since `stored` was read."""
    if not len(window) or now.row["lineage"] != stored.track.row["lineage"]:
        return None
    start = day_start(int(stored.screen["newest"]), now.terms.profile.timezone)
    place = max(int(np.searchsorted(window["ts"], start)) - 1, 0)
    basis = stored.track.row["basis"] / now.row["basis"]
    return _Close(int(window["ts"][place]), float(adjusted_closes(window)[place] * basis))


def _best_width(widths: Sequence[int]) -> int:
    """The place of the widest bar of at most a day, whose window reaches furthest; or else of the narrowest."""
    return min(range(len(widths)), key=lambda i: -widths[i] if widths[i] <= DAY else widths[i])


def _read(mirror: Mirror, tracks: Sequence[TrackView]) -> list[_Stored]:
    groups: dict[tuple[int, Terms], list[TrackView]] = defaultdict(list)
    for track in {track.symbol: track for track in tracks}.values():
        groups[track.partition, track.terms].append(track)
    stored = []
    with mirror.redis() as client:
        for (partition, terms), members in groups.items():
            settings = terms.settings
            widths = [terms.at(bar).width for bar in settings.bars]
            place = _best_width(widths)
            chosen, names = terms.at(settings.bars[place]), [track.symbol for track in members]
            found = PartitionReader(client, mirror.keys, partition).symbols(names, len(widths), chosen.bar)
            stored += [
                _Stored(TrackView(name, partition, chosen, row, True), screen, bars[place])
                for name, screen, bars, row in zip(
                    names, found.screens, found.open_bars, found.tracks.rows, strict=True
                )
                if screen["accepted"]
            ]
    return stored
