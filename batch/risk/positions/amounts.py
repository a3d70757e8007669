"""A row's currency, multiplier, price and cost. Its value, beside quantity times price, shows what is unsaid."""

import math
import re
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from bubblewatch.batch.reading.names import fold
from bubblewatch.batch.risk.positions.currencies import ANY_DOLLAR, DOLLARS, currency_of
from bubblewatch.batch.risk.positions.entries import Entry
from bubblewatch.batch.risk.positions.instruments import Instrument
from bubblewatch.batch.risk.positions.remarks import Remarks
from bubblewatch.engine.risk.books.market import DOLLAR, HUNDREDTHS
from bubblewatch.engine.risk.books.symbols import SUBUNITS

_SHARES_IN_AN_OPTION = 100.0
_PERCENT = 0.01
_LOWEST_PERCENT_OF_PAR = 5  # a bond's price below this is for one unit
_AGREES = 0.06  # a value may be some hours older than its price, or include a bond's accrued interest
_EXACT = 0.002  # so that an exchange rate is not taken for a multiplier
_FAR_MORE_PROFIT = 8
_MULTIPLIERS = (
    *(0.1, 0.5, 1, 2, 5, 10, 20, 25, 40, 50, 100, 125, 200, 250, 400, 500, 1000, 2000, 2500, 5000, 10_000),
    *(12_500, 25_000, 42_000, 50_000, 62_500, 100_000, 125_000, 1_000_000),
)
_FOREIGN_ISIN = re.compile(r"(?!US)[A-Z]{2}[A-Z0-9]{9}\d")
IN_BOOKS_CURRENCY = "Taken to be in the book's currency, since the file shows none: {}."
_OTHER_DOLLAR = "The file's $ was taken as {}. A column of currencies would tell."
_OF_PAR = "Taken to be priced in percent of par, as bonds are: {}."
_FROM_SYMBOLS = "Currencies were taken from the symbols: {}."
_FROM_VALUES = "Taken to be quoted in the currency of the file's values, as it gives no prices: {}."
_IN_HUNDREDTHS = "By the file's value, the price is in hundredths, as a bond's is of par: {}."
_IMPLIED = "Multipliers were taken from the file's values: {}."
_DISAGREES = "The file's value is not quantity times price, and may be in another currency: {}."
_MORE_PROFIT = "The file's profit is far above what the quantity makes, which may count lots: {}."
_NO_MULTIPLIER = "The file gives no multiplier for a future, so 1 was taken: {}."


class Amounts(NamedTuple):
    """`price` and `cost` are of one unit, in `currency`."""

    currency: str | None
    multiplier: float
    price: float | None
    cost: float | None


def stated_currency(entry: Entry, meaning: str = "currency") -> str:
    return currency_of(entry.text(meaning)) or entry.text(meaning).upper()


def settle_marks(entry: Entry, listed: str, dollar: str, remarks: Remarks) -> None:
    """Give each amount the code of its currency, if the row shows it. `dollar` is what `$` means otherwise."""
    stated = stated_currency(entry)
    entry.marks["currency"] = stated
    for meaning in ("value", "total_cost"):
        shown = entry.marks.get(meaning, "")
        entry.marks[meaning] = shown.strip(ANY_DOLLAR) or stated_currency(entry, "value_currency") or shown
    own = next((code for code in (stated, listed) if code in DOLLARS), None)
    for meaning, mark in entry.marks.items():
        entry.marks[meaning] = own or dollar if mark == ANY_DOLLAR else "" if mark == "%" else mark
        if mark == ANY_DOLLAR and not own and dollar != DOLLAR:
            remarks.caution(entry.book, _OTHER_DOLLAR, dollar)
        elif mark == ANY_DOLLAR and not own:
            remarks.note(f"took $ as {DOLLAR}")


def tell_costs_apart(entries: Sequence[Entry]) -> None:
    """`Cost` or `Cost basis` may be for one unit or for all. The prices beside them tell which."""
    for meaning, other in (("cost", "total_cost"), ("total_cost", "cost")):
        unclear = [
            entry
            for entry in entries
            if entry.has(meaning) and not entry.has(other)
            if re.fullmatch(r"cost(basis)?(\w{3})?", fold(entry.title(meaning)))
        ]
        leanings = []  # above zero where it is nearer the value than the price
        for entry in unclear:
            size, paid = abs(entry.number("quantity")), abs(entry.number(meaning))
            price = abs(
                entry.number("value") / size if entry.has("value") and size else entry.number("price")
            )
            if size > 0 and price > 0 and paid > 0:
                above = math.log(paid) - math.log(price)
                leanings.append(abs(above) - abs(above - math.log(size)))
        if leanings and median(leanings) * (1 if meaning == "cost" else -1) > math.log(3):
            for entry in unclear:
                entry.numbers[other], entry.marks[other] = (
                    entry.numbers.pop(meaning),
                    entry.marks.pop(meaning),
                )


def read_amounts(entry: Entry, held: Instrument, quantity: float, remarks: Remarks) -> Amounts:
    if held.kind == "option" and "underlying" in fold(entry.title("price")):
        entry.numbers.pop("price", None)
    if held.kind == "future" and entry.has("notional"):
        entry.numbers["value"] = entry.number("notional")
    _in_local_currency(entry)
    priced_in = entry.marks.get("price") or entry.marks.get("cost") or entry.marks["currency"]
    multiplier, priced_in = _multiplier(entry, held, priced_in, remarks)
    currency = _quoted_in(entry, held, priced_in, remarks)
    price = cost = math.nan
    if quantity and multiplier > 0 and priced_in in ("", currency):
        price, cost = _price_and_cost(entry, quantity * multiplier, currency, held.kind == "future")
    return Amounts(
        currency or None, multiplier, price if price > 0 else None, None if math.isnan(cost) else cost
    )


def _agreement(entry: Entry, multiplier: float) -> float:
    """The file's value over quantity times price. NaN without them, or if the value is too small to tell."""
    product = abs(entry.number("quantity") * entry.number("price") * multiplier)
    value = abs(entry.number("value"))
    return value / product if product > 0 and value >= 1 else math.nan


def _in_local_currency(entry: Entry) -> None:
    """A fund may give prices in its own currency, beside each market's currency and the rate."""
    local, own = entry.marks["currency"], entry.marks["value"]
    if local and own not in ("", local) and abs(_agreement(entry, 1.0) - 1) < _EXACT:
        entry.numbers["price"] *= entry.numbers.get("exchange_rate", 1.0)
        entry.marks["price"] = local if entry.has("exchange_rate") else own


def _usual_multiplier(entry: Entry, held: Instrument) -> float:
    stated = entry.numbers.get("multiplier")
    if held.kind == "bond" and stated in (None, 1) and not entry.number("price") < _LOWEST_PERCENT_OF_PAR:
        return _PERCENT
    if held.kind == "option" and stated is None:  # one on a coin, as BTC-27JAN23-20000-C, is for one
        return 1.0 if re.search(r"\d-[CP]$", held.symbol) else _SHARES_IN_AN_OPTION
    return 1.0 if stated is None else stated


def _multiplier(entry: Entry, held: Instrument, priced_in: str, remarks: Remarks) -> tuple[float, str]:
    """With the currency of the price, which the value may show to be pence."""
    multiplier, valued_in = _usual_multiplier(entry, held), entry.marks["value"]
    ratio, shown = _agreement(entry, multiplier), priced_in or ("" if held.listed else valued_in)
    whole = HUNDREDTHS.get(priced_in or held.listed, priced_in or held.listed) or valued_in
    converted = valued_in not in ("", whole)
    if abs(ratio - 1) < _AGREES:
        return multiplier, priced_in or valued_in
    if abs(ratio / _PERCENT - 1) < _AGREES and held.kind != "option" and not converted:
        if whole in SUBUNITS and held.kind != "bond":
            return multiplier, SUBUNITS[whole]
        remarks.caution(entry.book, _IN_HUNDREDTHS, held.symbol)
        return multiplier * _PERCENT, shown
    exact = next((it for it in _MULTIPLIERS if abs(ratio * multiplier / it - 1) < _EXACT), None)
    if exact and not converted and entry.numbers.get("multiplier", 1) == 1 and (held.kind or exact > 2):
        remarks.caution(entry.book, _IMPLIED, f"{held.symbol} {exact:,g}")
        return float(exact), shown
    if held.kind == "future":  # whose value may be its profit
        if not entry.has("multiplier"):
            remarks.caution(entry.book, _NO_MULTIPLIER, held.symbol)
    elif math.isnan(ratio) and multiplier == _PERCENT != entry.number("multiplier"):
        remarks.caution(entry.book, _OF_PAR, held.symbol)
    elif not (converted or math.isnan(ratio)):
        remarks.caution(entry.book, _DISAGREES, f"{held.symbol} ({ratio:.3g} times that)")
    elif math.isnan(ratio) and (times := _profit_ratio(entry, multiplier)) > _FAR_MORE_PROFIT:
        remarks.caution(entry.book, _MORE_PROFIT, f"{held.symbol} ({times:,.0f} times)")
    return multiplier, priced_in


def _profit_ratio(entry: Entry, multiplier: float) -> float:
    """The file's profit over that of its quantity and prices. NaN if rounding may hide the move."""
    move = abs(entry.number("price") - entry.number("cost"))
    made = move * abs(entry.number("quantity")) * multiplier
    return abs(entry.number("gain")) / made if made > 0 and move > 2e-4 * entry.number("price") else math.nan


def _quoted_in(entry: Entry, held: Instrument, priced_in: str, remarks: Remarks) -> str:
    """The currency of the watched price. A broker may have converted its own, or have dealt elsewhere."""
    stated, listed, valued_in = entry.marks["currency"], held.listed, entry.marks["value"]
    if stated and not (listed and held.renamed):
        return priced_in if HUNDREDTHS.get(priced_in) == stated else stated
    if listed and HUNDREDTHS.get(priced_in, priced_in) != HUNDREDTHS.get(listed, listed):
        remarks.caution(entry.book, _FROM_SYMBOLS, f"{held.symbol} in {listed}")
        return listed
    if not (priced_in or valued_in) and _FOREIGN_ISIN.fullmatch(entry.text("code")):
        remarks.caution(entry.book, IN_BOOKS_CURRENCY, held.symbol)
    if priced_in or entry.has("price"):
        return priced_in
    if valued_in not in ("", DOLLAR):
        remarks.caution(entry.book, _FROM_VALUES, f"{held.symbol} in {valued_in}")
    return valued_in


def _price_and_cost(entry: Entry, units: float, currency: str, is_future: bool) -> tuple[float, float]:
    def in_own(meaning: str) -> float:
        mark, amount = entry.marks.get(meaning), entry.number(meaning)
        if not (mark and currency) or mark == currency:
            return amount
        return amount / _PERCENT if HUNDREDTHS.get(currency) == mark else math.nan

    price, cost = entry.number("price"), in_own("cost")
    if not entry.has("cost"):
        cost = abs(in_own("total_cost") / units)
        # A total cost is in the currency of the value, which need not be that of the price.
        if abs(_agreement(entry, abs(units / entry.number("quantity"))) - 1) > _AGREES and not is_future:
            cost = price * abs(entry.number("total_cost") / entry.number("value"))
    elif price / 3 < -cost < 3 * price:  # written as money that went out
        cost = -cost
    if not entry.has("price") and not is_future:
        price = abs(in_own("value") / units) if entry.has("value") else cost + in_own("gain") / units
    return price, cost
