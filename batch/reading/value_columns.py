"""Which columns hold the prices or returns, in a wide, long or OHLC file."""

import re
from dataclasses import dataclass

import numpy as np

from bubblewatch.batch.reading.cells import Kind
from bubblewatch.batch.reading.grid import Column, Grid
from bubblewatch.batch.reading.names import Role, fold, listing, matches, quote, role
from bubblewatch.batch.reading.numbers import read_numbers
from bubblewatch.batch.reading.time_axis import CALENDAR_ROLES, is_counter, is_whole
from bubblewatch.engine.errors import InputError

_BEST_FIRST = (Role.ADJUSTED, Role.PRICE, Role.MID)
_BAR_ROLES = (Role.OPEN, Role.HIGH, Role.LOW, Role.VOLUME, Role.BID, Role.ASK)
_SAYS_NOTHING = (*_BEST_FIRST, *_BAR_ROLES, Role.RETURN, Role.VALUE, Role.COUNTER)
_LETTERS = {"o": Role.OPEN, "h": Role.HIGH, "l": Role.LOW, "c": Role.PRICE, "v": Role.VOLUME}


@dataclass(frozen=True)
class Pick:
    """The values of one series, or of all in a long file: a column, or the mean of a bid and an ask."""

    columns: tuple[Column, ...]
    label: str  # empty if the header does not say whose values these are

    @property
    def adjusted(self) -> bool:
        title = self.columns[0].title
        return Role.ADJUSTED in (role(title), _split_title(title)[1])

    def __str__(self) -> str:
        names = " and ".join(quote(column.name) for column in self.columns)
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
    return bool(column.title) if column.kind is Kind.MISSING else column.role in _BEST_FIRST


def pick_values(grid: Grid, taken: list[Column], *, long: bool, returns: bool) -> list[Pick]:
    """`taken` are the columns of dates and symbols."""
    candidates = numeric_columns(grid, taken)
    if grid.options.columns:
        return _asked_for(grid, candidates)
    if not candidates:
        names = listing([column.name for column in grid.columns])
        flag = grid.options.flag
        raise InputError(f"no column of numbers among {names}; see {flag('separator')} and {flag('column')}")
    if not grid.has_header:
        return [Pick((_headerless(grid, candidates),), "")]
    picks = []
    for ticker, meanings in _by_ticker(candidates).items():
        if best := _best(grid, meanings, returns=returns, long=long):
            picks.append(Pick(best, ticker))
        else:
            picks += _all_of(grid, meanings, long=long)
    return picks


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
    split = {column: _split_title(column.title) for column in candidates if not column.ticker}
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


def _split_title(title: str) -> tuple[str, Role | None]:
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


def _headerless(grid: Grid, candidates: list[Column]) -> Column:
    """Without names, only a lone column of numbers or a provable open, high, low and close is safe."""
    if len(candidates) == 1:
        grid.note("there is no header")
        return candidates[0]
    if len(candidates) >= 4 and grid.rows >= 5:
        opening, high, low, close = (read_numbers(grid, column).values for column in candidates[:4])
        inside = np.all((low <= np.minimum(opening, close)) & (high >= np.maximum(opening, close)))
        touches = np.any(opening > close) and np.any(opening < close)
        if inside and touches:
            names = listing([column.name for column in candidates[:4]])
            grid.note(f"there is no header, but columns {names} behave as open, high, low and close")
            return candidates[3]
    flag = grid.options.flag
    raise InputError(
        f"there is no header, so it is unclear which of the {len(grid.columns)} columns holds the values; "
        f"name them, as in {flag('names')} time,price,volume, or give a number, as in "
        f"{flag('column')} {candidates[0].name}"
    )
