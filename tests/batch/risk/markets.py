"""Invented prices, and a book's figures in plain pandas."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

STUDENT = stats.t(4, scale=0.5**0.5)
QUANTILE = STUDENT.ppf(0.99)
SHORTFALL = STUDENT.expect(lb=QUANTILE, conditional=True)


def walks(names="A B C", days=400, seed=0, drift=0.001):
    """Correlated prices on business days."""
    rng, names = np.random.default_rng(seed), names.split()
    steps = drift + 0.006 * (rng.standard_normal((days, len(names))) + rng.standard_normal((days, 1)))
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), pd.bdate_range("2022-01-03", periods=days), names)


def volatility(gains):
    gains = gains.tail(250)
    fast = (gains**2 * np.where(gains < 0, 1.5, 0.5)).ewm(alpha=0.15).mean()
    return ((fast + (gains**2).ewm(alpha=0.015).mean()).iloc[-1] / 2) ** 0.5


def as_index(gains):
    scale = gains.std()
    return scale / optimize.brentq(lambda a: np.exp(-a * gains / scale).mean() - 1, 1e-6, 50, xtol=1e-14)


def book_gains(prices, values):
    """`prices` are in the book's currency."""
    common = prices[values.index].dropna()
    return (common / common.shift() - 1)[1:].tail(250) @ values
