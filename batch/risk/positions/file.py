"""From a file to its positions, step by step."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time

import pandas as pd
from msgspec.structs import asdict, replace

from bubblewatch.batch.presentation import Result, Section, Summary, Table
from bubblewatch.batch.reading import ReadOptions, Source
from bubblewatch.batch.reading.formats.lines import read_lines
from bubblewatch.batch.reading.formats.source import naming, source_name
from bubblewatch.batch.reading.layout.header import Row
from bubblewatch.batch.reading.names import fold, listing, quote
from bubblewatch.batch.reading.options import DEFAULTS
from bubblewatch.batch.risk.positions import tables
from bubblewatch.batch.risk.positions.amounts import IN_BOOKS_CURRENCY
from bubblewatch.batch.risk.positions.columns import heads_positions
from bubblewatch.batch.risk.positions.currencies import ANY_DOLLAR, DOLLARS, currency_of, listed_currency
from bubblewatch.batch.risk.positions.details import without_details
from bubblewatch.batch.risk.positions.entries import Entry, read_entries
from bubblewatch.batch.risk.positions.lots import CASH, Context, read_lots
from bubblewatch.batch.risk.positions.netting import net
from bubblewatch.batch.risk.positions.outline import outline
from bubblewatch.batch.risk.positions.remarks import Remarks
from bubblewatch.batch.risk.positions.statement import latest_snapshot, stated_cash, statement_day
from bubblewatch.batch.risk.positions.totals import check_repeats, check_totals, check_weights
from bubblewatch.batch.risk.positions.weights import Weights
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.risk.books.cross_checks import CODE_HINT, is_security_code
from bubblewatch.engine.risk.books.market import DOLLAR, HUNDREDTHS
from bubblewatch.schemas.books import Position

_TOLD = (
    "symbol",
    "quantity",
    "book",
    "multiplier",
    "currency",
    "side",
    "cost",
    "total_cost",
    "price",
    "value",
)
_SHOWN = ["symbol", "quantity", "book", "multiplier", "currency", "cost"]


@dataclass(frozen=True)
class FilePositions(Result):
    """One position for each book and instrument. `notes` tell which columns were taken and which rows left out.

    What may bear on the money is among them as a warning, and in the `cautions` of its book's first position.
    If they `are_weights`, each quantity is a share of its book's net asset value.
    """

    name: str
    positions: tuple[Position, ...]
    notes: list[str]
    are_weights: bool = False

    def to_frame(self) -> pd.DataFrame:
        """A row for each position, which `assess_risk` takes back."""
        frame = pd.DataFrame(map(asdict, self.positions))[[*_SHOWN, "kind"]]
        return frame.rename(columns={"quantity": "weight"}) if self.are_weights else frame

    def summary(self) -> Summary:
        return Summary(f"Positions in {self.name}", [Section("", [Table.of(self.to_frame()), *self.notes])])


def read_positions(
    source: Source,
    options: ReadOptions = DEFAULTS,
    *,
    symbols: Mapping[str, str] | None = None,
    currency: str | None = None,
) -> FilePositions:
    """Read a list of holdings, a broker's statement or a history of trades.

    Lots and trades of one symbol in one book are added up. A row that cannot be read is an error, never left out.

    Args:
        source: a path, or an open file.
        options: how to read it. `symbol_column` and `columns` name the columns of symbols and quantities.
        symbols: the watched symbol for a ticker, an ISIN or a name in the file.
        currency: that of the books. If it is a dollar, the file's `$` stands for it, and else for the US dollar.

    >>> import io
    >>> from bubblewatch.batch import read_positions
    >>> read_positions(io.BytesIO(b"Ticker,Shares\\nACME,100\\nACME,-30\\n")).positions[0].quantity
    70.0
    """
    name, notes = source_name(source), list[str]()
    with naming(name):
        lines = read_lines(source, options, notes, lambda row: heads_positions(row, options))
        remarks = Remarks(lines.places)
        renamed = {fold(given): symbol for given, symbol in (symbols or {}).items() if fold(given)}
        context = Context(renamed, currency if currency in DOLLARS else DOLLAR, remarks)
        weights = Weights.take(lines.rows, options)
        found, outside = tables.find_tables(lines.rows, options, remarks)
        rows = outline(read_entries(found, lines.separator, options, remarks), outside, remarks)
        held = latest_snapshot(without_details(rows.held, remarks), remarks)
        lots = list(read_lots(held, context))
        check_totals(lots, rows, remarks)
        check_weights(lots, remarks)
        check_repeats(lots, remarks)
        positions = list(net(lots, remarks))
        outside += [entry.cells for entry in (*rows.others, *rows.totals)]
        positions += [] if weights else _cash_beside(positions, held, outside, options, context)
        if not positions:
            raise InputError("there are no positions")
    if weights:
        positions, note = weights.as_shares(positions)
        notes.append(note)
    for book in dict.fromkeys(position.book for position in positions):
        for note in lines.unread:
            remarks.caution(book, "Other sheets may hold positions too: {}.", note)
    positions = list(_with_currencies(positions, remarks))
    if codes := [position.symbol for position in positions if is_security_code(position.symbol)]:
        notes.append(f"{listing(codes, 3)}: {CODE_HINT}")
    cautions = remarks.cautions()
    notes += [*remarks.left_out(), *remarks.notes, *dict.fromkeys(filter(None, map(_taken, found)))]
    notes += dict.fromkeys(f"warning: {caution}" for said in cautions.values() for caution in said)
    positions = list(_with_provenance(positions, statement_day(held, outside), cautions))
    return FilePositions(name, tuple(positions), [f"{name}: {note}" for note in notes], bool(weights))


def _taken(table: tables.Table) -> str:
    titles = {meaning: table.header[table.columns[meaning]] for meaning in _TOLD if meaning in table.columns}
    if all(fold(title) == meaning for meaning, title in titles.items()):
        return ""
    return "took " + ", ".join(
        f"{quote(title)} as the {it.replace('_', ' ')}" for it, title in titles.items()
    )


def _cash_beside(
    positions: Sequence[Position],
    held: Sequence[Entry],
    outside: Sequence[Row],
    options: ReadOptions,
    context: Context,
) -> Iterator[Position]:
    """The balances that stand above or below a table that has none."""
    if any(position.kind == "cash" for position in positions) or not positions:
        return
    books = list(dict.fromkeys(position.book for position in positions))
    usual = {entry.marks["value"] for entry in held if entry.has("value")}
    stated = (currency_of(cell) for row in outside if "base currency" in map(str.lower, row) for cell in row)
    own = next(filter(None, stated), "") or (usual.pop() if len(usual) == 1 else "")
    for currency, amount in stated_cash(outside, held, options):
        currency = context.dollar if currency == ANY_DOLLAR else currency or own
        if len(books) > 1:
            for book in books:
                context.remarks.caution(book, "The file's cash is left out, since it names no book.")
        elif amount:
            context.remarks.note(f"took the cash from outside the table: {amount:,.2f} {currency}".strip())
            yield Position(currency or CASH, amount, books[0], currency=currency or None, kind="cash")


def _with_currencies(positions: list[Position], remarks: Remarks) -> Iterator[Position]:
    """Cash that shows no currency is in that of all the rest. Among foreign listings, none is worth a word."""
    named = {HUNDREDTHS.get(it.currency or "", it.currency) for it in positions if it.kind != "cash"}
    suffixed = {it.book for it in positions if it.currency and listed_currency(it.symbol) not in ("", DOLLAR)}
    for position in positions:
        if position.currency is None and position.kind == "cash" and len(named) == 1 and None not in named:
            [currency] = named
            position = replace(
                position, currency=currency, symbol=currency if position.symbol == CASH else position.symbol
            )
        elif position.currency is None and position.book in suffixed:
            remarks.caution(position.book, IN_BOOKS_CURRENCY, position.symbol)
        yield position


def _with_provenance(
    positions: list[Position], day: date | None, cautions: dict[str, tuple[str, ...]]
) -> Iterator[Position]:
    held_at = int(datetime.combine(day, time.max, UTC).timestamp() * 1000) if day else None
    books = {position.book for position in positions}
    orphans = tuple(caution for book, said in cautions.items() if book not in books for caution in said)
    for position in positions:
        said = (*cautions.get(position.book, ()), *orphans) if position.book in books else ()
        books.discard(position.book)
        yield replace(position, held_at=held_at, cautions=said)
