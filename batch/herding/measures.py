"""The herding formulas of Frey, Herbst and Walter (2012). All figures are fractions: 0.1 is ten points."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binom

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats


def _mean_absolute_gap(trades: Floats, probability: Floats, centre: Floats) -> Floats:
    """E|b/n − centre| for b ~ Binomial(n, probability): the sum (10) in closed form.

    It follows from |x| = x + 2·max(−x, 0) and E[b; b ≤ k] = n·p·P(Binomial(n − 1, p) ≤ k − 1).
    """
    last_below = np.floor(trades * centre)
    shortfall = centre * binom.cdf(last_below, trades, probability)
    shortfall = shortfall - probability * binom.cdf(last_below - 1, trades - 1, probability)
    return np.asarray(probability - centre + 2 * shortfall)


def _checked(trades: ArrayLike, buy_probability: ArrayLike) -> tuple[Floats, Floats]:
    n, p = np.asarray(trades, dtype=float), np.asarray(buy_probability, dtype=float)
    if not np.all(np.isfinite(n) & (n >= 1) & (n == np.floor(n))):
        raise InputError("the number of trades must be a whole number, 1 or more")
    if not np.all((p >= 0) & (p <= 1)):
        raise InputError("the buy probability must be between 0 and 1")
    return n, p


def lsv_adjustment_factor(trades: ArrayLike, buy_probability: ArrayLike = 0.5) -> Floats:
    """AF of (3), exactly: how far the share of buys strays from the buy probability by chance alone.

    Args:
        trades: The number of funds that trade a stock in a period.
        buy_probability: The chance that a trade is a buy, over all stocks.

    >>> from bubblewatch.batch import lsv_adjustment_factor
    >>> lsv_adjustment_factor([2, 4]).round(4).tolist()
    [0.25, 0.1875]
    """
    n, p = _checked(trades, buy_probability)
    return _mean_absolute_gap(n, p, p)


def expected_h1(trades: ArrayLike, delta: ArrayLike, buy_probability: ArrayLike = 0.5) -> Floats:
    """The mean of H1 when true herding is `delta`: equation (11) of appendix A. Arguments broadcast.

    Args:
        trades: The number of funds that trade a stock in a period.
        delta: The true herding: how far a stock's chance of a buy lies from the period's.
        buy_probability: The chance that a trade is a buy, over all stocks.

    >>> from bubblewatch.batch import expected_h1
    >>> round(float(expected_h1(trades=1000, delta=0.1)), 4)
    0.0874
    """
    n, p = _checked(trades, buy_probability)
    tilt = np.asarray(delta, dtype=float)
    if not np.all((tilt >= 0) & (tilt <= np.minimum(p, 1 - p) + 1e-12)):
        raise InputError("delta must not be negative, nor take the buy probability below 0 or above 1")
    buying = _mean_absolute_gap(n, np.minimum(p + tilt, 1), p)
    selling = _mean_absolute_gap(n, np.maximum(p - tilt, 0), p)
    return np.asarray((buying + selling) / 2 - _mean_absolute_gap(n, p, p))


def h1_bias(trades: ArrayLike, delta: ArrayLike, buy_probability: ArrayLike = 0.5) -> Floats:
    """`expected_h1` less `delta`. It is never positive, and shrinks only slowly as trades grow.

    Args:
        trades: The number of funds that trade a stock in a period.
        delta: The true herding: how far a stock's chance of a buy lies from the period's.
        buy_probability: The chance that a trade is a buy, over all stocks.

    >>> from bubblewatch.batch import h1_bias
    >>> round(float(h1_bias(trades=1000, delta=0.1)), 4)
    -0.0126
    """
    return np.asarray(expected_h1(trades, delta, buy_probability) - np.asarray(delta, dtype=float))


def h1(buys: Floats, trades: Floats, buy_probability: Floats) -> Floats:
    """Equation (3), the measure of Lakonishok, Shleifer and Vishny (1992), for each stock-period."""
    return np.abs(buys / trades - buy_probability) - lsv_adjustment_factor(trades, buy_probability)


def h2_squared(buys: Floats, trades: Floats, buy_probability: Floats) -> Floats:
    """Equation (4), unbiased for δ², for each stock-period. It needs two trades or more."""
    binomial_variance = trades * buy_probability * (1 - buy_probability)
    return ((buys - buy_probability * trades) ** 2 - binomial_variance) / (trades * (trades - 1))


def h2(mean_square: Floats) -> Floats:
    """Equation (6) with footnote 28: the root of the mean of (4), keeping its sign."""
    return np.asarray(np.sign(mean_square) * np.sqrt(np.abs(mean_square)))


def h2_std_error(mean_square: Floats, std_error: Floats) -> Floats:
    """Equation (40), the delta method, from the mean of (4) and its error. NaN where the mean is zero."""
    root = np.sqrt(np.abs(mean_square))
    # A mean that is zero but for rounding would give an error in the millions.
    return np.asarray(std_error / (2 * np.where(root > 1e-8, root, np.nan)))
