"""A column, or a date column with a clock column, as UTC times or as numbered periods."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bubblewatch.batch.reading.cells import Kind
from bubblewatch.batch.reading.counted_times import guess_count, parse_counted
from bubblewatch.batch.reading.grid import Cells, Column, Grid, mask
from bubblewatch.batch.reading.names import quote
from bubblewatch.batch.reading.numbers import read_numbers
from bubblewatch.batch.reading.spelled_times import NO_TIME, Parsed, Stamps, parse_spelled
from bubblewatch.engine.errors import InputError

_COUNTS = ("epoch-s", "epoch-ms", "epoch-us", "epoch-ns", "excel", "period")
_FIRST_DAY = np.datetime64("0001-01-02", "us")
_LAST_DAY = np.datetime64("9999-12-31", "us")


@dataclass(frozen=True)
class Times:
    """Microseconds since 1970 in UTC if `dated`, else period numbers. Meaningless where not `present`."""

    values: NDArray[np.int64]
    present: NDArray[np.bool_]
    dated: bool = True


def utc_index(microseconds: NDArray[np.int64]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(microseconds.view("datetime64[us]")).tz_localize("UTC")


def read_times(grid: Grid, column: Column, clock: Column | None = None) -> Times:
    cells = column.without_missing()
    present = mask(cells.is_valid())
    if not present.any():
        raise InputError(f"the column {quote(column.name)} has no dates")
    parsed = _parse(grid, column, cells)
    if parsed is None:
        return _periods(grid, column, present)
    _check_readable(grid, column, parsed.stamps, present)
    if clock is not None:
        parsed = _with_clock(grid, parsed, clock)
        present = ~np.isnat(parsed.stamps)
    return Times(_in_utc(grid, parsed).view(np.int64), present)


def _parse(grid: Grid, column: Column, cells: Cells) -> Parsed | None:
    """None if the column numbers periods."""
    options = grid.options
    if pa.types.is_timestamp(cells.type):
        return Parsed(cells.to_numpy(zero_copy_only=False), cells.type.tz is not None)
    count = options.date_format if options.date_format in _COUNTS else None
    if count is None and (column.kind is not Kind.NUMBER or "%" in (options.date_format or "")):
        return parse_spelled(cells.cast(pa.string()), options, grid.note)
    if count is None and (months := _dotted_months(column, cells)) is not None:
        return parse_spelled(months, options, grid.note)
    values = read_numbers(grid, column).values
    if count is None:
        count = guess_count(values[np.isfinite(values)]) if np.isfinite(values).any() else None
        if column.title == "ts" and count != "calendar" and np.any((values >= 0) & (values < 1e8)):
            count = "epoch-ms"  # our own ticks, timed from zero as simulated ones often are
        if count is None:
            raise InputError(
                f"it is unclear what the numbers in {quote(column.name)} count, such as "
                f"{quote(column.sample[0])}; give {options.flag('date-format')} with one of "
                f"{', '.join(_COUNTS)}, or a pattern like %d%m%Y"
            )
        if count not in ("calendar", "period"):
            grid.note(f"read {quote(column.name)} as {count} times ({options.flag('date-format')} overrides)")
    return None if count == "period" else parse_counted(values, count)


def _dotted_months(column: Column, cells: Cells) -> Cells | None:
    """01.2020 or 2020.01, where a spreadsheet has made October 2020.1."""
    sample = [str(cell) for cell in column.sample]
    if all(re.fullmatch(r"(0?[1-9]|1[0-2])\.[12]\d{3}", cell) for cell in sample) and column.is_text:
        return cells
    months = all(re.fullmatch(r"[12]\d{3}\.(0[1-9]|1[0-2]?)", cell) for cell in sample)
    return pc.utf8_rpad(cells.cast(pa.string()), 7, "0") if months else None


def _periods(grid: Grid, column: Column, present: NDArray[np.bool_]) -> Times:
    values: NDArray[Any] = read_numbers(grid, column).values
    whole = (np.abs(values) < 2**53) & (values == np.floor(values))
    if len(faulty := np.flatnonzero(present & ~whole)):
        raise InputError(f"{_cell(grid, column, faulty[0])} is not the number of a period")
    return Times(np.where(present, values, 0).astype(np.int64), present, dated=False)


def _cell(grid: Grid, column: Column, row: int) -> str:
    shown = column.cells.slice(int(row), 1).cast(pa.string())[0].as_py()
    return f"{quote(shown)} on {grid.places(row)}, in column {quote(column.name)},"


def _check_readable(grid: Grid, column: Column, stamps: Stamps, present: NDArray[np.bool_]) -> None:
    if len(faulty := np.flatnonzero(present & ~((stamps >= _FIRST_DAY) & (stamps <= _LAST_DAY)))):
        flag = grid.options.flag
        raise InputError(
            f"{_cell(grid, column, faulty[0])} is not a date or time like the others "
            f"({flag('date-format')} gives the spelling; {flag('missing')} with that text leaves the row out)"
        )


def _with_clock(grid: Grid, days: Parsed, clock: Column) -> Parsed:
    cells = clock.without_missing().cast(pa.string())
    if clock.kind is Kind.NUMBER:  # 93000 or 0930
        width = 6 if pc.max(pc.utf8_length(cells)).as_py() > 4 else 4
        digits = pc.utf8_rpad(pc.utf8_lpad(cells, width, "0"), 6, "0")
        cells = pc.replace_substring_regex(digits, r"^(..)(..)(..)$", r"\1:\2:\3")
    spelled = pc.binary_join_element_wise("1970-01-01", cells, " ")
    options = type(grid.options)(timezone=grid.options.timezone, flag_prefix=grid.options.flag_prefix)
    clocks = parse_spelled(spelled, options, grid.note)
    _check_readable(grid, clock, clocks.stamps, mask(cells.is_valid()))
    return Parsed(days.stamps + (clocks.stamps - np.datetime64(0, "us")), clocks.zoned)


def _in_utc(grid: Grid, parsed: Parsed) -> Stamps:
    """Plain dates stay at midnight UTC in any zone, so that they keep their day."""
    stamps, zone = parsed.stamps, grid.options.timezone
    local = ~np.isnat(stamps) & ~np.asarray(parsed.zoned)
    if not np.any((stamps.view(np.int64) % (86_400 * 10**6) != 0) & local):
        return stamps
    if zone is None:
        grid.note(f"took times without a zone as UTC ({grid.options.flag('timezone')} names another)")
        return stamps
    index = pd.DatetimeIndex(np.where(local, stamps, NO_TIME))
    placed = index.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if len(unplaced := np.flatnonzero(local & placed.isna())):
        step = -1 if index[local][0] > index[local][-1] else 1
        try:  # the hour that autumn repeats can be told by the order of the rows
            placed = index[::step].tz_localize(zone, ambiguous="infer")[::step]
        except Exception:  # ValueError, or before pandas 3 one of pytz's own
            raise InputError(
                f"{index[unplaced[0]]} on {grid.places(unplaced[0])} is skipped or repeated by a change of "
                f"clocks in {zone}; if the file's clock never changes, give a fixed zone such as Etc/GMT+5"
            ) from None
    return np.where(local, placed.tz_convert(None).to_numpy("datetime64[us]"), stamps)
