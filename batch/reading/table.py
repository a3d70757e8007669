"""Any table, such as a panel or a file of holdings, with its columns typed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bubblewatch.batch.presentation import Result, Summary
from bubblewatch.batch.reading.cells.codes import decoded_numbers, missing_codes
from bubblewatch.batch.reading.cells.grid import Column, Grid
from bubblewatch.batch.reading.cells.kinds import DATA_KINDS, Kind
from bubblewatch.batch.reading.cells.numbers import complaint
from bubblewatch.batch.reading.formats.choice import parse_grid
from bubblewatch.batch.reading.formats.folders import only_file
from bubblewatch.batch.reading.formats.source import Source, naming, source_name
from bubblewatch.batch.reading.layout.short_rows import check_short_rows
from bubblewatch.batch.reading.names import Role, find_column, listing, lookalikes, matches, quote
from bubblewatch.batch.reading.options import DEFAULTS, ReadOptions
from bubblewatch.batch.reading.summaries import summarise_table
from bubblewatch.batch.reading.times.column import Times, read_times, utc_index
from bubblewatch.engine.errors import InputError


@dataclass(frozen=True)
class FileTable(Result):
    """`frame` has a RangeIndex. Numbers are int64 or float64, dates UTC datetimes, the rest text."""

    name: str
    frame: pd.DataFrame
    notes: list[str]
    _grid: Grid = field(repr=False)

    def column(self, wanted: str, *, flag: str = "") -> str:
        """The frame's own name for the column the user called `wanted` in the option `flag`."""
        with naming(self.name):
            return find_column(self.frame.columns, wanted, flag=flag)

    def to_frame(self) -> pd.DataFrame:
        """A copy of `frame`."""
        return self.frame.copy()

    def summary(self) -> Summary:
        return summarise_table(self.name, self.frame, self.notes)

    def place(self, row: int) -> str:
        """Where the frame's `row` (from 0) is in the file, as in `line 12`."""
        return self._grid.places(row)

    def numbers(self, wanted: str, *, flag: str = "") -> "pd.Series[float]":
        """A column as float64 (NaN where missing), or an error naming its first cell that is no number.

        Args:
            wanted: The column's name, in any case.
            flag: The option that named it, for the error.
        """
        name = self.column(wanted, flag=flag)
        if self.frame[name].dtype.kind in "if":
            return self.frame[name].astype(float)
        with naming(self.name):
            column = self._grid.find(name, flag)
            if len((numbers := decoded_numbers(self._grid, column)).faulty):
                raise InputError(complaint(self._grid, column, numbers.faulty[0]))
        return pd.Series(numbers.values, name=name, dtype=float)

    def times(self, wanted: str, *, flag: str = "") -> "pd.Series[pd.Timestamp]":
        """A column as UTC times, also from 2020, 202001, 20200131 or epoch numbers; else an error.

        Args:
            wanted: The column's name, in any case.
            flag: The option that named it, for the error.
        """
        name = self.column(wanted, flag=flag)
        with naming(self.name):
            times = read_times(self._grid, self._grid.find(name, flag))
            if not times.dated:
                raise InputError(f"the column {quote(name)} numbers periods, and has no dates")
        return pd.Series(_stamps(times), name=name)


def read_table(
    source: Source, options: ReadOptions = DEFAULTS, *, text_columns: Sequence[str] = ()
) -> FileTable:
    """Read every column, in the file's own layout.

    A column with a cell that is no number stays text. Whole numbers such as 202001 stay numbers, unless
    `options.date_column` names their column: `FileTable.times` reads them on demand.

    Args:
        source: A path, or a binary stream.
        options: What the reader is not to work out by itself.
        text_columns: Those of these that exist stay as written, as do symbols and 007.

    >>> import io
    >>> from bubblewatch.batch import read_table
    >>> read_table(io.BytesIO(b"firm,year,sales\\n007,2020,1.5M\\n")).frame
      firm  year      sales
    0  007  2020  1500000.0
    """
    name = source_name(source)
    with naming(name):
        notes: list[str] = []
        grid = parse_grid(only_file(source, notes), options, notes)
        if not grid.has_header:
            raise InputError(f"there is no header; name the columns with {options.flag('names')} A,B,...")
        names = [column.name for column in grid.columns]
        texts = {found for wanted in text_columns for found in matches(names, wanted)}
        check_short_rows(grid, [c for c in grid.columns if c.kind in DATA_KINDS or c.role or c.name in texts])
        for column in grid.columns:
            for alike in (
                lookalikes(column.text().unique().drop_null().to_pylist())[:3] if column.name in texts else ()
            ):
                grid.note(
                    f"warning: {listing(alike)} in {quote(column.name)} differ only in case, width or spacing"
                )
        dates = matches(names, options.date_column or "")
        typed = {
            column.name: column.text().to_pandas()
            if column.name in texts
            else _typed(grid, column, column.name in dates)
            for column in grid.columns
        }
    return FileTable(name, pd.DataFrame(typed, copy=False), [f"{name}: {note}" for note in grid.notes], grid)


def _stamps(times: Times) -> pd.DatetimeIndex:
    return utc_index(np.where(times.present, times.values, np.iinfo(np.int64).min))


def _typed(grid: Grid, column: Column, is_date: bool) -> Any:
    patterned = "%" in (grid.options.date_format or "") and column.role in (Role.DATE, Role.TIME)
    if column.kind is Kind.DATE or is_date or patterned:
        times = read_times(grid, column)
        if times.dated:
            return _stamps(times)
    if column.kind in (Kind.NUMBER, Kind.MISSING) and not _is_identifier(column):
        said = len(grid.notes)
        numbers = decoded_numbers(grid, column)
        if not len(numbers.faulty):
            if column.role is not Role.VOLUME and len(rows := np.flatnonzero(missing_codes(numbers.values))):
                code = f"{numbers.values[rows[0]]:g}"
                grid.note(
                    f"warning: {code} in {quote(column.name)} may be a code for a missing value "
                    f"({grid.options.flag('missing')}={code} takes it so): {grid.places.several(rows)}"
                )
            return numbers.values if numbers.values.flags.writeable else numbers.values.copy()
        del grid.notes[said:]  # they tell how numbers were read that are now not used
        if len(numbers.faulty) <= max(1, grid.rows // 20):  # more, and it was never meant as numbers
            grid.note(f"kept a column as text, since {complaint(grid, column, numbers.faulty[0])}")
    return column.text().to_pandas()


def _is_identifier(column: Column) -> bool:
    """Text that only looks like numbers: a symbol, 007, a code too long for a float, or the maturity 3M."""
    if not column.is_text:
        return False
    if column.role in (Role.SYMBOL, Role.SECURITY_CODE):
        return True
    if column.role in (Role.MONTH, Role.DAY, Role.HOUR, Role.MINUTE) or not all(
        map(str.isalnum, column.sample)
    ):
        return False
    if any(re.fullmatch(r"\d{19,}|\d+[kKMBT]", cell) for cell in column.sample):
        return True
    zero_led = column.cells.filter(pc.starts_with(column.cells, "0"))
    return bool(pc.match_substring_regex(zero_led, "^0[0-9]+$").true_count)
