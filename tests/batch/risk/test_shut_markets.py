"""A share beside a coin, on bars under a day."""

import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch.risk import assess_risk
from tests.batch.risk.markets import QUANTILE, book_gains, volatility

THURSDAY_NIGHT, FRIDAY_EVENING, SUNDAY_NIGHT = "2024-06-14 06:00", "2024-06-14 19:30", "2024-06-16 23:00"


def prices_until(end, bar):
    times = pd.date_range(end=end, periods=2000, freq=bar.replace("m", "min")) + pd.Timedelta(seconds=1)
    steps = np.random.default_rng(0).normal(0, 0.002, (len(times), 2))
    prices = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), times, ["SHARE", "COIN"])
    prices.loc[(times.day_of_week > 4) | (times.hour < 13) | (times.hour > 19), "SHARE"] = np.nan
    return prices


def book_of(prices, bar):
    return assess_risk(prices, {"SHARE": 100, "COIN": 10}, bars=[bar], scenarios=[]).books["book"]


@pytest.mark.parametrize(
    ("end", "bar"), [(THURSDAY_NIGHT, "1h"), (SUNDAY_NIGHT, "1h"), (THURSDAY_NIGHT, "5m")]
)
def test_a_share_stays_in_the_risk_while_its_market_is_shut(end, bar):
    prices = prices_until(end, bar)
    book = book_of(prices, bar)
    values = prices.ffill().iloc[-1] * pd.Series({"SHARE": 100, "COIN": 10})
    assert not book.unmeasured
    assert book.value_at_risk == pytest.approx(QUANTILE * volatility(book_gains(prices.tail(256), values)))


def test_a_share_that_misses_its_usual_hours_is_stale():
    prices = prices_until(FRIDAY_EVENING, "1h")
    prices.loc["2024-06-14":, "SHARE"] = np.nan
    assert [it.reason[:18] for it in book_of(prices, "1h").unmeasured] == ["the price is stale"]


def test_a_coin_that_stops_at_the_weekend_is_stale():
    prices = prices_until(SUNDAY_NIGHT, "15m")
    prices["SHARE"] = prices["COIN"][:"2024-06-14"]
    assert [it.reason[:18] for it in book_of(prices, "15m").unmeasured] == ["the price is stale"]


def test_bars_too_narrow_for_a_weekend_say_so_and_the_coin_is_still_measured():
    book = book_of(prices_until(SUNDAY_NIGHT, "5m"), "5m")
    [share] = book.unmeasured
    assert "its market shut at 2024-06-14 19:55" in share.reason and share.allowance > 0
    assert book.value_at_risk > 0
