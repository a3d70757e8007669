"""Which rows are holdings and which are titles, remarks or totals, and the book that each belongs to."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise

from bubblewatch.batch.reading.cells.kinds import Kind
from bubblewatch.batch.reading.layout.header import Row
from bubblewatch.batch.reading.names import fold, listing
from bubblewatch.batch.risk.positions.cells import cell_kind, is_ticker, may_be_ticker, names_cash
from bubblewatch.batch.risk.positions.entries import Entry
from bubblewatch.batch.risk.positions.kinds import is_class_heading, is_money_fund, is_plain_cash
from bubblewatch.batch.risk.positions.options import parse_option
from bubblewatch.batch.risk.positions.remarks import Remarks
from bubblewatch.batch.risk.positions.tables import ACCOUNT
from bubblewatch.schemas.books import DEFAULT_BOOK

_SUM = r"(?:sub-? ?)?totals?|totaa?le?|(?:zwischen)?summe|gesamt(?:summe)?|(?:gesamt|depot)wert"
_SUM += "|合计|合計|总计|합계|итого"
_TOTAL = re.compile(rf"(?:.*\W)?(?:{_SUM})\W*|(?:sub-? ?total|(?:{_SUM})(?: of| for|:)).*", re.I)
_WORTH = r"net (?:assets|worth)|(?:net (?:asset|account|liquidat\w+)|portfolio|account) value"
_LIKE_TOTAL = re.compile(rf"(?:\w+ )?(?:{_SUM})\b.*|(?:{_WORTH})\W*", re.I)
_LONGEST_HEADING = 60
_LONGEST_TICKER = 8  # of a row that has nothing else
_WIDE = 6


@dataclass
class Outline:
    """`breaks` are the lines at which a group of rows begins or ends. `accounts` are by line, from the titles."""

    held: list[Entry] = field(default_factory=list)
    totals: list[Entry] = field(default_factory=list)
    others: list[Entry] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)
    accounts: dict[int, str] = field(default_factory=dict)


def outline(entries: Sequence[Entry], outside: Sequence[Row], remarks: Remarks) -> Outline:
    found, mentioned = Outline(), {cell for row in outside for cell in row}
    for _, rows in groupby(entries, lambda entry: entry.table.line):
        _sort_out(list(rows), mentioned, found)
    for entry in (*found.totals, *found.others):
        remarks.leave_out("as titles, remarks or totals", entry.line)
    _name_books(found, remarks)
    return found


def _sort_out(rows: list[Entry], mentioned: set[str], found: Outline) -> None:
    """A title amid the rows names an account if it looks like one, or if the file mentions it elsewhere."""
    table, above = rows[0].table, list[Entry]()
    heading, account = "", "" if table.tag else table.title
    if is_class_heading(table.title):
        heading, account = table.title, next(reversed(found.accounts.values()), "")
    of_tickers = 2 * sum(may_be_ticker(it.symbol) for it in rows) >= sum(bool(it.symbol) for it in rows)
    # A lone word that rows have in another column, such as their exchange, heads them.
    groups = {cell for entry in rows if entry.has("quantity") for cell in entry.cells if cell.isalpha()}
    groups -= {it.symbol for it in rows if it.has("quantity")} | {it.text("underlying") for it in rows}
    found.breaks.append(table.line)
    subtotals = _named_subtotals(rows)
    after = ""  # the last break since a holding: a gap or a total
    for entry in rows:
        words = [cell for cell in entry.cells if cell]
        entry.heading, found.accounts[entry.line] = heading, account
        if not words:
            after = after or "gap"
        elif entry in subtotals or _is_group_total(entry) or _is_total(entry, above):
            found.totals.append(entry)
            heading, after = entry.label if _is_group_total(entry) else heading, "total"
        elif (
            (len(words) == 1 and words[0] in groups)
            or _is_remark(entry, after)
            or (after and _is_footer(entry, after, of_tickers))
        ):
            found.others.append(entry)
            if len(words) == 1 and len(title := words[0]) <= _LONGEST_HEADING:
                is_account = not is_class_heading(title) and (title in mentioned or ACCOUNT.search(title))
                heading, account = ("", title) if is_account else (title, account)
        else:
            above.append(entry)
            after = after if is_plain_cash(entry) else ""
            continue
        found.breaks.append(entry.line)
    found.held += above


def sums_to(total: float, parts: Sequence[float]) -> bool:
    return math.isclose(total, sum(parts), rel_tol=1e-4)


def _is_total(entry: Entry, above: Sequence[Entry]) -> bool:
    """TOTAL in capitals, with a quantity, may be a ticker: it stays, unless it is the sum of the rows above."""

    def sums(meaning: str) -> bool:
        return len(above) > 1 and sums_to(entry.number(meaning), [it.numbers.get(meaning, 0) for it in above])

    symbol, sized = entry.symbol, entry.has("quantity")

    def says_total(cell: str) -> bool:
        return bool(_TOTAL.fullmatch(cell) or (not sized and _LIKE_TOTAL.fullmatch(cell)))

    if symbol == "TOTAL" and sized:
        return sums("quantity") or sums("value")
    if says_total(symbol):
        return not (sized and entry.has("price") and entry.has("value") and symbol.isupper())
    if _is_only_valued(entry) and sums("value"):  # whatever it is called
        return True
    if symbol:
        own = (entry.symbol, entry.text("name"), entry.text("book"))
        return any(fold(cell) in ("total", "subtotal") for cell in entry.cells if cell not in own)
    if entry.has("price"):
        return False
    nameless = not (entry.label or entry.is_trade or is_money_fund(entry)) and entry.has("value")
    return any(map(says_total, entry.cells)) or (nameless and (not sized or sums("value")))


def _is_only_valued(entry: Entry) -> bool:
    sized = entry.has("quantity") or entry.has("price")
    return entry.has("value") and not (sized or is_plain_cash(entry) or is_money_fund(entry))


def _named_subtotals(rows: Sequence[Entry]) -> set[Entry]:
    """Such as a sector's name with the sum of the holdings just above or below it."""
    runs = [list(run) for _, run in groupby(rows, lambda it: it.has("quantity") and it.has("value"))]
    found = set()
    for before, after in pairwise(runs):
        held, beside = (before, after[0]) if before[0].has("quantity") else (after, before[-1])
        values = [it.number("value") for it in held]
        if (
            _is_only_valued(beside)
            and not is_ticker(beside.symbol)
            and sums_to(beside.number("value"), values)
        ):
            found.add(beside)
    return found


def _is_group_total(entry: Entry) -> bool:
    """Such as `Stocks (3)` with their value."""
    if entry.has("quantity") or entry.has("price") or not entry.has("value") or may_be_ticker(entry.label):
        return False
    return is_class_heading(entry.label) and not (is_plain_cash(entry) or is_money_fund(entry))


def _is_remark(entry: Entry, after: str) -> bool:
    """A row without figures is no remark if it has a ticker, or words where its quantity should be."""
    symbol, words = entry.symbol, _words(entry)
    if entry.cells[0].startswith("# ") or not words or words[0].endswith(":"):
        return not is_plain_cash(entry)
    if Kind.NUMBER in map(cell_kind, words) and (len(words) > 1 or entry.has("quantity")):
        return not (entry.label or entry.numbers)
    if names_cash(symbol) and re.search(r"\d[.,]\d", "".join(words[1:])):  # an amount that was not read
        return False
    ticker = may_be_ticker(symbol) and len(symbol) <= _LONGEST_TICKER
    faulty = symbol and entry.text("quantity") and not after and 2 * len(words) > len(entry.table.header)
    return not (ticker or faulty) or is_class_heading(symbol) or names_cash(symbol)


def _is_footer(entry: Entry, after: str, of_tickers: bool) -> bool:
    """A statement ends in labelled figures, such as its buying power."""
    (label, *figures), width = _words(entry), len(entry.table.header)
    if may_be_ticker(label) or parse_option(label) or is_plain_cash(entry) or entry.has("price"):
        return False
    sparse = len(figures) <= 2 and 2 * len(figures) < width and (of_tickers or width >= _WIDE)
    return sparse and (after == "total" or not entry.has("value"))


def _words(entry: Entry) -> Row:
    return [cell for cell in entry.cells if cell_kind(cell) is not Kind.MISSING or cell == entry.symbol != ""]


def _name_books(found: Outline, remarks: Remarks) -> None:
    """By a column, or by the titles of several sections. Accounts that share a name get their numbers too."""
    titled = len({found.accounts[entry.line] for entry in found.held}) > 1
    pairs = {(entry.text("book"), entry.text("account")) for entry in found.held}
    accounts = Counter(name for name, number in pairs if number)
    # A pivot table names a book on its first row and on its total.
    totalled, name = " ".join(entry.text("book") for entry in found.totals), ""
    for entry in found.held:
        name, number = entry.text("book") or name * (name in totalled), entry.text("account")
        name = f"{name} {number}".strip() if accounts[name] > 1 or not name else name
        entry.book = name or (titled and found.accounts[entry.line]) or DEFAULT_BOOK
        if not name and not titled and len(pairs) > 1 and may_be_ticker(entry.symbol):
            remarks.caution(
                entry.book, "No book is named for {}.", f"{entry.symbol} ({remarks.places(entry.line)})"
            )
    if titled and ("", "") in pairs:
        books = dict.fromkeys(entry.book for entry in found.held)
        remarks.note(f"took the sections as books: {listing(list(books))}")
