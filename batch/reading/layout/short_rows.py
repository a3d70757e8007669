"""Rows that end early. That is harmless only if what they lack is not used, and nothing has shifted."""

from collections.abc import Collection

import numpy as np

from bubblewatch.batch.reading.cells.grid import Column, Grid, Rows
from bubblewatch.batch.reading.cells.kinds import Kind
from bubblewatch.batch.reading.cells.numbers import read_numbers
from bubblewatch.batch.reading.names import listing
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.engine.errors import InputError


def wrong_width(place: str, fields: int, width: int, options: ReadOptions) -> InputError:
    flag = options.flag("ragged")
    remedy = (
        f"if it is the last that are missing, give {flag} pad"
        if fields < width
        else "a number's comma needs quotes"
    )
    return InputError(
        f"{place} has {fields} fields where {width} are expected ({remedy}; {flag} skip leaves such rows out)"
    )


def check_short_rows(grid: Grid, used: Collection[Column | None]) -> None:
    cuts = {
        column: column.cut_off
        for column in grid.columns
        if column.cut_off is not None and len(column.cut_off)
    }
    seen: Rows = np.zeros(0, np.int64)
    for column, rows in cuts.items():
        before = grid.columns[grid.columns.index(column) - 1]
        if len(faulty := rows if column in used else _shifted(grid, before, np.setdiff1d(rows, seen))):
            fields = len(grid.columns) - sum(faulty[0] in cut for cut in cuts.values())
            raise wrong_width(grid.places(faulty[0]), fields, len(grid.columns), grid.options)
        seen = rows
    if cuts:
        grid.note(f"{listing([c.name for c in cuts])}, not used, is missing from {grid.places.several(seen)}")


def _shifted(grid: Grid, last: Column, rows: Rows) -> Rows:
    """Those of `rows` whose last cell is unlike the others in its column, and so may be the next one's."""
    if last.kind is not Kind.NUMBER or not len(rows):
        return rows[:0]
    numbers = read_numbers(grid, last)
    others = np.delete(numbers.values, rows)
    if not len(others := others[~np.isnan(others)]):
        return rows
    slack = max(np.ptp(others), 0.2 * np.abs(others).max())
    lowest = max(others.min() - slack, others.min() / 3 if others.min() > 0 else -np.inf)
    own = numbers.values[rows]
    return np.extract((own < lowest) | (own > others.max() + slack) | np.isin(rows, numbers.faulty), rows)
