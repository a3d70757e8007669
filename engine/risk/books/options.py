"""Listed options in a book: which can be repriced from their underlying, at what volatility, and why not."""

import math
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple, Protocol

import numpy as np

from bubblewatch.engine.numerics.periods import DAY, to_datetime
from bubblewatch.engine.risk.books.black_scholes import HIGHEST_VOLATILITY, Model
from bubblewatch.engine.risk.books.days import days_of
from bubblewatch.engine.risk.books.market import History, Market, bar_width
from bubblewatch.engine.risk.books.symbols import spellings

MODEL_LIMITS = (
    "Options are repriced at the volatility that their own price implies: {}. It is held fixed. In a crash it "
    "rises, so an option that was sold would lose more than is shown, and one that was bought would gain more."
)
_PLAIN_DATES_CLOSE = (
    16 * 3_600_000
)  # the time of day at which a close that has only a date is taken to be known
_BELOW_EXERCISE = 0.02  # of the underlying's price: two prices are seldom of the same moment
_EPOCH = date(1970, 1, 1)


class Terms(Protocol):
    @property
    def underlying(self) -> str: ...
    @property
    def right(self) -> str: ...
    @property
    def strike(self) -> float: ...
    @property
    def expiry(self) -> date: ...


class Offer(NamedTuple):
    """An option with what is known of its price: its `own` watched history, or its file's, given at a time."""

    terms: Terms | None
    own: History | None
    file_price: float | None
    given_at: int | None  # None: at the last close


class Repriced(NamedTuple):
    """`day` is that of the underlying's last close. With a history that is as recent, `quoted` gives its value."""

    model: Model
    symbol: str  # of the underlying
    underlying: History
    day: int
    price: float
    quoted: History | None
    evidence: str


class Unpriced(NamedTuple):
    reason: str
    settled_at: float | None = None  # its price, if it has expired


class _Quote(NamedTuple):
    """An option's price with its underlying's on the same day."""

    model: Model
    symbol: str
    price: float
    spot: float
    day: int


def reprice(offers: Sequence[Offer], market: Market, interest: float) -> list[Repriced | Unpriced]:
    """`interest` is the yearly rate without risk."""
    found = [_quote(offer, market, math.log1p(interest)) for offer in offers]
    quotes = [it for it in found if isinstance(it, _Quote)]
    prices, spots, days = np.array([(it.price, it.spot, it.day) for it in quotes]).reshape(-1, 3).T
    implied = Model.of_several([it.model for it in quotes]).implied_by(prices, spots, days)
    volatilities = iter(np.asarray(implied.volatility).tolist())
    return [
        _repriced(offer, it, next(volatilities), market) if isinstance(it, _Quote) else it
        for offer, it in zip(offers, found, strict=True)
    ]


def _day(history: History, place: int, bar: str) -> int:
    ts = history.ts if place in (-1, len(history.periods) - 1) else history.periods[place]
    return int(days_of(np.array([ts]), bar, history.timezone)[0])


def _quote(offer: Offer, market: Market, interest: float) -> _Quote | Unpriced:
    terms = offer.terms
    if terms is None:
        return Unpriced("its underlying, strike and expiry are not known")
    symbol = next((name for name in spellings(terms.underlying) if name in market.histories), None)
    if symbol is None:
        return Unpriced(f"no price of its underlying, {terms.underlying}, has come")
    history, expiry = market.histories[symbol], (terms.expiry - _EPOCH).days * DAY
    if history.levels or not terms.strike > 0:
        return Unpriced(f"the model needs a strike, and prices of {symbol}, above zero")
    model = Model(1.0 if terms.right == "call" else -1.0, terms.strike, expiry, interest, math.nan)
    if expiry < _day(history, -1, market.bar):
        last = _close_at(symbol, market, expiry + DAY - 1)
        return Unpriced(f"it expired on {terms.expiry}", float(model.exercised(last[0])) if last else 0.0)
    price = offer.own.closes.item(-1) if offer.own else offer.file_price
    if price is None or not price > 0:
        return Unpriced("it has no price of its own to imply a volatility")
    if offer.own:
        close = _close_in(history, offer.own.periods.item(-1), market.bar)
    else:
        close = _close_at(symbol, market, offer.given_at)
    if close is None:
        return Unpriced(f"its price is older than the closes of {symbol} at hand")
    return _Quote(model, symbol, price, *close)


def _close_in(history: History, period: int, bar: str) -> tuple[float, int] | None:
    """The last in or before the period, on today's basis, with its day."""
    place = int(history.places(np.array([period]))[0])
    return (history.adjusted.item(place), _day(history, place, bar)) if place >= 0 else None


def _close_at(symbol: str, market: Market, ts: int | None) -> tuple[float, int] | None:
    """The last that was known at this time. Earlier bars are taken to have closed at the last one's hour."""
    history = market.histories[symbol]
    if ts is None:
        return _close_in(history, history.periods.item(-1), market.bar)
    delay = history.ts - history.periods.item(-1)
    if history.ts % DAY == 0 and ts % DAY and bar_width(market.bar) >= DAY:
        delay += _PLAIN_DATES_CLOSE
    if close := _close_in(history, ts - delay, market.bar):
        return close
    closes = market.day_closes.get(symbol, {})
    day = max((day for day in closes if day + _PLAIN_DATES_CLOSE <= ts), default=None)
    return None if day is None else (closes[day], day)


def _repriced(offer: Offer, quote: _Quote, volatility: float, market: Market) -> Repriced | Unpriced:
    model, history = quote.model._replace(volatility=volatility), market.histories[quote.symbol]
    evidence = (
        f"{quote.price:,.6g} with {quote.symbol} at {quote.spot:,.6g} on {to_datetime(quote.day):%Y-%m-%d}"
    )
    if model.exercised(quote.spot) - quote.price > _BELOW_EXERCISE * quote.spot:
        return Unpriced(f"its price of {evidence} is less than exercising it would give")
    if volatility > 0.999 * HIGHEST_VOLATILITY:
        return Unpriced(f"no volatility explains its price of {evidence}")
    day = _day(history, -1, market.bar)
    quoted = offer.own if offer.own and offer.own.periods[-1] >= history.periods[-1] else None
    price = quote.price if quoted else float(model.price(history.closes.item(-1), day))
    return Repriced(model, quote.symbol, history, day, price, quoted, evidence)
