"""A column, or a date column with a clock column, as UTC times or as numbered periods."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bubblewatch.batch.reading.cells.grid import Cells, Column, Grid, mask
from bubblewatch.batch.reading.cells.kinds import Kind
from bubblewatch.batch.reading.cells.numbers import read_numbers
from bubblewatch.batch.reading.names import Role, quote
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.batch.reading.times.counted import EPOCHS, epoch_units, guess_count, parse_counted
from bubblewatch.batch.reading.times.spelled import NO_TIME, Parsed, Stamps, parse_spelled
from bubblewatch.batch.reading.times.zones import in_utc, wall_clock
from bubblewatch.engine.errors import InputError

_COUNTS = (*EPOCHS, "excel", "period")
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
    return Times(in_utc(grid, parsed).view(np.int64), present)


def _parse(grid: Grid, column: Column, cells: Cells) -> Parsed | None:
    """None if the column numbers periods."""
    options = grid.options
    if pa.types.is_timestamp(cells.type):
        stamps, zone = cells.to_numpy(zero_copy_only=False), cells.type.tz
        return Parsed(stamps, zone is not None, None if zone in (None, "UTC") else wall_clock(stamps, zone))
    count = options.date_format if options.date_format in _COUNTS else None
    if count is None and (column.kind is not Kind.NUMBER or "%" in (options.date_format or "")):
        return parse_spelled(cells.cast(pa.string()), options, grid.note)
    if count is None and (months := _dotted_months(column, cells)) is not None:
        return parse_spelled(months, options, grid.note)
    values = read_numbers(grid, column).values
    if count in (None, *EPOCHS) and (mixed := _mixed_epochs(grid, column, values)):
        return mixed
    guess = guess_count(values[np.isfinite(values)]) if np.isfinite(values).any() else None
    if (
        count in EPOCHS
        and guess in EPOCHS
        and EPOCHS.index(guess) < EPOCHS.index(count)
        and np.nanmin(values) > 1e9
    ):
        grid.note(f"warning: as {count}, all of {quote(column.name)} lies in 1970; it looks like {guess}")
    if count is None and (days := _compact_days(column, cells, guess, options)) is not None:
        return parse_spelled(days, options, grid.note)
    if count is None:
        count = guess
        if column.title == "ts" and count != "calendar" and np.any((values >= 0) & (values < 1e8)):
            count = "epoch-ms"  # our own ticks, timed from zero as simulated ones often are
        if count is None:
            raise InputError(
                f"it is unclear what the numbers in {quote(column.name)} count, such as "
                f"{quote(column.sample[0])}; give {options.flag('date-format')} with one of "
                f"{', '.join(_COUNTS)}, dmy, mdy or ymd"
            )
        if count not in ("calendar", "period"):
            grid.note(f"read {quote(column.name)} as {count} times ({options.flag('date-format')} overrides)")
    return None if count == "period" else parse_counted(values, count)


def _mixed_epochs(grid: Grid, column: Column, values: NDArray[Any]) -> Parsed | None:
    """Vendors change the unit within a file, as Binance did from milliseconds to microseconds."""
    if not np.fmax.reduce(values) / 50 > np.fmin.reduce(values) > 0:
        return None
    rows = np.flatnonzero(np.isfinite(values))
    if (units := epoch_units(values[rows])) is None:
        return None
    stamps = np.full(len(values), NO_TIME)
    for unit in np.unique(units):
        stamps[rows[units == unit]] = parse_counted(values[rows[units == unit]], EPOCHS[unit]).stamps
    change = int(np.argmax(units != units[0]))
    grid.note(
        f"the unit of {quote(column.name)} changes from {EPOCHS[units[0]]} to {EPOCHS[units[change]]} on "
        f"{grid.places(rows[change])}, so each time was read by its size"
    )
    return Parsed(stamps, True)


def _compact_days(column: Column, cells: Cells, guess: str | None, options: ReadOptions) -> Cells | None:
    """210104, 040121 or 04012021, with marks put in, so that their order is settled like any other's."""
    sample = [str(cell).removesuffix(".0") for cell in column.sample]
    width = max(map(len, sample), default=0)
    order, zero_led = options.date_format, any(cell.startswith("0") for cell in sample)
    if width not in (6, 8) or not all(cell.isdigit() and len(cell) >= width - 1 for cell in sample):
        return None
    # 190305 may be May 1903, but not with a leading zero among the others, nor under Finam's <DATE>.
    certain = order or (width == 6 and (zero_led or column.title.startswith("<")))
    if not (order or column.role is Role.DATE) or (guess and not (width == 6 and certain)):
        return None
    if width == 6 and not order and len(cells.unique()) == 1:
        raise InputError(
            f"the one date, {quote(sample[0])}, is ambiguous; give {options.flag('date-format')} ymd, dmy or mdy"
        )
    digits = pc.utf8_lpad(pc.replace_substring_regex(cells.cast(pa.string()), r"\.0$", ""), width, "0")
    return pc.replace_substring_regex(digits, r"^(..)(..)(.+)$", r"\1/\2/\3")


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
    if clock.kind is Kind.NUMBER:  # 0930, 93000 or 93000250
        longest = pc.max(pc.utf8_length(cells)).as_py()
        digits = pc.utf8_rpad(pc.utf8_lpad(cells, 9 if longest > 7 else 6 if longest > 4 else 4, "0"), 6, "0")
        cells = pc.replace_substring_regex(digits, r"^(..)(..)(..)", r"\1:\2:\3.")
    spelled = pc.binary_join_element_wise("1970-01-01", cells, " ")
    options = type(grid.options)(timezone=grid.options.timezone, flag_prefix=grid.options.flag_prefix)
    clocks = parse_spelled(spelled, options, grid.note)
    _check_readable(grid, clock, clocks.stamps, mask(cells.is_valid()))
    since = days.stamps - np.datetime64(0, "us")
    return Parsed(clocks.stamps + since, clocks.zoned, None if clocks.wall is None else clocks.wall + since)
