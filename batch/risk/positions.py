"""Positions from a file as brokers and spreadsheets write it."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import msgspec
import pandas as pd

from bubblewatch.batch.presentation import Result, Section, Summary, Table
from bubblewatch.batch.reading import FileTable, ReadOptions, Source, read_table
from bubblewatch.batch.reading.names import Role, fold, listing, quote, role
from bubblewatch.batch.reading.options import DEFAULTS
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.risk.books.holdings import check_position
from bubblewatch.schemas.books import DEFAULT_BOOK, Position

# What each column may be called, without case, accents or punctuation. The first that a file has is taken.
_NAMES = {
    "symbol": """symbol ticker tickersymbol symbole simbolo kurzel sym financialinstrument instrument
        tradingsymbol contract pair asset coin stock security code ric isin cusip sedol wkn wertpapier name""",
    "quantity": """quantity qty netquantity netqty shares numberofshares noofshares sharesheld position pos
        netposition positionsize units contracts holding holdings stuck stucke stueck stuckzahl anzahl bestand
        menge quantite cantidad quantita quantidade aantal antal size lots nominal amount balance""",
    "book": """book bookname portfolio portfolioname portefeuille cartera depot strategy accountname account
        accountnumber accountid clientaccountid konto fund desk""",
    "multiplier": "multiplier contractmultiplier mult contractsize pointvalue multiplikator kontraktgrosse",
    "currency": """currency ccy curr cur crncy currencyprimary currencycode localcurrency pricecurrency wahrung
        waehrung devise moneda divisa valuta moeda""",
    "side": "side longshort ls direction buysell positionside",
    "cost": """costprice costbasisprice averagecost avgcost averagecostbasis averageprice avgprice avgentryprice
        entryprice purchaseprice pricepaid unitcost costpershare costshare einstandskurs kaufkurs prixderevient
        pru cost""",
    "total_cost": "costbasistotal costbasismoney costbasis totalcost bookcost einstandswert",
}
_NUMBERS = ("quantity", "multiplier", "cost", "total_cost")
_SIDES = dict.fromkeys(["long", "l", "buy", "b", "bought", "kauf", "achat"], 1)
_SIDES |= dict.fromkeys(["short", "s", "sell", "sold", "sellshort", "shortsell", "verkauf", "vente"], -1)
_CURRENCIES = {"GBp": "GBX", "$": "USD", "US$": "USD", "€": "EUR", "£": "GBP"}
_TOTAL = re.compile(r"(account|grand|sub|positions?|portfolio)?[ -]?(totals?|summe|gesamt)\b", re.I)
_CASH = re.compile(r"cash\b|pending activity|.*\*\*$", re.I)


@dataclass(frozen=True)
class FilePositions(Result):
    """One position for each book and symbol. `notes` tell which columns were taken and which rows left out."""

    name: str
    positions: tuple[Position, ...]
    notes: list[str]

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(map(msgspec.structs.asdict, self.positions))

    def summary(self) -> Summary:
        return Summary(f"Positions in {self.name}", [Section("", [Table.of(self.to_frame()), *self.notes])])


def read_positions(source: Source, options: ReadOptions = DEFAULTS) -> FilePositions:
    """Read `symbol` and `quantity`, and `book`, `multiplier`, `currency`, `side` and `cost` if present.

    Brokers' names for them are understood; `options.symbol_column` and `options.columns` name the first two.
    Lots of one symbol in one book are added up. A row that cannot be read is an error, never left out.

    Args:
        source: A path, or a binary stream.
        options: What the reader is not to work out by itself.

    >>> import io
    >>> from bubblewatch.batch import read_positions
    >>> read_positions(io.BytesIO(b"Ticker,Shares\\nACME,100\\nACME,-30\\n")).positions[0].quantity
    70.0
    """
    texts = [word for wanted, words in _NAMES.items() if wanted not in _NUMBERS for word in words.split()]
    table = read_table(source, options, text_columns=[*texts, options.symbol_column or ""])
    columns = _find_columns(table, options)
    notes: list[str] = []
    if any(fold(found) != wanted for wanted, found in columns.items()):
        taken = (f"{quote(found)} as the {wanted.replace('_', ' ')}" for wanted, found in columns.items())
        notes.append(f"took {', '.join(taken)}")
    positions = _added_up(_rows(table, columns, notes), table.name)
    if not positions:
        raise InputError(f"{table.name}: there are no positions")
    return FilePositions(table.name, positions, [*table.notes, *(f"{table.name}: {note}" for note in notes)])


def _find_columns(table: FileTable, options: ReadOptions) -> dict[str, str]:
    names = [str(name) for name in table.frame.columns]
    # As in "Qty (Quantity)" or "Cost price (EUR)".
    known = {fold(re.sub(r"\(.*\)", "", name)): name for name in reversed(names)}
    known |= {fold(name): name for name in reversed(names)}
    columns = {}
    for wanted, words in _NAMES.items():
        if found := next((known[word] for word in words.split() if word in known), None):
            columns[wanted] = found
    if symbols := [name for name in names if role(name) is Role.SYMBOL]:
        columns["symbol"] = symbols[0]
    flags = {"symbol": options.flag("symbol-column"), "quantity": options.flag("column")}
    for wanted, given in (("symbol", options.symbol_column), ("quantity", next(iter(options.columns), None))):
        if given is not None:
            columns[wanted] = table.column(given, flag=flags[wanted])
        if wanted not in columns:
            raise InputError(
                f"{table.name}: positions need a column called {wanted}, and there are {listing(names, 30)}; "
                f"name it with {flags[wanted]}"
            )
    return columns


def _rows(table: FileTable, columns: dict[str, str], notes: list[str]) -> Iterator[tuple[str, Position]]:
    """Each position with its place in the file."""
    cells: dict[str, list[Any]] = {}
    for wanted, name in columns.items():
        try:
            cells[wanted] = table.numbers(name).tolist() if wanted in _NUMBERS else _texts(table, name)
        except InputError as error:
            if not wanted.endswith("cost"):  # no risk figure needs it
                raise
            notes.append(f"left out the costs: {str(error).removeprefix(f'{table.name}: ')}")
    skipped, book = [], ""
    for number, values in enumerate(zip(*cells.values(), strict=True)):
        row: dict[str, Any] = dict(zip(cells, values, strict=True))
        symbol, unsized = row["symbol"], math.isnan(row["quantity"])
        if _is_summary(row) or (unsized and (not symbol or _CASH.match(symbol))):
            skipped += [f"{table.place(number)} ({quote(symbol)})"] if symbol else []
            continue
        if "book" in row and not row["book"] and book:
            notes.append(
                f"{table.place(number)} names no book, so {quote(symbol)} is in {quote(DEFAULT_BOOK)}"
            )
        book = row.get("book", "")
        try:
            position = _position(row)
            check_position(position)
        except InputError as error:
            raise InputError(f"{table.name}: {table.place(number)}: {error}") from None
        yield table.place(number), position
    if skipped:
        notes.append(f"left out as totals or cash: {', '.join(skipped[:12])}{', ...' * (len(skipped) > 12)}")


def _texts(table: FileTable, name: str) -> list[str]:
    return table.frame[name].astype("string").fillna("").str.strip().tolist()


def _is_summary(row: dict[str, Any]) -> bool:
    """TOTAL in capitals, with a quantity, may be a ticker: it stays, and is named if it has no price."""
    if not row["symbol"]:
        return bool(_TOTAL.search(row.get("book", "")))
    if math.isnan(row["quantity"]):
        return bool(_TOTAL.match(row["symbol"]))
    return bool(_TOTAL.fullmatch(row["symbol"].rstrip(":")) and row["symbol"] != "TOTAL")


def _position(row: dict[str, Any]) -> Position:
    symbol, quantity = row["symbol"], row["quantity"]
    if not symbol:
        raise InputError(f"a quantity of {quantity:g} has no symbol")
    if math.isnan(quantity):
        raise InputError(f"{quote(symbol)} has no quantity")
    if side := row.get("side"):
        if fold(side) not in _SIDES:
            raise InputError(f"the side of {quote(symbol)} must be long or short, not {quote(side)}")
        if _SIDES[fold(side)] > 0 > quantity:
            raise InputError(f"{quote(symbol)} is {side}, but its quantity is negative")
        quantity = math.copysign(quantity, _SIDES[fold(side)])
    multiplier = 1.0 if math.isnan(row.get("multiplier", math.nan)) else row["multiplier"]
    cost = row.get("cost", math.nan)
    if math.isnan(cost) and quantity * multiplier:
        cost = abs(row.get("total_cost", math.nan) / (quantity * multiplier))
    currency = _CURRENCIES.get(row.get("currency", ""), row.get("currency", "").upper())
    book = row.get("book") or DEFAULT_BOOK
    return Position(symbol, quantity, book, multiplier, currency or None, None if math.isnan(cost) else cost)


def _added_up(lots: Iterable[tuple[str, Position]], name: str) -> tuple[Position, ...]:
    grouped: dict[tuple[str, str], list[tuple[str, Position]]] = {}
    for place, lot in lots:
        grouped.setdefault((lot.book, lot.symbol), []).append((place, lot))
    positions = []
    for group in grouped.values():
        (first_place, first), quantity = group[0], math.fsum(lot.quantity for _, lot in group)
        for place, lot in group:
            if (lot.multiplier, lot.currency) != (first.multiplier, first.currency):
                raise InputError(
                    f"{name}: {quote(lot.symbol)} has another multiplier or currency on {place} than on "
                    f"{first_place}"
                )
        if quantity:
            paid = [lot.quantity * lot.cost for _, lot in group if lot.cost is not None]
            cost = (
                first.cost if len(group) == 1 else sum(paid) / quantity if len(paid) == len(group) else None
            )
            positions.append(msgspec.structs.replace(first, quantity=quantity, cost=cost))
    return tuple(positions)
