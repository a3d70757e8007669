import numpy as np
import pandas as pd
import pytest
import vartests
from scipy import stats

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.risk.backtests import backtest, traffic_light


def forecasts(seed, level, size=1500):
    """Losses whose volatility clusters, against constant forecasts that ignore it."""
    rng = np.random.default_rng(seed)
    losses = rng.standard_normal(size) * np.repeat(rng.lognormal(0, 0.3, size // 30), 30)
    quantile = stats.norm.ppf(level)
    return losses, np.full(size, quantile), np.full(size, stats.norm.pdf(quantile) / (1 - level))


@pytest.mark.parametrize("level", [0.95, 0.99])
@pytest.mark.parametrize("seed", range(4))
def test_the_statistics_are_those_of_other_libraries(seed, level):
    losses, quantiles, shortfalls = forecasts(seed, level)
    found, hits = backtest(losses, quantiles, shortfalls, level), (losses > quantiles).astype(int)

    theirs = vartests.kupiec_test(hits, risk_conf_level=level)
    assert found.kupiec_statistic == pytest.approx(theirs["statistic"])
    assert found.kupiec_pvalue == pytest.approx(stats.chi2.sf(theirs["statistic"], 1))

    # Christoffersen's ratio is the G test of the table of one day's outcome against the next day's.
    table = stats.chi2_contingency(pd.crosstab(hits[:-1], hits[1:]), False, "log-likelihood")
    assert (found.independence_statistic, found.independence_pvalue) == pytest.approx(table[:2])
    both = theirs["statistic"] + table.statistic
    assert found.christoffersen_pvalue == pytest.approx(stats.chi2.sf(both, 2))

    ratios = (losses / shortfalls)[hits == 1]
    assert found.shortfall_statistic == pytest.approx(vartests.zero_mean_test(ratios, 1)["statistic"])
    assert found.shortfall_pvalue == pytest.approx(stats.ttest_1samp(ratios, 1, alternative="greater").pvalue)
    assert found.recent_exceedances == hits[-250:].sum()


def test_the_traffic_light_has_the_zones_that_basel_tabulates():
    assert [traffic_light(n, 250, 0.99) for n in range(12)] == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert traffic_light(0, 2, 0.99) == "green"


def test_the_quantile_loss_charges_a_miss_by_the_level():
    assert backtest([3, 0], [1, 1], [2, 2], 0.9).quantile_loss == pytest.approx((2 * 0.9 + 1 * 0.1) / 2)


def test_no_exceedance_and_nothing_but_exceedances_are_answers():
    never, always = (backtest([loss] * 500, [1] * 500, [1.5] * 500) for loss in (1, 2))
    assert (never.exceedances, never.traffic_light, never.shortfall_ratio) == (0, "green", None)
    assert never.kupiec_statistic == pytest.approx(-1000 * np.log(0.99))
    assert (always.traffic_light, always.independence_statistic, always.kupiec_pvalue) == ("red", 0, 0)


def test_bars_without_a_forecast_are_left_out():
    assert backtest([5, 5, np.nan], [np.nan, 1, 1], [np.nan, 2, 2]).observations == 1
    assert backtest([], [], []).traffic_light is None


@pytest.mark.parametrize("arguments", [([1], [1, 2], [1]), (["a"], [1], [1]), (1, 1, 1), ([1], [1], [1], 99)])
def test_malformed_input_is_refused(arguments):
    with pytest.raises(InputError):
        backtest(*arguments)
