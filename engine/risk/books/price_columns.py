"""The latest prices of a book's symbols, and their closes of a day, as arrays."""

from itertools import islice, repeat
from typing import NamedTuple

import numpy as np

from bubblewatch.engine.numerics.periods import DAY, NEVER
from bubblewatch.engine.numerics.rows import Flags, Floats, Integers
from bubblewatch.engine.risk.books.columns import Histories
from bubblewatch.engine.risk.books.days import RECENT_DAYS, Quotes, day_ends
from bubblewatch.engine.risk.books.market import Market, bar_width


class DayClose(NamedTuple):
    """The last closes on or before a day, or NaN. Where that day `is_open` still, its last price stands in."""

    closes: Floats
    is_open: Flags

    def given(self, prices: Floats) -> Floats:
        return np.where(self.is_open, prices, self.closes)


class PriceColumns:
    """The prices of some histories: the latest, and those at a day's close.

    The first `held` are those of positions, and the rest are exchange rates.
    """

    def __init__(self, histories: Histories, held: int, market: Market, quotes: Quotes) -> None:
        self._histories, self._symbols, self._held = histories, histories.symbols, held
        self._remembered, self._is_daily = market.day_closes, bar_width(market.bar) == DAY
        self._closes, self._ts = histories.last(), histories.ts
        self._places = np.fromiter(map(quotes.places.get, self._symbols, repeat(-1)), np.int64, len(self._ts))
        self._calendars, examples = histories.calendars, histories.examples
        if bar_width(market.bar) > DAY:  # the same periods may have closed on different days
            self._calendars, examples = np.arange(len(self._ts)), list(histories.items)
        self._ends = [day_ends(history, market.bar) for history in examples]
        self._last_days = np.array([next(iter(ends)) for ends in self._ends], np.int64)[self._calendars]
        is_closed = np.array([not history.unclosed for history in examples], np.bool_)
        self._is_final = is_closed[self._calendars] & self._is_daily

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
        pairs = zip(self._calendars[:count].tolist(), days[:count].tolist(), strict=True)
        remembered = (tuple(self._remembered.get(symbol, ())) for symbol in self._symbols)
        distinct = set(zip(pairs, remembered if self._remembered else repeat(()), strict=False))
        return {
            frozenset((*islice(self._ends[calendar], RECENT_DAYS), day, *earlier))
            for (calendar, day), earlier in distinct
        }

    def at_close(self, day: int | None, days: Integers) -> DayClose:
        """Of that day, for symbols whose latest prices are of these `days`."""
        if day is None:
            return DayClose(np.full(len(days), np.nan), np.zeros(len(days), np.bool_))
        ends = [next((end for end in ends.items() if end[0] <= day), (NEVER, -1)) for ends in self._ends]
        dates, places = np.array(ends, np.int64).reshape(-1, 2)[self._calendars].T
        closes, is_final = self._histories.at(places), self._is_final.copy()
        for i, symbol in enumerate(self._symbols if self._remembered else ()):
            known = self._remembered.get(symbol, {})
            latest = max((it for it in known if it <= day), default=None)
            # Of narrow bars, a day's last may be from after its close.
            if latest is not None and (latest > dates[i] or (latest == dates[i] and not self._is_daily)):
                closes[i], dates[i], is_final[i] = known[latest], latest, True
        return DayClose(closes, (days <= day) & ~(is_final & (dates == days)))
