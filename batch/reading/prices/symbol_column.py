"""Which column, if any, says whose price each row of a long file is."""

import numpy as np
from numpy.typing import NDArray

from bubblewatch.batch.reading.cells.grid import Column, Grid
from bubblewatch.batch.reading.cells.kinds import Kind
from bubblewatch.batch.reading.cells.numbers import read_numbers
from bubblewatch.batch.reading.names import Role, listing, matches
from bubblewatch.batch.reading.options import NO_COLUMN
from bubblewatch.batch.reading.prices.value_columns import numeric_columns
from bubblewatch.batch.reading.times.axis import TimeAxis, is_whole
from bubblewatch.engine.errors import InputError

_ROWS_JUDGED = 500_000


def named_symbol_column(grid: Grid) -> Column | None:
    """The one that the user or the header names, which takes no look at the dates."""
    wanted = grid.options.symbol_column
    if wanted == NO_COLUMN and not matches([column.name for column in grid.columns], wanted):
        return None
    if wanted is not None:
        return grid.find(wanted, grid.options.flag("symbol-column"))
    named = (*grid.having(Role.SYMBOL), *grid.having(Role.SECURITY_CODE))
    return next(
        (c for c in named if c.kind is not Kind.DATE and not _holds_prices(c) and _is_filled(c)),
        None,
    )


def symbol_column_by_behaviour(grid: Grid, axis: TimeAxis) -> Column | None:
    if grid.options.symbol_column is not None:
        return None
    free = [column for column in grid.columns if column not in axis.columns]
    labels = [c for c in free if c.kind is Kind.TEXT or (c.role is Role.LABEL and is_whole(c))]
    found = [column for column in labels if _separates_series(grid, axis, column)]
    if len({_codes(column).tobytes() for column in found}) > 1:  # a name beside its code is no dilemma
        names = listing([column.name for column in found])
        raise InputError(
            f"{names} could each name the series; choose with {grid.options.flag('symbol-column')}"
        )
    constant = (c for c in labels if c.role is Role.LABEL and c.kind is Kind.TEXT and not _codes(c).any())
    return found[0] if found else next(constant, None)


def _is_filled(column: Column) -> bool:
    return bool(column.sample) or column.text().null_count < len(column.cells)  # the sample leaves out NA


def _holds_prices(column: Column) -> bool:
    """SYM and TIC are tickers too, and may head a column of a wide file."""
    decimals = column.kind is Kind.NUMBER and any("." in str(cell) for cell in column.sample)
    return decimals and not is_whole(column) and len(column.title) <= 4


def _codes(column: Column) -> NDArray[np.int64]:
    cells = column.text()[:_ROWS_JUDGED].fill_null("")
    return np.asarray(cells.dictionary_encode().indices.to_numpy(), np.int64)


def _separates_series(grid: Grid, axis: TimeAxis, column: Column) -> bool:
    """Whether the column accounts for repeated dates, or for the jumps between one row and the next."""
    codes = _codes(column)
    count = int(codes.max()) + 1
    if column.role is Role.LABEL and column.kind is Kind.TEXT and 2 <= count <= 0.75 * len(codes):
        return True
    if not 2 <= count <= len(codes) / 2:
        return False
    _, moments = np.unique(axis.times.values[: len(codes)], return_inverse=True)
    if moments.max() < 0.75 * len(codes) and len(np.unique(moments * count + codes)) > 0.99 * len(codes):
        return True
    if not axis.columns and column.role is Role.LABEL:
        return True
    numeric = numeric_columns(grid, [*axis.columns, column])
    prices = [c for c in numeric if c.role in (Role.PRICE, Role.ADJUSTED)] or numeric
    if not prices:
        return False
    values = read_numbers(grid, prices[0]).values[: len(codes)]
    in_time, by_label = np.argsort(moments, kind="stable"), np.lexsort((moments, codes))
    across = np.abs(np.diff(values[in_time]))[np.diff(codes[in_time]) != 0]
    within = np.abs(np.diff(values[by_label]))[np.diff(codes[by_label]) == 0]
    across, within = across[np.isfinite(across)], within[np.isfinite(within)]
    if len(across) < 5 or len(within) < 5:
        return False
    # Buys and sells also alternate, but a spread apart: far less than 2% of the price.
    return bool(np.median(across) > max(10 * within.mean(), 0.02 * np.nanmedian(np.abs(values))))
