"""The calendar-time portfolio method: average each group's returns, then regress them on the factors."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bubblewatch.batch.gct.characteristics import Characteristic
from bubblewatch.batch.gct.least_squares import design
from bubblewatch.batch.gct.regression import small_sample_terms
from bubblewatch.batch.gct.sample import ALPHA, Sample
from bubblewatch.batch.panel.coefficients import EXACT_FIT, Coefficients
from bubblewatch.batch.panel.covariance import choose_lags, driscoll_kraay, period_warnings
from bubblewatch.batch.panel.grid import ROUNDING
from bubblewatch.batch.presentation import Result, Summary
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats, Integers


@dataclass(frozen=True)
class CalTimePortfolio(Result):
    """Alpha and loadings with Newey-West errors, or the `reason` that there are none.

    `abnormal` is alpha plus the residual, for each of the `periods` in which the portfolio has members.
    """

    periods: int
    coefficients: Coefficients | None = None
    abnormal: pd.Series | None = None
    reason: str | None = None

    def to_frame(self) -> pd.DataFrame:
        """One row per coefficient; none if there is a `reason`."""
        return (self.coefficients or Coefficients((), np.empty(0), None)).to_frame()

    def summary(self) -> Summary:
        return self.coefficients.summary() if self.coefficients else super().summary()


@dataclass(frozen=True)
class CalTime(Result):
    """Portfolios are called `all`, `woman=0`, `woman=1` and `woman=1 minus woman=0`.

    Each characteristic sorts the entities on its own. A continuous one does so into `low` and `high`, which
    is above the period's median. `returns` has a column for each, with NaN where it has no members.
    """

    portfolios: Mapping[str, CalTimePortfolio]
    returns: pd.DataFrame
    lags: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """One row per portfolio and coefficient."""
        return pd.concat({name: own.to_frame() for name, own in self.portfolios.items()}, names=["portfolio"])


def estimate_caltime(sample: Sample, lags: int | None, small_sample: bool) -> CalTime:
    """Equations (1) to (3) of Hoechle and Zimmermann (2007)."""
    periods = len(sample.calendar)
    lags = choose_lags(lags, periods)
    returns = pd.DataFrame(dict(_series(sample)), index=pd.Index(sample.calendar.labels(), name="period"))
    portfolios = {str(name): _regress(sample, series, lags, small_sample) for name, series in returns.items()}
    return CalTime(
        portfolios, returns, lags, sample.notes, (*sample.warnings, *period_warnings(periods, lags))
    )


def _series(sample: Sample) -> Iterator[tuple[str, Floats]]:
    yield "all", _group_means(sample, np.zeros_like(sample.period), 1)[0]
    for characteristic in sample.characteristics:
        labels = [f"{characteristic.name}={level}" for level in characteristic.levels or ("low", "high")]
        means = _group_means(sample, _sort(sample, characteristic), len(labels))
        yield from zip(labels, means, strict=True)
        for label, series in zip(labels[1:], means[1:], strict=True):
            yield f"{label} minus {labels[0]}", series - means[0]


def _sort(sample: Sample, characteristic: Characteristic) -> Integers:
    if characteristic.levels:
        return characteristic.groups()
    medians = pd.Series(characteristic.values).groupby(sample.period).median().to_numpy()
    return np.asarray(characteristic.values > medians[sample.period], dtype=np.int64)


def _group_means(sample: Sample, groups: Integers, count: int) -> Floats:
    cells, size = groups * len(sample.calendar) + sample.period, count * len(sample.calendar)
    members = np.bincount(cells, minlength=size)
    return (np.bincount(cells, sample.y, size) / np.where(members, members, np.nan)).reshape(count, -1)


def _regress(sample: Sample, returns: pd.Series, lags: int, small_sample: bool) -> CalTimePortfolio:
    held, names = returns.notna().to_numpy(), sample.names_of(ALPHA)
    periods = int(held.sum())
    if periods <= len(names):
        return CalTimePortfolio(
            periods, reason=f"members in {periods} periods, where {len(names) + 1} are needed"
        )
    try:
        factors = design(sample.factors[held], names)
    except InputError as error:
        return CalTimePortfolio(periods, reason=str(error))
    estimates, residuals = factors.fit(returns.to_numpy()[held])
    scores = factors.centred * residuals[:, None]
    inflation, df = small_sample_terms(periods, len(names), small_sample)
    covariance = inflation * driscoll_kraay(factors.bread, scores, sample.calendar.positions[held], lags)
    abnormal = pd.Series(estimates[0] + residuals, index=returns.index[held])
    if np.abs(residuals).max() <= 100 * ROUNDING * returns.abs().max():
        return CalTimePortfolio(periods, Coefficients(names, estimates, None, EXACT_FIT), abnormal)
    return CalTimePortfolio(periods, Coefficients(names, estimates, covariance, residual_df=df), abnormal)
