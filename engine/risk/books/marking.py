"""Marking a book to market: what its positions are worth at the latest prices. Cheap enough to follow ticks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bubblewatch.engine.numerics.periods import LATEST, NEVER
from bubblewatch.engine.numerics.rows import Flags, Floats, Integers
from bubblewatch.engine.risk.books.black_scholes import Model
from bubblewatch.engine.risk.books.days import PriceColumns, Quotes, last_closing_day
from bubblewatch.engine.risk.books.holdings import Holding
from bubblewatch.engine.risk.books.market import History, Market


class Marks(NamedTuple):
    """By position, with NaN for unknown. `price` is in the position's currency, and money in the book's."""

    price: Floats
    ts: Integers  # NEVER without a watched price
    exchange_rate: Floats
    value: Floats
    asset_value: Floats  # its part of the net asset value
    day_pnl: Floats
    unrealised_pnl: Floats


def _watched(holding: Holding) -> tuple[str, History]:
    """An option is marked to its own prices while they keep up, and otherwise to its underlying's."""
    assert holding.option is not None
    own = holding.option.quoted
    return (holding.symbol, own) if own else (holding.option.symbol, holding.option.underlying)


class Marker:
    """For one set of positions, closed bars and days. `day` is the book's latest, and `since` the last closed."""

    def __init__(self, holdings: Sequence[Holding], market: Market, quotes: Quotes, base: str) -> None:
        watched = [_watched(it) if it.option else (it.symbol, it.history) for it in holdings if it.history]
        symbols = [symbol for symbol, _ in watched]
        histories: list[History] = [history for _, history in watched]
        currencies = [it.position.currency or base for it in holdings]
        rates = dict(zip(currencies, (it.rate for it in holdings), strict=True))
        self._rates: list[tuple[float, list[tuple[int, int]]]] = []  # a scale, and columns with their powers
        for rate in rates.values():
            self._rates.append((rate.scale if rate else np.nan, []))
            for leg, history in rate.legs if rate else ():
                self._rates[-1][1].append((len(symbols), leg.power))
                symbols.append(leg.symbol)
                histories.append(history)
        numbers = {currency: number for number, currency in enumerate(rates)}
        self._currencies = np.array([numbers[currency] for currency in currencies], np.int64)
        self._columns = PriceColumns(symbols, histories, len(watched), market, quotes)

        kinds = np.array([it.kind for it in holdings], object)
        self.is_cash: Flags = kinds == "cash"
        self.is_future: Flags = kinds == "future"
        # Cash in the book's own currency is worth something, but is exposed to nothing.
        is_foreign = np.array([rate is None or bool(rate.legs) for rate in rates.values()], np.bool_)
        self.is_exposed: Flags = ~self.is_cash | is_foreign[self._currencies]
        self._is_watched = np.array([it.history is not None for it in holdings], np.bool_)
        self._units = np.array([it.units for it in holdings], float)
        self._fixed_prices = np.array([it.price for it in holdings], float)
        self._costs = np.array([it.position.cost for it in holdings], float)
        models = {i: it.option.model for i, it in enumerate(holdings) if it.option and not it.option.quoted}
        self._modelled, self._model = (
            np.array(list(models), np.int64),
            Model.of_several(list(models.values())),
        )

        self._places, self._days = quotes.places, self._columns.latest(quotes)[2]
        self._traded = traded = self._columns.trading_days(self._days)
        self.day = max(map(max, traded), default=None)
        self.since = None if self.day is None else last_closing_day(traded, self.day)
        self._closes = self._columns.at_close(NEVER if self.since is None else self.since)

    def fits(self, quotes: Quotes) -> bool:
        """Whether it can mark to these. It cannot once a symbol has begun a new day."""
        return quotes.places is self._places and np.array_equal(self._columns.latest(quotes)[2], self._days)

    def closing_days(self, after: int) -> list[int]:
        """The recent days that closed after this one, up to `since`, oldest first."""
        days, day = [], self.since
        while day is not None and day > after:
            days.append(day)
            day = last_closing_day(self._traded, day)
        return days[::-1]

    def has_all_closes(self) -> bool:
        """Whether every watched price and rate has come as far as `since`."""
        return self.since is None or bool((self._days >= self.since).all())

    def mark(self, quotes: Quotes) -> Marks:
        prices, ts, _ = self._columns.latest(quotes)
        return self._marks(prices, ts, self._at_close(self.since, self._closes, prices), LATEST, self.since)

    def mark_close(self, quotes: Quotes, day: int, since: int | None) -> Marks:
        """At the close of an earlier day, with the profit from the close of `since`."""
        prices, ts, _ = self._columns.latest(quotes)
        closes, before = (
            self._at_close(it, self._columns.at_close(NEVER if it is None else it), prices)
            for it in (day, since)
        )
        return self._marks(np.where(np.isnan(closes), prices, closes), ts, before, day, since)

    def _at_close(self, day: int | None, closes: Floats, prices: Floats) -> Floats:
        """A symbol that has not traded since closed at its last price, whether or not that bar has closed."""
        return closes if day is None else np.where(self._days <= day, prices, closes)

    def _exchange_rates(self, prices: Floats) -> Floats:
        rates = np.array([scale for scale, _ in self._rates], float)
        for number, (_, legs) in enumerate(self._rates):
            for column, power in legs:
                rates[number] *= prices[column] ** power
        return rates[self._currencies]

    def _marks(self, prices: Floats, ts: Integers, closes: Floats, day: int, since: int | None) -> Marks:
        held = np.count_nonzero(self._is_watched)
        price, close = self._fixed_prices.copy(), np.where(self.is_cash, 1.0, np.nan)
        times = np.full(len(price), NEVER)
        for column, values in ((price, prices), (close, closes), (times, ts)):
            column[self._is_watched] = values[:held]
        if len(options := self._modelled):
            days = self._days[self._is_watched.cumsum()[options] - 1]
            price[options] = self._model.price(price[options], np.minimum(days, day))
            close[options] = self._model.price(close[options], np.minimum(days, since or day))
        rate, rate_before = self._exchange_rates(prices), self._exchange_rates(closes)
        # Only a future's profit is in its currency, not its notional value.
        rate_before = np.where(self.is_future | np.isnan(rate_before), rate, rate_before)
        value = self._units * price * rate
        unrealised = value - self._units * self._costs * rate
        asset_value = np.where(
            self.is_future, np.where(np.isnan(self._costs), 0.0 * value, unrealised), value
        )
        return Marks(
            price, times, rate, value, asset_value, value - self._units * close * rate_before, unrealised
        )
