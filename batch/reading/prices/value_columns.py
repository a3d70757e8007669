"""Which columns hold the prices or returns, in a wide, long or OHLC file."""

import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bubblewatch.batch.reading.cells.grid import Column, Grid, Rows
from bubblewatch.batch.reading.cells.kinds import Kind, kind_of
from bubblewatch.batch.reading.cells.numbers import read_numbers
from bubblewatch.batch.reading.cells.vendors import Vendor, find_vendor
from bubblewatch.batch.reading.names import Role, fold, listing, matches, price_rank, quote, role
from bubblewatch.batch.reading.times.axis import CALENDAR_ROLES, is_counter, is_whole
from bubblewatch.engine.errors import InputError

_BEST_FIRST = (Role.ADJUSTED, Role.PRICE, Role.MID)
_BAR_ROLES = (Role.OPEN, Role.HIGH, Role.LOW, Role.VOLUME, Role.BID, Role.ASK)
_SAYS_NOTHING = (*_BEST_FIRST, *_BAR_ROLES, Role.RETURN, Role.VALUE, Role.COUNTER)
_MOST_BAR_COLUMNS = 12
_LETTERS = {"o": Role.OPEN, "h": Role.HIGH, "l": Role.LOW, "c": Role.PRICE, "v": Role.VOLUME}


@dataclass(frozen=True)
class Pick:
    """The values of one series, or of all in a long file: a column, or the mean of a bid and an ask."""

    columns: tuple[Column, ...]
    label: str  # empty if the header does not say whose values these are
    divisor: Column | None = None  # a cumulative split factor
    adjusted_by_vendor: bool = False

    @property
    def adjusted(self) -> bool:
        title = self.columns[0].title
        named = Role.ADJUSTED in (role(title), split_title(title)[1])
        return named or self.adjusted_by_vendor or self.divisor is not None

    def __str__(self) -> str:
        names = " and ".join(quote(column.name) for column in self.columns)
        if self.divisor:
            return f"{names} divided by the split factor {quote(self.divisor.name)}"
        return f"the midpoint of {names}" if len(self.columns) > 1 else names


def numeric_columns(grid: Grid, taken: list[Column]) -> list[Column]:
    """Columns that could be a series: not row numbers, nor parts of the date."""
    return [
        column
        for column in grid.columns
        if column not in taken
        and (column.kind is Kind.NUMBER or _should_be_numbers(column))
        and not (
            grid.has_header and column is grid.columns[0] and len(grid.columns) > 1 and is_counter(column)
        )
        and not (column.role in (*CALENDAR_ROLES, Role.DATE, Role.TIME) and is_whole(column))
    ]


def _should_be_numbers(column: Column) -> bool:
    """So that an empty series, or a close that cannot be read, is reported and not passed over."""
    if column.kind is not Kind.TEXT:
        return bool(column.title) if column.kind is Kind.MISSING else column.role in _BEST_FIRST
    # One word again and again, among numbers, is an unknown spelling of a missing value.
    words = {cell for cell in column.sample if kind_of(cell) is not Kind.NUMBER}
    return column.role in _BEST_FIRST or (len(words) == 1 and len(set(column.sample)) > 5)


def pick_values(grid: Grid, taken: list[Column], rows: Rows, *, long: bool, returns: bool) -> list[Pick]:
    """`taken` are the columns of dates and symbols, and `rows` are one symbol's, in time order."""
    candidates = numeric_columns(grid, taken)
    if grid.options.columns:
        return _asked_for(grid, candidates)
    if not candidates:
        names = listing([column.name for column in grid.columns])
        flag = grid.options.flag
        raise InputError(f"no column of numbers among {names}; see {flag('separator')} and {flag('column')}")
    if not grid.has_header:
        return [Pick(_headerless(grid, candidates, rows), "")]
    vendor = find_vendor(column.title for column in candidates)
    if vendor and not any(
        c.ticker or c.role is Role.ADJUSTED or (returns and c.role is Role.RETURN) for c in candidates
    ):
        return [_vendors_price(vendor, candidates)]
    picks = []
    for ticker, meanings in _by_ticker(candidates).items():
        if best := _best(grid, meanings, returns=returns, long=long):
            picks.append(Pick(best, ticker))
        elif close := _close_by_behaviour(grid, list(meanings), rows):
            picks.append(Pick((close,), ticker))
        else:
            picks += _all_of(grid, meanings, long=long)
    return picks


def _vendors_price(vendor: Vendor, candidates: list[Column]) -> Pick:
    named = {fold(column.title): column for column in candidates if column.sample}
    price = next(column for column in candidates if fold(column.title) == vendor.price)
    return Pick((price,), _label(price), named.get(vendor.divisor or "?"), vendor.adjusted)


def _label(column: Column) -> str:
    if column.ticker and column.name == column.title:
        return column.ticker
    return "" if not column.title or column.role in _SAYS_NOTHING else column.name


def _asked_for(grid: Grid, candidates: list[Column]) -> list[Pick]:
    picks = []
    names = [column.name for column in grid.columns]
    for wanted in dict.fromkeys(grid.options.columns):
        under_tickers = [c for c in candidates if c.ticker and fold(c.title) == fold(wanted)]
        quotes = _quotes({column: column.role for column in candidates})
        if under_tickers and len(grid.options.columns) == 1:
            picks += [Pick((column,), column.ticker) for column in under_tickers]
        elif quotes and role(wanted) is Role.MID and not matches(names, wanted):
            picks.append(Pick(quotes, ""))
        else:
            column = grid.find(wanted, grid.options.flag("column"))
            picks.append(Pick((column,), _label(column) if len(grid.options.columns) == 1 else column.name))
    return list(dict.fromkeys(picks))


def _by_ticker(candidates: list[Column]) -> dict[str, dict[Column, Role | None]]:
    """Each ticker's columns and their meanings. Tickers come from a second header row, or `AAPL.Close`."""
    split = {column: split_title(column.title) for column in candidates if not column.ticker}
    barred = {ticker for ticker, meaning in split.values() if meaning in _BAR_ROLES}
    priced = {ticker for ticker, meaning in split.values() if meaning in _BEST_FIRST}
    plain = any(column.role in _BEST_FIRST for column in split)  # then `Adj. Open` is nobody's ticker
    letters = {"o", "h", "l", "c"} <= {column.title for column in candidates}
    groups: dict[str, dict[Column, Role | None]] = {}
    for column in candidates:
        ticker, meaning = split.get(column, ("", None))
        if plain or ticker not in barred or ticker not in priced:
            ticker, meaning = column.ticker, _LETTERS.get(column.title) if letters else column.role
        groups.setdefault(ticker, {})[column] = meaning
    return groups


def split_title(title: str) -> tuple[str, Role | None]:
    marks = [found.start() for found in re.finditer(r"[._ ]", title)]
    cuts = [(title[:at], title[at + 1 :]) for at in marks] + [
        (title[at + 1 :], title[:at]) for at in marks[::-1]
    ]
    known = ((ticker, role(word)) for ticker, word in cuts if role(word) in (*_BEST_FIRST, *_BAR_ROLES))
    return next(known, ("", None))


def _quotes(meanings: dict[Column, Role | None]) -> tuple[Column, ...]:
    sides = [[column for column in meanings if meanings[column] is side] for side in (Role.BID, Role.ASK)]
    return (sides[0][0], sides[1][0]) if len(sides[0]) == len(sides[1]) == 1 else ()


def _best(
    grid: Grid, meanings: dict[Column, Role | None], *, returns: bool, long: bool
) -> tuple[Column, ...]:
    """The column that the header marks as the one to take, if it marks any."""
    order = [*_BEST_FIRST, *([Role.VALUE] if long else [])]
    if returns and (long or any(meaning in order for meaning in meanings.values())):
        order.insert(0, Role.RETURN)
    for wanted in order:
        found = [column for column in meanings if meanings[column] is wanted]
        if any(meaning in order and column.sample for column, meaning in meanings.items()):
            found = [column for column in found if column.sample]  # an empty column gives way to a filled one
        found = [c for c in found if price_rank(c.title) == min(price_rank(other.title) for other in found)]
        if len(found) > 1:
            raise _two_candidates(grid, found)
        if found:
            return (found[0],)
    if quotes := _quotes(meanings):
        grid.note(f"there are quotes but no price ({grid.options.flag('column')} takes one side)")
    return quotes


def _two_candidates(grid: Grid, columns: list[Column]) -> InputError:
    names = listing([column.name for column in columns])
    return InputError(f"{names} could each hold the values; choose with {grid.options.flag('column')}")


def _all_of(grid: Grid, meanings: dict[Column, Role | None], *, long: bool) -> list[Pick]:
    """A series a column. LOW and OPEN are tickers too, so one such name does not make a file of bars."""
    if {Role.HIGH, Role.LOW} <= set(meanings.values()):
        names = listing([column.name for column in meanings])
        raise InputError(f"no closing price among {names}; choose with {grid.options.flag('column')}")
    columns = [column for column in meanings if meanings[column] is not Role.VOLUME] or list(meanings)
    if long and len(columns) > 1:
        raise _two_candidates(grid, columns)
    titles = [(column.title, column.ticker) for column in columns if column.title]
    if len(set(titles)) < len(titles):
        twice = next(title for title in titles if titles.count(title) > 1)
        raise _two_candidates(grid, [column for column in columns if (column.title, column.ticker) == twice])
    return [Pick((column,), _label(column) if len(columns) == 1 else column.name) for column in columns]


def _close_by_behaviour(grid: Grid, columns: list[Column], rows: Rows) -> Column | None:
    """In any language, a high and a low enclose two prices, of which the next open follows the close."""
    if (
        not 4 <= len(columns) <= _MOST_BAR_COLUMNS
        or len(rows) < 20
        or any(c.role is Role.OPEN for c in columns)
    ):
        return None
    few = grid.of(rows[:300])
    with suppress(InputError):
        values = np.array(
            [read_numbers(few, few.columns[grid.columns.index(c)]).values for c in columns], float
        )
        values = values[:, ~np.isnan(values[:4]).any(axis=0)]
        for four in combinations(range(len(columns)), 4) if values.shape[1] >= 20 else ():
            low, one, other, high = sorted(four, key=lambda at: values[at].sum())
            inner = values[[one, other]]
            enclosed = np.all((values[low] <= inner) & (inner <= values[high]))
            crossings = np.mean(np.diff(inner[0] > inner[1]))
            after = [np.median(np.abs(inner[at, :-1] - inner[1 - at, 1:])) for at in (0, 1)]
            if enclosed and crossings > 0.2 and min(after) < 0.7 * max(after):
                close, opening = (one, other) if after[0] < after[1] else (other, one)
                names = listing([columns[at].name for at in (opening, high, low, close)])
                grid.note(
                    f"{names} behave as open, high, low and close ({grid.options.flag('column')} overrides)"
                )
                return columns[close]
    return None


def _headerless(grid: Grid, candidates: list[Column], rows: Rows) -> tuple[Column, ...]:
    """Without names, only a lone column of numbers is safe, or columns that prove to be bars or quotes."""
    if len(candidates) == 1:
        grid.note("there is no header")
        return (candidates[0],)
    if len(candidates) <= 3 and grid.rows >= 20:
        bid, ask, *rest = (read_numbers(grid, column).values for column in candidates)
        if np.all((bid <= ask) & (ask < 1.01 * bid)) and np.any(bid < ask) and not np.any(rest):
            names = listing([column.name for column in candidates[:2]])
            grid.note(f"there is no header, but columns {names} behave as bid and ask")
            return tuple(candidates[:2])
    if len(candidates) >= 4 and grid.rows >= 5:
        opening, high, low, close = (read_numbers(grid, column).values for column in candidates[:4])
        outside = (low > np.minimum(opening, close)) | (high < np.maximum(opening, close))
        touches = np.any(opening > close) and np.any(opening < close)
        if touches and not outside.any():
            names = listing([column.name for column in candidates[:4]])
            grid.note(f"there is no header, but columns {names} behave as open, high, low and close")
            return (candidates[3],)
    if closing := _close_by_behaviour(grid, candidates, rows):
        return (closing,)
    flag, bars = grid.options.flag, len(candidates) >= 4
    raise InputError(
        f"there is no header, so it is unclear which of the {len(grid.columns)} columns holds the values; "
        f"name them, as in {flag('names')} time,{'open,high,low,close' if bars else 'price,volume'}, or give "
        f"a number, as in {flag('column')} {candidates[3 * bars].name}"
    )
