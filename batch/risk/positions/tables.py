"""A statement cut into its tables, and the choice of those that say what is held."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from bubblewatch.batch.reading.cells.kinds import DATA_KINDS, Kind
from bubblewatch.batch.reading.layout.header import Row
from bubblewatch.batch.reading.names import fold
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.batch.risk.positions.cells import cell_kind, is_ticker, possible_days
from bubblewatch.batch.risk.positions.columns import (
    Columns,
    find_columns,
    heads_positions,
    known_names,
    meanings,
)
from bubblewatch.batch.risk.positions.currencies import currency_of
from bubblewatch.batch.risk.positions.remarks import Remarks
from bubblewatch.engine.errors import InputError

ACCOUNT = re.compile(r"\d{3}|\b(account|konto|depot|ira|roth|isa|sipp|tfsa|rrsp|individual|joint)\b", re.I)
_HELD = re.compile(r"positions?\b|holdings|bestand", re.I)
_NOT_HELD = re.compile(
    r"\b(orders?|closed|realized|realised|history|dividends|transactions|trades|transfers|watch ?list|profits)\b",
    re.I,
)
_LONGEST_TITLE = 100


@dataclass(eq=False)
class Table:
    """`title` is the lone cell above the header, or the `tag` with which the header and all its rows begin."""

    line: int
    header: Row
    title: str
    of_positions: bool
    tag: str = ""
    rows: dict[int, Row] = field(default_factory=dict)
    columns: Columns = field(default_factory=dict)

    def cells(self, meaning: str) -> list[str]:
        at = self.columns.get(meaning)
        return [row[at] if at is not None and at < len(row) else "" for row in self.rows.values()]


def find_tables(
    rows: dict[int, Row], options: ReadOptions, remarks: Remarks
) -> tuple[list[Table], list[Row]]:
    """The tables to read, and all other rows. Holdings are preferred to trades."""
    if not any(map(any, rows.values())):
        raise InputError("the file is empty")
    tables = list(_cut(rows, _first_header(rows, options), options))
    wanted = [table for table in tables if table.of_positions and any(map(any, table.rows.values()))]
    if not wanted:
        raise InputError("there are no positions")
    if options.header_line is not None:
        wanted = wanted[:1]
    if wanted[0].tag:
        wanted = [table for table in wanted if _HELD.search(table.title)] or wanted
    headers = [table.header for table in wanted if not _NOT_HELD.search(table.title)]
    # An account may be called Dividends.
    wanted = [
        it
        for it in wanted
        if not _NOT_HELD.search(it.title) or (it.header in headers and ACCOUNT.search(it.title))
    ] or wanted
    for table in wanted:
        _qualify_twins(table, rows.get(table.line - 1, []))
        _join_currency_cells(table)
        table.columns = find_columns(table.header, list(table.rows.values()), options)
    wanted = list(_without_repeats([table for table in wanted if "dealing" not in table.columns] or wanted))
    taken = {line for table in wanted for line in (table.line, *table.rows)}
    for table in tables:
        if table.of_positions and table.line not in taken and table.rows:
            remarks.leave_out(f"another table ({options.flag('header-line')} reads it)", table.line)
    balances = [row for table in tables if not table.of_positions for row in _balances(table)]
    return wanted, balances + [row for line, row in rows.items() if line not in taken and any(row)]


def _balances(table: Table) -> Iterator[Row]:
    """A table of cash by currency, as rows that each say what they are."""
    names = list(map(fold, table.header))
    amount = next(
        (names.index(name) for name in ("cash", "cashbalance", "balance", "amount") if name in names), None
    )
    currency = next((at for at, title in enumerate(table.header) if "currency" in meanings(title)), None)
    dated = any("date" in name for name in names)
    if amount is not None and currency is not None and not dated:
        for row in table.rows.values():
            if len(row) > max(amount, currency) and currency_of(row[currency]):
                yield ["cash", row[currency], row[amount]]


def _first_header(rows: dict[int, Row], options: ReadOptions) -> int:
    """Its line. With `names` and no header, one is put before the file."""
    filled = {line: row for line, row in rows.items() if any(row)}
    if options.header_line is not None and options.header_line not in filled:
        raise InputError("the line given as the header is blank or past the end")
    wordy = [
        line
        for line, row in filled.items()
        if sum(map(bool, row)) > 1 and 3 * sum(cell_kind(cell) is Kind.NUMBER for cell in row) < len(row)
    ]
    line = options.header_line or next((line for line in wordy if heads_positions(rows[line], options)), None)
    if line is None:
        wordy = [line for line in wordy if not any(cell_kind(cell) in DATA_KINDS for cell in rows[line])]
        line = max(wordy[:50], key=lambda line: (known_names(rows[line]), len(rows[line])), default=None)
    if line is None and not options.names:
        raise InputError(f"there is no header; name the columns with {options.flag('names')} A,B,...")
    if line is None:
        line, rows[-1] = -1, [""] * max(map(len, filled.values()))
    rows[line] = [*options.names, *rows[line][len(options.names) :]]
    return line


def _cut(rows: dict[int, Row], first: int, options: ReadOptions) -> Iterator[Table]:
    lines = sorted(rows)
    table: Table | None = None
    above: list[int] = []  # the lone cells since the last row of several
    after_gap = False
    for line, following in zip(lines, [*lines[1:], lines[-1]], strict=True):
        row = rows[line]
        if line == first or (table and _is_header(row, table, after_gap, options)):
            titles = ["".join(rows[it]) for it in above if len("".join(rows[it])) <= _LONGEST_TITLE]
            titles = [it for it in titles if not it.startswith("#")]
            titles = [it for it in titles if ACCOUNT.search(it) and not possible_days(it)] or titles
            if table:
                table.rows = {it: cells for it, cells in table.rows.items() if it not in above}
                yield table
            tag = (
                row[0] if row[0] == rows[following][0] and not meanings(row[0]) and line != following else ""
            )
            title = tag or (titles[-1] if titles else table.title if table and table.header == row else "")
            table = Table(line, row, title, line == first or heads_positions(row, options), tag)
        elif table and (not table.tag or row[:1] == [table.tag]):
            table.rows[line] = row
        filled = sum(map(bool, row))
        above, after_gap = [] if filled > 1 else [*above, *[line] * filled], filled <= 1
    if table:
        yield table


def _is_header(row: Row, table: Table, after_gap: bool, options: ReadOptions) -> bool:
    if any(cell_kind(cell) in DATA_KINDS for cell in row if cell not in table.header):
        return False
    words = [cell for cell in row if cell_kind(cell) is Kind.TEXT]
    if heads_positions(row, options):
        return 2 * known_names(row) >= len(words) or after_gap or bool(table.tag) or row == table.header
    # A row with words for its quantity is a fault to report, and must not pass for another table.
    unknown = [cell for cell in words[:3] if not meanings(cell)]
    return after_gap and len(words) > 2 - (known_names(row) > 1) and not any(map(is_ticker, unknown))


def _qualify_twins(table: Table, above: Row) -> None:
    """`Price` may stand twice, under `Cost` and under `Market` in merged cells of the row above."""
    header = table.header
    twins = [at for at, title in enumerate(header) if meanings(title) and header.count(title) > 1]
    groups = [next(filter(None, above[at::-1]), "") for at in twins]
    if len(set(groups)) > 1 and not any(cell_kind(cell) in DATA_KINDS for cell in above):
        table.header = list(header)
        for at, group in zip(twins, groups, strict=True):
            if meanings(f"{group} {header[at]}"):
                table.header[at] = f"{group} {header[at]}"


def _join_currency_cells(table: Table) -> None:
    """An amount and its currency may stand side by side, under one name."""
    rows = [row for row in table.rows.values() if any(row)]
    for at, (title, following) in enumerate(zip(table.header, [*table.header[1:], ""], strict=True)):
        if not title or following or "currency" in meanings(title):
            continue
        for row in rows:
            pair = row[at : at + 2]
            if len(pair) == 2 and any(map(currency_of, pair)) and Kind.NUMBER in map(cell_kind, pair):
                row[at : at + 2] = " ".join(pair), ""


def _without_repeats(tables: list[Table]) -> Iterator[Table]:
    """A table with other columns that lists the same holdings again, as by lot, must not double them."""
    earlier: dict[tuple[str, ...], set[tuple[str, str]]] = {}
    for table in tables:
        layout = tuple(filter(None, map(fold, table.header)))
        held = {
            pair
            for pair in zip(table.cells("book"), table.cells("symbol"), strict=True)
            if is_ticker(pair[1])
        }
        of_its_own = table.columns.keys() & {"strike", "right", "expiry"} or re.search(r"\d{3}", table.title)
        others = (symbols for other, symbols in earlier.items() if other != layout)
        if (
            of_its_own
            or "dealing" in table.columns
            or not any(held and held <= symbols for symbols in others)
        ):
            earlier.setdefault(layout, set()).update(held)
            yield table
