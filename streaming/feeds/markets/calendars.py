"""An exchange's sessions, holidays and half days, from exchange-calendars."""

import threading
from collections.abc import Mapping
from difflib import get_close_matches
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import DAY, FOREVER, SECOND, to_datetime, to_milliseconds
from bubblewatch.engine.numerics.rows import Integers
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.clock import now_ms

ALWAYS_OPEN = "24/7"
_MINUTE = 60 * SECOND
_YEAR = 366 * DAY
# How long after the bell a closing auction's price may still come, in minutes.
_AUCTION_MINUTES = {"XNYS": 5} | dict.fromkeys(("XASX", "XBKK", "XHKG", "XIST", "XSES"), 12)
_USUAL_AUCTION_MINUTES = 7


class Session(NamedTuple):
    opens: int
    closes: int


class _Schedule(NamedTuple):
    """The sessions from `first` to `last`. A stretch is a session, or its part on one side of a lunch break."""

    first: int
    last: int
    by_day: dict[int, Session]
    starts: Integers
    ends: Integers
    open_before: Integers  # the length of all earlier stretches


class Calendar:
    """Times are epoch milliseconds. It has no sessions before 1970, nor over a year ahead.

    After `holidays_known_until`, every weekday counts as a session.
    """

    def __init__(self, exchange: Any) -> None:
        self.code: str = exchange.name
        self.timezone = str(exchange.tz)
        self.auction = _AUCTION_MINUTES.get(self.code, _USUAL_AUCTION_MINUTES) * _MINUTE
        bound = exchange.bound_max()
        self.holidays_known_until = FOREVER if bound is None else to_milliseconds(bound.date()) + DAY
        no_bound = classmethod(lambda _: None)
        self._unbounded = type(self.code, (type(exchange),), {"bound_min": no_bound, "bound_max": no_bound})
        self._schedule = _schedule_of(exchange)
        self._lock = threading.Lock()

    def session_of(self, day: int) -> Session | None:
        """The session that bears this date, counted in days from 1970. None on a holiday."""
        return self._covering(day * DAY).by_day.get(day)

    def is_open(self, ts: int) -> bool:
        schedule = self._covering(ts)
        place = int(np.searchsorted(schedule.starts, ts, side="right")) - 1
        return place >= 0 and bool(ts < schedule.ends[place])

    def next_open(self, ts: int) -> int:
        """The first moment from `ts` on at which the market trades."""
        schedule = self._covering(ts)
        place = int(np.searchsorted(schedule.ends, ts, side="right"))
        return max(ts, int(schedule.starts[place])) if place < len(schedule.ends) else FOREVER

    def last_close(self, start: int, end: int) -> int | None:
        """When trading stops for the last time between these times. None if it never starts, or goes on."""
        schedule = self._covering(start)
        place = int(np.searchsorted(schedule.starts, end)) - 1
        return int(schedule.ends[place]) if place >= 0 and start < schedule.ends[place] < end else None

    def open_between(self, since: Integers, until: Integers) -> Integers:
        """For how long the market traded between each pair of times, within the last twenty years."""
        schedule = self._covering(now_ms())

        def open_before(ts: Integers) -> Integers:
            places = np.maximum(np.searchsorted(schedule.starts, ts, side="right") - 1, 0)
            within = np.clip(ts, schedule.starts[places], schedule.ends[places]) - schedule.starts[places]
            return np.asarray(schedule.open_before[places] + within)

        return open_before(until) - open_before(since)

    def _covering(self, ts: int) -> _Schedule:
        with self._lock:
            known, furthest = self._schedule, now_ms() + _YEAR
            is_before = 0 <= ts < known.first and known.first > 30 * DAY
            if is_before or known.last - 30 * DAY < ts < furthest:  # no holiday is that long
                first = to_datetime(0 if is_before else known.first).date()
                last = to_datetime(furthest + _YEAR).date()
                self._schedule = _schedule_of(self._unbounded(start=first, end=last))
            return self._schedule


def _schedule_of(exchange: Any) -> _Schedule:
    table = exchange.schedule
    days = table.index.to_numpy("datetime64[D]").astype(np.int64)
    opens, pauses, resumes, closes = (
        table[name].dt.tz_localize(None).to_numpy("datetime64[ms]").astype(np.int64)
        for name in ("open", "break_start", "break_end", "close")
    )
    has_break = (opens < pauses) & (resumes < closes)
    starts = np.sort(np.concatenate([opens, resumes[has_break]]))
    ends = np.sort(np.concatenate([closes, pauses[has_break]]))
    by_day = dict(zip(days.tolist(), map(Session, opens.tolist(), closes.tolist()), strict=True))
    lengths = ends - starts
    return _Schedule(int(starts[0]), int(ends[-1]), by_day, starts, ends, np.cumsum(lengths) - lengths)


@cache
def find_calendar(code: str) -> Calendar:
    """By an exchange's code, such as XNYS, or a common name for it, such as NASDAQ."""
    import exchange_calendars  # with pandas, which a worker without calendars never loads

    names = {name.upper(): name for name in exchange_calendars.get_calendar_names()}
    if code.upper() not in names:
        hint = "".join(f"; did you mean {close}?" for close in get_close_matches(code.upper(), names, 1))
        raise InputError(
            f"calendar {code!r} is unknown: use an exchange's code, such as XNYS, or {ALWAYS_OPEN}{hint}"
        )
    name = exchange_calendars.resolve_alias(names[code.upper()])
    return Calendar(exchange_calendars.get_calendar(name)) if name == code else find_calendar(name)


def with_calendar_zones(settings: ServiceSettings) -> ServiceSettings:
    """Wherever a `calendar` is given without a `timezone` beside it, the day is the exchange's own."""

    def zoned(table: Mapping[str, Any]) -> dict[str, Any]:
        if "calendar" not in table:
            return dict(table)
        zone = find_calendar(table["calendar"]).timezone if table["calendar"] else None
        return {"timezone": zone or settings.monitor.get("timezone", "UTC"), **table}

    return replace(settings, monitor=zoned(settings.monitor), symbols=list(map(zoned, settings.symbols)))
