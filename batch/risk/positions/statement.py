"""What a statement says outside its rows of holdings: its day, and its cash."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import date

import pyarrow as pa

from bubblewatch.batch.reading.cells.grid import Column, Grid, Places
from bubblewatch.batch.reading.cells.kinds import Kind
from bubblewatch.batch.reading.cells.numbers import read_numbers
from bubblewatch.batch.reading.layout.header import Row
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.batch.risk.positions.cells import amount_and_mark, cell_kind, possible_days
from bubblewatch.batch.risk.positions.columns import meanings
from bubblewatch.batch.risk.positions.currencies import currency_of, named_currency, without_currency
from bubblewatch.batch.risk.positions.entries import Entry
from bubblewatch.batch.risk.positions.remarks import Remarks
from bubblewatch.engine.errors import InputError

_AS_OF = re.compile(
    r"as (of|at)|generated|created|downloaded|period|statement|stichtag|stand\b|\bper\b", re.I
)
_SEVERAL_DAYS = (
    "Rows of several dates were added up. If each lists the whole book, call their column `as of`."
)
_BALANCE = re.compile(
    r"(total |ending |closing |net )?cash( balance| & sweep vehicle| and cash equivalents)?\W*|kontostand\W*",
    re.I,
)


def latest_snapshot(held: list[Entry], remarks: Remarks) -> list[Entry]:
    """Holdings may be listed for one day after another, and must not be added up over the days."""
    repriced = _repriced(held)
    days = {id(entry): max(possible_days(entry.text("as_of")), default=None) for entry in held}
    # Lots all have today's market value for a unit. Trades have none.
    books = {entry.book for entry in repriced if "market_value" in meanings(entry.title("value"))}
    days |= {id(entry): entry.day for entry in held if entry.book in books and not days[id(entry)]}
    latest: dict[str, date] = {}
    for entry in held:
        if (day := days[id(entry)]) is not None:
            latest[entry.book] = max(day, latest.get(entry.book, day))
    current = {(it.book, it.label) for it in held if days[id(it)] == latest.get(it.book)}
    earlier = [it for it in held if days[id(it)] not in (None, latest.get(it.book)) and not it.is_trade]
    if not any((entry.book, entry.label) in current for entry in earlier):
        _doubt_snapshots(held, remarks)
        for entry in repriced:
            remarks.caution(entry.book, _SEVERAL_DAYS)
        return held
    for entry in earlier:
        remarks.leave_out("as holdings of an earlier day", entry.line)
    gone = set(map(id, earlier))
    return [entry for entry in held if id(entry) not in gone]


def _repriced(held: list[Entry]) -> list[Entry]:
    """The rows that value a symbol at another price than a row of another date does."""
    first: dict[tuple[str, str], tuple[date, float]] = {}
    found = []
    for entry in held:
        plain = not (entry.is_trade or entry.table.columns.keys() & {"dealt_on", "as_of"})
        if entry.day and plain and entry.has("value") and entry.numbers.get("quantity"):
            price = entry.numbers.get("price") or entry.number("value") / entry.number("quantity")
            day, earlier = first.setdefault((entry.book, entry.label), (entry.day, price))
            if day != entry.day and not math.isclose(price, earlier, rel_tol=1e-3):
                found.append(entry)
    return found


def _doubt_snapshots(held: list[Entry], remarks: Remarks) -> None:
    """A column that is only called date may be that of lots or of whole lists."""
    by_day: dict[tuple[str, date], set[str]] = {}
    for entry in held:
        if entry.day and not entry.table.columns.keys() & {"dealt_on", "side"}:
            by_day.setdefault((entry.book, entry.day), set()).add(entry.label)
    seen: set[tuple[str, frozenset[str]]] = set()
    for (book, _), labels in by_day.items():
        if len(labels) > 1 and (book, frozenset(labels)) in seen:
            remarks.caution(book, _SEVERAL_DAYS)
        seen.add((book, frozenset(labels)))


def statement_day(held: Sequence[Entry], outside: Sequence[Row]) -> date | None:
    """The day on which the quantities were held, if the file says so beyond doubt."""
    texts = {entry.text("as_of") for entry in held} - {""}
    texts = texts or {" ".join(row) for row in outside if _AS_OF.search(" ".join(row[:3]))}
    if not texts and all(entry.has("price") or entry.has("value") for entry in held) and len(held) > 1:
        texts = {entry.text("date") for entry in held}
        texts = texts if len(texts) == 1 else set()
    # A period is given by its first day and then its last.
    readings = [possible_days(text.rpartition(" - ")[2]) or possible_days(text) for text in texts]
    return (
        None
        if any(len(days) > 1 for days in readings)
        else max((days[0] for days in readings if days), default=None)
    )


def stated_cash(
    rows: Sequence[Row], held: Sequence[Entry], options: ReadOptions
) -> Iterator[tuple[str, float]]:
    """The currency, if it is given, and the amount of each balance, such as `Total cash: 1,234.56`."""
    found: dict[str, str] = {}
    for row in rows:
        at = next((at for at, cell in enumerate(row) if _BALANCE.fullmatch(without_currency(cell))), None)
        amounts = [cell for cell in row[at + 1 :] if cell_kind(cell) is Kind.NUMBER] if at is not None else []
        # Several figures may be those of two days, unless the row says that it is the closing one.
        if at is not None and (
            len(amounts) == 1 or (amounts and row[at].lower().startswith(("ending", "closing")))
        ):
            amount, mark = amount_and_mark(amounts[0])
            found.setdefault(
                next(filter(None, map(currency_of, row)), mark or named_currency(row[at])), amount
            )
    if len(found) > 1:
        found.pop("", None)  # their sum
    figures = [amount_and_mark(cell)[0] for entry in held[:50] for cell in entry.cells]
    evidence = Column("", pa.array([cell for cell in figures if cell_kind(cell) is Kind.NUMBER], pa.string()))
    for currency, amount in found.items():
        column = Column("cash", pa.array([amount]))
        try:
            numbers = read_numbers(Grid([column, evidence], Places(), options), column)
        except InputError:
            raise InputError(f"the cash of {amount} needs {options.flag('decimal')} . or ,") from None
        if not len(numbers.faulty):
            yield currency, float(numbers.values[0])
