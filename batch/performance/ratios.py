"""The risk measures behind the EPM's rivals (Homm 2012, section 3.2.3). Each is 0 if there is no loss."""

import math

import numpy as np
from scipy import optimize

from bubblewatch.engine.numerics.rows import Floats


def downside_deviation(returns: Floats) -> float:
    """The root mean square loss over all periods: the denominator of Sortino and upside potential."""
    return math.sqrt(np.mean(np.minimum(returns, 0) ** 2))


def maximum_drawdown(returns: Floats) -> float:
    """The largest fall of compounded decimal returns from a peak, which may be the start. At most 1."""
    if returns.min() <= -1:
        return 1.0
    wealth = np.concatenate([[0.0], np.cumsum(np.log1p(returns))])
    return abs(math.expm1(np.min(wealth - np.maximum.accumulate(wealth))))


def value_at_risk(returns: Floats, level: float) -> float:
    """The smallest loss among the worst share 1 − `level` of the periods. Negative if that is a gain."""
    return -float(np.sort(returns)[max(math.ceil(round((1 - level) * len(returns), 9)), 1) - 1])


def foster_hart(returns: Floats) -> float:
    """The wealth R above the worst loss at which mean(log(1 + r/R)) = 0 (Foster and Hart 2009).

    Needs a positive mean and a loss. In a long sample R is the worst loss to the last digit.
    """
    worst = -float(returns.min())
    scaled = returns / worst

    def growth(stake: float) -> float:  # divided by the stake, which removes the root at zero
        return float(np.mean(np.log1p(stake * scaled)) / stake if stake else np.mean(scaled))

    everything = math.nextafter(1.0, 0.0)
    if growth(everything) >= 0:
        return worst
    return worst / optimize.brentq(growth, 0.0, everything, xtol=1e-300, rtol=1e-15, maxiter=2000)
