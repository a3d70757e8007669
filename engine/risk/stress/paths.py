"""Symbols' pasts on one scale, on which a difference is a move: log prices, or with `levels` the prices."""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import date

import numpy as np

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.numerics.rows import Flags, Floats, Integers
from bubblewatch.engine.risk.books.days import days_of
from bubblewatch.engine.risk.books.market import Market, bar_width
from bubblewatch.engine.risk.books.valuation import STORED_BARS

_LONGEST_CLOSURE = 10 * DAY  # a close that is older than this says nothing of a day


def day_of(when: date) -> int:
    return (when - date(1970, 1, 1)).days * DAY


class Paths:
    """Tables have a row for each time and a column for each symbol, with NaN where it has no history.

    The `rates` count as they were quoted, since a devaluation is no split.
    """

    def __init__(self, market: Market, rates: Collection[str]) -> None:
        self.histories, self.width = market.histories, bar_width(market.bar)
        self._bar, self._rates = market.bar, rates
        self._days: dict[tuple[bytes, str], Integers] = {}

    def is_levels(self, symbol: str) -> bool:
        return symbol in self.histories and self.histories[symbol].levels

    def days(self, symbol: str) -> Integers:
        """Of each close. A bar that is wider than a day goes by its first."""
        history = self.histories[symbol]
        if self.width >= DAY:
            return history.periods
        key = history.calendar, history.timezone
        if key not in self._days:
            self._days[key] = days_of(history.periods, self._bar, history.timezone)
        return self._days[key]

    def on_days(self, symbols: Sequence[str], days: Integers) -> Floats:
        """At the last close on or before each day."""
        return self._table(symbols, days, by_day=True)

    def recent_periods(self, symbols: Sequence[str]) -> Integers:
        """The latest of the calendar that most of these follow, among those that are long and still trade."""
        histories = [self.histories[symbol] for symbol in symbols if symbol in self.histories]
        newest = max((it.periods[-1] for it in histories), default=0)
        current = [it.periods[-STORED_BARS:] for it in histories if it.periods[-1] >= newest - self._slack]
        longest = max(map(len, current), default=0)
        calendars = Counter(periods.tobytes() for periods in current if 2 * len(periods) > longest)
        return np.frombuffer(max(calendars, key=calendars.__getitem__, default=b""), np.int64)

    def returns(self, symbols: Sequence[str], periods: Integers, span: int = 1) -> Floats:
        """Over each stretch of `span` periods."""
        table = self._table(symbols, periods, by_day=False)
        return table[span:] - table[:-span]

    @property
    def _slack(self) -> int:
        return max(_LONGEST_CLOSURE, self.width)

    def _table(self, symbols: Sequence[str], times: Integers, *, by_day: bool) -> Floats:
        table = np.full((len(symbols), len(times)), np.nan)
        found: dict[
            tuple[bytes, str], tuple[Flags, Integers]
        ] = {}  # the symbols of one market share a calendar
        for row, symbol in zip(table, symbols, strict=True):
            if (history := self.histories.get(symbol)) is None:
                continue
            if (calendar := (history.calendar, history.timezone)) not in found:
                own = self.days(symbol) if by_day else history.periods
                places = own.searchsorted(times, "right") - 1
                known = (places >= 0) & (times - own[places] < self._slack)
                found[calendar] = known, places[known]
            known, places = found[calendar]
            closes = (history.closes if symbol in self._rates else history.adjusted)[places]
            row[known] = closes if history.levels else np.log(closes)
        return table.T
