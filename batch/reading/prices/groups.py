"""Which rows belong to each series of a table, in time order."""

import numpy as np

from bubblewatch.batch.reading.cells.days import DAY
from bubblewatch.batch.reading.cells.grid import Column, Grid, Rows
from bubblewatch.batch.reading.names import QUALIFIERS, fold, listing, lookalikes, quote
from bubblewatch.batch.reading.times.axis import TimeAxis
from bubblewatch.engine.errors import InputError


def count_rows(rows: Rows) -> str:
    return "1 row" if len(rows) == 1 else f"{len(rows):,} rows"


def group_rows(grid: Grid, axis: TimeAxis, symbols: Column | None) -> dict[str, Rows]:
    """A table without symbols has one group, named ''."""
    usable = axis.times.present
    if not usable.all():
        rows = np.flatnonzero(~usable)
        grid.note(f"left out {count_rows(rows)} with no date: {grid.places.several(rows)}")
    groups = {"": np.flatnonzero(usable)}
    if symbols is not None:
        groups = _split(symbols, groups[""])
        if len(rows := groups.pop("", np.zeros(0, np.int64))):
            grid.note(f"left out {count_rows(rows)} with no symbol: {grid.places.several(rows)}")
        _join_spellings(grid, axis, groups)
        for column in grid.columns:
            if column is not symbols and fold(column.title) in QUALIFIERS:
                groups = _qualified(grid, axis, groups, column)
    groups = {name: _in_time_order(grid, axis, rows) for name, rows in groups.items() if len(rows)}
    if not groups:
        raise InputError("no row has both a date and a symbol")
    return groups


def _split(column: Column, rows: Rows) -> dict[str, Rows]:
    """`rows` by what `column` has in them, in the order of first appearance."""
    cells = column.text().fill_null("")
    encoded = (cells if len(rows) == len(cells) else cells.take(rows)).dictionary_encode()
    names = encoded.dictionary.to_pylist()
    codes = encoded.indices.to_numpy().astype(np.min_scalar_type(len(names)))  # numpy sorts these by radix
    ends = np.cumsum(np.bincount(codes, minlength=len(names)))
    return dict(zip(names, np.split(rows[np.argsort(codes, kind="stable")], ends[:-1]), strict=False))


def _join_spellings(grid: Grid, axis: TimeAxis, groups: dict[str, Rows]) -> None:
    """ACME and Acme are one symbol if no day has both. Some vendors do tell securities apart by case."""
    unit = DAY if axis.times.dated else 1
    for names in lookalikes(groups):
        days = np.concatenate([np.unique(axis.times.values[groups[name]] // unit) for name in names])
        if len(np.unique(days)) == len(days):
            usual = max(names, key=lambda name: len(groups[name]))
            others = [name for name in names if name != usual]
            groups[usual] = np.sort(np.concatenate([groups[usual], *map(groups.pop, others)]))
            grid.note(
                f"took {listing(others)} for {quote(usual)}: they differ only in case, width or spacing"
            )


def _qualified(grid: Grid, axis: TimeAxis, groups: dict[str, Rows], column: Column) -> dict[str, Rows]:
    """A symbol whose dates repeat because `column` varies, as with a share and its bonds, is several series."""
    found: dict[str, Rows] = {}
    plain = Column("", column.text().fill_null(""))
    for name, rows in groups.items():
        distinct = len(np.unique(axis.times.values[rows]))
        parts = (
            _split(Column("", plain.cells.take(rows)), np.arange(len(rows))) if distinct < len(rows) else {}
        )
        if sum(len(np.unique(axis.times.values[rows[part]])) for part in parts.values()) > distinct:
            grid.note(f"where a symbol's dates repeat, added {quote(column.name)} to its name")
            found |= {f"{name} {word}".strip(): rows[part] for word, part in parts.items()}
        else:
            found[name] = rows
    return found


def _in_time_order(grid: Grid, axis: TimeAxis, rows: Rows) -> Rows:
    steps = np.diff(axis.times.values[rows])
    if np.all(steps >= 0):
        return rows
    if np.all(steps <= 0):
        grid.note("the rows run newest first, and were reversed")
        return rows[::-1]
    grid.note("the rows are not in time order, and were sorted")
    return rows[np.argsort(axis.times.values[rows], kind="stable")]
