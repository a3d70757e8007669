"""From prices or returns to excess returns, with every convention that it takes made explicit."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bubblewatch.batch.performance.frequency import (
    CALENDAR,
    Frequency,
    calendar_periods,
    find_frequency,
    frequency_name,
    steps_in_days,
)
from bubblewatch.batch.performance.index import LARGEST
from bubblewatch.batch.performance.risk_free import RiskFree
from bubblewatch.batch.performance.units import Judgement, Units, judge_units
from bubblewatch.engine.errors import InputError

Place = Callable[[str, Any], str]
FEWEST_RETURNS = 3


@dataclass(frozen=True)
class Conventions:
    """What the input was taken to be. `units_inferred` is true if nobody said what the units are."""

    input: Literal["prices", "returns"]
    units: Units
    units_inferred: bool
    frequency: str
    periods_per_year: float | None
    risk_free: str

    @property
    def unit(self) -> float:
        return 0.01 if self.units == "percent" else 1.0


@dataclass(frozen=True)
class Excess:
    series: dict[str, "pd.Series[float]"]
    failures: dict[str, str]
    conventions: Conventions
    notes: list[str]


def as_named_series(data: Any) -> dict[str, "pd.Series[float]"]:
    """A frame, a mapping, one series, or an array with a column a series. NaN is missing."""
    if isinstance(data, pd.Series):
        data = {"0" if data.name is None else data.name: data}
    try:
        pairs = list((data if isinstance(data, Mapping | pd.DataFrame) else pd.DataFrame(data)).items())
        columns = [(str(name), pd.Series(values)) for name, values in pairs]
        if dates := [name for name, column in columns if column.dtype.kind in "mM"]:
            raise TypeError(f"{dates[0]!r} holds times, which belong in the index")
        named = {name: _in_order(column.astype(float).dropna()) for name, column in columns}
    except (TypeError, ValueError) as error:
        raise InputError(f"the data must be series of numbers: {error}") from None
    if len(named) < len(pairs) or not named:
        raise InputError("the series need distinct names" if named else "there are no series")
    return named


def _in_order(series: "pd.Series[float]") -> "pd.Series[float]":
    if isinstance(series.index, pd.PeriodIndex):
        series = series.set_axis(series.index.to_timestamp())
    if not isinstance(series.index, pd.DatetimeIndex):
        return series
    if series.index.hasnans or not series.index.is_unique:
        raise ValueError("an index has missing or duplicate dates")
    return (series if series.index.tz else series.tz_localize("UTC")).sort_index()


def excess_returns(
    series: dict[str, "pd.Series[float]"],
    *,
    prices: bool,
    units: Units | None,
    resample: str | None,
    periods_per_year: float | None,
    risk_free: RiskFree,
    place: Place,
) -> Excess:
    if units not in (None, "decimal", "percent") or (prices and units == "percent"):
        raise InputError("--units is decimal or percent, and describes --returns")
    resample = resample and frequency_name(resample)
    if resample not in (None, *CALENDAR):
        raise InputError(f"--resample takes {', '.join(CALENDAR)}, not {resample!r}")
    if periods_per_year is not None and not 0 < periods_per_year < np.inf:
        raise InputError(f"--periods-per-year must be positive, not {periods_per_year}")
    taken, doubtful = (units or "decimal", False) if units or prices else _judged(series)
    conventions = Conventions(
        "prices" if prices else "returns", taken, not (prices or units), "", None, risk_free.describe()
    )
    returns, failures = {}, {}
    notes = [
        f"the returns could be in per cent or decimal, and were taken as {taken}: give --units"
    ] * doubtful
    for name, values in series.items():
        try:
            returns[name] = _returns(name, values, conventions, resample, place)
        except InputError as error:
            failures[name] = str(error)
    frequencies = {name: find_frequency(values.index) for name, values in returns.items()}
    frequency = _commonest(list(frequencies.values()))
    frequency = replace(frequency, periods_per_year=periods_per_year or frequency.periods_per_year)
    excess = {}
    for name, values in returns.items():
        if frequencies[name].name != frequency.name:
            failures[name] = f"it is {frequencies[name].name} and others are {frequency.name}; see --resample"
            continue
        own = frequency if periods_per_year else frequencies[name]
        found = (values - risk_free.per_period(values.index, own) / conventions.unit).dropna()
        if len(found) < FEWEST_RETURNS:
            failures[name] = f"the risk-free series covers only {len(found)} of its returns"
            continue
        excess[name] = found
        notes += [f"{name}: {note}" for note in _cautions(values, found, frequency, prices=prices)]
    conventions = replace(conventions, frequency=frequency.name, periods_per_year=frequency.periods_per_year)
    return Excess(excess, failures, conventions, notes)


def _commonest(frequencies: list[Frequency]) -> Frequency:
    votes = Counter(frequency.name for frequency in frequencies)
    return max(frequencies, key=lambda frequency: votes[frequency.name], default=Frequency("undated", None))


def infer_units(series: dict[str, "pd.Series[float]"]) -> Units:
    return _judged(series).units


def _judged(series: dict[str, "pd.Series[float]"]) -> Judgement:
    frequency = _commonest([find_frequency(values.index) for values in series.values()])
    pooled = np.concatenate([np.asarray(values, np.float64) for values in series.values()])
    return judge_units(pooled, frequency.periods_per_year)


def _returns(
    name: str, values: "pd.Series[float]", conventions: Conventions, resample: str | None, place: Place
) -> "pd.Series[float]":
    prices = conventions.input == "prices"
    if len(faulty := values[~(values.abs() < LARGEST)]):
        raise InputError(f"the value on {place(name, faulty.index[0])} is {faulty.iloc[0]}")
    if prices and len(faulty := values[values <= 0]):
        hint = "; if these are returns, give --returns" if len(faulty) > len(values) / 50 else ""
        raise InputError(
            f"the price on {place(name, faulty.index[0])} is {faulty.iloc[0]:g}, not positive{hint}"
        )
    if resample is not None and len(values):
        values = _resampled(values, CALENDAR[resample], None if prices else conventions.unit)
    returns = (values / values.shift() - 1).iloc[1:] if prices else values
    if len(returns) < FEWEST_RETURNS:
        raise InputError(f"too few observations: {len(returns)} returns, where {FEWEST_RETURNS} are needed")
    if len(faulty := returns[~(returns.abs() < LARGEST)]):
        raise InputError(f"the return on {place(name, faulty.index[0])} is {faulty.iloc[0]}")
    return returns


def _resampled(values: "pd.Series[float]", frequency: Frequency, unit: float | None) -> "pd.Series[float]":
    """Each period's last price, or with a `unit` its compounded return, dated by its last observation."""
    own = find_frequency(values.index)
    if own.days is None or own.days > 1.15 * (frequency.days or 0):
        raise InputError(f"{own.name} data cannot be made {frequency.name}")
    periods = calendar_periods(values.index, str(frequency.period))
    last = values[~periods.duplicated(keep="last")]
    if unit is None:
        return last
    growth = (1 + values * unit).groupby(periods).prod().to_numpy(np.float64)
    return pd.Series((growth - 1) / unit, last.index)


def _cautions(
    returns: "pd.Series[float]", excess: "pd.Series[float]", frequency: Frequency, *, prices: bool
) -> list[str]:
    notes = []
    if len(excess) < len(returns):
        notes.append(f"left out {len(returns) - len(excess):,} returns that have no risk-free rate")
    if prices and frequency.period and frequency.days:
        steps = steps_in_days(pd.DatetimeIndex(returns.index))
        if gaps := int(np.sum(steps > max(1.75 * frequency.days, 10))):
            notes.append(f"{gaps:,} of the returns span a gap in the prices, of up to {steps.max():.0f} days")
    if not prices and returns.min() > 0 and returns.diff().abs().median() < 0.1 * returns.median():
        notes.append("the values are all positive and move slowly, like prices; is --returns meant?")
    return notes
