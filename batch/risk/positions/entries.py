"""A table's rows, with their numbers read and the currency that each number shows."""

import math
import re
import unicodedata
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa

from bubblewatch.batch.reading.cells.grid import Column, Grid, Places
from bubblewatch.batch.reading.cells.kinds import Kind
from bubblewatch.batch.reading.cells.numbers import complaint, read_numbers
from bubblewatch.batch.reading.layout.header import Row
from bubblewatch.batch.reading.layout.short_rows import wrong_width
from bubblewatch.batch.reading.names import fold, listing, quote
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.batch.risk.positions.cells import amount_and_mark, cell_kind, days_of, names_cash
from bubblewatch.batch.risk.positions.columns import meanings, rival_quantities
from bubblewatch.batch.risk.positions.currencies import named_currency
from bubblewatch.batch.risk.positions.remarks import EVERY_BOOK, Remarks
from bubblewatch.batch.risk.positions.tables import Table
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.books import DEFAULT_BOOK

_MONEY = ("cost", "total_cost", "price", "value", "notional", "gain", "strike")
_NUMBERS = ("quantity", "given_up", "multiplier", "weight", "exchange_rate", *_MONEY)
_NEEDED = ("symbol", "quantity", "given_up", "side", "multiplier", "currency", "book")
_NO_TEXT = frozenset(("", "-", "--", "---", "–", "—", "n/a", "#n/a", "null"))
_MOST_COLUMNS = 20
_LONGEST_CELL = 128


@dataclass(eq=False)
class Entry:
    """One row. A number that it lacks is NaN, and `marks` has the currency or `%` that a number is written with.

    `fault` is why it cannot be a position. That does no harm if it proves to be a title or a total.
    """

    table: Table
    line: int
    cells: Row
    symbol: str = ""
    book: str = DEFAULT_BOOK
    heading: str = ""
    underlying: str = ""  # of an option that is listed under it
    numbers: dict[str, float] = field(default_factory=dict)
    marks: dict[str, str] = field(default_factory=dict)
    day: date | None = None
    columns: dict[str, str] = field(default_factory=dict)
    fault: InputError | None = None

    def text(self, meaning: str) -> str:
        at = self.table.columns.get(meaning)
        cell = "" if at is None else self.cells[at]
        return "" if cell.lower() in _NO_TEXT else re.sub(r"\s", " ", cell)

    def title(self, meaning: str) -> str:
        return self.table.header[self.table.columns[meaning]] if meaning in self.table.columns else ""

    def number(self, meaning: str) -> float:
        return self.numbers.get(meaning, math.nan)

    def has(self, meaning: str) -> bool:
        return meaning in self.numbers

    @property
    def label(self) -> str:
        return self.symbol or self.text("name") or self.text("code")

    @property
    def is_trade(self) -> bool:
        return "dealing" in self.table.columns


def read_entries(tables: list[Table], separator: str, options: ReadOptions, remarks: Remarks) -> list[Entry]:
    """In the file's order. Tables with one header are read together, as evidence of each other's decimal mark."""
    layouts: dict[tuple[str, ...], list[Entry]] = {}
    for table in tables:
        for line, row in table.rows.items():
            entry = _entry(table, line, row, options, remarks)
            if entry is not None:
                layouts.setdefault((*table.header, str(table.columns)), []).append(entry)
    for entries in layouts.values():
        _read_numbers(entries, separator, options, remarks)
        _read_texts(entries, options)
        _settle_quantities(entries, options, remarks)
    return sorted((entry for entries in layouts.values() for entry in entries), key=lambda entry: entry.line)


def _entry(table: Table, line: int, row: Row, options: ReadOptions, remarks: Remarks) -> Entry | None:
    width = max(at for at, title in enumerate(table.header) if title or at in table.columns.values()) + 1
    row = _in_place(row, table, width)
    entry = Entry(table, line, row + [""] * (len(table.header) - len(row)))
    entry.symbol = unicodedata.normalize("NFKC", entry.text("symbol"))
    surplus = [cell for cell in row[width:] if cell and len(row) > len(table.header)]
    # Words beyond the last column are the rest of a comment, if that column is one.
    spills = surplus and (
        width - 1 in table.columns.values() or Kind.NUMBER in map(cell_kind, row[width - 1 :])
    )
    lacks = any(table.columns.get(it, 0) >= len(row) for it in _NEEDED) and sum(map(bool, row)) > 1
    if spills or (lacks and options.ragged != "pad"):
        if options.ragged == "skip":
            remarks.leave_out("for the wrong number of fields", line)
            return None
        entry.fault = wrong_width(remarks.places(line), len(row), width, options)
    return entry


def _in_place(row: Row, table: Table, width: int) -> Row:
    """A row may leave its description out, and cash may have its one figure in any column."""
    symbol, quantity, name = table.columns["symbol"], table.columns["quantity"], table.columns.get("name", -1)
    figures = [at for at, cell in enumerate(row) if at > symbol and cell_kind(cell) is Kind.NUMBER]
    if len(figures) == 1 and names_cash(row[symbol]) and figures[0] != quantity:
        row, amount = row + [""] * (width - len(row)), row[figures[0]]
        row[figures[0]] = ""
        row[table.columns.get("value", quantity)] = amount
    elif name in figures and quantity == name + 1 and not "".join(row[width - 1 :]):
        row = [*row[:name], "", *row[name : width - 1]]
    return row


def _read_numbers(entries: list[Entry], separator: str, options: ReadOptions, remarks: Remarks) -> None:
    table = entries[0].table
    amounts = [[amount_and_mark(entry.cells[at]) for entry in entries] for at in range(len(table.header))]
    columns = [
        Column(title, pa.array([amount for amount, _ in cells], pa.string()))
        for title, cells in zip(table.header, amounts, strict=True)
    ]
    places = Places(remarks.places.unit, np.array([entry.line for entry in entries]))
    grid = Grid(columns, places, options, separator=separator)
    wanted = [(meaning, table.columns[meaning]) for meaning in _NUMBERS if meaning in table.columns]
    if "available" in fold(table.header[table.columns["quantity"]]):
        wanted += [("quantity", at) for at, title in enumerate(table.header) if "pledged" in meanings(title)]
    for meaning, at in wanted:
        try:
            numbers = read_numbers(grid, columns[at])
        except InputError as error:
            if meaning in _NEEDED:
                raise
            remarks.note(f"left out the {meaning.replace('_', ' ')}s: {error}")
            continue
        values, titled = numbers.values.astype(float), named_currency(table.header[at])
        values[numbers.faulty] = math.nan
        values *= 1000 if re.search(r"000s?\W*$|thousands", table.header[at]) else 1
        for entry, value, (_, mark) in zip(entries, values.tolist(), amounts[at], strict=True):
            if not math.isnan(value):
                entry.numbers[meaning] = entry.numbers.get(meaning, 0.0) + value
                entry.marks[meaning] = titled if titled and mark in ("", "$") else mark
        for row in numbers.faulty.tolist() if meaning in _NEEDED else ():
            entries[row].fault = entries[row].fault or InputError(complaint(grid, columns[at], row))
        unread = [row for row in numbers.faulty.tolist() if entries[row].has("quantity")]
        if unread and meaning.endswith("cost"):  # a profit on some of the positions would pass for the book's
            remarks.note(f"left out the costs: {complaint(grid, columns[at], unread[0])}")
            for entry in entries:
                entry.numbers.pop(meaning, None)


def _settle_quantities(entries: list[Entry], options: ReadOptions, remarks: Remarks) -> None:
    """What is long or was bought may have a column of its own, beside what is short or was sold."""
    table = entries[0].table
    for entry in (entry for entry in entries if entry.has("given_up")):
        entry.numbers["quantity"] = entry.numbers.get("quantity", 0.0) - abs(entry.number("given_up"))
    rivals = [
        table.header[at]
        for at in rival_quantities(table.header, table.columns)
        if any(it.has("quantity") and it.cells[at] != it.text("quantity") for it in entries)
    ]
    if rivals and not options.columns:
        taken, flag = quote(entries[0].title("quantity")), options.flag("column")
        remarks.caution(
            EVERY_BOOK, f"{taken} was taken as the quantity, not {listing(rivals)}. {flag} names another."
        )


def _read_texts(entries: list[Entry], options: ReadOptions) -> None:
    """The day of each lot or trade, and the columns by which positions can be grouped."""
    table = entries[0].table
    dated = "dealt_on" if "dealt_on" in table.columns else "date"
    for entry, day in zip(
        entries, days_of([it.text(dated) for it in entries], options.date_format), strict=True
    ):
        entry.day = day
    kept = {table.columns.get(meaning) for meaning in ("name", "type", "code")}
    free = [
        at
        for at, title in enumerate(table.header)
        if title and (at in kept or at not in table.columns.values())
    ]
    for at in [at for at in free if not (table.tag and at < 2)]:
        cells = [entry.cells[at] for entry in entries if entry.symbol or entry.numbers][:200]
        kinds = [cell_kind(cell) for cell in cells if cell_kind(cell) is not Kind.MISSING]
        if 2 * kinds.count(Kind.TEXT) > len(kinds) or at in kept:
            title = re.sub(r"\s+", " ", table.header[at].lower())[:_LONGEST_CELL]
            for entry in entries:
                if entry.cells[at].lower() not in _NO_TEXT and len(entry.columns) < _MOST_COLUMNS:
                    entry.columns.setdefault(title, " ".join(entry.cells[at].split())[:_LONGEST_CELL])
