"""Stress tests and what-ifs: what is asked of a book, and the answers. docs/stress.md explains each field."""

import re
from collections.abc import Iterable
from datetime import date

from msgspec import Struct

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.books import Book, Option, Position, Trade

_NUMBER = r"(?:\d[\d_]*|\d{1,3}(?:,\d{3})+)(?:\.\d*)?|\.\d+"
_ORDER = re.compile(
    rf"(?P<symbol>.+)=\s*(?P<quantity>[-+−]?(?:{_NUMBER}))\s*(?P<share>%)?(?:[xX](?P<multiplier>{_NUMBER}))?"
    rf"(?:@(?P<price>{_NUMBER})?(?P<currency>[A-Za-z]{{3}})?)?"
)
_OCC_SYMBOL = re.compile(r"(.+?) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})")
_SHARES_IN_AN_OPTION = 100.0


class StressedPosition(Struct, frozen=True, gc=False):
    """`move` is the change of its value, with the exchange rate. `stand_in` says what its price follows."""

    symbol: str
    value: float
    move: float | None
    pnl: float
    stand_in: str | None


class Scenario(Struct, frozen=True):
    """What today's positions would make. A loss is a negative `pnl`, and without one `reason` says why.

    `share` is of the net asset value. The `stand_ins` are the prices and rates with no history to go by, and
    `stand_in_share` their part of the `pnl`. What cannot be priced is `left_out`.
    """

    name: str
    title: str
    pnl: float | None
    share: float | None = None
    start: date | None = None
    end: date | None = None
    reason: str | None = None
    stand_ins: tuple[str, ...] = ()
    stand_in_pnl: float = 0.0
    stand_in_share: float | None = None
    all_stand_ins: bool = False
    index_move: float | None = None  # of the S&P 500, if a stand-in follows it
    left_out: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    positions: tuple[StressedPosition, ...] = ()  # the largest profit or loss first


class WhatIf(Struct, frozen=True):
    """A book and its scenarios, as it is and after the `trades`. The two books list no positions."""

    trades: tuple[Trade, ...]
    before: Book
    after: Book
    scenarios_before: tuple[Scenario, ...]
    scenarios_after: tuple[Scenario, ...]


class Order(Struct, frozen=True):
    """A trade to try. Its quantity is added to the book's, or with `is_share` is a share of the book's.

    The position's other terms count only if the book has none of it.
    """

    position: Position
    is_share: bool


def read_orders(texts: Iterable[str]) -> list[Order]:
    """Such as `AAPL=-500`, `AAPL=-50%`, `SAP=100@EUR`, `ES=-2x50` or `SPY261218P00600000=10@14.20`."""
    return [_order(text.strip()) for text in texts]


def _order(text: str) -> Order:
    if not (found := _ORDER.fullmatch(text)):
        raise InputError(
            f"a trade is a symbol and a quantity, such as AAPL=-500 or AAPL=-50%, not {text!r:.80}"
        )
    quantity, multiplier, price = (
        float(found[name].replace(",", "").replace("_", "").replace("−", "-")) if found[name] else None
        for name in ("quantity", "multiplier", "price")
    )
    symbol, is_share = found["symbol"].strip(), bool(found["share"])
    option = _option(symbol)
    position = Position(
        symbol,
        (quantity or 0.0) / (100 if is_share else 1),
        multiplier=(_SHARES_IN_AN_OPTION if option else 1.0) if multiplier is None else multiplier,
        currency=found["currency"] and found["currency"].upper(),
        option=option,
        file_price=price,
    )
    return Order(position, is_share)


def _option(symbol: str) -> Option | None:
    if not (found := _OCC_SYMBOL.fullmatch(symbol.upper())):
        return None
    root, year, month, day, right, strike = found.groups()
    try:
        expiry = date(2000 + int(year), int(month), int(day))
    except ValueError:
        raise InputError(f"{symbol} has no date of expiry in the form YYMMDD") from None
    return Option(root, "call" if right == "C" else "put", int(strike) / 1000, expiry)
