"""A summary with its lots or its description below it, of which only one may count."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate, takewhile

from bubblewatch.batch.reading.cells.kinds import Kind
from bubblewatch.batch.reading.names import fold
from bubblewatch.batch.risk.positions.cells import cell_kind, is_ticker
from bubblewatch.batch.risk.positions.entries import Entry
from bubblewatch.batch.risk.positions.kinds import is_money_fund, is_plain_cash
from bubblewatch.batch.risk.positions.options import parse_option
from bubblewatch.batch.risk.positions.outline import sums_to
from bubblewatch.batch.risk.positions.remarks import Remarks

_SPREAD = re.compile(r"\w+\d{6}[CP][\d.]+/.*")  # of options, above its legs
_WHY = "as summaries, lots or descriptions of other rows"
_UNEQUAL = "The lots do not add up to the quantity above them, which was taken: {}."
_MAY_BE_SUMMARY = (
    "The first row equals the sum of the next, and all were added. If it is their summary, remove it: {}."
)


def without_details(held: Sequence[Entry], remarks: Remarks) -> list[Entry]:
    kept = list(_each_once(_summaries_alone(held), remarks))
    for entry in set(held).difference(kept):
        remarks.leave_out(_WHY, entry.line)
    return kept


def _summaries_alone(held: Sequence[Entry]) -> list[Entry]:
    """Where a column says which rows are lots, without those of a symbol that also has a summary."""

    def says(entry: Entry, *words: str) -> bool:
        return any(len(cell) < 10 and fold(cell) in words for cell in entry.cells if cell != entry.symbol)

    summed = {(entry.book, entry.symbol) for entry in held if says(entry, "summary", "position")}
    return [it for it in held if not ((it.book, it.symbol) in summed and says(it, "lot", "taxlot"))]


def _each_once(held: list[Entry], remarks: Remarks) -> Iterator[Entry]:
    at = 0
    while at < len(held):
        first, at = held[at], at + 1
        if first.is_trade or not first.symbol or is_plain_cash(first):
            yield first
            continue
        below = list(takewhile(partial(_is_detail, first), _from(held, at)))
        for entry in below:
            entry.underlying = first.symbol if parse_option(entry.symbol, first.symbol) else ""
        if not first.has("quantity") or _SPREAD.fullmatch(first.symbol):
            yield from _under_heading(first, below, held[at : at + 1], remarks)
            at += len(below)
        else:
            yield first
            below = list(takewhile(lambda entry: not entry.underlying, below))
            begins = at == 1 or held[at - 2].symbol != first.symbol or bool(held[at - 2].day)
            repeats = _from(held, at if begins else len(held))
            at += _lots_below(first, below, remarks) or _repeats_below(first, repeats, remarks)


def _from(held: list[Entry], start: int) -> Iterator[Entry]:
    return (held[at] for at in range(start, len(held)))


def _is_lot(entry: Entry) -> bool:
    """It has a date or a lot's number for a symbol, or for a name."""
    label = entry.symbol or entry.text("name")
    return cell_kind(label) is Kind.DATE or bool(re.match(r"(?i)(tax )?lot\W*\d", label))


def _is_detail(first: Entry, entry: Entry) -> bool:
    symbol = entry.symbol
    if entry.table is not first.table or not (" " in symbol or not symbol or _is_lot(entry)):
        return False
    if is_plain_cash(entry) or is_money_fund(entry):
        return False
    if _is_lot(entry) or not symbol:
        return _is_lot(entry) or entry.text("name") in ("", first.text("name"))
    differs = (
        first.has("price") and first.number("price") != entry.number("price") and not first.has("quantity")
    )
    return is_ticker(first.symbol) and not (is_ticker(symbol) or parse_option(symbol) or differs)


def _under_heading(first: Entry, below: list[Entry], following: list[Entry], remarks: Remarks) -> list[Entry]:
    """A symbol without a quantity gives its name to the rows that detail it, or only heads rows of its own."""
    sized = [entry for entry in below if entry.has("quantity")]
    for entry in sized:
        if entry.symbol and not (
            entry.underlying or _is_lot(entry) or first.numbers or not entry.number("quantity")
        ):
            remarks.caution(
                first.book, "Taken for the symbol above it: {}.", f"{entry.symbol} as {first.symbol}"
            )
        entry.symbol = entry.symbol if entry.underlying else first.symbol
        entry.book, entry.columns = first.book, first.columns | entry.columns
    for entry in following if not sized else ():
        option = parse_option(entry.symbol)
        if entry.symbol == first.symbol or (option and first.symbol.startswith(option.underlying)):
            return []
    return sized or [first]


def _lots_below(first: Entry, below: list[Entry], remarks: Remarks) -> int:
    """How many of these only repeat the first row. Another holding of its size has another price."""
    if count := _adding_up_to(first, below):
        alike = any(first.number(meaning) == below[0].number(meaning) for meaning in ("price", "value"))
        return (
            count
            if alike or _is_lot(below[0]) or (not below[0].symbol and (count > 1 or below[0].day))
            else 0
        )
    if count := len(list(takewhile(_is_lot, below))):
        remarks.caution(first.book, _UNEQUAL, first.symbol)
        return count
    return sum(not (entry.has("quantity") or entry.has("value")) for entry in below[:1])


def _repeats_below(first: Entry, following: Iterator[Entry], remarks: Remarks) -> int:
    """Lots under their summary's own symbol are known by their dates, which it lacks."""
    same = takewhile(
        lambda it: (it.book, it.symbol, it.table) == (first.book, first.symbol, first.table), following
    )
    lots = [] if first.day else list(same)
    lots = lots[: _adding_up_to(first, lots)]
    if all(lot.day for lot in lots):
        return len(lots)
    if len({lot.number("quantity") for lot in lots}) > 1:
        remarks.caution(first.book, _MAY_BE_SUMMARY, first.symbol)
    return 0


def _adding_up_to(first: Entry, entries: list[Entry]) -> int:
    sums = accumulate(entry.numbers.get("quantity", 0.0) for entry in entries)
    return next(
        (count for count, total in enumerate(sums, 1) if sums_to(first.number("quantity"), [total])), 0
    )
