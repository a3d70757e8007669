"""The vector x: factor returns matched to a panel's periods and brought into the units of y."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bubblewatch.batch.panel.layout import listing, numbers, take_columns
from bubblewatch.batch.panel.periods import Calendar, read_calendar
from bubblewatch.batch.performance.units import judge_units
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats, Integers

Units = Literal["auto", "percent", "decimal"]

FRENCH_MISSING = (-99.99, -999.0)
PERIODS_A_YEAR = {"year": 1, "quarter": 4, "month": 12, "week": 52, "day": 252}
MISMATCHED_RATIO = 30.0
SAMPLED_ROWS = 20_000


@dataclass(frozen=True)
class FactorTable:
    """`values` is (period, factor), and `risk_free` is zero if it is not to be subtracted. NaN is missing."""

    names: tuple[str, ...]
    values: Floats
    risk_free: Floats
    calendar: Calendar

    def find(self, panel: Calendar) -> Integers:
        """The row of each of the panel's periods, or −1 where it has no complete one."""
        if {panel.frequency, self.calendar.frequency} != {"year", "period"} and (
            panel.frequency != self.calendar.frequency
        ):
            raise InputError(
                f"the panel has {panel.describe()}, but the factors have {self.calendar.describe()}; "
                "give factor returns over the same periods as the panel's"
            )
        rows = pd.Index(self.calendar.keys).get_indexer(pd.Index(panel.keys))
        complete = ~np.isnan(self.values.sum(axis=1) + self.risk_free)
        rows[~complete[rows]] = -1
        if (rows < 0).all():
            raise InputError(
                f"no period of the panel ({panel.describe()}) has all factors ({self.calendar.describe()})"
            )
        return np.asarray(rows, dtype=np.int64)


def factor_table(
    factors: pd.DataFrame, time: str, columns: Sequence[str] | None, risk_free: str, *, excess: bool
) -> FactorTable:
    """The times are the column `time` if there is one, and else the index."""
    table = factors.set_index(time) if time in factors.columns else factors
    table = table[table.index.notna()]
    rates = [name for name in table.columns if str(name).casefold() == risk_free.casefold()]
    if not excess and not rates:
        raise InputError(
            f"raw returns need the risk-free rate, but the factors have no column {risk_free!r}; "
            f"they have {listing(table.columns)}"
        )
    names = [name for name in table.columns if name not in rates] if columns is None else list(columns)
    chosen = take_columns(table, [*names, *([] if excess else rates[:1])], "the factors")
    calendar, periods = read_calendar(table.index, "the factors' time")
    values = np.zeros((len(calendar), len(names) + 1))
    for index, (name, column) in enumerate(chosen.items()):
        values[periods, index] = given = numbers(column)
        # Repeats that agree do no harm, and let the factors be columns of the panel itself.
        if not (same := np.isclose(values[periods, index], given, rtol=0, atol=0, equal_nan=True)).all():
            when = calendar.labels()[periods[same.argmin()]]
            raise InputError(f"factor {name!r} has more than one value for {calendar.frequency} {when}")
    values[np.isin(values, FRENCH_MISSING)] = np.nan
    return FactorTable(tuple(map(str, names)), values[:, :-1], values[:, -1], calendar)


@dataclass(frozen=True)
class Conversion:
    """Factors times `multiplier` are in the units of y. Units are None where nothing tells them."""

    y_units: str | None
    factor_units: str | None
    multiplier: float
    note: str
    warnings: tuple[str, ...]


def conversion(y: Floats, factors: FactorTable, y_units: Units, factor_units: Units) -> Conversion:
    """Units that are not given are judged from the size of the returns, if periods have a known length."""
    for given in (y_units, factor_units):
        if given not in ("auto", "percent", "decimal"):
            raise InputError(f"units are auto, percent or decimal, not {given!r}")
    if len(y) > SAMPLED_ROWS:
        y = y[np.random.default_rng(0).integers(len(y), size=SAMPLED_ROWS)]
    y_spread = _spread(y)
    factor_spread = float(np.median([_spread(column) for column in factors.values.T] or [0.0]))
    periods_a_year = PERIODS_A_YEAR.get(factors.calendar.frequency, 0)
    of_y = _judge("y", "--y-units", y_units, y, y_spread, periods_a_year)
    of_factors = _judge(
        "the factors", "--factor-units", factor_units, factors.values, factor_spread, periods_a_year
    )
    warnings = [*of_y.doubts, *of_factors.doubts]
    ratio = {("percent", "decimal"): 100.0, ("decimal", "percent"): 0.01}
    multiplier = ratio.get((str(of_y.units), str(of_factors.units)), 1.0)
    if of_y.units and of_factors.units:
        action = {100.0: "multiplied by 100", 0.01: "divided by 100", 1.0: "left as they are"}[multiplier]
        note = f"Units: {of_y.text}; {of_factors.text}, {action}. Alphas are in the units of y."
    else:
        note = "Units: y and the factors are taken to be in the same units, which are those of the alphas."
    if y_spread and factor_spread:
        gap = y_spread / (multiplier * factor_spread)
        if not 1 / MISMATCHED_RATIO < gap < MISMATCHED_RATIO:
            warnings.append(
                f"y varies {gap:.3g} times as much as the factors: check --y-units and --factor-units."
            )
    return Conversion(of_y.units, of_factors.units, multiplier, note, tuple(warnings))


@dataclass(frozen=True)
class _Judgement:
    units: str | None
    text: str = ""
    doubts: tuple[str, ...] = ()


def _judge(
    subject: str, flag: str, given: Units, returns: Floats, spread: float, periods_a_year: int
) -> _Judgement:
    if given != "auto":
        return _Judgement(given, f"{subject} in {given} (as given)")
    if not spread or not periods_a_year:
        return _Judgement(None)
    units, doubtful = judge_units(returns, periods_a_year)
    yearly = spread * periods_a_year**0.5 * (1 if units == "percent" else 100)
    doubt = f"Cannot be sure whether {subject} came in percent or decimal, and took {units}: give {flag}."
    text = f"{subject} in {units} (judged from a yearly volatility of {yearly:,.0f}%)"
    return _Judgement(units, text, (doubt,) if doubtful else ())


def _spread(returns: Floats) -> float:
    """A standard deviation from the 5% and 95% quantiles, which a few wild values do not move."""
    known = returns[~np.isnan(returns)]
    return float(np.ptp(np.quantile(known, [0.05, 0.95]))) / 3.29 if known.size else 0.0
