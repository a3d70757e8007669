"""Which column of a table of positions holds what: by its name, and where that is not enough by its cells."""

import re
import tomllib
from collections.abc import Callable, Sequence
from functools import lru_cache
from importlib.resources import files

from bubblewatch.batch.reading.cells.kinds import Kind
from bubblewatch.batch.reading.layout.header import Row
from bubblewatch.batch.reading.names import Role, find_name, fold, listing, matches, role
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.batch.risk.positions.cells import cell_kind, is_ticker
from bubblewatch.batch.risk.positions.currencies import currency_of, without_currency
from bubblewatch.batch.risk.positions.dealing import Deed, deed_of
from bubblewatch.engine.errors import InputError

Columns = dict[str, int]
_WORDS = {
    meaning: {fold(word): rank for rank, word in reversed(list(enumerate(words.split())))}
    for meaning, words in tomllib.loads(files(__package__).joinpath("names.toml").read_text("utf-8")).items()
}
_LOOSELY = {
    "quantity": re.compile(r"\b(quantity|qty|shares|units)\b|数量|수량", re.I),
    "symbol": re.compile(r"\b(ticker|symbol)\b", re.I),
}
_NOT_HELD = re.compile(r"prior|previous|beginning|change|chg|outstanding|price|value|cost|underlying", re.I)
_ONE_WAY = re.compile(r"\b(long|buy|bought|purchased)\b", re.I)
_OF_PRICES_TOO = ("closedate", "closingdate", "closetime")
_OF_OPTIONS = ("strike", "expiry", "right", "underlying")
_LAST = 1000
_ROWS_JUDGED = 200


@lru_cache(maxsize=4096)
def meanings(title: str) -> dict[str, int]:
    """What a column of this name may hold, each with its rank among the names for that."""
    bare = without_currency(re.sub(r"\(.*\)|\[.*\]", "", title))
    found = {it: 2 * words[fold(bare)] + 1 for it, words in _WORDS.items() if fold(bare) in words}
    if bare == title or fold(bare) != fold(title):  # `Value` is preferred to `Value (EUR)`
        found |= {it: 2 * words[fold(title)] for it, words in _WORDS.items() if fold(title) in words}
    if "%" in title or len(title) > 60:
        return {"weight": found["weight"]} if "weight" in found else {}
    if role(title) is Role.SYMBOL:
        return {"symbol": -1}
    if not found:  # as in Symbol/CUSIP, or Owned quantity
        parts = [fold(part) for part in bare.split("/")]
        for meaning in ("symbol", "code", "name", "quantity"):
            loosely = meaning in _LOOSELY and _LOOSELY[meaning].search(title) and not _NOT_HELD.search(title)
            if parts[0] in _WORDS[meaning] or (loosely and len(title.split()) <= 3):
                found[meaning] = 2 * _WORDS[meaning].get(parts[0], _LAST)
    return found


def known_names(row: Row) -> int:
    return sum(bool(meanings(cell)) for cell in row if cell)


def heads_positions(row: Row, options: ReadOptions) -> bool:
    """Whether the row names a column of quantities, and another that says of what."""

    def named(given: str | None, *wanted: str) -> set[str]:
        if given is not None:
            return set(matches(row, given))
        return {cell for cell in row if cell and not meanings(cell).keys().isdisjoint(wanted)}

    quantities = named(next(iter(options.columns), None), "quantity")
    names = named(options.symbol_column, "symbol", "code", "name")
    return bool(quantities and names and len(quantities | names) > 1)


def find_columns(header: Row, rows: Sequence[Row], options: ReadOptions) -> Columns:
    """By meaning. With `dealing` among them the rows are trades, whose plain price is what was paid."""
    rows = rows[:: len(rows) // _ROWS_JUDGED + 1]
    found: Columns = {}

    def cells(at: int) -> list[str]:
        return [row[at] for row in rows if at < len(row) and cell_kind(row[at]) is not Kind.MISSING]

    def share(at: int, test: Callable[[str], object]) -> float:
        return sum(bool(test(cell)) for cell in cells(at)) / max(len(cells(at)), 1)

    def numeric(at: int) -> bool:
        return share(at, lambda cell: cell_kind(cell) is Kind.NUMBER) >= 0.5

    def in_use(at: int) -> bool:
        """A column that does not apply may be filled with zeros."""
        return numeric(at) and share(at, re.compile("[1-9]").search) > 0

    def named(*wanted: str) -> list[int]:
        free = [at for at in range(len(header)) if at not in found.values()]
        ranked = [
            sorted((meanings(header[at])[it], at) for at in free if it in meanings(header[at]))
            for it in wanted
        ]
        return [at for ranks in ranked for _, at in ranks]

    def take(meaning: str, candidates: Sequence[int], test: Callable[[int], object] = cells) -> None:
        if meaning not in found and (at := next(filter(test, candidates), None)) is not None:
            found[meaning] = at

    flags = {"symbol": options.flag("symbol-column"), "quantity": options.flag("column")}
    for meaning, given in (
        ("symbol", options.symbol_column),
        ("quantity", next(iter(options.columns), None)),
    ):
        if given is not None:
            found[meaning] = header.index(
                find_name(list(filter(None, header)), given, "column", flags[meaning])
            )
    if any(
        share(at, _is_trade) > 0.5 for at in named("side", "action")
    ):  # `Position` is then a deal's number
        take(
            "quantity",
            [at for at in named("quantity") if fold(header[at]) != "position"] + named("volume"),
            numeric,
        )
    take("quantity", named("quantity"), numeric)
    take("quantity", named("quantity"), lambda at: "name" not in meanings(header[at]))
    take("symbol", named("symbol"), lambda at: cells(at) and meanings(header[at])["symbol"] < 0)
    take("symbol", named("symbol", "code"), lambda at: share(at, is_ticker) > 0.5)
    unnamed = [at for at, title in enumerate(header[:2]) if not meanings(title) and not numeric(at)]
    if not any(share(at, is_ticker) > 0.5 for at in named("name")):
        take(
            "symbol",
            unnamed,
            lambda at: share(at, is_ticker) >= 0.6 and len(set(cells(at))) > len(cells(at)) / 2,
        )
    take("symbol", named("symbol", "name", "code"))
    take("symbol", named("symbol"), lambda at: True)
    for meaning, flag in flags.items():
        if meaning not in found:
            raise InputError(
                f"positions need a column called {meaning}, and there are "
                f"{listing(list(filter(None, header)), 30)}; name it with {flag}"
            )

    dealing, orders = named("dealing"), named("order")
    for meaning in ("dealt_on", "as_of", "date", "multiplier", "status", "side", *_OF_OPTIONS):
        take(meaning, named(meaning))
    valued = named("market_value") and not orders
    # `Close date` may be the day of a closing price, which every row then has.
    take(
        "closed_on",
        named("closed_on"),
        lambda at: (
            len(cells(at)) < len(cells(found["quantity"]))
            or not (valued or (fold(header[at]) in _OF_PRICES_TOO and "dealt_on" not in found))
        ),
    )
    if _ONE_WAY.search(header[found["quantity"]]):
        take("given_up", named("given_up"))
    if not valued or found.keys() & {"dealt_on", "date"}:  # else it is advice, or a button
        take(
            "side", named("action"), lambda at: (dealing or share(at, _is_trade)) and share(at, deed_of) > 0.5
        )
    dated = "date" in found and len(set(cells(found["date"]))) > 1 and not named("last", "value")
    if not valued and (orders or dealing or dated or ("side" in found and share(found["side"], _is_trade))):
        found["dealing"] = found["quantity"]
        take("cost", named("cost", "price"))
        take("price", named("last"), numeric)
    else:
        for test in (in_use, numeric):
            take("price", named("last", "price"), test)
            take("value", named("market_value", "value"), test)
    for meaning in ("cost", "total_cost", "type", "code"):
        take(meaning, named(meaning))
    for meaning in ("weight", "exchange_rate", "gain", "notional"):
        take(meaning, named(meaning), numeric)
    take("name", named("name", "symbol"), lambda at: cells(at) and not numeric(at))
    take("book", named("book"))
    take("account", named("account"))
    take("currency", named("currency"))
    take("value_currency", named("value_currency"), lambda at: share(at, currency_of) > 0.5)
    return found


def rival_quantities(header: Row, columns: Columns) -> list[int]:
    """Where no column is plainly the quantity, the others with as good a claim, as vested beside granted."""

    def is_guess(at: int) -> bool:
        return meanings(header[at]).get("quantity", 0) >= 2 * _LAST

    others = [at for at in range(len(header)) if at not in columns.values()]
    return list(filter(is_guess, others)) if is_guess(columns["quantity"]) else []


def _is_trade(cell: str) -> bool:
    return deed_of(cell) in (Deed.BUY, Deed.SELL)
