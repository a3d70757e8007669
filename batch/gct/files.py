"""From files: the factors, such as Ken French's, and which characteristics are numbers."""

import pandas as pd

from bubblewatch.batch.panel.files import time_column
from bubblewatch.batch.reading import FileTable, ReadOptions

NUMERAL = r"[-+]?[\d.,' ]*\d\s*%?"


def is_numeric_text(table: FileTable, name: str) -> bool:
    """Whether a column of text is meant as numbers, so that any other cell is a mistake, not a category."""
    column = table.frame[name]
    if column.dtype.kind in "bifM":
        return False
    return bool(pd.Series(column.dropna().unique(), dtype=str).str.fullmatch(NUMERAL).mean() > 0.5)


def factor_frame(
    table: FileTable, time: str, wanted: list[str], risk_free: str, options: ReadOptions
) -> pd.DataFrame:
    """The `wanted` factors, or all, and the risk-free rate.

    The times are in the column named like the panel's, else in the first of dates, else in the first.
    """
    columns = [str(name) for name in table.frame.columns]
    if options.date_column:
        dates = table.column(options.date_column, flag=options.flag("date-column"))
    else:
        named = [name for name in columns if name.casefold() == time.casefold()]
        dates = [*named, *(name for name in columns if table.frame[name].dtype.kind == "M"), *columns][0]
    kept = [
        name
        for name in columns
        if name != dates and (not wanted or name in wanted or name.casefold() == risk_free.casefold())
    ]
    values = pd.DataFrame({name: table.numbers(name) for name in kept}, index=table.frame.index)
    return values.set_index(pd.Index(time_column(table, dates, options)))
