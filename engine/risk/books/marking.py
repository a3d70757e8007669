"""Marking a book to market: what its positions are worth at the latest prices. Cheap enough to follow ticks."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from bubblewatch.engine.numerics.periods import DAY, LATEST, NEVER
from bubblewatch.engine.numerics.rows import Flags, Floats, Integers
from bubblewatch.engine.risk.books.black_scholes import Model
from bubblewatch.engine.risk.books.columns import Columns, by_holding
from bubblewatch.engine.risk.books.days import RECENT_DAYS, Quotes, last_closing_day
from bubblewatch.engine.risk.books.market import Market
from bubblewatch.engine.risk.books.price_columns import PriceColumns


class Marks(NamedTuple):
    """By position, with NaN for unknown. `price` is in the position's currency, and money in the book's."""

    price: Floats
    ts: Integers  # NEVER without a watched price
    exchange_rate: Floats
    value: Floats
    asset_value: Floats  # its part of the net asset value
    day_pnl: Floats
    unrealised_pnl: Floats


class Marker:
    """For one set of positions, closed bars and days. `day` is the book's latest, and `since` the last closed."""

    def __init__(
        self, held: Columns, market: Market, quotes: Quotes, open_day: tuple[int, int] | None
    ) -> None:
        holdings, self._held = held.holdings, held
        self._columns = PriceColumns(held.histories, held.held, market, quotes)
        self.is_cash = np.array([it.kind == "cash" for it in holdings], np.bool_)
        self.is_future = np.array([it.kind == "future" for it in holdings], np.bool_)
        # Cash in the book's own currency is worth something, but is exposed to nothing.
        is_foreign = np.array([rate is None or bool(rate.legs) for rate in held.rates], np.bool_)
        self.is_exposed: Flags = ~self.is_cash | is_foreign[held.currencies]
        self._fixed_prices = np.full(len(holdings), np.nan)
        unwatched = held.rows < 0
        self._fixed_prices[unwatched] = np.array(
            [it.price for it in compress(holdings, unwatched)], np.float64
        )
        self._costs = np.array(
            [np.nan if (cost := it.position.cost) is None else cost for it in holdings], float
        )
        # An option is marked to its own prices while they keep up, and otherwise to its underlying's.
        models = {i: option.model for i, option in held.options.items() if not option.quoted}
        self._modelled = np.array(list(models), np.int64)
        self._model = Model.of_several(list(models.values()))

        self._places, self._days = quotes.places, self._columns.latest(quotes)[2]
        self._traded = traded = self._columns.trading_days(self._days)
        self.day = max(map(max, traded), default=None)
        self.since = None if self.day is None else last_closing_day(traded, self.day)
        if open_day is not None:
            self._keep_to(*open_day, today=market.newest // DAY * DAY)
        self._last_close = self._columns.at_close(self.since, self._days)

    def _keep_to(self, day: int, since: int, today: int) -> None:
        """Selling all that has traded today must not bring back yesterday, and with it erase the day's loss."""
        if self.day is None:  # nothing but cash, whose days are the market's
            self.day, self.since = (today, day) if today > day else (day, since)
        elif self.day >= since - RECENT_DAYS * DAY and (self.since is None or self.since < since):
            self.day, self.since = max(self.day, day), since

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
        return self._marks(prices, ts, self._last_close.given(prices), LATEST, self.since)

    def mark_close(self, quotes: Quotes, day: int, since: int | None) -> Marks:
        """At the close of an earlier day, with the profit from the close of `since`."""
        prices, ts, _ = self._columns.latest(quotes)
        closes, before = (self._columns.at_close(it, self._days).given(prices) for it in (day, since))
        return self._marks(np.where(np.isnan(closes), prices, closes), ts, before, day, since)

    def _marks(self, prices: Floats, ts: Integers, closes: Floats, day: int, since: int | None) -> Marks:
        units, rows = self._held.units, self._held.quoted_rows
        price = by_holding(prices, rows, self._fixed_prices)
        close = by_holding(closes, rows, np.where(self.is_cash, 1.0, np.nan))
        times = np.append(ts, NEVER)[rows]
        if len(options := self._modelled):
            days = self._days[rows[options]]
            price[options] = self._model.price(price[options], np.minimum(days, day))
            close[options] = self._model.price(close[options], np.minimum(days, since or day))
        rate, rate_before = self._held.exchange_rates(prices), self._held.exchange_rates(closes)
        # Only a future's profit is in its currency, not its notional value.
        rate_before = np.where(self.is_future | np.isnan(rate_before), rate, rate_before)
        value = units * price * rate
        unrealised = value - units * self._costs * rate
        asset_value = np.where(
            self.is_future, np.where(np.isnan(self._costs), 0.0 * value, unrealised), value
        )
        return Marks(price, times, rate, value, asset_value, value - units * close * rate_before, unrealised)
