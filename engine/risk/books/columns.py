"""A book's holdings as arrays, so that thousands of them cost a few steps of numpy and no loop in Python."""

from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import replace
from itertools import compress

import numpy as np

from bubblewatch.engine.numerics.rows import Flags, Floats, Integers
from bubblewatch.engine.risk.books.holdings import Holding
from bubblewatch.engine.risk.books.market import History


def numbered(keys: Sequence[Hashable]) -> tuple[Integers, list[int]]:
    """A number for each key, the same for equal ones; and by number, the place of a key that has it."""
    places = dict(zip(keys, range(len(keys)), strict=True))
    numbers = dict(zip(places, range(len(places)), strict=True))
    return np.fromiter(map(numbers.__getitem__, keys), np.int64, len(keys)), list(places.values())


class Histories:
    """Their adjusted closes end to end. Those of one market have the same number in `calendars`."""

    def __init__(self, symbols: Sequence[str], histories: Sequence[History]) -> None:
        self.symbols, self.items = symbols, histories
        self.closes: Floats = np.concatenate([np.zeros(0), *[it.adjusted for it in histories]])
        self.ts = np.array([it.ts for it in histories], np.int64)
        self.calendars, places = numbered([(it.calendar, it.timezone, it.unclosed) for it in histories])
        self.examples = [histories[place] for place in places]  # one of each calendar
        self._lengths = self.by_calendar([len(it.periods) for it in self.examples])
        self.starts = self._lengths.cumsum() - self._lengths

    def by_calendar(self, values: Sequence[int]) -> Integers:
        return np.asarray(np.array(values, np.int64)[self.calendars])

    def at(self, places: Integers) -> Floats:
        """Each one's close at that place in it. NaN where the place is negative."""
        return np.where(places >= 0, self.closes[self.starts + np.maximum(places, 0)], np.nan)

    def last(self, back: Integers | int = 0) -> Floats:
        return self.at(self._lengths - 1 - back)


class Columns:
    """By holding. A row is a place in `histories`, or −1; a currency is a place in `rates`.

    `rows` are of the holdings' own `history`. `quoted_rows` differ for an option that has prices of its own. The
    first `held` histories are those, and the rest are exchange rates, whose closes count as they were quoted.
    """

    def __init__(self, holdings: Sequence[Holding]) -> None:
        self.holdings = holdings
        self.units = np.array([it.units for it in holdings], float)
        self.values = np.array([it.value for it in holdings], float)
        self.currencies, places = numbered([it.position.currency for it in holdings])
        self.rates = [holdings[place].rate for place in places]
        self.options = {i: it.option for i, it in enumerate(holdings) if it.option}

        histories = [it.history for it in holdings if it.history]
        symbols = [it.option.symbol if it.option else it.symbol for it in holdings if it.history]
        is_watched = np.array([it.history is not None for it in holdings], np.bool_)
        self.rows: Integers = np.where(is_watched, is_watched.cumsum() - 1, -1)
        self.quoted_rows = self.rows.copy()
        for i, option in self.options.items():
            if option.quoted:
                self.quoted_rows[i] = len(histories)
                symbols.append(holdings[i].symbol)
                histories.append(option.quoted)
        self.held = len(histories)
        self.legs: list[list[tuple[int, int]]] = []  # by currency: the rows of its rate, with their powers
        for rate in self.rates:
            self.legs.append([])
            for leg, history in rate.legs if rate else ():
                self.legs[-1].append((len(histories), leg.power))
                symbols.append(leg.symbol)
                histories.append(replace(history, adjusted=history.closes))
        self.histories = Histories(symbols, histories)

    def where(self, chosen: Flags) -> "Columns":
        """Only these holdings. The histories and rates of the others stay, unused."""
        if chosen.all():
            return self
        some, places = copy(self), chosen.cumsum() - 1
        some.holdings = list(compress(self.holdings, chosen))
        some.options = {int(places[i]): option for i, option in self.options.items() if chosen[i]}
        for name in ("units", "values", "currencies", "rows", "quoted_rows"):
            setattr(some, name, getattr(self, name)[chosen])
        return some

    def exchange_rates(self, prices: Floats) -> Floats:
        """By holding, from a price for each history. NaN without a rate."""
        rates = np.array([rate.scale if rate else np.nan for rate in self.rates], float)
        for currency, legs in enumerate(self.legs):
            for row, power in legs:
                rates[currency] *= prices[row] ** power
        return rates[self.currencies]


def by_holding(column: Floats, rows: Integers, otherwise: Floats | float) -> Floats:
    """From a value for each history."""
    return np.where(rows >= 0, np.append(column, np.nan)[rows], otherwise)
