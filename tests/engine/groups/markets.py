import numpy as np
import pandas as pd


def market(symbols=24, days=420, crash=(330, 338), seed=5, correlation=0.3):
    """Daily closes with one common factor, which falls 6% a day during the crash."""
    rng = np.random.default_rng(seed)
    common = np.sqrt(correlation) * rng.normal(0, 0.012, (days, 1))
    steps = common + np.sqrt(1 - correlation) * rng.normal(0, 0.012, (days, symbols))
    if crash:
        steps[slice(*crash)] -= 0.06
    index = pd.bdate_range("2022-01-03", periods=days)
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), index, [f"S{n:02}" for n in range(symbols)])


def as_ticks(prices):
    ticks = prices.rename_axis(index="ts", columns="symbol").stack().dropna().rename("price").reset_index()
    return ticks.assign(ts=ticks["ts"].astype("datetime64[ms]").astype("int64"))
