"""A symbol's last tick, and its change since the close of the day before."""

import math
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from datetime import datetime, time
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from bubblewatch.engine.numerics.periods import DAY, find_zone, to_datetime, to_milliseconds
from bubblewatch.engine.numerics.rows import Row, Rows
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import Terms, TrackView
from bubblewatch.streaming.desk.records import HeldTick, Quote
from bubblewatch.streaming.desk.views.descriptions import adjusted_closes
from bubblewatch.streaming.desk.views.windows import read_tracks, unclosed
from bubblewatch.streaming.state.format import window_capacity
from bubblewatch.streaming.state.reader import PartitionReader

_CLOSES_REMEMBERED = 200_000
_MINUTE = 60_000


class _Close(NamedTuple):
    ts: int
    price: float


class _Stored(NamedTuple):
    """A symbol whose change must come from its bars. `start` is that of the day of its last tick, at `newest`."""

    track: TrackView
    quote: Quote
    newest: int
    start: int
    open_bars: Row
    last_close: _Close | None
    key: tuple[object, ...] | None  # under which its close is remembered, if that must be found in its window


def day_start(ts: int, zone: str) -> int:
    return _day_start(ts - ts % _MINUTE, zone)


@lru_cache(4096)
def _day_start(ts: int, zone: str) -> int:
    moment = to_datetime(ts).astimezone(find_zone(zone))
    return to_milliseconds(datetime.combine(moment.date(), time(), moment.tzinfo))


def quotes(mirror: Mirror, tracks: Sequence[TrackView]) -> list[Quote | None]:
    """None for a symbol that has had no tick, or whose record is damaged."""
    groups: dict[tuple[int, Terms], list[str]] = defaultdict(list)
    for track in {track.symbol: track for track in tracks}.values():
        groups[track.partition, track.terms].append(track.symbol)
    found: dict[str, Quote] = {}
    rest: list[_Stored] = []
    with mirror.redis() as client:
        for (partition, terms), names in groups.items():
            reader = PartitionReader(client, mirror.keys, partition)
            for name, read in _read(reader, names, terms, mirror.table.stale):
                if isinstance(read, Quote):
                    found[name] = read
                else:
                    rest.append(read)
    found |= _by_their_bars(mirror, rest)
    return [found.get(track.symbol) for track in tracks]


def rebased(quote: Quote, ts: int, price: float, *, levels: bool, whole_day: bool) -> Quote:
    """The same tick against another earlier close."""
    change = quote.price - price if levels else quote.price / price - 1
    return replace(quote, change=change, since=to_datetime(ts), whole_day=whole_day)


def _last_ticks(screens: Rows, terms: Terms) -> Iterator[Quote | None]:
    ticks = screens[["accepted", "newest", "price", "holds_outlier"]].tolist()
    outliers = screens["outlier"][["ts", "price"]].tolist()
    for (accepted, ts, last, is_holding), (held_at, price) in zip(ticks, outliers, strict=True):
        held = None
        if is_holding:
            held = HeldTick(
                to_datetime(held_at), price, price - last if terms.profile.levels else price / last - 1
            )
        yield Quote(to_datetime(ts), last, unconfirmed=held) if accepted else None


def _read(
    reader: PartitionReader, names: list[str], terms: Terms, stale: Container[str]
) -> Iterator[tuple[str, Quote | _Stored]]:
    """The change is that by which the engine measures a shock.

    On a symbol's first day, the first after an upgrade, and after its session, its bars must tell.
    """
    widths, capacity = terms.settings.bars, window_capacity(terms.settings)
    place = _best_width([terms.at(bar).width for bar in widths])
    terms = terms.at(widths[place])
    stored = reader.symbols(names, len(widths), terms.bar)
    rows, open_bars = stored.tracks.rows, stored.open_bars[:, place]
    tracks = rows[["bars", "ts", "close", "lineage", "basis"]].tolist()
    screens = stored.screens[["newest", "suspected_split"]].tolist()
    days = stored.screens["day"][["closed_at", "close"]].tolist()
    for i, (name, quote) in enumerate(zip(names, _last_ticks(stored.screens, terms), strict=True)):
        (newest, suspected), (closed_at, day_close) = screens[i], days[i]
        if quote and name in stale:
            yield name, quote
        elif quote and math.isfinite(day_close) and closed_at < newest:
            yield name, rebased(quote, closed_at, day_close, levels=terms.profile.levels, whole_day=True)
        elif quote:
            (bars, ts, close, *basis), start = tracks[i], day_start(newest, terms.profile.timezone)
            key = (name, terms.bar, start, *basis, suspected, max(bars - capacity, 0))
            track = TrackView(name, reader.number, terms, rows[i], True)
            last_close, is_needed = _Close(ts, close) if bars else None, bars > 1 and ts >= start
            yield (
                name,
                _Stored(track, quote, newest, start, open_bars[i], last_close, key if is_needed else None),
            )


def _by_their_bars(mirror: Mirror, stored: list[_Stored]) -> dict[str, Quote]:
    """A close that has been found in a window is remembered, since reading many windows is slow.

    A key ends in the number of the window's oldest bar. The day before's close is kept without that: a day of
    minutes is longer than the window, so it may not be there later.
    """
    remembered, found, waiting = mirror.day_closes, {}, []
    for each in stored:
        known = (remembered.get(each.key[:-1]) or remembered.get(each.key)) if each.key else None
        if each.key and not known:
            waiting.append(each)
        else:
            found[each.track.symbol] = _quote(each, _Close(*known) if known else each.last_close)
    if len(remembered) > _CLOSES_REMEMBERED:
        remembered.clear()
    for each, (now, window) in zip(waiting, read_tracks(mirror, [it.track for it in waiting]), strict=True):
        close = None if window is None else _before(window, each, now)
        found[each.track.symbol] = quote = _quote(each, close)
        if close and each.key:
            remembered[each.key[:-1] if quote.whole_day else each.key] = close
    return found


def _quote(stored: _Stored, close: _Close | None) -> Quote:
    """`close` is on the basis of the last closed bar. A bar that is still open may be a better one."""
    terms = stored.track.terms
    for bar, adjustment in unclosed(stored.open_bars, stored.last_close.price if stored.last_close else 0.0):
        if bar["ts"] < stored.start:
            close = _Close(int(bar["ts"]), float(bar["close"]))
        elif close:
            close = _Close(close.ts, close.price * adjustment)
    if close is None or close.ts >= stored.newest:
        return stored.quote
    whole_day = close.ts < stored.start and terms.width <= DAY
    return rebased(stored.quote, *close, levels=terms.profile.levels, whole_day=whole_day)


def _before(window: Rows, stored: _Stored, now: TrackView) -> _Close | None:
    """The last close of the day before, or else the oldest. Bars may have closed since `stored` was read."""
    if not len(window) or now.row["lineage"] != stored.track.row["lineage"]:
        return None
    place = max(int(np.searchsorted(window["ts"], stored.start)) - 1, 0)
    basis = stored.track.row["basis"] / now.row["basis"]
    return _Close(int(window["ts"][place]), float(adjusted_closes(window)[place] * basis))


def _best_width(widths: Sequence[int]) -> int:
    """The place of the widest bar of at most a day, whose window reaches furthest; or else of the narrowest."""
    return min(range(len(widths)), key=lambda i: -widths[i] if widths[i] <= DAY else widths[i])
