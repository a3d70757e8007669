"""From files: the factors, such as Ken French's, and which characteristics are numbers."""

import pandas as pd

from bubblewatch.batch.panel.files import time_column
from bubblewatch.batch.reading import FileTable, ReadOptions
from bubblewatch.batch.reading.names import Role, role

TIME_ROLES = (Role.DATE, Role.TIME, Role.MONTH)
NUMERAL = r"[-+]?[\d.,' ]*\d\s*%?"


def is_numeric_text(table: FileTable, name: str) -> bool:
    """Whether a column of text is meant as numbers, so that any other cell is a mistake, not a category."""
    column = table.frame[name]
    if column.dtype.kind in "bifM":
        return False
    return bool(pd.Series(column.dropna().unique(), dtype=str).str.fullmatch(NUMERAL).mean() > 0.5)


def _is_factor(column: pd.Series) -> bool:
    """Remarks, empty columns and the row numbers that pandas and R write are not."""
    if column.dtype.kind not in "if":
        return bool(column.dropna().astype(str).str.fullmatch(NUMERAL).any())
    unnamed = not str(column.name).isalpha() or role(str(column.name)) is Role.COUNTER
    return bool(column.notna().any()) and not (unnamed and (column.diff().iloc[1:] == 1).all())


def factor_frame(
    table: FileTable, time: str, wanted: list[str], risk_free: str, options: ReadOptions
) -> pd.DataFrame:
    """The `wanted` factors, or all, and the risk-free rate.

    The times are in the column named like the panel's, else in the first that holds or is named for dates,
    else in the first.
    """
    columns = [str(name) for name in table.frame.columns]
    if options.date_column:
        dates = table.column(options.date_column, flag=options.flag("date-column"))
    else:
        named = [name for name in columns if name.casefold() == time.casefold()]
        dated = [name for name in columns if table.frame[name].dtype.kind == "M" or role(name) in TIME_ROLES]
        dates = [*named, *dated, *columns][0]
    factors = wanted or [name for name in columns if _is_factor(table.frame[name])]
    rates = [name for name in columns if name.casefold() == risk_free.casefold()]
    kept = [name for name in (*factors, *rates) if name != dates]
    values = pd.DataFrame({name: table.numbers(name) for name in kept}, index=table.frame.index)
    return values.set_index(pd.Index(time_column(table, dates, options)))
