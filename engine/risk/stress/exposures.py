"""What a book's positions would gain if its symbols and exchange rates moved at once."""

from typing import NamedTuple

import numpy as np

from bubblewatch.engine.numerics.rows import Floats, Integers
from bubblewatch.engine.risk.books.black_scholes import Model
from bubblewatch.engine.risk.books.holdings import Holding
from bubblewatch.engine.risk.books.valuation import Valuation


class Gains(NamedTuple):
    """By position on the last axis, in the book's currency."""

    of_prices: Floats
    of_rates: Floats


def _driver(holding: Holding) -> str | None:
    return None if holding.kind == "cash" else holding.option.symbol if holding.option else holding.symbol


class Exposures:
    """The `symbols` that move a book: first the `prices` of what it holds, then its `rates`.

    Its `holdings` are those that can be stressed, and the rest are `left_out`. `drivers` has the place of each
    one's price among the symbols, which for cash is past their end.
    """

    def __init__(self, valuation: Valuation) -> None:
        usable = [
            it.value is not None and (it.kind != "option" or bool(it.option)) for it in valuation.holdings
        ]
        self._places = np.flatnonzero(usable)
        self.holdings = holdings = [valuation.holdings[place] for place in self._places.tolist()]
        self.left_out = [
            it.symbol for it, is_usable in zip(valuation.holdings, usable, strict=True) if not is_usable
        ]
        self.prices = list(dict.fromkeys(filter(None, map(_driver, holdings))))
        self.legs = [tuple(leg for leg, _ in it.rate.legs) if it.rate else () for it in holdings]
        self.rates = list(dict.fromkeys(leg.symbol for legs in self.legs for leg in legs))
        self.symbols = list(dict.fromkeys(self.prices + self.rates))
        numbers = {symbol: number for number, symbol in enumerate(self.symbols)}
        self.drivers = np.array([numbers.get(_driver(it) or "", len(numbers)) for it in holdings], np.int64)
        currencies = {legs: number for number, legs in enumerate(dict.fromkeys(self.legs))}
        self._currencies = np.array([currencies[legs] for legs in self.legs], np.int64)
        self._powers = np.zeros((len(self.symbols), len(currencies)))
        for legs, number in currencies.items():
            for leg in legs:
                self._powers[numbers[leg.symbol], number] += leg.power
        self._units = np.array([it.units for it in holdings], float)
        self._is_levels = np.array([bool(it.history and it.history.levels) for it in holdings], np.bool_)
        self._options = {i: it.option for i, it in enumerate(holdings) if it.option}
        self._model = Model.of_several([option.model for option in self._options.values()])

    def values(self, valuation: Valuation) -> Floats:
        """`valuation` is the one that it was made of, or the same at later prices."""
        return valuation.marks.value[self._places]

    def gains(self, valuation: Valuation, changes: Floats) -> Gains:
        """`changes` have the symbols on their last axis, on the scale of `Paths`."""
        marks, places = valuation.marks, self._places
        own = np.append(changes, np.zeros((*changes.shape[:-1], 1)), axis=-1)[..., self.drivers]
        units = self._units * marks.exchange_rate[places]
        relative = np.expm1(np.where(self._is_levels, 0.0, own))
        gains = np.where(self._is_levels, units * own, marks.value[places] * relative)
        if rows := list(self._options):
            spots, days = self._underlyings(valuation)
            moved = self._model.price(spots * (1.0 + relative[..., rows]), days)
            gains[..., rows] = units[rows] * (moved - self._model.price(spots, days))
        # Only a future's profit is in its currency, not its notional value.
        exposed = marks.asset_value[places] + gains
        return Gains(gains, exposed * np.expm1(changes @ self._powers)[..., self._currencies])

    def _underlyings(self, valuation: Valuation) -> tuple[Floats, Integers]:
        quotes, latest = valuation.quotes, []
        for option in self._options.values():
            place = quotes.places.get(option.symbol)
            if place is not None and quotes.ts[place] >= option.underlying.ts:
                latest.append((quotes.prices[place], quotes.days[place]))
            else:
                latest.append((option.underlying.closes[-1], option.day))
        spots, days = np.array(latest, float).T
        return spots, days.astype(np.int64)
