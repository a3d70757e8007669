"""A book after trades at its latest prices, and the two side by side."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Protocol

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import LATEST
from bubblewatch.engine.risk.books.cross_checks import suggestions
from bubblewatch.engine.risk.books.holdings import Holding, Position, check_position
from bubblewatch.engine.risk.books.market import Market
from bubblewatch.engine.risk.books.symbols import identity
from bubblewatch.engine.risk.books.valuation import Fields, Valuation, revalue
from bubblewatch.engine.risk.stress.horizon import over_horizon
from bubblewatch.engine.risk.stress.requests import POSITIONS_LISTED, Request
from bubblewatch.engine.risk.stress.stress_test import StressTest


class Order(Protocol):
    """As `schemas.stress.Order`."""

    @property
    def position(self) -> Position: ...
    @property
    def is_share(self) -> bool: ...


def place_of(order: Order, holdings: Sequence[Holding]) -> int | None:
    """Of the position that it trades, under any spelling."""
    wanted = order.position
    for place, holding in enumerate(holdings):
        names = identity(holding.symbol), identity(holding.position.symbol)
        if identity(wanted.symbol) in names or (wanted.option and wanted.option == holding.position.option):
            return place
    return None


def after_orders(before: Valuation, market: Market, orders: Iterable[Order]) -> list[Position]:
    """The positions after trading at the latest prices. Cash in the book's currency pays, so `nav` stays."""
    name, base = before.summary["name"], before.terms.currency
    holdings, positions = list(before.holdings), [it.position for it in before.holdings]
    paid = 0.0

    def is_purse(holding: Holding) -> bool:
        return holding.kind == "cash" and (holding.position.currency or base) == base

    prices = list(zip(before.marks.price.tolist(), before.marks.exchange_rate.tolist(), strict=True))
    for order in orders:
        if (place := place_of(order, holdings)) is None:
            new = _opened(order, before, market)
            place = len(holdings)
            holdings.append(new.holdings[0])
            positions.append(holdings[place].position.amended(quantity=0.0, book=name))
            prices.append((new.marks.price.item(), new.marks.exchange_rate.item()))
        holding, held, (price, rate) = holdings[place], positions[place], prices[place]
        if holding.value is None:
            raise InputError(f"{holding.symbol} cannot be traded: {holding.reason}")
        change = order.position.quantity * (held.quantity if order.is_share else 1.0)
        positions[place] = held.amended(quantity=held.quantity + change)
        check_position(positions[place])
        if is_purse(holding):  # money paid in or taken out
            continue
        if holding.kind != "future":
            paid += change * held.multiplier * price * rate
        elif held.cost is not None:  # its profit so far is settled in cash
            positions[place] = positions[place].amended(cost=price)
            paid -= held.quantity * held.multiplier * (price - held.cost) * rate
    purses = (i for i, it in enumerate(holdings) if is_purse(it))
    if (purse := next(purses, None)) is not None:
        positions[purse] = positions[purse].amended(quantity=positions[purse].quantity - paid)
    elif paid:
        blank = {
            "multiplier": 1.0,
            "cost": None,
            "option": None,
            "file_price": None,
            "columns": (),
            "cautions": (),
        }
        positions.append(
            positions[0].amended(symbol=base, quantity=-paid, currency=base, kind="cash", **blank)
        )
    return [it for it in positions if it.quantity or it.cautions] or positions[:1]


def _opened(order: Order, before: Valuation, market: Market) -> Valuation:
    """Of a position that the book does not have, alone."""
    position, base = order.position, before.terms.currency
    if order.is_share:
        raise InputError(f"the book holds no {position.symbol}, so give a quantity of it, not a percentage")
    if position.currency is None and position.option is None and position.symbol.upper() != base:
        taken = f"quoted in {base}, with a multiplier of {position.multiplier:g}"
        position = position.amended(cautions=(f"{position.symbol} is taken to be {taken}.",))
    alone = revalue("", [position.amended(held_at=LATEST)], market, before.terms, quotes=before.quotes)
    [holding] = alone.holdings
    if holding.value is None or (holding.kind == "option" and not holding.option):
        hints = suggestions(
            [position.symbol], market.watched() if market.watched else frozenset(market.histories)
        )
        hint = f"Give its price, as in {position.symbol}=10@4.20" if position.option else " ".join(hints)
        lacks_price = holding.price is None and bool(hint)
        raise InputError(f"{position.symbol} cannot be traded: {holding.reason}" + f". {hint}" * lacks_price)
    return alone


def compare(
    before: Valuation,
    positions: Sequence[Position],
    markets: tuple[Market, Market],
    requests: Sequence[Request],
    horizon: int,
) -> Fields:
    """The fields of a `schemas.stress.WhatIf`. `markets` are the one of `before`, and all the history at hand."""
    market, past = markets
    after = revalue(before.summary["name"], positions, market, before.terms, quotes=before.quotes)
    # A trade does not undo what the day has already brought.
    profits = before.summary["day_pnl"], after.summary["day_pnl"]
    traded = 0.0 if None in profits else after.terms.traded_pnl + profits[0] - profits[1]
    after = after.marked(before.quotes, breached=before.terms.breached, traded_pnl=traded)
    quantities: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
    fields: Fields = {}
    for side, (name, valuation) in enumerate((("before", before), ("after", after))):
        for holding in valuation.holdings:
            quantities[holding.symbol][side] += holding.position.quantity
        test = StressTest(valuation, past)
        fields[name] = over_horizon(valuation.summary, valuation, horizon)
        fields[f"scenarios_{name}"] = [test.run(request, most=POSITIONS_LISTED) for request in requests]
    trades = [
        {"symbol": it, "before": old, "after": new} for it, (old, new) in quantities.items() if old != new
    ]
    return fields | {"trades": trades}
