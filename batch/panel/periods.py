"""The calendar behind a column of times: which period each row is in, and how far apart periods are."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bubblewatch.batch.reading.cells.days import parse_period
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Integers

Frequency = Literal["year", "quarter", "month", "week", "day", "bar", "period"]

# The first and the last business day of a month lie within this many days of its edge.
MONTH_EDGE = 4
SHORTEST_MONTHLY_GAP = 20
SHORTEST_WEEKLY_GAP = 3
_LOCAL_MIDNIGHT = r"[T ]00:00(?::00(?:\.0+)?)? ?[-+][\d:]+$"


@dataclass(frozen=True)
class Calendar:
    """Distinct periods in ascending order.

    `keys` name them however they were written (2001-03, 200103 and 2001-03-30 are one month), and
    `positions` count the steps since the first, gaps included. Weekends, holidays and nights are not gaps.
    """

    frequency: Frequency
    keys: Integers
    positions: Integers

    def __len__(self) -> int:
        return len(self.keys)

    def select(self, kept: NDArray[Any]) -> "Calendar":
        return Calendar(self.frequency, self.keys[kept], self.positions[kept])

    def labels(self) -> list[str]:
        """Each period as text; a week is named by its Monday."""
        if self.frequency in ("year", "period"):
            return [str(key) for key in self.keys]
        if self.frequency == "quarter":
            return [f"{1970 + key // 4}Q{key % 4 + 1}" for key in self.keys]
        if self.frequency == "bar":
            return [pd.Timestamp(key, unit="us").isoformat() + "Z" for key in self.keys.tolist()]
        days = self.keys * 7 - 3 if self.frequency == "week" else self.keys
        return [str(day) for day in days.astype("M8[M]" if self.frequency == "month" else "M8[D]")]

    def describe(self) -> str:
        first, last = self.select(np.array([0, -1])).labels()
        return f"{len(self):,} {self.frequency}s from {first} to {last}"


def read_calendar(times: pd.Index, name: str) -> tuple[Calendar, Integers]:
    """The calendar of distinct `times`, and the period of each. `name` says whose they are in messages.

    Times are dates, pandas periods, text (2001-03, Q1 2001, ISO 8601) or whole numbers (200103, 20010330,
    years, or a counter).
    """
    moments = parse_times(times, name)
    frequency, keys = _dated(moments) if isinstance(moments, pd.DatetimeIndex) else ("period", moments)
    distinct, periods = np.unique(keys, return_inverse=True)
    if len(distinct) < 2:
        raise InputError(f"{name} holds {len(distinct)} period, and at least 2 are needed")
    if frequency == "period" and distinct[0] >= 1800 and distinct[-1] <= 2200:
        frequency = "year"
    closed_on_weekends = frequency == "day" and np.is_busday(distinct.astype("M8[D]")).all()
    if frequency == "bar" or closed_on_weekends:
        positions = np.arange(len(distinct))
    else:
        positions = (distinct - distinct[0]) // np.gcd.reduce(np.diff(distinct))
    return Calendar(frequency, distinct, positions), periods


def parse_times(times: pd.Index, name: str) -> pd.DatetimeIndex | Integers:
    """Dates, or the numbers themselves where they are years or a counter."""
    if isinstance(times.dtype, pd.CategoricalDtype):
        times = times.astype(times.dtype.categories.dtype)
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        return times
    text = times.astype(str).str.strip()
    numbers = pd.to_numeric(pd.Series(text), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if not np.isnan(numbers).any():
        return _numbered(numbers, name)
    text = (
        text.str.replace(_LOCAL_MIDNIGHT, "", regex=True)
        if text.str.contains(_LOCAL_MIDNIGHT).mean() > 0.8
        else text
    )
    # A quarter or a half-year stands for its last month.
    text = text.map(lambda t: str(p.asfreq("M") if "Q" in p.freqstr else p) if (p := parse_period(t)) else t)
    dates = pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True))
    if dates.hasnans:
        raise InputError(
            f"{name} holds {times[dates.isna()][0]!r}, which is not a time such as 2001-03, 200103, "
            "2001-03-31, 2001Q1 or a whole number"
        )
    return dates


def _numbered(numbers: NDArray[np.float64], name: str) -> pd.DatetimeIndex | Integers:
    broken = ~(np.abs(numbers) < 2**62) | (numbers != np.round(numbers))
    if broken.any():
        raise InputError(f"{name} holds {numbers[broken][0]}, but numbered periods must be whole numbers")
    whole = numbers.astype(np.int64)
    for digits, pattern in ((100, "%Y%m"), (10_000, "%Y%m%d")):
        if ((whole >= 1700 * digits) & (whole < 2260 * digits)).all():
            dates = pd.DatetimeIndex(pd.to_datetime(whole.astype(str), format=pattern, errors="coerce"))
            if not dates.hasnans:
                return dates
            if np.mean(dates.isna()) < 0.2:
                raise InputError(f"{name} holds {whole[dates.isna()][0]} among dates, and that is not one")
    return whole


def _dated(moments: pd.DatetimeIndex) -> tuple[Frequency, Integers]:
    local = moments.tz_localize(None)
    days = local.to_numpy().astype("M8[D]").astype(np.int64)
    distinct_days = np.unique(days)
    if len(distinct_days) < moments.nunique():
        return "bar", moments.to_numpy(dtype="M8[us]").astype(np.int64)
    months = local.to_numpy().astype("M8[M]").astype(np.int64)
    distinct_months = np.unique(months)
    shortest_gap = np.diff(distinct_days).min(initial=SHORTEST_MONTHLY_GAP)
    one_a_month = len(distinct_months) == len(distinct_days) and shortest_gap >= SHORTEST_MONTHLY_GAP
    # Markets close their months on different days, so 30 and 31 March can be the same period.
    at_edge = (local.day <= MONTH_EDGE).all() or (local.days_in_month - local.day < MONTH_EDGE).all()
    if one_a_month or (at_edge and len(distinct_months) > 1):
        step = int(np.gcd.reduce(np.diff(distinct_months))) or 1
        if step % 12 == 0:
            return "year", 1970 + months // 12
        return ("quarter", months // 3) if step % 3 == 0 else ("month", months)
    weeks = (days + 3) // 7  # 1970-01-01 was a Thursday
    if shortest_gap >= SHORTEST_WEEKLY_GAP and len(np.unique(weeks)) == len(distinct_days):
        return "week", weeks
    return "day", days
