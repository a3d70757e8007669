"""Trades and holdings with known herding: the model (1), (2) of Frey, Herbst and Walter (2012)."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bubblewatch.engine.errors import InputError

FIRST_QUARTER = "2020Q1"
TRADING_SHARE = 0.8


def _buy_probabilities(
    shape: tuple[int, ...], delta: float, buy_probability: float, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Equation (1): `delta` above or below the overall probability, with even odds."""
    if not 0 <= delta <= min(buy_probability, 1 - buy_probability):
        raise InputError("delta must not be negative, nor take the buy probability below 0 or above 1")
    if min(shape) < 1:
        raise InputError("a simulation needs at least one period, stock and fund")
    return np.asarray(buy_probability + delta * rng.choice([-1.0, 1.0], shape))


def _quarters(periods: int) -> "pd.Index[str]":
    return pd.period_range(FIRST_QUARTER, periods=periods, freq="Q").astype(str)


def _numbered(prefix: str, count: int) -> "pd.Index[str]":
    return pd.Index([f"{prefix}{number:0{len(str(count))}}" for number in range(1, count + 1)])


def simulate_trade_counts(
    *,
    periods: int = 8,
    stocks: int = 100,
    trades: int = 10,
    delta: float = 0.15,
    buy_probability: float = 0.5,
    rng: np.random.Generator | int | None = None,
) -> pd.DataFrame:
    """`period`, `stock`, `buys` and `sells`, with `trades` funds trading each stock in each quarter.

    Args:
        periods: The number of quarters.
        stocks: The number of stocks.
        trades: The number of funds that trade a stock in a period.
        delta: The true herding: how far a stock's chance of a buy lies from the period's.
        buy_probability: The chance that a trade is a buy, over all stocks.
        rng: A seed, or a numpy generator.

    >>> from bubblewatch.batch import simulate_trade_counts
    >>> simulate_trade_counts(periods=4, stocks=25, rng=1).shape
    (100, 4)
    """
    rng = np.random.default_rng(rng)
    buys = rng.binomial(trades, _buy_probabilities((periods, stocks), delta, buy_probability, rng)).ravel()
    index = pd.MultiIndex.from_product(
        [_quarters(periods), _numbered("S", stocks)], names=["period", "stock"]
    )
    return pd.DataFrame({"buys": buys, "sells": trades - buys}, index=index).reset_index()


def simulate_holdings(
    *,
    periods: int = 8,
    stocks: int = 100,
    funds: int = 50,
    density: float = 0.25,
    delta: float = 0.15,
    rng: np.random.Generator | int | None = None,
) -> pd.DataFrame:
    """`period`, `fund`, `stock`, `shares` and `value`: about periods × stocks × funds × density rows.

    Each fund trades four in five of its positions a quarter. Prices are random walks. There are no splits.

    Args:
        periods: The number of quarters.
        stocks: The number of stocks.
        funds: The number of funds.
        density: The share of the stocks that a fund holds; the less so, the higher the stock's number.
        delta: The true herding: how far a stock's chance of a buy lies from the period's.
        rng: A seed, or a numpy generator.

    >>> from bubblewatch.batch import simulate_holdings
    >>> list(simulate_holdings(rng=1).columns)
    ['period', 'fund', 'stock', 'shares', 'value']
    """
    rng = np.random.default_rng(rng)
    probabilities = _buy_probabilities((periods, stocks), delta, 0.5, rng)
    if funds < 1 or not 0 < density <= 1:
        raise InputError("a simulation needs at least one fund, and a density above 0 and at most 1")
    popularity = density + 0.8 * min(density, 1 - density) * np.linspace(1, -1, stocks)
    fund, stock = np.nonzero(rng.random((funds, stocks)) < popularity)
    shape = (periods, len(stock))
    direction = np.where(rng.random(shape) < probabilities[:, stock], 1, -1) * (
        rng.random(shape) < TRADING_SHARE
    )
    growth = direction * (0.01 + rng.exponential(0.15, shape))
    shares = np.ceil(np.exp(rng.normal(11, 1, len(stock)) + growth.cumsum(axis=0)))
    prices = 50 * np.exp(rng.normal(0, 0.15, (periods, stocks)).cumsum(axis=0))
    return pd.DataFrame(
        {
            "period": _quarters(periods).repeat(len(stock)),
            "fund": _numbered("F", funds)[np.tile(fund, periods)],
            "stock": _numbered("S", stocks)[np.tile(stock, periods)],
            "shares": shares.ravel().astype(np.int64),
            "value": (shares * prices[:, stock]).ravel().round(),
        }
    )
