"""Real prices: nominal ones over a price index that may be published less often (Homm 2012, section 1.7)."""

import numpy as np
import pandas as pd

from bubblewatch.batch.presentation import date_text
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

# Calendar periods, with the fewest and most days between two of their observations.
_PERIODS = {"M": (28, 31), "Q": (89, 92), "Y": (365, 366)}


def _days(index: pd.DatetimeIndex) -> Floats:
    return np.asarray(index.tz_localize(None).to_numpy("datetime64[ms]").astype(float) / 86_400_000)


def _spacing(index: pd.DatetimeIndex) -> float:
    return float(np.median(np.diff(_days(index)))) if len(index) > 1 else 0.0


def _common_clock(prices: pd.DatetimeIndex, index: pd.DatetimeIndex) -> tuple[Floats, Floats, np.ndarray]:
    """Both sets of dates as numbers, and which prices the index covers."""
    period = next((name for name, (low, high) in _PERIODS.items() if low <= _spacing(index) <= high), None)
    at, known = _days(prices), _days(index)
    if period is None:
        return at, known, (at >= known[0]) & (at <= known[-1] + _spacing(index))
    price_periods, index_periods = (
        np.asarray(dates.tz_localize(None).to_period(period).astype("int64"), dtype=float)
        for dates in (prices, index)
    )
    covered = (price_periods >= index_periods[0]) & (price_periods <= index_periods[-1])
    # A monthly index is dated the 1st by convention, yet a month-end price belongs to that same month.
    if _spacing(prices) >= _PERIODS[period][0]:
        return price_periods, index_periods, covered
    return at, known, covered


def deflate(prices: "pd.Series[float]", price_index: "pd.Series[float]") -> "pd.Series[float]":
    """Prices in the money of their last date, without those that the index does not cover.

    Prices no more frequent than the index take its value for their month, quarter or year. For more frequent
    ones it is interpolated linearly.
    """
    dates, index_dates = prices.index, price_index.index
    if isinstance(dates, pd.DatetimeIndex) != isinstance(index_dates, pd.DatetimeIndex):
        raise InputError("of the prices and the price index, only one has dates")
    if isinstance(dates, pd.DatetimeIndex) and isinstance(index_dates, pd.DatetimeIndex):
        at, known, covered = _common_clock(dates, index_dates)
    else:
        at, known = dates.to_numpy(float), index_dates.to_numpy(float)
        covered = (at >= known[0]) & (at <= known[-1])
    if not covered.any():
        span = f"{date_text(index_dates[0])} to {date_text(index_dates[-1])}"
        raise InputError(f"the price index runs from {span}, which covers none of the prices")
    at = at[covered]
    used = price_index.iloc[
        max(np.searchsorted(known, at[0], "right") - 1, 0) : np.searchsorted(known, at[-1]) + 1
    ]
    if (used <= 0).any():
        when = used.index[int(np.argmax(used <= 0))]
        raise InputError(
            f"the price index is {used.loc[when]:g} at {date_text(when)}, and must be positive: "
            "stop before it with --end, or if that stands for a missing value, say so with --deflate-missing"
        )
    level = np.interp(at, known, price_index.to_numpy())
    real: pd.Series[float] = prices[covered] * (level[-1] / level)
    return real
