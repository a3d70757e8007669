"""The risk-free return of each period, from a yearly rate or from a series."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from bubblewatch.batch.performance.frequency import Frequency, calendar_periods, find_frequency
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

Quote = Literal["period", "period-percent", "yearly", "yearly-percent"]
_WORDS = {
    "period": "a decimal return a period",
    "period-percent": "per cent a period",
    "yearly": "a yearly decimal rate",
    "yearly-percent": "a yearly rate in per cent",
}


@dataclass(frozen=True)
class RiskFree:
    """A yearly decimal `rate`, or a `series` in the form that `quote` names."""

    rate: float = 0.0
    series: "pd.Series[float] | None" = None
    quote: Quote | None = None

    def __post_init__(self) -> None:
        if not -0.5 < self.rate < 1:
            raise InputError(
                f"the yearly risk-free rate is a decimal, such as 0.02 for 2%, not {self.rate:g}"
            )
        if self.series is None:
            return
        if self.quote not in get_args(Quote):
            choices = "; ".join(f"{quote} ({words})" for quote, words in _WORDS.items())
            raise InputError(f"say how the risk-free series is quoted, with --risk-free-quote: {choices}")
        if self.series.empty:
            raise InputError("the risk-free series has no values")
        if (largest := self._decimals(self.series).abs().max()) >= 1:
            raise InputError(
                f"the risk-free series reaches {largest:.0%} as {_WORDS[str(self.quote)]}; "
                "see --risk-free-quote"
            )

    def _decimals(self, series: "pd.Series[float]") -> "pd.Series[float]":
        return series / 100 if str(self.quote).endswith("percent") else series

    def describe(self) -> str:
        if self.series is not None:
            name = "a series" if self.series.name is None else f"the series {self.series.name}"
            return f"{name}, read as {_WORDS[str(self.quote)]}"
        return (
            f"{100 * self.rate:g}% a year" if self.rate else "0, so the returns are taken as excess returns"
        )

    def per_period(self, index: pd.Index, frequency: Frequency) -> Floats:
        """The decimal return of each period that ends at a label of `index`; NaN where it is not known."""
        if self.series is None:
            return (
                _compounded(np.full(len(index), self.rate), frequency) if self.rate else np.zeros(len(index))
            )
        rates, own = self._decimals(self.series), find_frequency(self.series.index)
        yearly = str(self.quote).startswith("yearly")
        if (own.days is None) != (frequency.days is None):
            raise InputError("the returns and the risk-free series must both have dates, or neither")
        if yearly and own.days and frequency.days:
            return _compounded(_known_at_start(rates, index, own.days, frequency.days), frequency)
        if own.name != frequency.name:
            raise InputError(
                f"the risk-free returns are {own.name} and the others {frequency.name}; "
                "give a series of the same frequency, or one of yearly rates"
            )
        if frequency.period:  # one file dates a month by its first day, another by its last
            rates = rates.groupby(calendar_periods(rates.index, frequency.period)).last()
            index = calendar_periods(index, frequency.period)
        matched = np.asarray(rates.reindex(index), np.float64)
        return _compounded(matched, frequency) if yearly else matched


def _compounded(yearly: Floats, frequency: Frequency) -> Floats:
    if frequency.periods_per_year is None:
        raise InputError("without dates, a yearly risk-free rate needs --periods-per-year")
    return np.asarray(np.expm1(np.log1p(yearly) / frequency.periods_per_year))


def _known_at_start(rates: "pd.Series[float]", index: pd.Index, own_days: float, days: float) -> Floats:
    """The last quote when each period began, unless it is stale. Before the first quote, that one."""
    ends = pd.DatetimeIndex(index)
    starts = ends[:-1].insert(0, ends[0] - pd.Timedelta(days=days))
    quoted = pd.DatetimeIndex(rates.index)
    latest = np.maximum(quoted.as_unit("us").searchsorted(starts.as_unit("us"), side="right") - 1, 0)
    fresh = np.abs((starts - quoted[latest]) / pd.Timedelta(days=1)) <= max(1.5 * own_days, 10)
    return np.where(fresh & (quoted[latest] <= ends), rates.to_numpy(np.float64)[latest], np.nan)
