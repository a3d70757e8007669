"""The tables behind portfolio returns, checked and given one form. Months are counted from January 1970."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bubblewatch.batch.panel.layout import numbers, take_columns
from bubblewatch.batch.panel.periods import parse_times
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Integers

LABELS = ("investor", "stock", "currency")
POSITIVE = ("price", "rate", "bid", "ask", "close")
MAY_BE_MISSING = (("prices", "price"), ("exchange_rates", "rate"))
NOT_NEGATIVE = ("dividend", "commission")


def ledger(
    table: pd.DataFrame,
    name: str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    key: Sequence[str] = (),
) -> pd.DataFrame:
    """The named columns, the time among them as `month`. Absent optional ones are NaN; `key` is unique."""
    present = [column for column in optional if column in table.columns]
    rows = take_columns(table, [*required, *present], name).reset_index(drop=True)
    for column in required:
        if (name, column) not in MAY_BE_MISSING and rows[column].isna().any():
            raise InputError(f"{name}: {column} is missing in row {rows[column].isna().argmax() + 1}")
    checked = {}
    for label, values in rows.items():
        if label in ("month", "date"):
            checked["month"] = pd.Series(months(values, f"{name}: {label}"))
        else:
            checked[str(label)] = values.astype(object) if label in LABELS else _amounts(values, name)
    result = pd.DataFrame(checked).reindex(columns=list(dict.fromkeys([*checked, *optional])))
    if key and (repeated := result.duplicated(list(key))).any():
        first = ", ".join(str(value) for value in rows.loc[repeated, list(key)].iloc[0])
        raise InputError(f"{name}: more than one row for {first}; one a {' and '.join(key)} is expected")
    return result


def _amounts(column: pd.Series, name: str) -> pd.Series:
    values = pd.Series(numbers(column))
    if column.name in POSITIVE and (values <= 0).any():
        raise InputError(
            f"{name}: {column.name} must be positive, and is not in row {(values <= 0).argmax() + 1}"
        )
    if column.name in NOT_NEGATIVE and (values < 0).any():
        raise InputError(f"{name}: {column.name} is negative in row {(values < 0).argmax() + 1}")
    return values


def months(times: pd.Series | pd.Index, name: str) -> Integers:
    codes, distinct = pd.factorize(times)
    if not len(distinct):
        return np.zeros(0, dtype=np.int64)
    dates = parse_times(pd.Index(distinct), name)
    if not isinstance(dates, pd.DatetimeIndex):
        raise InputError(f"{name} holds {distinct[0]}, which is not a month or a date")
    return np.asarray(dates.tz_localize(None).to_numpy().astype("M8[M]").astype(np.int64)[codes])


def as_periods(month: pd.Series) -> pd.PeriodIndex:
    return pd.PeriodIndex.from_ordinals(month.to_numpy(), freq="M")


def lagged(table: pd.DataFrame) -> pd.DataFrame:
    """Each row moved to the following month, for which it is the previous month's."""
    return table.assign(month=table["month"] + 1)
