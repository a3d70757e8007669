"""The index of a sample of excess returns (Homm 2012, section 3.3)."""

import math
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bubblewatch.batch.performance.index import NO_GAIN, Riskiness, as_sample
from bubblewatch.batch.performance.laws import normal_riskiness
from bubblewatch.batch.performance.nig import fit_nig
from bubblewatch.batch.presentation import each_column
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats
from bubblewatch.engine.risk.aumann_serrano import RISK, measure_risk, sample_risk

Method = Literal["nonparametric", "normal", "nig-moments", "nig-ml"]


@each_column
def riskiness(excess_returns: ArrayLike, method: Method = "nonparametric") -> Riskiness:
    """Estimate the Aumann-Serrano index and the EPM.

    Args:
        excess_returns: Simple returns less the risk-free rate, one a period. A frame gives a result for each
            column.
        method: "nonparametric" solves (3.10), with standard errors for independent returns. "normal" gives
            twice the squared Sharpe ratio. "nig-moments" is (3.7), and "nig-ml" is (3.5) at the maximum
            likelihood estimate.

    >>> import pandas as pd
    >>> from bubblewatch.batch import riskiness
    >>> prices = pd.Series([100, 103, 101, 102, 106, 105, 107])
    >>> round(riskiness(prices.pct_change()).as_index, 4)
    0.0172
    """
    if method not in get_args(Method):
        raise InputError(f"the method is one of {', '.join(get_args(Method))}, not {method!r}")
    sample = as_sample(excess_returns)
    risk, mean = sample_risk(sample), float(sample.mean())
    if risk.sharpe is None or risk.reason == NO_GAIN:
        return Riskiness(mean, None, risk.reason)
    if method == "normal":
        return normal_riskiness(mean, mean / risk.sharpe)
    if method == "nig-moments":
        return Riskiness(mean, risk.nig_as_index, risk.nig_reason)
    if method == "nig-ml":
        try:
            return fit_nig(sample).riskiness()
        except InputError as error:
            return Riskiness(mean, None, str(error))
    if risk.as_index is None:
        return Riskiness(mean, None, risk.reason)
    return Riskiness(mean, risk.as_index, None, risk.as_std_error, _epm_std_error(sample, risk.as_index))


def _epm_std_error(sample: Floats, index: float) -> float:
    """The delta method on the mean and the moment condition (3.9) together, since they are correlated."""
    mean, tilt = sample.mean(), np.exp(-sample / index)
    index_influence = -(tilt - 1) * index**2 / np.mean(tilt * sample)
    influence = (sample - mean) / index - mean * index_influence / index**2
    return math.sqrt(np.mean(influence**2) / len(sample))


def risk_rows(samples: Floats) -> NDArray[Any]:
    """The engine's `RISK` row for each row of `samples`."""
    rows = np.zeros(len(samples), RISK)
    for row, sample in zip(rows, np.ascontiguousarray(samples), strict=True):
        measure_risk(row, sample, 2)
    return rows
