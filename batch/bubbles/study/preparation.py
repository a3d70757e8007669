"""From a file's prices to the series that is tested: cut, resampled, deflated, ended at the peak, logged."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bubblewatch.batch.bubbles.sample import check_length
from bubblewatch.batch.bubbles.study.deflation import deflate
from bubblewatch.batch.performance.frequency import frequency_name
from bubblewatch.batch.presentation import date_text
from bubblewatch.batch.reading import FileSeries
from bubblewatch.batch.reading.bounds import parse_bound
from bubblewatch.engine.errors import InputError

FREQUENCIES = {"daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q"}


@dataclass(frozen=True, kw_only=True)
class Preparation:
    """`timezone` is the calendar of `start`, `end` and `resample`."""

    start: str | None = None
    end: str | None = None
    resample: str | None = None
    price_index: "pd.Series[float] | None" = None
    to_peak: bool = False
    levels: bool = False
    timezone: str = "UTC"

    @property
    def frequency(self) -> str | None:
        if self.resample is None:
            return None
        if (name := frequency_name(self.resample)) not in FREQUENCIES:
            raise InputError(f"--resample must be one of {', '.join(FREQUENCIES)}, not {self.resample!r}")
        return name

    def calendar(self, source: FileSeries) -> str:
        """Plain dates are read as midnight UTC, and another zone would move them to the day before."""
        indexes = (series.index for series in source.series.values())
        timed = any(isinstance(index, pd.DatetimeIndex) and not index.is_normalized for index in indexes)
        return self.timezone if timed else "UTC"

    def bounds(self, source: FileSeries) -> tuple[Hashable, Hashable]:
        """The first and last label to keep, None where open. Raises if the options do not suit the file."""
        if self.frequency and not source.dated:
            raise InputError("--resample needs dates, and the file has none")
        first, last = (
            None
            if text is None
            else parse_bound(text, flag, dated=source.dated, timezone=self.calendar(source))
            for text, flag in ((self.start, "--start"), (self.end, "--end"))
        )
        if first is not None and last is not None and first > last:  # type: ignore[operator]
            raise InputError(f"--start {self.start} is after --end {self.end}")
        return first, last


@dataclass(frozen=True, eq=False)
class Prepared:
    """`prices` are real if deflated, `tested` is they or their logarithm, and `last_price` is the file's."""

    prices: "pd.Series[float]"
    tested: "pd.Series[float]"
    last_price: float
    notes: list[str]


def prepare(
    source: FileSeries, symbol: str, plan: Preparation, bounds: tuple[Hashable, Hashable]
) -> Prepared:
    nominal = _between(source.series[symbol], *bounds)
    if plan.timezone != "UTC" and source.dated:
        nominal = nominal.tz_convert(plan.calendar(source))
    if plan.frequency:
        nominal = _last_of_each_period(nominal, FREQUENCIES[plan.frequency])
    prices, notes = nominal, []
    if plan.price_index is not None:
        prices = deflate(nominal, plan.price_index)
        if left_out := len(nominal) - len(prices):
            notes.append(f"Left out {left_out:,} observations that the price index does not cover.")
    if plan.to_peak:
        prices = prices.iloc[: int(np.argmax(prices)) + 1]
        notes.append(
            f"The sample was cut at its peak, {date_text(prices.index[-1])}. An end chosen with hindsight "
            "biases the tests towards finding a bubble: the p-values are too small."
        )
    try:
        check_length(len(prices))
    except InputError as error:
        raise InputError(f"{error}{' up to the peak' if plan.to_peak else ''}") from None
    if not plan.levels and (prices <= 0).any():
        when = prices.index[int(np.argmax(prices <= 0))]
        raise InputError(
            f"the value {nominal.loc[when]:g} at {date_text(when)} ({source.place(symbol, when)}) has no "
            "logarithm: use --levels, or leave it out with --start or --end"
        )
    tested = prices if plan.levels else pd.Series(np.log(prices.to_numpy()), index=prices.index)
    return Prepared(prices, tested, float(nominal.loc[prices.index[-1]]), notes)


def _between(series: "pd.Series[float]", first: Hashable, last: Hashable) -> "pd.Series[float]":
    kept = series if first is None else series[series.index >= first]
    kept = kept if last is None else kept[kept.index <= last]
    if kept.empty:
        span = f"{date_text(series.index[0])} to {date_text(series.index[-1])}"
        raise InputError(f"no observations lie in the chosen period: the series runs from {span}")
    return kept


def _last_of_each_period(series: "pd.Series[float]", period: str) -> "pd.Series[float]":
    """Each keeps its own date. Averages would not do: averaging makes a random walk's changes correlated."""
    periods = pd.DatetimeIndex(series.index).tz_localize(None).to_period(period)
    return series[~periods.duplicated(keep="last")]
