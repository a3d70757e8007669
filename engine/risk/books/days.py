"""A book's days: the latest accepted prices, and the close from which the day's profit counts."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.numerics.rows import Floats, Integers
from bubblewatch.engine.risk.books.market import DayCloses, History, Market, bar_periods, bar_width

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


class PriceColumns:
    """The prices of some symbols as columns: the latest, and those at a day's close.

    The first `held` are those of positions. The rest are exchange rates, whose closes count as they were quoted.
    """

    def __init__(
        self, symbols: Sequence[str], histories: Sequence[History], held: int, market: Market, quotes: Quotes
    ) -> None:
        self._symbols, self._histories, self._held = symbols, histories, held
        self._remembered = market.day_closes
        self._closes = np.array([history.closes[-1] for history in histories], float)
        self._ts = np.array([history.ts for history in histories], np.int64)
        self._places = np.array([quotes.places.get(symbol, -1) for symbol in symbols], np.int64)
        if bar_width(market.bar) > DAY:
            keys: list[object] = [
                (history.ts, len(history.periods), history.timezone) for history in histories
            ]
        else:
            keys = [(history.calendar, history.timezone) for history in histories]
        numbers: dict[object, int] = {}  # the symbols of one market share their days
        self._calendars = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
        firsts = np.unique(self._calendars, return_index=True)[1]
        self._ends = [day_ends(histories[first], market.bar) for first in firsts.tolist()]
        self._last_days = np.array([next(iter(ends)) for ends in self._ends], np.int64)[self._calendars]

    def latest(self, quotes: Quotes) -> tuple[Floats, Integers, Integers]:
        """Each one's price, its time and its day. `quotes` has the places of those that it was made with."""
        if not len(quotes.ts):
            return self._closes, self._ts, self._last_days
        ts = quotes.ts[self._places]
        newer = (self._places >= 0) & (ts >= self._ts)
        return (
            np.where(newer, quotes.prices[self._places], self._closes),
            np.where(newer, ts, self._ts),
            np.where(newer, quotes.days[self._places], self._last_days),
        )

    def trading_days(self, days: Integers) -> set[frozenset[int]]:
        """The distinct sets of days on which they traded, given the latest. Rates count only in a book of cash."""
        count = self._held or len(self._symbols)
        remembered = (tuple(self._remembered.get(symbol, ())) for symbol in self._symbols[:count])
        distinct = set(zip(self._calendars.tolist(), days.tolist(), remembered, strict=False))
        return {
            frozenset((*islice(self._ends[calendar], RECENT_DAYS), day, *earlier))
            for calendar, day, earlier in distinct
        }

    def at_close(self, day: int) -> Floats:
        """The last close on or before that day, or NaN."""
        ends = [next((end for end in ends.items() if end[0] <= day), None) for ends in self._ends]
        found = [ends[calendar] for calendar in self._calendars.tolist()]
        columns = [history.adjusted for history in self._histories[: self._held]]
        columns += [history.closes for history in self._histories[self._held :]]
        closes = np.array(
            [column[end[1]] if end else np.nan for column, end in zip(columns, found, strict=True)]
        )
        for i, symbol in enumerate(self._symbols if self._remembered else ()):
            known = self._remembered.get(symbol, {})
            latest = max((it for it in known if it <= day), default=None)
            if latest is not None and latest > (end[0] if (end := found[i]) else latest - 1):
                closes[i] = known[latest]
        return closes
