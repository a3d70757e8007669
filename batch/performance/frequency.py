"""How often a series is observed."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

_DAYS_A_YEAR = 365.25


@dataclass(frozen=True)
class Frequency:
    """`days` is the usual step, and `period` pandas' name for it if it follows the calendar."""

    name: str
    periods_per_year: float | None
    days: float | None = None
    period: str | None = None


CALENDAR = {
    frequency.name: frequency
    for frequency in (
        Frequency("weekly", 52, 7, "W"),
        Frequency("monthly", 12, _DAYS_A_YEAR / 12, "M"),
        Frequency("quarterly", 4, _DAYS_A_YEAR / 4, "Q"),
        Frequency("yearly", 1, _DAYS_A_YEAR, "Y"),
    )
}


_SPELLINGS = {
    "daily": "days?|d|b",
    "weekly": "weeks?|w|wk",
    "monthly": "months?|mo|b?me?",
    "quarterly": "quarters?|b?qe?",
    "yearly": "years?|annual|b?[ya]e?",
}


def frequency_name(text: str) -> str:
    """`monthly` for `month`, or for pandas' `ME` or `1M`, and so on. Other text comes back as it is.

    `1m` and `1ms` are not months: to an exchange they are a minute and a millisecond.
    """
    for name, spellings in _SPELLINGS.items():
        if text != "1m" and re.fullmatch(f"{name}|1? ?({spellings})", text, re.IGNORECASE):
            return name
    return {"MS": "monthly", "QS": "quarterly", "YS": "yearly"}.get(text.removeprefix("1"), text)


def steps_in_days(index: pd.DatetimeIndex) -> np.ndarray:
    return np.diff(index.tz_localize(None).to_numpy()) / np.timedelta64(1, "D")


def find_frequency(index: pd.Index) -> Frequency:
    """From the median step. Daily is 252 a year, or 365 if weekends are there; odd steps are counted."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return Frequency("undated", None)
    steps = steps_in_days(index)
    step = float(np.median(steps))
    if 0.9 <= step <= 1.1 or (1 < step <= 3 and steps.min() <= 1.1):
        weekends = len(np.unique(index.day_of_week)) == 7 and np.mean(steps <= 1.1) > 0.9
        return Frequency("daily", 365 if weekends else 252, 1, "D")
    for frequency in CALENDAR.values():
        if frequency.days and 0.85 <= step / frequency.days <= 1.15:
            return frequency
    return Frequency("intraday" if step < 1 else "irregular", _DAYS_A_YEAR / float(steps.mean()), step)


def calendar_periods(index: pd.Index, period: str) -> pd.PeriodIndex:
    return pd.DatetimeIndex(index).tz_localize(None).to_period(period)
