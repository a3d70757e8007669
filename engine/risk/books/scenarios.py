"""What positions were worth in past periods, and would gain if those moves came again. A row a position."""

import numpy as np

from bubblewatch.engine.numerics.compilation import kernel
from bubblewatch.engine.numerics.rows import Floats, Integers
from bubblewatch.engine.risk.books.alignment import align
from bubblewatch.engine.risk.books.columns import Columns, by_holding


@kernel
def _gains(
    closes: Floats,
    starts: Integers,
    calendars: Integers,
    places: Integers,
    currencies: Integers,
    rates: Floats,
    units: Floats,
    values: Floats,
    amounts: Floats,
    worth: Floats,
) -> Floats:
    """Each position's gain in each return, and into `worth` their total in each period, in one pass.

    Its closes lie at its start plus its calendar's `places`. Where its amount is a number, it gains that times
    the change of its price, and otherwise its value times the return.
    """
    gains, moves = np.empty((starts.size, max(worth.size - 1, 0))), np.empty(rates.shape)
    for currency in range(rates.shape[0]):
        for t in range(1, worth.size):
            moves[currency, t] = rates[currency, t] / rates[currency, t - 1] - 1.0
    prices = np.empty(worth.size)
    for i in range(starts.size):
        start, calendar, currency, value = starts[i], calendars[i], currencies[i], values[i]
        for t in range(worth.size):
            prices[t] = closes[start + places[calendar, t]] if start >= 0 else 1.0
        for t in range(worth.size):
            worth[t] += rates[currency, t] * prices[t] * units[i]
        if np.isnan(amounts[i]):
            for t in range(1, worth.size):
                gains[i, t - 1] = (prices[t] - prices[t - 1]) / prices[t - 1] * value
        else:
            for t in range(1, worth.size):
                gains[i, t - 1] = (prices[t] - prices[t - 1]) * amounts[i]
        for t in range(1, worth.size):
            gains[i, t - 1] += (value + gains[i, t - 1]) * moves[currency, t]
    return gains


class Scenarios:
    """For positions that have a value, and periods from their first close on.

    Attributes:
        gains: Of today's positions, if prices and rates moved again as from each period to the next.
        worth: Of all today's quantities together, in each period.
    """

    def __init__(self, columns: Columns, periods: Integers) -> None:
        histories, rows = columns.histories, columns.rows
        places = np.array([it.places(periods) for it in histories.examples], np.int64).clip(0)
        places = places.reshape(len(histories.examples), len(periods))
        rates = np.array([it.at(periods) if it else np.full(len(periods), np.nan) for it in columns.rates])
        rates = rates.reshape(len(columns.rates), len(periods))
        starts, calendars = (np.append(it, -1)[rows] for it in (histories.starts, histories.calendars))
        in_levels = np.array([*(it.levels for it in histories.items), False])[rows]
        sizes = columns.units * columns.exchange_rates(histories.last())
        units, self.worth = columns.units.copy(), np.zeros(len(periods))
        units[list(columns.options)] = 0.0
        positions = units, columns.values, np.where(in_levels, sizes, np.nan)
        self.gains = _gains(
            histories.closes, starts, calendars, places, columns.currencies, rates, *positions, self.worth
        )
        for i, option in columns.options.items():
            closes, rate = histories.closes[starts[i] + places[calendars[i]]], rates[columns.currencies[i]]
            self.worth += rate * option.model.price(closes, option.day) * columns.units[i]
            spots = option.underlying.closes[-1] * np.append(1.0, closes[1:] / closes[:-1])
            prices = option.model.price(spots, option.day)
            gains = (prices[1:] - prices[0]) * sizes[i]
            self.gains[i] = gains + (columns.values[i] + gains) * (rate[1:] / rate[:-1] - 1.0)


def _worth(columns: Columns, period: int) -> Floats:
    """Of each of today's quantities in that period."""
    histories = columns.histories
    closes = histories.at(
        histories.by_calendar([it.places(np.array([period]))[0] for it in histories.examples])
    )
    prices = by_holding(closes, columns.rows, 1.0)
    for i, option in columns.options.items():
        prices[i] = option.model.price(prices[i], option.day)
    return np.asarray(columns.exchange_rates(closes) * prices * columns.units)


def next_gain(columns: Columns, period: int) -> float | None:
    """What the quantities held in `period` made by the next aligned bar. None until that is known for good."""
    holdings = columns.holdings
    if np.isnan(columns.values).any():
        return None
    periods, complete = align(holdings)
    following = int(periods.searchsorted(period, "right"))
    # The closes of a period come in one by one, so an incomplete one is final only once another follows.
    if not 0 < following < len(periods) or not (complete[following] or following + 1 < len(periods)):
        return None
    before, after = _worth(columns, period), _worth(columns, int(periods[following]))
    factors = [it.history.factor_since(period) if it.history and not it.option else 1.0 for it in holdings]
    return float(np.sum((after - before) / factors))
