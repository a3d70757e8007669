"""Tables that are not one row a time: dates across the columns, and a column of dates for each series."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bubblewatch.batch.reading.cells.grid import Cells, Column, Grid, mask
from bubblewatch.batch.reading.cells.kinds import Kind, kind_of
from bubblewatch.batch.reading.layout.short_rows import check_short_rows
from bubblewatch.batch.reading.names import Role, fold, listing, matches, quote, role
from bubblewatch.batch.reading.options import NO_COLUMN
from bubblewatch.batch.reading.times.axis import is_counter
from bubblewatch.engine.errors import InputError

_FEWEST_DATES = 3
_DECORATION = re.compile(r"^(X|YR|Y|F|d_)(?=\d{4})| \[YR\d{4}\]$")  # R's, and statistics offices'
_NUMBERED = re.compile(r"(1[6-9]|20)\d\d((0[1-9]|1[0-2])([0-3]\d)?|\.(0[1-9]|1[0-2]))?")
_COPY_MARK = re.compile(r"[._ ]*\d+$")  # pandas and R tell repeated names apart as Date.1
_TIME_ROLES = (Role.DATE, Role.TIME, Role.YEAR, Role.MONTH)
_NO_PRICES = (Role.OPEN, Role.HIGH, Role.LOW, Role.VOLUME)


def dates_across(names: Sequence[str]) -> list[int]:
    """The positions of a header's run of dates, if it has one. Years must be evenly spaced."""
    bare = [_DECORATION.sub("", name) for name in names]
    dated = (kind_of(name) is Kind.DATE or bool(_NUMBERED.fullmatch(name)) for name in bare)
    runs = ([at for at, _ in run] for is_date, run in groupby(enumerate(dated), lambda p: p[1]) if is_date)
    run: list[int] = max(runs, key=len, default=[])
    if len({bare[at] for at in run}) < max(_FEWEST_DATES, len(run)):
        return []
    if all(_NUMBERED.fullmatch(bare[at]) for at in run):
        steps = np.diff([float(bare[at]) for at in run])
        usual = np.mean(steps == np.median(steps)) if len(bare[run[0]]) == 4 else 1
        uneven = usual < 0.8 or len(set(np.sign(steps))) > 1
        if uneven or any(role(name) in _TIME_ROLES for name in names[: run[0]]):  # 2001 is a ticker in Tokyo
            return []
    return run


def unpivoted(grid: Grid) -> Grid:
    """A table with a row for each series as a long one, and any other as it is."""
    titles = [column.title for column in grid.columns]
    if not dates_across(titles[:40]) or grid.columns[0].kind is Kind.DATE:
        return grid
    dated = [grid.columns[at] for at in dates_across(titles)]
    if any(column.kind is Kind.DATE for column in dated[:40]):
        return grid
    check_short_rows(grid, dated)
    source, names = _row_names(grid, [column for column in grid.columns if column not in dated])
    kind = pa.string() if any(column.is_text for column in dated) else pa.float64()
    values = pa.concat_arrays([column.without_missing().cast(kind) for column in dated])
    filled = np.flatnonzero(mask(values.is_valid()))
    dates, rows = np.divmod(filled, grid.rows)
    if not len(filled):
        raise InputError("the dates run across the columns, and there are no values under them")
    grid.note(f"the dates run across the columns, so each row is a series{source}")
    if len(empty := np.setdiff1d(np.arange(grid.rows), rows)):
        grid.note(f"left out for having no values: {grid.places.several(empty)}")
    columns = [
        Column("date", pa.array([_DECORATION.sub("", column.title) for column in dated]).take(dates)),
        *([Column("symbol", names.take(rows))] if names is not None else []),
        Column("value", values.take(filled)),
    ]
    # A series is a row here, so --column can only mean what --only does.
    wanted = grid.options.symbols + grid.options.columns
    options = replace(grid.options, date_column=None, symbol_column=None, columns=(), symbols=wanted)
    return replace(grid, columns=columns, places=grid.places.of(rows), options=options, decimal_marks=None)


def _row_names(grid: Grid, others: list[Column]) -> tuple[str, Cells | None]:
    """The column that tells the rows apart, or else the fewest that do so together."""
    if grid.options.symbol_column not in (None, NO_COLUMN):
        others = [grid.find(str(grid.options.symbol_column), grid.options.flag("symbol-column"))]
    others = [column for column in others if column.text().null_count < grid.rows]
    others.sort(
        key=lambda c: (c.role is not Role.SYMBOL, not fold(c.title).endswith("name"), c.kind != Kind.TEXT)
    )
    varying = [column for column in others if len(column.text().unique()) > 1] or others
    used: list[Column] = []
    names, count = None, 0
    for column in varying:
        cells = column.text().fill_null("")
        joined = (
            cells
            if names is None
            else pc.utf8_trim_whitespace(pc.binary_join_element_wise(names, cells, " "))
        )
        if (distinct := len(joined.unique())) > count:
            used, names, count = [*used, column], joined, distinct
    if max(count, 1) < grid.rows:
        raise InputError("the dates run across the columns, but no column gives each row a name of its own")
    return (f", named by {listing([column.name for column in used])}" if used else ""), names


def side_by_side(grid: Grid) -> Iterator[tuple[str, Grid]]:
    """Each column of dates with the values beside it, if there are several, and a name for its series."""
    blocks = _blocks(grid)
    if not blocks:
        return
    grid.note(f"there are {len(blocks)} columns of dates, each with its own values")
    asked = {column: wanted for wanted in grid.options.columns for column in _asked_for(grid, wanted)}
    for dates, *values in blocks:
        chosen = tuple(column.title or str(at) for at, column in enumerate(values, 2) if column in asked)
        if not chosen and (asked or all(column.role in _NO_PRICES for column in values)):
            grid.note(f"not used: {listing([column.name for column in values])}")
            continue
        options = replace(grid.options, columns=chosen, symbols=(), date_column=dates.title or "1")
        copies = [replace(column, title=_plain_title(column)) for column in values]
        block = Grid(
            [replace(dates, ticker="", cut_off=None), *copies],
            grid.places,
            options,
            grid.notes,
            True,
            grid.separator,
        )
        filled = np.logical_or.reduce([mask(column.without_missing().is_valid()) for column in block.columns])
        named = dates.title and not values[0].title and role(_plain_title(dates)) is None
        if filled.any():
            yield (dates.title if named else values[0].name), block.of(np.flatnonzero(filled))
        else:
            grid.note(f"left out {quote(values[0].name)}, which has no values")


def _asked_for(grid: Grid, wanted: str) -> list[Column]:
    found = [column for column in grid.columns if matches([_plain_title(column), column.ticker], wanted)]
    return found or [grid.find(wanted, grid.options.flag("column"))]


def _plain_title(column: Column) -> str:
    bare = _COPY_MARK.sub("", column.title)
    return bare if role(bare) else column.title


def _blocks(grid: Grid) -> list[list[Column]]:
    """None of them unless they are alike: a trade's date and its expiry do not make two tables."""
    if grid.options.date_column == NO_COLUMN:
        return []
    columns = [c for at, c in enumerate(grid.columns) if at or not is_counter(c) or _is_dates(c)]
    if sum(map(_is_dates, columns)) < 2:
        return []
    on_the_right = _is_dates(columns[-1]) and not _is_dates(columns[0])
    columns = columns[::-1] if on_the_right else columns
    starts = [at for at, column in enumerate(columns) if _is_dates(column)]
    blocks = [columns[start:end] for start, end in pairwise([*starts, len(columns)])]
    if any(column.kind is Kind.NUMBER or column.role for column in columns[: starts[0]]):
        return []
    if not all(any(column.kind in (Kind.NUMBER, Kind.MISSING) for column in block[1:]) for block in blocks):
        return []
    same_values = len({tuple(map(_plain_title, block[1:])) for block in blocks}) == 1
    same_dates = len({_plain_title(block[0]) for block in blocks}) == 1
    tickers = all(c.role is None and c.kind is not Kind.TEXT for block in blocks for c in block[1:])
    return blocks if same_values or (grid.has_header and (same_dates or tickers)) else []


def _is_dates(column: Column) -> bool:
    named = role(_plain_title(column)) is Role.DATE
    return column.kind is Kind.DATE or (named and column.kind is not Kind.TEXT)
