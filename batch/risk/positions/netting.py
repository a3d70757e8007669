"""Lots and trades as one position for each book and instrument."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from datetime import date

from msgspec.structs import replace

from bubblewatch.batch.reading.names import quote
from bubblewatch.batch.risk.positions.dealing import Deed, Trade, added_up, is_split_ratio
from bubblewatch.batch.risk.positions.lots import Lot
from bubblewatch.batch.risk.positions.remarks import Remarks
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.risk.books.market import DOLLAR
from bubblewatch.engine.risk.books.symbols import identity
from bubblewatch.schemas.books import Position

_OTHER_PRICE = 1.05
_LARGEST_RATIO = 50


def net(lots: Iterable[Lot], remarks: Remarks) -> Iterator[Position]:
    groups: dict[Hashable, list[Lot]] = defaultdict(list)
    for lot in _oldest_first(list(lots)):
        it = lot.position
        in_cash = it.currency if it.kind == "cash" else False
        groups[it.book, it.option or identity(it.symbol), in_cash, it.kind == "option"].append(lot)
    for group in sorted(groups.values(), key=lambda group: min(lot.entry.line for lot in group)):
        for same in _namesakes_apart(group, remarks):
            if position := _position(list(_with_split_shares(same, remarks)), remarks):
                yield position


def _oldest_first(lots: list[Lot]) -> list[Lot]:
    """Many histories run backwards, within a day too."""
    days = [lot.entry.day for lot in lots if lot.entry.day]
    if len(set(days)) < 2:
        return lots
    return sorted(lots[::-1] if days[0] > days[-1] else lots, key=lambda lot: lot.entry.day or date.min)


def _namesakes_apart(group: list[Lot], remarks: Remarks) -> list[list[Lot]]:
    """Two companies may have one ticker in two countries. The American holding keeps it, or the larger."""
    prices = [lot.position.file_price for lot in group if lot.position.file_price]
    by_name: dict[tuple[str, str | None], list[Lot]] = defaultdict(list)
    for lot in group:
        by_name[lot.entry.text("name"), lot.position.currency].append(lot)
    if len(by_name) == 1 or len(prices) < len(group):
        return [group]
    if max(prices) < _OTHER_PRICE * min(prices) and len({currency for _, currency in by_name}) == 1:
        return [group]

    def claim(lots: list[Lot]) -> tuple[bool, float]:
        return lots[0].position.currency == DOLLAR, sum(abs(it.entry.numbers.get("value", 0)) for it in lots)

    first, *others = sorted(by_name.values(), key=claim, reverse=True)
    for lots in others:
        entry, position = lots[0].entry, lots[0].position
        symbol = f"{position.symbol} ({' '.join(filter(None, (entry.text('name')[:60], position.currency)))})"
        remarks.caution(position.book, "Kept apart, as another security with the same ticker: {}.", symbol)
        lots[:] = [lot._replace(position=replace(lot.position, symbol=symbol)) for lot in lots]
    return [first, *others]


def _with_split_shares(lots: Sequence[Lot], remarks: Remarks) -> Iterator[Lot]:
    """Brokers give the shares that a split adds. People and trackers may write its ratio in their place."""
    held, splits = 0.0, Counter(lot.entry.day for lot in lots if lot.deed is Deed.SPLIT)
    for lot in lots:
        it, side = lot.position, lot.entry.text("side").lower()
        alone = lot.deed is Deed.SPLIT and splits[lot.entry.day] == 1 and "split" in side
        if alone and held > 0 and not is_split_ratio(1 + it.quantity / held):
            if it.quantity <= _LARGEST_RATIO and is_split_ratio(it.quantity):
                ratio = min(it.quantity, 1 / it.quantity) if "reverse" in side else it.quantity
                remarks.caution(it.book, "A split's quantity was taken as its ratio: {}.", it.symbol)
                lot = lot._replace(position=replace(it, quantity=held * (ratio - 1)))
            else:
                remarks.caution(
                    it.book, "A split's quantity was added, but fits no usual ratio: {}.", it.symbol
                )
        held += lot.position.quantity
        yield lot


def _position(lots: Sequence[Lot], remarks: Remarks) -> Position | None:
    # A row without a price, as of a split or a transfer, shows no currency.
    first = next((lot for lot in lots if lot.position.currency), lots[0])
    for lot in lots:
        alike = lot.position.currency in (
            first.position.currency,
            *[None] * ("currency" not in lot.entry.table.columns),
        )
        if lot.position.multiplier != first.position.multiplier or not (
            alike or lot.deed not in (None, Deed.BUY, Deed.SELL)
        ):
            raise InputError(
                f"{quote(lot.position.symbol)} has another multiplier or currency on "
                f"{remarks.places(lot.entry.line)} than on {remarks.places(first.entry.line)}"
            )
    costs = [math.nan if lot.position.cost is None else lot.position.cost for lot in lots]
    quantity, cost = added_up(
        Trade(lot.position.quantity, cost, lot.deed) for lot, cost in zip(lots, costs, strict=True)
    )
    if not quantity:
        return None
    position = first.position
    sold = any(
        lot.deed is Deed.SELL and lot.entry.day and "short" not in lot.entry.text("side").lower()
        for lot in lots
    )
    if quantity < 0 and sold and position.kind not in ("option", "future", "cash"):
        sentence = "More was sold than bought, so these are short, unless the history lacks its start: {}."
        remarks.caution(position.book, sentence, position.symbol)
    spellings = {lot.position.symbol for lot in lots}
    return replace(
        position,
        symbol=position.symbol if len(spellings) == 1 else position.symbol.upper(),
        quantity=quantity,
        cost=None if math.isnan(cost) else cost,
    )
