"""Simulated private investors, whose returns depend on each other as those of real ones do."""

import numpy as np
import pandas as pd

from bubblewatch.engine.errors import InputError

# Monthly, in percent.
FACTOR_MEANS = {"Mkt-RF": 0.5, "SMB": 0.2, "HML": 0.3, "Mom": 0.6}
FACTOR_DEVIATIONS = (4.5, 3.0, 3.0, 4.0)
LOADINGS = (1.05, 0.1, 0.2, 0.0)
RISK_FREE = 0.15
OWN_NOISE = 6.0
TURNOVER_COST = 3.5
WOMEN = 0.37
ONLINE = 0.15


def simulate_investors(
    investors: int = 1000,
    months: int = 64,
    *,
    dependence: float = 1.0,
    balanced: bool = False,
    rng: np.random.Generator | int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A panel (investor, month, ret, turnover, woman, online, stocks) and its factors by month, with RF.

    `ret` is a monthly excess return in percent. Only turnover changes alpha, by −3.5 for a whole portfolio.

    Args:
        investors: How many there are.
        months: How many the panel spans.
        dependence: The size of the shocks that the factors omit. One is shared by all, one by women and one
            by online investors, with standard deviations of 1, 0.35 and 0.5 times this.
        balanced: Every investor is in every month. Otherwise they stay 75% of the time.
        rng: A seed, or a numpy generator.

    >>> from bubblewatch.batch import simulate_investors
    >>> investors, factors = simulate_investors(100, months=24, balanced=True, rng=1)
    >>> len(investors), len(factors)
    (2400, 24)
    """
    if investors < 1 or not 2 <= months <= 3000:
        raise InputError("simulate at least one investor, over 2 to 3,000 months")
    random = np.random.default_rng(rng)
    calendar = pd.period_range("2000-03", periods=months, freq="M", name="month")
    x = random.normal(list(FACTOR_MEANS.values()), FACTOR_DEVIATIONS, (months, len(LOADINGS)))
    factors = pd.DataFrame(x, index=calendar, columns=list(FACTOR_MEANS)).assign(RF=RISK_FREE)

    stays = np.full(investors, months) if balanced else random.integers(months // 2, months + 1, investors)
    arrivals = np.where(random.random(investors) < 0.5, 0, months - stays)
    who = np.repeat(np.arange(investors), stays)
    when = np.arange(len(who)) - (np.cumsum(stays) - stays - arrivals)[who]
    woman, online = (random.random((2, investors)) < [[WOMEN], [ONLINE]]).astype(np.int64)[:, who]
    turnover = np.minimum(random.exponential(0.03 + 0.03 * online), 1.0)

    shared, of_women, of_online = dependence * random.normal(0.0, [1.0, 0.35, 0.5], (months, 3)).T
    ret = (x @ LOADINGS + shared)[when] + woman * (of_women - 0.05 * x[:, 0])[when] + online * of_online[when]
    ret += random.normal(-TURNOVER_COST * turnover, OWN_NOISE)
    columns = {"investor": who, "month": calendar[when], "ret": ret, "turnover": turnover, "woman": woman}
    stocks = 1 + random.poisson(3.0, investors)[who]
    return pd.DataFrame(columns | {"online": online, "stocks": stocks}), factors
