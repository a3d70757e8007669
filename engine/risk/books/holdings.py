"""Positions joined to their prices and exchange rates, and which of them cannot be measured."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Protocol, Self

import numpy as np

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Integers
from bubblewatch.engine.risk.books.market import (
    DOLLAR,
    HUNDREDTHS,
    History,
    Market,
    Rate,
    find_rate,
    rate_symbols,
)
from bubblewatch.engine.risk.books.options import Offer, Repriced, Terms, reprice
from bubblewatch.engine.risk.books.symbols import spellings, watched_as

FEWEST_RETURNS = 20
_LONGEST_NAME = 128
_LARGEST = 1e18


class Option(Terms, Protocol):
    """As `schemas.books.Option`."""

    def amended(self, **fields: object) -> Self: ...


class Position(Protocol):
    """As `schemas.books.Position`, which the engine may not import."""

    @property
    def symbol(self) -> str: ...
    @property
    def quantity(self) -> float: ...
    @property
    def book(self) -> str: ...
    @property
    def multiplier(self) -> float: ...
    @property
    def currency(self) -> str | None: ...
    @property
    def cost(self) -> float | None: ...
    @property
    def kind(self) -> str | None: ...
    @property
    def option(self) -> Option | None: ...
    @property
    def file_price(self) -> float | None: ...
    @property
    def columns(self) -> tuple[tuple[str, str], ...]: ...
    @property
    def held_at(self) -> int | None: ...
    @property
    def cautions(self) -> tuple[str, ...]: ...
    def amended(self, **fields: object) -> Self: ...


def kind_of(position: Position, base: str) -> str:
    """Cash stays cash even where a ticker of its name is watched, as USD is.

    Of what is neither cash nor an option, only a future has contracts of many units.
    """
    if position.kind is not None:
        return position.kind
    if position.symbol.upper() == (position.currency or base):
        return "cash"
    return "option" if position.option else "future" if position.multiplier > 1 else "security"


def check_position(position: Position) -> None:
    names = {"symbol": position.symbol, "book": position.book, "currency": position.currency or DOLLAR}
    for noun, name in names.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
            raise InputError(
                f"a {noun} must be printable text of 1 to {_LONGEST_NAME} characters, not {name!r:.60}"
            )
    numbers = {"quantity": position.quantity, "multiplier": position.multiplier, "cost": position.cost or 0}
    numbers |= {"price": position.file_price or 0, "strike": position.option.strike if position.option else 0}
    for noun, number in numbers.items():
        if not abs(number) <= _LARGEST:
            raise InputError(f"the {noun} of {position.symbol!r} must lie within ±{_LARGEST:g}, not {number}")
    if position.multiplier <= 0:
        raise InputError(
            f"the multiplier of {position.symbol!r} must be above zero: a short has a negative quantity"
        )


def base_currency(positions: Iterable[Position], chosen: str | None, before: str | None = None) -> str:
    """A book's: the chosen one, or else the one that all its positions name, or else the dollar.

    A book that comes to name several keeps the one that it had `before`, so that its limits keep their meaning.
    """
    named = {HUNDREDTHS.get(name or "", name) for name in {position.currency for position in positions}}
    if chosen is None and before is not None and before in named:
        return before
    return chosen or (named.pop() if len(named) == 1 else None) or DOLLAR


def wanted_symbols(positions: Sequence[Position], base: str, rates: Mapping[str, str]) -> set[str]:
    """Every symbol whose history these positions may need."""
    names = {(it.symbol, it.currency) for it in positions if kind_of(it, base) != "cash"}
    names |= {(position.option.underlying, None) for position in positions if position.option}
    symbols = {spelling for name in names for spelling in spellings(*name)}
    currencies = {position.currency or base for position in positions}
    # A broker may have converted the price of what is watched in dollars.
    for currency in {it.currency or DOLLAR for it in positions if it.file_price} - {DOLLAR}:
        symbols |= rate_symbols(currency, DOLLAR, {}) | rate_symbols(DOLLAR, base, rates)
    return symbols.union(*(rate_symbols(currency, base, rates) for currency in currencies))


@dataclass(slots=True)
class Holding:
    """Cash has no `history`, nor has what only its file gives a price for. `symbol` is as it is watched.

    The `history` of an `option` that can be repriced is its underlying's, and one that cannot be has a `problem`.
    `periods` are those in which all its `sources` have a close, and `calendar` is the same where those are.
    """

    position: Position
    symbol: str
    kind: str
    units: float
    history: History | None
    rate: Rate | None
    price: float | None
    value: float | None = None
    periods: Integers | None = None  # None: cash in the book's own currency, or no value
    calendar: bytes = b""
    problem: str | None = None
    reason: str | None = None
    option: Repriced | None = None

    @property
    def sources(self) -> tuple[tuple[str, History], ...]:
        """The histories that its value depends on, named for messages."""
        if self.rate is None or (self.history is None and self.kind != "cash"):
            return ()
        name = f"the price of {self.option.symbol}" if self.option else "the price"
        return ((name, self.history), *self.rate.sources) if self.history else self.rate.sources


def join(
    positions: Sequence[Position],
    market: Market,
    base: str,
    rates: Mapping[str, str],
    *,
    interest: float = 0.0,
    held_since: int | None = None,
) -> list[Holding]:
    """Each position with its value, or with the problem that it has no price or no rate.

    Options need the yearly `interest`, and take a file's price to be of `held_since` unless it has its own date.
    """
    histories, holdings = market.histories, []
    found = {
        name: find_rate(name, base, rates, histories) for name in {p.currency or base for p in positions}
    }
    shared: dict[tuple[bytes | None, int, str], tuple[Integers, bytes]] = {}
    for position in positions:
        symbol, kind = position.symbol, kind_of(position, base)
        if kind != "cash":
            symbol = watched_as(symbol, histories, position.currency) or symbol
        history = None if kind == "cash" else histories.get(symbol)
        price = history.closes.item(-1) if history else 1.0 if kind == "cash" else position.file_price
        units, rate = position.quantity * position.multiplier, found[position.currency or base]
        holdings.append(Holding(position, symbol, kind, units, history, rate, price))
    if options := [holding for holding in holdings if holding.kind == "option"]:
        _reprice(options, market, interest, held_since)
    for holding in holdings:
        history, rate, price = holding.history, holding.rate, holding.price
        currency = holding.position.currency or base
        if price is not None and rate is not None:
            holding.value = holding.units * price * rate.now
        if price is None or (history is None and holding.kind != "cash"):
            standing = ", so it stands at its file's price" * (holding.value is not None)
            holding.problem = "no_price"
            holding.reason = holding.reason or f"no price of this symbol has come{standing}"
        elif rate is None:
            holding.problem = "no_rate"
            holding.reason = f"no rate from {currency} to {base} is watched, such as {currency}{base}"
        elif history or rate.legs:
            key = (history.calendar, history.unclosed, currency) if history else (None, 0, currency)
            if key not in shared:
                periods = reduce(np.intersect1d, [source.closed_periods for _, source in holding.sources])
                shared[key] = periods, periods.tobytes()
            holding.periods, holding.calendar = shared[key]
    return holdings


def _reprice(options: Sequence[Holding], market: Market, interest: float, held_since: int | None) -> None:
    offers = [
        Offer(it.position.option, it.history, it.position.file_price, it.position.held_at or held_since)
        for it in options
    ]
    for holding, found in zip(options, reprice(offers, market, interest), strict=True):
        if isinstance(found, Repriced):
            holding.option, holding.history, holding.price = found, found.underlying, found.price
            continue
        holding.problem, holding.reason = "not_repriced", f"this option cannot be priced: {found.reason}"
        if found.settled_at is not None:
            holding.history, holding.price = None, found.settled_at
