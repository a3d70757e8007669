"""The three methods on a long table and a table of factors, one at a time or side by side."""

from dataclasses import dataclass
from typing import Unpack

import pandas as pd

from bubblewatch.batch.gct.caltime import CalTime, estimate_caltime
from bubblewatch.batch.gct.crossreg import CrossReg, estimate_crossreg
from bubblewatch.batch.gct.regression import GctRegression, Weighting, estimate_gct
from bubblewatch.batch.gct.sample import GctModel, build_sample
from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError

Factors = pd.DataFrame | pd.Series


@dataclass(frozen=True)
class GctComparison(Result):
    """`crossreg` is None if the panel does not allow it, and `crossreg_reason` then says why.

    The units are `percent` or `decimal`, as given or as judged, and None where nothing tells them.
    """

    y: str
    span: str
    frequency: str
    excess: bool
    y_units: str | None
    factor_units: str | None
    gct: GctRegression
    caltime: CalTime
    crossreg: CrossReg | None
    crossreg_reason: str | None

    def to_frame(self) -> pd.DataFrame:
        """That of `gct`. The other two methods have their own."""
        return self.gct.to_frame()


def gct_regression(
    data: pd.DataFrame,
    factors: Factors,
    *,
    lags: int | None = None,
    weights: Weighting = "ols",
    small_sample: bool = False,
    **model: Unpack[GctModel],
) -> GctRegression:
    """Regress returns on (1, characteristics) ⊗ (1, factors), as in Hoechle and Zimmermann (2007).

    Args:
        data: One row an entity and period.
        factors: One row a period, with a column for each factor.
        lags: How many periods apart errors may be correlated; by default ⌊4·(T/100)^(2/9)⌋ of T periods.
        weights: "calendar" gives each group the same weight in every period, as CalTime does; "ols" each row.
        small_sample: Scale the covariance by T/(T − k − 1) for k factors, and test with Student's t.
        **model: The keywords of `GctModel`, which name the columns.

    >>> from bubblewatch.batch import gct_regression, simulate_investors
    >>> investors, factors = simulate_investors(500, rng=1)
    >>> fit = gct_regression(investors, factors, y="ret", z="turnover", entity="investor", time="month")
    >>> effect = fit.driscoll_kraay["turnover"]
    >>> effect.lower < -3.5 < effect.upper
    True
    """
    return estimate_gct(build_sample(data, factors, model), lags, weights, small_sample)


def caltime_regression(
    data: pd.DataFrame,
    factors: Factors,
    *,
    lags: int | None = None,
    small_sample: bool = False,
    **model: Unpack[GctModel],
) -> CalTime:
    """Calendar-time portfolios by each characteristic, with Newey-West errors.

    Args:
        data: One row an entity and period.
        factors: One row a period, with a column for each factor.
        lags: How many periods apart errors may be correlated; by default ⌊4·(T/100)^(2/9)⌋ of T periods.
        small_sample: Scale the covariance by T/(T − k − 1) for k factors, and test with Student's t.
        **model: The keywords of `GctModel`, which name the columns.

    >>> from bubblewatch.batch import caltime_regression, simulate_investors
    >>> investors, factors = simulate_investors(500, rng=1)
    >>> fit = caltime_regression(investors, factors, y="ret", z="woman", entity="investor", time="month")
    >>> list(fit.portfolios)
    ['all', 'woman=0', 'woman=1', 'woman=1 minus woman=0']
    """
    return estimate_caltime(build_sample(data, factors, model), lags, small_sample)


def crossreg_regression(data: pd.DataFrame, factors: Factors, **model: Unpack[GctModel]) -> CrossReg:
    """Each entity's alpha and loadings on its characteristics, with White errors.

    Args:
        data: One row an entity and period.
        factors: One row a period, with a column for each factor.
        **model: The keywords of `GctModel`, which name the columns.

    >>> from bubblewatch.batch import crossreg_regression, simulate_investors
    >>> investors, factors = simulate_investors(500, rng=1)
    >>> fit = crossreg_regression(investors, factors, y="ret", z="woman", entity="investor", time="month")
    >>> fit.first_step.shape
    (500, 5)
    """
    return estimate_crossreg(build_sample(data, factors, model))


def gct_comparison(
    data: pd.DataFrame,
    factors: Factors,
    *,
    lags: int | None = None,
    weights: Weighting = "ols",
    small_sample: bool = False,
    **model: Unpack[GctModel],
) -> GctComparison:
    """`gct_regression`, `caltime_regression` and `crossreg_regression` on one sample.

    Args:
        data: One row an entity and period.
        factors: One row a period, with a column for each factor.
        lags: How many periods apart errors may be correlated; by default ⌊4·(T/100)^(2/9)⌋ of T periods.
        weights: "calendar" gives each group the same weight in every period, as CalTime does; "ols" each row.
        small_sample: Scale the covariance by T/(T − k − 1) for k factors, and test with Student's t.
        **model: The keywords of `GctModel`, which name the columns.

    >>> from bubblewatch.batch import gct_comparison, simulate_investors
    >>> investors, factors = simulate_investors(500, rng=1)
    >>> fit = gct_comparison(investors, factors, y="ret", z="woman", entity="investor", time="month")
    >>> fit.y_units, fit.gct.periods
    ('percent', 64)
    """
    sample = build_sample(data, factors, model)
    gct = estimate_gct(sample, lags, weights, small_sample)
    try:
        crossreg, reason = estimate_crossreg(sample), None
    except InputError as error:
        crossreg, reason = None, str(error)
    return GctComparison(
        y=sample.y_name,
        span=sample.calendar.describe(),
        frequency=sample.calendar.frequency,
        excess=sample.excess,
        y_units=sample.conversion.y_units,
        factor_units=sample.conversion.factor_units,
        gct=gct,
        caltime=estimate_caltime(sample, lags, small_sample),
        crossreg=crossreg,
        crossreg_reason=reason,
    )
