"""Dates and times written as numbers: 2020, 202001, 20200131, epoch times and spreadsheet serials."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bubblewatch.batch.reading.cells.days import DAY
from bubblewatch.batch.reading.times.spelled import NO_TIME, Parsed, Stamps, calendar_days

MICROSECONDS = {"epoch-s": 10**6, "epoch-ms": 1000, "epoch-us": 1}
_EXCEL_1970 = 25_569
_LAST_MICROSECOND = 253_402_300_799_999_999  # of the year 9999
_YEARS = (1200, 2100)
EPOCHS = ("epoch-s", "epoch-ms", "epoch-us", "epoch-ns")
_LIKELY_SECONDS = (3e8, 4e9)  # 1979 to 2096


def guess_count(values: NDArray[Any]) -> str | None:
    """What finite `values` count: `calendar`, an epoch unit, `excel` or `period`. None if it is unclear."""
    low, high = values.min(), values.max()
    whole = values.dtype.kind == "i" or bool(np.all(values == np.floor(values)))
    digits = len(str(int(high)))
    if whole and digits in (4, 6, 8, 10, 12, 14):
        scale = 10 ** (digits - 4)
        if _YEARS[0] * scale <= low and high < _YEARS[1] * scale:
            # Ten digits or more may be an epoch time; a shorter number with one fault is a faulty date.
            sound = ~np.isnat(_calendar(values[:1000].astype(np.int64), digits))
            if sound.mean() > 0.9 and (digits <= 8 or low >= 1900 * scale):
                return "calendar"
    size = max(abs(float(low)), abs(float(high)))
    if size >= 1e8:
        unit = int(np.searchsorted([1e11, 1e14, 1e17], size, side="right"))
        # Times a thousandth of the rest are in another unit, unless the series passes through 1970.
        if low > 0 and low < high / 500 and not np.any((values > high / 500) & (values < high / 5)):
            return None
        return EPOCHS[unit]
    # Below 1970's serial, the days since 1960 or 1970 of Stata, SAS and R look the same.
    if low >= _EXCEL_1970 and high < 60_000:
        return "excel"
    return "period" if whole and low < 10_000 else None


def epoch_units(values: NDArray[Any]) -> NDArray[np.intp] | None:
    """Each value's unit as a position in `EPOCHS`, if its size alone makes every one a likely time."""
    edges = np.outer(1000.0 ** np.arange(len(EPOCHS)), _LIKELY_SECONDS).ravel()
    bands = np.searchsorted(edges, values)
    return bands // 2 if np.all(bands % 2) else None


def parse_counted(values: NDArray[Any], count: str) -> Parsed:
    """`values` may hold NaN. Epoch times are UTC; the others are as written."""
    present = np.isfinite(values)
    values = np.where(present, values, 0)
    if count == "calendar":
        stamps = _calendar(values.astype(np.int64), len(str(int(values.max()))))
        return Parsed(np.where(present, stamps, NO_TIME), False)
    if count == "epoch-ns":
        values, count = values // 1000, "epoch-us"
    if count == "excel":  # to the millisecond, which is all that a serial holds
        values, scale = np.round((values - _EXCEL_1970) * (DAY / 1000)), 1000
    else:
        scale = MICROSECONDS[count]
    present &= np.abs(values) <= _LAST_MICROSECOND // scale
    micros = np.where(present, values, 0) * scale
    stamps = (
        (micros if micros.dtype.kind == "i" else np.round(micros)).astype(np.int64).view("datetime64[us]")
    )
    return Parsed(np.where(present, stamps, NO_TIME), count != "excel")


def _calendar(values: NDArray[np.int64], digits: int) -> Stamps:
    """YYYY, then as many of MM, DD, hh, mm and ss as there are digits for."""

    def part(end: int, default: int) -> NDArray[np.int64]:
        return values // 10 ** (digits - end) % 100 if end <= digits else np.full(len(values), default)

    days = calendar_days(values // 10 ** max(digits - 4, 0), part(6, 1), part(8, 1))
    if digits <= 8:
        return days
    hour, minute, second = part(10, 0), part(12, 0), part(14, 0)
    clock = ((hour * 60 + minute) * 60 + second).astype("timedelta64[s]")
    return np.where((hour < 24) & (minute < 60) & (second < 60), days + clock, NO_TIME)
