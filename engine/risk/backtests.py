"""Did the losses that followed bear out the value at risk and expected shortfall that were published?"""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, chdtrc, stdtr, xlogy

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Flags, Floats

BASEL_BARS = 250
Zone: TypeAlias = Literal["green", "yellow", "red"]


@dataclass(frozen=True)
class Backtest:
    """An exceedance is a loss greater than its value at risk. A test that cannot be made is None.

    A small p-value rejects, in turn: that the rate of exceedances is 1 − `level` (Kupiec); that one does not
    make the next more or less likely (independence); both at once (Christoffersen); and that their losses are
    on average no more than the expected shortfall. `shortfall_ratio` is their mean loss over that figure.
    The traffic light judges the last 250 observations, which hold `recent_exceedances`.
    """

    level: float
    observations: int
    exceedances: int
    rate: float | None = None
    kupiec_statistic: float | None = None
    kupiec_pvalue: float | None = None
    independence_statistic: float | None = None
    independence_pvalue: float | None = None
    christoffersen_statistic: float | None = None
    christoffersen_pvalue: float | None = None
    recent_exceedances: int = 0
    traffic_light: Zone | None = None
    shortfall_ratio: float | None = None
    shortfall_statistic: float | None = None
    shortfall_pvalue: float | None = None
    quantile_loss: float | None = None


def _log_likelihood(hits: int, trials: int, chance: float | None = None) -> float:
    """Of Bernoulli trials, by default at the chance that fits them best."""
    chance = hits / max(trials, 1) if chance is None else chance
    return float(xlogy(hits, chance) + xlogy(trials - hits, 1.0 - chance))


def kupiec(exceedances: int, observations: int, level: float) -> float:
    """The likelihood ratio of Kupiec (1995) for the proportion of failures: χ² with one degree of freedom."""
    best, claimed = (_log_likelihood(exceedances, observations, chance) for chance in (None, 1.0 - level))
    return max(2.0 * (best - claimed), 0.0)


def independence(exceeded: Flags) -> float:
    """The likelihood ratio of Christoffersen (1998) against a Markov chain: χ² with one degree of freedom."""
    before, after = exceeded[:-1], exceeded[1:]
    chain = sum(_log_likelihood(int(part.sum()), part.size) for part in (after[before], after[~before]))
    return max(2.0 * (chain - _log_likelihood(int(after.sum()), after.size)), 0.0)


def traffic_light(exceedances: int, observations: int, level: float) -> Zone:
    """The zones of the Basel Committee (1996). Of 250 days at 99%, 5 exceedances are yellow and 10 red."""
    at_most = bdtr(exceedances, observations, 1.0 - level)
    return "green" if exceedances == 0 or at_most < 0.95 else "yellow" if at_most < 0.9999 else "red"


def _shortfall_test(ratios: Floats) -> tuple[float | None, float | None]:
    """A one-sided t test on the exceedance residuals of McNeil and Frey (2000), scaled by the shortfall."""
    if ratios.size < 2 or not (spread := ratios.std(ddof=1)) > 0.0:
        return None, None
    statistic = float((ratios.mean() - 1.0) / spread * math.sqrt(ratios.size))
    return statistic, float(stdtr(ratios.size - 1, -statistic))


def backtest(
    losses: ArrayLike, value_at_risk: ArrayLike, expected_shortfall: ArrayLike, level: float = 0.99
) -> Backtest:
    """Test forecasts against the losses that they were made for, oldest first and all in one unit.

    Element i of each forecast was published before loss i. A gain is a negative loss. Bars that lack the loss
    or the value at risk (NaN) are left out.

    >>> backtest([0.01, -0.02, 0.05], [0.03] * 3, [0.04] * 3).exceedances
    1
    """
    if not 0.0 < level < 1.0:
        raise InputError(f"level must lie between 0 and 1, not {level}")
    try:
        columns = np.array([losses, value_at_risk, expected_shortfall], dtype=np.float64)
    except (TypeError, ValueError):
        columns = np.empty(0)
    if columns.ndim != 2:
        raise InputError(
            "losses, value_at_risk and expected_shortfall must be equally long series of numbers"
        )
    loss, quantile, shortfall = columns[:, np.isfinite(columns[:2]).all(axis=0)]
    if not loss.size:
        return Backtest(level, 0, 0)
    exceeded = loss > quantile
    count, recent = int(exceeded.sum()), exceeded[-BASEL_BARS:]
    coverage, clustering = kupiec(count, loss.size, level), independence(exceeded)
    judged = exceeded & (shortfall > 0.0)
    ratios = loss[judged] / shortfall[judged]
    shortfall_statistic, shortfall_pvalue = _shortfall_test(ratios)
    return Backtest(
        level=level,
        observations=loss.size,
        exceedances=count,
        rate=count / loss.size,
        kupiec_statistic=coverage,
        kupiec_pvalue=float(chdtrc(1, coverage)),
        independence_statistic=clustering,
        independence_pvalue=float(chdtrc(1, clustering)),
        christoffersen_statistic=coverage + clustering,
        christoffersen_pvalue=float(chdtrc(2, coverage + clustering)),
        recent_exceedances=int(recent.sum()),
        traffic_light=traffic_light(int(recent.sum()), recent.size, level),
        shortfall_ratio=float(ratios.mean()) if ratios.size else None,
        shortfall_statistic=shortfall_statistic,
        shortfall_pvalue=shortfall_pvalue,
        quantile_loss=float(np.mean((loss - quantile) * (exceeded - (1.0 - level)))),
    )


def long_losses(steps: Floats, levels: bool) -> Floats:
    """What a long stake lost in each of a track's steps, in the unit of its value at risk."""
    return np.asarray(-steps if levels else -np.expm1(steps))
