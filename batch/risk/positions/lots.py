"""One row as a position."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from bubblewatch.batch.reading.names import quote
from bubblewatch.batch.risk.positions.amounts import Amounts, read_amounts, settle_marks, tell_costs_apart
from bubblewatch.batch.risk.positions.cells import may_be_ticker, possible_days
from bubblewatch.batch.risk.positions.currencies import ANY_DOLLAR, CODES, named_currency
from bubblewatch.batch.risk.positions.dealing import Deed, deed_of
from bubblewatch.batch.risk.positions.entries import Entry
from bubblewatch.batch.risk.positions.instruments import Instrument, read_instrument
from bubblewatch.batch.risk.positions.kinds import is_listed_as_short, is_money_fund, is_plain_cash
from bubblewatch.batch.risk.positions.remarks import Remarks
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.risk.books.holdings import check_position
from bubblewatch.engine.risk.books.market import DOLLAR
from bubblewatch.schemas.books import Position, PositionKind

CASH = "CASH"
_NOT_FILLED = re.compile(r"cancel|reject|fail|expired|working|storn", re.I)
_FILLED = re.compile(r"(?:fully )?(?:filled|executed|complete|ausgeführt)\w*", re.I)
_WAITING = re.compile(r"open|pending|new|submitted|accepted|queued|offen", re.I)
_CLOSED = re.compile(r"closed|sold|exited|geschlossen|verkauft", re.I)
_INWARD = re.compile(r"\bin\b|\brec|deposit|spin|reward|vest|einlieferung|staking|airdrop", re.I)
_AS_CLOSED = "as closed positions"
_CONTRACT = re.compile(r"[A-Z0-9]{1,4}[FGHJKMNQUVXZ]\d\d?( Index| Comdty)?")  # as ESH3


class Lot(NamedTuple):
    entry: Entry
    position: Position
    deed: Deed | None = None


class Context(NamedTuple):
    """`symbols` maps folded names to symbols. `dollar` is the currency that a bare `$` stands for."""

    symbols: Mapping[str, str]
    dollar: str
    remarks: Remarks


def read_lots(entries: Sequence[Entry], context: Context) -> Iterator[Lot]:
    """A row that cannot be read is an error, never left out."""
    tell_costs_apart(entries)
    of_orders = any(_FILLED.fullmatch(entry.text("status")) for entry in entries)
    whys = [_why_left_out(entry, of_orders, context.remarks) for entry in entries]
    if whys and set(whys) == {_AS_CLOSED}:
        raise InputError("every position is closed, as in a report of realised gains; export the open ones")
    _doubt_directions([it for it, why in zip(entries, whys, strict=True) if not why], context.remarks)
    for entry, why in zip(entries, whys, strict=True):
        if why:
            context.remarks.leave_out(why, entry.line)
            continue
        is_cash = is_plain_cash(entry) or is_money_fund(entry)
        if entry.fault is not None and not (is_cash and entry.has("value")):
            raise entry.fault
        try:
            lot = _cash(entry, context) if is_cash else _lot(entry, context)
            check_position(lot.position)
        except InputError as error:
            raise InputError(f"{context.remarks.places(entry.line)}: {error}") from None
        yield lot


def _doubt_directions(entries: Sequence[Entry], remarks: Remarks) -> None:
    """Where no quantity has a sign, a transfer or a conversion may have gone either way."""
    if not any(entry.number("quantity") < 0 for entry in entries):
        for entry in entries:
            if deed_of(side := entry.text("side")) is Deed.MOVE and not _INWARD.search(side):
                sentence = "Taken to add to the position, as the file shows no direction: {}."
                remarks.caution(entry.book, sentence, f"{entry.label} ({side})")


def _why_left_out(entry: Entry, of_orders: bool, remarks: Remarks) -> str | None:
    """Beside filled orders, an open one is no position. A closed deal may be an order that was filled."""
    status = entry.text("status")
    if possible_days(entry.text("closed_on")) and "given_up" not in entry.table.columns:
        return _AS_CLOSED
    if _CLOSED.fullmatch(status) and deed_of(entry.text("side")) not in (Deed.BUY, Deed.SELL):
        return _AS_CLOSED
    if not entry.is_trade:
        return _why_not_held(entry, remarks)
    if _NOT_FILLED.search(status) or (of_orders and _WAITING.fullmatch(status) and not _is_fill(entry)):
        return "as orders that were not filled"
    if _CLOSED.fullmatch(status):
        remarks.caution(entry.book, "Counted as trades, though their status is closed: {}.", entry.label)
    return _why_no_trade(entry, remarks)


def _is_fill(entry: Entry) -> bool:
    """An order that is still open counts as far as it was filled, if that is its quantity."""
    return "filled" in entry.title("quantity").lower() and entry.number("quantity") > 0


def _why_no_trade(entry: Entry, remarks: Remarks) -> str | None:
    side, quantity = entry.text("side"), entry.numbers.get("quantity", 0.0)
    if deed_of(side) in (Deed.BUY, Deed.SELL, Deed.CLOSE) and entry.label and "reinv" not in side.lower():
        return None
    if deed_of(side) is Deed.SPLIT and not quantity and entry.label and not entry.fault:
        remarks.caution(entry.book, "A split is left out, as its row gives no quantity: {}.", entry.label)
        return "as splits without a quantity"
    if (quantity > 0 and deed_of(side) is Deed.INCOME) or (not quantity and (side or not entry.symbol)):
        remarks.caution(entry.book, "The file is a history of trades, so the book has no cash.")
        return "as payments that change no quantity"
    return _why_not_held(entry, remarks)


def _why_not_held(entry: Entry, remarks: Remarks) -> str | None:
    if entry.has("quantity") or entry.fault or any(map(entry.numbers.get, ("value", "cost", "total_cost"))):
        return None
    if is_plain_cash(entry):
        if not entry.has("value") and any(re.match(r"[^a-z]*[1-9]", cell) for cell in entry.cells[1:]):
            remarks.caution(entry.book, "Left out, as its amount could not be told: {}.", entry.label)
        return "as cash of nothing"
    priced = entry.has("price") or entry.has("value")
    # Where the others have a price or a value too, a lone word is no holding whose quantity was forgotten.
    explained = entry.columns or entry.table.columns.keys() >= {"price", "value"}
    if not priced and explained:
        remarks.caution(entry.book, "Left out as only watched, with no quantity: {}.", entry.label)
    return "as only watched" if priced or explained else None


def _signed(entry: Entry) -> tuple[float, Deed | None]:
    quantity, side, label = entry.number("quantity"), entry.text("side"), quote(entry.label)
    deed = deed_of(side) if side else None
    if side and deed is None:
        raise InputError(f"the side of {label} must be long or short, buy or sell, not {quote(side)}")
    if deed in (Deed.LONG, Deed.BUY) and quantity < 0:
        raise InputError(f"{label} is {side}, but its quantity is negative")
    leaves = deed in (Deed.SHORT, Deed.SELL, Deed.OUT) or (deed is Deed.SPLIT and "close" in side.lower())
    return -abs(quantity) if leaves else quantity, deed


def _cash(entry: Entry, context: Context) -> Lot:
    """Its quantity is in its own currency, and its value may be in the account's."""
    plain, (quantity, deed), code = is_plain_cash(entry), _signed(entry), entry.symbol.upper().strip("$")
    named = code if code in CODES else named_currency(entry.label).strip(ANY_DOLLAR) if plain else ""
    named = named or DOLLAR * (plain and "us dollar" in entry.label.lower())
    settle_marks(entry, named, context.dollar, context.remarks)
    own = named or entry.marks["currency"]
    if entry.has("value") and not (own and entry.has("quantity") and quantity not in (0, 1)):
        amount, currency = entry.number("value"), entry.marks["value"] or own
    else:
        amount = quantity if entry.has("quantity") else entry.number("total_cost")
        currency = own or next(filter(None, entry.marks.values()), "")
    symbol = (currency or CASH) if plain else entry.label.rstrip("*") or CASH
    columns = () if plain else tuple(entry.columns.items())
    return Lot(
        entry,
        Position(symbol, amount, entry.book, 1.0, currency or None, None, "cash", columns=columns),
        deed,
    )


def _lot(entry: Entry, context: Context) -> Lot:
    held = read_instrument(entry, context.symbols, context.remarks)
    if not entry.has("quantity"):
        _size_by_value(entry, context.remarks)
    if not held.symbol:
        raise InputError(f"a quantity of {entry.number('quantity'):g} has no symbol")
    quantity, deed = _signed(entry)
    if quantity > 0 and deed is None and is_listed_as_short(entry):
        quantity = -quantity
        if entry.text("type").lower() != "short":
            context.remarks.caution(entry.book, "Taken as short, by the heading: {}.", held.symbol)
    if quantity > 0 and entry.number("price") > 0 > entry.number("value") and held.kind != "future":
        context.remarks.caution(
            entry.book, "Taken as short, since the file's value is negative: {}.", held.symbol
        )
        quantity = -quantity
    settle_marks(entry, held.listed, context.dollar, context.remarks)
    amounts = read_amounts(entry, held, quantity, context.remarks)
    position = Position(
        held.symbol,
        quantity,
        entry.book,
        amounts.multiplier,
        amounts.currency,
        amounts.cost,
        _kind(entry, held, amounts),
        held.option,
        amounts.price,
        tuple((entry.columns | ({"section": entry.heading} if entry.heading else {})).items()),
    )
    return Lot(entry, position, Deed.MOVE if deed is Deed.CLOSE and held.kind != "option" else deed)


def _kind(entry: Entry, held: Instrument, amounts: Amounts) -> PositionKind | None:
    """`security` is said only of what would otherwise pass for cash or for a future."""
    if held.kind not in (None, "security"):
        return held.kind
    if amounts.multiplier > 1 and (
        held.kind or not (entry.has("multiplier") or _CONTRACT.fullmatch(held.symbol))
    ):
        return "security"
    return "security" if held.symbol.upper() in CODES and (held.kind or amounts.price) else None


def _size_by_value(entry: Entry, remarks: Remarks) -> None:
    """Of a row without a quantity. One that has no ticker either is held once, at its value."""
    value = entry.number("value")
    if entry.has("value") and entry.number("price") > 0:
        entry.numbers["quantity"] = value / entry.number("price")
        remarks.caution(entry.book, "The quantity is the file's value over its price: {}.", entry.label)
    elif entry.has("value") and entry.label and not may_be_ticker(entry.symbol):
        entry.numbers |= {"quantity": math.copysign(1, value), "price": abs(value)}
        entry.marks["price"] = entry.marks["value"]
    else:
        raise InputError(f"{quote(entry.label)} has no quantity")
