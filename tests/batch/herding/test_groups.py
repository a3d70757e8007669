import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from bubblewatch.batch.herding import (
    compare_herding_measures,
    herding_by_group,
    herding_by_intensity,
    herding_difference,
    market_cap_groups,
    measure_herding,
    simulate_trade_counts,
)
from bubblewatch.engine.errors import InputError

# Table 6 of Frey, Herbst and Walter (2012).
TABLE_6 = pd.DataFrame(
    {
        "h1": [0.0375, 0.0476, 0.0393, 0.0438, 0.0544, 0.0788],
        "h2": [0.1720, 0.1733, 0.1364, 0.1363, 0.1426, 0.1734],
        "stock_periods": [620, 455, 203, 299, 249, 39],
        "mean_trades": [3.4, 6.4, 12.2, 17.2, 21.7, 25.7],
    }
)


@pytest.fixture(scope="module")
def result():
    """Equal herding in thinly and heavily traded stocks, and none in a third kind."""
    kinds = {"thin": (4, 0.2), "busy": (30, 0.2), "calm": (12, 0)}
    parts = [
        simulate_trade_counts(trades=trades, delta=delta, rng=trades).assign(kind=kind)
        for kind, (trades, delta) in kinds.items()
    ]
    counts = pd.concat(parts)
    return measure_herding(counts.assign(stock=counts["kind"] + counts["stock"]))


def test_h2_sees_through_trading_intensity_where_h1_does_not(result):
    kinds = herding_by_group(result, "kind")
    assert kinds["significant"].to_dict() == {"busy": True, "calm": False, "thin": True}
    assert kinds.loc["busy", "h1"] > 2 * kinds.loc["thin", "h1"]
    assert herding_difference(kinds, "busy", "thin").pvalue > 0.01
    assert herding_difference(kinds, "busy", "calm").pvalue < 1e-10


def test_the_difference_is_welchs_test(result):
    squared = result.stock_periods.groupby("kind")["h2_squared"]
    welch = stats.ttest_ind(squared.get_group("thin"), squared.get_group("busy"), equal_var=False)
    found = herding_difference(herding_by_group(result, "kind"), "thin", "busy")
    assert (found.statistic, found.pvalue) == pytest.approx((welch.statistic, welch.pvalue))


def test_an_absent_group_is_a_reason(result):
    found = herding_difference(herding_by_group(result, {"thinS001": False}), True, False)
    assert found.pvalue is None
    assert "True has fewer than two" in found.reason


def test_groups_by_stock_and_by_stock_period(result):
    by_stock = herding_by_group(result, {"thinS001": True, "thinS002": False, "busyS001": False, "?": True})
    assert by_stock["stock_periods"].to_dict() == {False: 16, True: 8}
    dated = {("2020Q1", "thinS001"): "a", ("2020Q2", "thinS001"): "b", ("2020Q2", "busyS001"): "b"}
    assert herding_by_group(result, dated)["mean_trades"].to_dict() == {"a": 4, "b": 17}
    assert herding_by_group(result, "year")["stock_periods"].to_dict() == {2020: 1200, 2021: 1200}


def test_a_stock_is_also_found_by_its_ticker():
    counts = simulate_trade_counts(rng=0)
    result = measure_herding(counts.assign(ticker="T" + counts["stock"]))
    assert herding_by_group(result, {"TS001": 1, "S002": 1})["stock_periods"].to_dict() == {1: 16}


def test_periods_come_in_time_order():
    counts = pd.DataFrame({"period": ["Q1 2025", "Q4 2024"], "stock": "A", "buys": 3, "sells": 1})
    assert list(herding_by_group(measure_herding(counts), "period").index) == ["Q4 2024", "Q1 2025"]


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("sector", "cannot group"),
        ({"?": 1}, "matches none"),
        (pd.Series([1, 2], ["A", "A"]), "more than once"),
    ],
)
def test_bad_groupings_are_refused(result, by, message):
    with pytest.raises(InputError, match=message):
        herding_by_group(result, by)


def test_intensity_classes_and_thresholds(result):
    assert herding_by_intensity(result)["mean_trades"].to_dict() == {"3-4": 4, "10-14": 12, "25+": 30}
    thresholds = herding_by_intensity(result, cumulative=True, edges=[12, 13])
    assert thresholds["stock_periods"].to_dict() == {"3+": 2400, "12+": 1600, "13+": 800}
    assert thresholds.loc["3+", "h2"] == pytest.approx(result.overall.h2)


def test_size_classes_hold_equal_shares_of_the_total():
    caps = pd.Series({"d": 10, "a": 40, "c": 19, "b": 21, "e": 10, "unknown": None})
    assert market_cap_groups(caps).to_dict() == {"a": 1, "b": 3, "c": 4, "d": 5, "e": 5}


def test_table_9_follows_from_table_6():
    found = compare_herding_measures(TABLE_6)
    assert (found.mean_gap, found.rank_correlation, found.rank_pvalue) == pytest.approx(
        (0.1054, 0.4857, 0.3287), abs=1e-4
    )
    # Table 6's rounding moves the coefficients, by well under their printed standard errors.
    assert found.coefficients["h2"] == pytest.approx(0.4815, abs=0.01)
    assert found.coefficients["mean_trades"] == pytest.approx(-0.0013, abs=1e-4)
    design = sm.add_constant(TABLE_6[["mean_trades", "h2", "stock_periods"]])
    peer = sm.OLS(TABLE_6["h2"] - TABLE_6["h1"], design).fit()
    assert list(found.coefficients.values()) == pytest.approx(list(peer.params))
    assert list(found.std_errors.values()) == pytest.approx(list(peer.bse))
    assert found.r_squared == pytest.approx(peer.rsquared)


def test_table_9_with_too_little_to_go_on():
    three = compare_herding_measures(TABLE_6.iloc[3:])
    assert (three.coefficients, three.reason) == (None, "the regression needs 5 groups")
    assert (three.rank_correlation, three.rank_pvalue) == pytest.approx((1, 1 / 3))
    assert "vary too little" in compare_herding_measures(TABLE_6.assign(stock_periods=100)).reason
