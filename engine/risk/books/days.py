"""A book's days: the latest accepted prices, and the close from which the day's profit counts."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.numerics.rows import Flags, Floats, Integers
from bubblewatch.engine.risk.books.market import DayCloses, History, bar_periods, bar_width

RECENT_DAYS = 10  # enough for a week of holidays
_SILENT = 5 * DAY  # a symbol that has not traded for longer holds no day open
_SATURDAY = 5


@dataclass(frozen=True)
class Quotes:
    """Each symbol's last accepted tick, in columns. A `day` is the local date, as its midnight in UTC.

    Prices are on the basis of the last entry of the symbol's history.
    """

    places: Mapping[str, int] = field(default_factory=dict)
    prices: Floats = field(default_factory=lambda: np.zeros(0))
    ts: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    days: Integers = field(default_factory=lambda: np.zeros(0, np.int64))


NO_QUOTES = Quotes()


def days_of(ts: Integers, bar: str, timezone: str) -> Integers:
    """The local date of each time. Only with bars of a day or more is midnight UTC a plain date."""
    return bar_periods(ts + (bar_width(bar) < DAY), "1d", timezone)


def _day_ends(calendar: bytes, bar: str, timezone: str) -> dict[int, int]:
    periods = np.frombuffer(calendar, np.int64)
    days = periods if bar_width(bar) == DAY else days_of(periods, bar, timezone)
    ends = np.flatnonzero(np.append(days[1:] != days[:-1], True))[::-1]
    return dict(zip(days[ends].tolist(), ends.tolist(), strict=True))


def day_ends(history: History, bar: str) -> dict[int, int]:
    """By day, latest first: the place in the history of its last price. Of wider bars, only the last is dated."""
    if bar_width(bar) <= DAY:
        return _day_ends(history.calendar, bar, history.timezone)
    return {int(days_of(np.array([history.ts]), bar, history.timezone)[0]): len(history.periods) - 1}


def day_closes(history: History, bar: str) -> DayCloses:
    """Its latest days' closes, on today's basis."""
    ends = islice(day_ends(history, bar).items(), RECENT_DAYS)
    return {day: float(history.adjusted[place]) for day, place in ends}


def _weekday(day: int) -> int:
    return (day // DAY + 3) % 7


def at_weekend(days: Integers) -> Flags:
    return np.asarray((days // DAY + 3) % 7 >= _SATURDAY)


def last_closing_day(traded: Collection[frozenset[int]], today: int) -> int | None:
    """The day before `today` whose close the day's profit counts from, given the days on which each symbol traded.

    A weekend or holiday on which only some of a book trades, such as its coins, belongs to the next working day.
    """
    current = [days for days in traded if max(days) >= today - _SILENT]
    earlier = sorted({day for days in traded for day in days if day < today}, reverse=True)
    for day in earlier:
        present = [days for days in current if day in days]
        if len(present) == sum(min(days) <= day for days in current):
            return day
        sunday = day - (_weekday(day) + 1) * DAY
        if _weekday(day) < _SATURDAY and any(days.isdisjoint((sunday - DAY, sunday)) for days in present):
            return day
    return earlier[0] if earlier else None
