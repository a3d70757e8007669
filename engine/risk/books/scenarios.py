"""What positions were worth in past periods, and would gain if those moves came again. A row a position."""

from collections.abc import Sequence

import numpy as np

from bubblewatch.engine.numerics.rows import Floats, Integers
from bubblewatch.engine.risk.books.alignment import align
from bubblewatch.engine.risk.books.holdings import Holding


class Scenarios:
    """For positions that have a value, and periods from their first close on."""

    def __init__(self, holdings: Sequence[Holding], periods: Integers) -> None:
        self._holdings = holdings
        self._prices = np.ones((len(holdings), len(periods)))
        places: dict[bytes, Integers] = {}  # symbols of one market share a calendar
        rates: dict[str | None, tuple[int, Floats]] = {}
        for row, holding in zip(self._prices, holdings, strict=True):
            if (history := holding.history) is not None:
                if history.calendar not in places:
                    places[history.calendar] = history.places(periods)
                row[:] = history.adjusted[places[history.calendar]]
            if holding.position.currency not in rates and holding.rate is not None:
                rates[holding.position.currency] = len(rates), holding.rate.at(periods)
        self._rates = np.array([series for _, series in rates.values()]).reshape(len(rates), len(periods))
        self._currencies = np.array([rates[holding.position.currency][0] for holding in holdings], np.int64)
        self._units = np.array([holding.units for holding in holdings])[:, np.newaxis]
        self._options = {i: holding.option for i, holding in enumerate(holdings) if holding.option}

    def worth(self) -> Floats:
        """Of today's quantities, in each period."""
        worth: Floats = self._rates[self._currencies]
        worth *= self._prices
        for i, option in self._options.items():
            worth[i] = self._rates[self._currencies[i]] * option.model.price(self._prices[i], option.day)
        worth *= self._units
        return worth

    def gains(self) -> Floats:
        """Of today's positions, if prices and rates moved again as from each period to the next."""
        values = np.array([holding.value for holding in self._holdings], float)[:, np.newaxis]
        gains = np.diff(self._prices)
        changes = {i: it for i, it in enumerate(self._holdings) if it.history and it.history.levels}
        amounts = [gains[i] * it.units * it.rate.now for i, it in changes.items() if it.rate]
        with np.errstate(divide="ignore", invalid="ignore"):  # a level may be zero, but its row is replaced
            gains /= self._prices[:, :-1]
            gains *= values
        for i, amount in zip(changes, amounts, strict=True):
            gains[i] = amount
        for i, option in self._options.items():
            spot, closes, rate = option.underlying.closes[-1], self._prices[i], self._holdings[i].rate
            prices = option.model.price(spot * np.append(1.0, closes[1:] / closes[:-1]), option.day)
            gains[i] = (prices[1:] - prices[0]) * self._units[i] * (rate.now if rate else np.nan)
        moves = self._rates[:, 1:] / self._rates[:, :-1] - 1.0
        foreign = np.asarray(moves.any(axis=1))[self._currencies]
        gains[foreign] += (values[foreign] + gains[foreign]) * moves[self._currencies[foreign]]
        return gains


def next_gain(holdings: Sequence[Holding], period: int) -> float | None:
    """What the quantities held in `period` made by the next aligned bar. None until that is known for good."""
    if any(holding.value is None for holding in holdings):
        return None
    periods, complete = align(holdings)
    following = int(periods.searchsorted(period, "right"))
    # The closes of a period come in one by one, so an incomplete one is final only once another follows.
    if not 0 < following < len(periods) or not (complete[following] or following + 1 < len(periods)):
        return None
    before, after = Scenarios(holdings, np.array([period, periods[following]])).worth().T
    factors = [it.history.factor_since(period) if it.history and not it.option else 1.0 for it in holdings]
    return float(np.sum((after - before) / factors))
