"""The columns of a panel from a file, through the project's reader."""

import pandas as pd

from bubblewatch.batch.panel.periods import parse_times
from bubblewatch.batch.reading import FileTable, ReadOptions
from bubblewatch.engine.errors import InputError

# Larger numbers may be spreadsheet serials or epoch times, which the reader tells apart.
LARGEST_COUNTER = 9999


def time_column(table: FileTable, name: str, options: ReadOptions) -> pd.Series:
    """Dates, years, counters and months such as 200103 stay as they are; every other form is the reader's."""
    column = table.frame[name]
    if options.date_format == "period":
        return column
    if options.date_format is None:
        try:
            parsed = parse_times(pd.Index(column.dropna().unique()), name)
        except InputError:
            return table.times(name)
        if isinstance(parsed, pd.DatetimeIndex) or parsed.max(initial=0) <= LARGEST_COUNTER:
            return _in_zone(column, options)
    return _in_zone(table.times(name), options)


def _in_zone(times: pd.Series, options: ReadOptions) -> pd.Series:
    """The reader gives UTC, in which a local time can fall in another month. Plain dates have no zone."""
    zoned = options.timezone and isinstance(times.dtype, pd.DatetimeTZDtype)
    timed = zoned and not pd.DatetimeIndex(times.dropna()).is_normalized
    return times.dt.tz_convert(options.timezone) if timed else times


def panel_frame(
    table: FileTable, entity: str, time: str, numeric: list[str], options: ReadOptions
) -> pd.DataFrame:
    """The table with its times and its `numeric` columns checked, so that errors name the line."""
    if options.symbols or options.columns or options.symbol_column or options.date_column:
        raise InputError(
            "--only, --column, --symbol-column and --date-column are for price files; "
            "name a panel's columns with --y, --entity and --time"
        )
    frame = table.frame.copy(deep=False)
    for name in numeric:
        frame[name] = table.numbers(name)
    frame[time] = time_column(table, time, options)
    if options.duplicates is None:
        return frame
    if options.duplicates not in ("first", "last"):
        raise InputError(f"--duplicates is first or last, not {options.duplicates!r}")
    return frame.drop_duplicates([entity, time], keep="first" if options.duplicates == "first" else "last")
