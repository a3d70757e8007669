"""Every public result shows itself, and the functions take what pandas users have."""

import dataclasses
import inspect
import pickle
from functools import cache

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from statsmodels.tsa.stattools import adfuller

from bubblewatch import batch
from bubblewatch.batch import Result, Results, simulators
from bubblewatch.batch.bubbles import results
from bubblewatch.batch.performance.frequency import frequency_name
from bubblewatch.batch.reproduction import reproduce
from bubblewatch.engine import InputError

DAYS = pd.bdate_range("2020-01-01", periods=150)
PRICES = pd.DataFrame(
    {
        "<b>up</b>": 100 + simulators.regime_switch(149, 0.6, 1.06, start=30, rng=1),
        "walk": 100 + simulators.random_walk(149, rng=2) + 0.2 * np.arange(150),
    },
    DAYS,
)
UP, WALK = (PRICES[name] for name in PRICES)
INPUTS = {"GctModel", "ReadOptions", "Simulation", "Summary"}


@cache
def examples():
    investors = batch.simulate_investors(60, 36, rng=1)
    gct = batch.gct_comparison(*investors, y="ret", z=["woman", "turnover"], entity="investor", time="month")
    data = batch.simulate_dependent_panel(8, 30, rng=1)
    panel = batch.panel_diagnostics(data, y="y", x="x1", entity="unit", time="period")
    trades = batch.infer_trades(batch.simulate_holdings(stocks=30, rng=1))
    herding = batch.measure_herding(trades.counts)
    groups = batch.herding_by_group(herding, "period")
    test, returns, law = batch.gsadf(UP), WALK.pct_change(), batch.Nig(40, -8, 0.02, 0.05)
    filed = pd.DataFrame({"period": ["2025Q1", "2025Q2"], "fund": "1", "cusip": "037833100"})
    return [
        *(test, test.infer("wild", draws=99), test.episodes()[0], batch.sup_k(UP.to_period("D"))),
        *(batch.sign_gsadf(UP.to_numpy()), batch.panel_gsadf(PRICES).infer(draws=19)),
        *(batch.bubble_tests(UP), batch.gsadf(PRICES), batch.bubble_tests(PRICES, names=["sup_df", "sup_b"])),
        *(batch.break_dates(UP), batch.break_dates(UP).chow, batch.break_dates(PRICES)),
        *(batch.bubble_dates(UP), batch.explosive_root(UP), batch.explosive_root(1 / UP)),
        *(batch.critical_values("sup_df", 50), batch.point_optimal(UP, 0.6, 1.06)),
        *(simulators.evans(30, rng=1), simulators.evans(30, paths=2, rng=1)),
        *(gct, gct.gct, gct.caltime, gct.caltime.portfolios["all"], gct.crossreg, gct.gct.ols),
        *(gct.gct.ols["alpha"], gct.gct.joint_tests["woman"], batch.CalTimePortfolio(0, reason="none")),
        *(panel, panel.dependence, panel.dependence.tests["cd"], panel.fixed_effects, panel.verdict),
        batch.fixed_effects(data, y="y", x=(), entity="unit", time="period"),
        *(trades, herding, herding.overall, batch.Filings13F(filed, [])),
        *(batch.compare_herding_measures(groups), batch.compare_herding_measures(groups.head(2))),
        batch.herding_difference(groups, *groups.index[:2]),
        *(batch.rank(PRICES), batch.riskiness(returns), batch.riskiness(-returns), law),
        *(batch.bootstrap_riskiness(returns, draws=100), batch.riskiness(PRICES.pct_change())),
        batch.ranking_experiment({"a": law, "b": batch.Nig(40, 0, 0.01, 0.05)}, draws=20),
        *reproduce("1.6", draws=20),
    ]


def test_every_exported_result_is_a_result():
    classes = [name for name in batch.__all__ if inspect.isclass(getattr(batch, name))]
    assert [
        name for name in classes if name not in INPUTS and not issubclass(getattr(batch, name), Result)
    ] == []


def test_every_result_shows_itself():
    for result in examples():
        kind = type(result).__name__
        frame, summary, html = result.to_frame(), result.summary(), result._repr_html_()
        assert isinstance(frame, pd.DataFrame) and len(frame.columns), kind
        assert str(summary).startswith(summary.title), kind
        assert summary.title in html and "<b>" not in html and "<script" not in html, kind
        figure = result.plot()
        assert isinstance(figure, go.Figure) and figure.data and "<b>" not in figure.to_json(), kind
        assert len(repr(result)) < 900 and "array(" not in repr(result), kind
        assert pickle.loads(pickle.dumps(frame)).equals(frame)


def test_frames_hold_the_results_own_figures():
    by_kind = {type(result): result for result in reversed(examples())}
    gct, test = by_kind[batch.GctRegression], by_kind[batch.BubbleTest]
    row = gct.to_frame().loc["turnover"]
    assert (row["std_error"], row["ols_std_error"]) == (
        gct.driscoll_kraay["turnover"].std_error,
        gct.ols["turnover"].std_error,
    )
    assert test.to_frame().loc[0, ["statistic", "pvalue"]].tolist() == [test.statistic, test.pvalue]
    tests = by_kind[batch.DependenceTests]
    assert tests.to_frame().loc["cd", "pvalue"] == tests.tests["cd"].pvalue
    assert gct.summary().tables[0].to_frame()["Estimate"][0] == gct.ols["alpha"].estimate


def test_a_statistic_simulates_nothing_and_a_repr_only_what_is_quick(monkeypatch):
    assert "pvalue=0.0005" in repr(batch.gsadf(UP)) and "0.0005" in batch.gsadf(UP)._repr_html_()
    monkeypatch.setattr(results, "null_distributions", lambda *_: pytest.fail("simulated"))
    assert batch.gsadf(PRICES).statistic["walk"] == batch.gsadf(WALK).statistic
    assert "pvalue" not in repr(batch.gsadf(simulators.random_walk(5000, rng=1)))


def test_a_frame_of_series_with_different_lives():
    frame = PRICES.assign(late=WALK.iloc[40:].drop(DAYS[70]), flat=1.0, text="x")
    found = batch.gsadf(y=frame, lags=1)
    assert isinstance(found, Results) and list(found) == ["<b>up</b>", "walk", "late"]
    assert found["late"].statistic == batch.gsadf(frame["late"].dropna(), 1).statistic
    with pytest.raises(KeyError, match="constant"):
        found["flat"]
    table = found.infer("wild", draws=99).to_frame()
    assert table.index.tolist() == list(frame) and table["method"].iloc[0] == "wild"
    assert "constant" in table.loc["flat", "reason"] and "flat" in repr(found)
    assert found.path.shape == (150, 3) and found.plot("late").data[0].x[0] == "2020-02-26"
    assert pickle.loads(pickle.dumps(found)).failures == found.failures
    with pytest.raises(InputError, match="lags must be"):
        batch.gsadf(frame, lags=-1)


def test_columns_of_two_levels_and_results_of_several_rows():
    frame = pd.concat({"Close": PRICES.assign(flat=1.0)}, axis=1)
    assert batch.gsadf(frame).to_frame().index.tolist() == list(frame)
    table = batch.break_dates(PRICES.assign(flat=1.0)).to_frame()
    assert (
        table.loc[("walk", "chow"), "position"] == batch.break_dates(WALK).chow.position and len(table) == 7
    )


def test_a_column_of_dates_becomes_the_index():
    assert batch.bubble_dates(UP.reset_index()).collapse == batch.bubble_dates(UP).collapse
    with pytest.raises(InputError, match="pivot"):
        batch.gsadf(PRICES.reset_index().melt("index"))


@pytest.mark.parametrize("kind", ["float64", "Float64", "double[pyarrow]"])
def test_missing_ends_are_no_gap(kind):
    returns = WALK.astype(kind).pct_change()
    assert batch.riskiness(returns) == batch.riskiness(returns.dropna())
    assert batch.gsadf(returns.cumsum()).statistic == batch.gsadf(returns.cumsum().dropna()).statistic
    with pytest.raises(InputError, match="position 5"):
        batch.riskiness(returns.mask(returns.index == DAYS[5]))


def test_positions_count_the_missing_start():
    padded = np.concatenate([[np.nan] * 3, UP, [np.nan]])
    chow = batch.break_dates(padded).chow
    assert chow.date == chow.position == batch.break_dates(UP).chow.position + 3
    assert batch.panel_gsadf(PRICES.shift(2)).statistic == batch.panel_gsadf(PRICES.iloc[:-2]).statistic


def test_a_result_does_not_follow_its_input():
    y = UP.to_numpy().copy()
    test, before = batch.explosive_root(y), y[-1]
    y[:] = 0
    assert test.plot().data[0].y[-1] == pytest.approx(before, rel=1e-3)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("seed", range(5))
def test_aic_chooses_as_statsmodels_does(seed):
    shocks = np.random.default_rng(seed).normal(size=203)
    y = np.cumsum(np.convolve(shocks, [1, 0.5, 0.3, 0.2], "valid"))
    assert batch.sup_adf(y, "aic", max_lags=8).lags == adfuller(y, 8, "c", "AIC")[2]


def test_infer_takes_a_method_and_its_options():
    test = batch.gsadf(WALK)
    plan = batch.Simulation(method="wild", draws=99, seed=3)
    assert test.infer("wild", draws=99, seed=3).simulation == plan
    assert test.infer(dataclasses.replace(plan, seed=0), seed=3).pvalue == test.infer(plan).pvalue
    with pytest.raises(InputError, match="monte-carlo, wild or sieve"):
        test.infer("tame")


def test_pandas_spellings_of_a_frequency():
    spelled = ["1D", "W", "ME", "1M", "MS", "QE", "YE", "months", "1m", "1ms", "2D"]
    expected = ["daily", "weekly", *["monthly"] * 3, "quarterly", "yearly", "monthly", "1m", "1ms", "2D"]
    assert list(map(frequency_name, spelled)) == expected
    assert batch.rank(PRICES, resample="1W").conventions.frequency == "weekly"


def test_a_chart_is_chosen_by_number_or_name():
    ranking = batch.rank(PRICES)
    assert ranking.plot("walk").data[0].y[-1] == pytest.approx(WALK.iloc[-1] / WALK.iloc[0], rel=1e-3)
    with pytest.raises(InputError, match=r"no chart 'wlak'.*'walk'"):
        ranking.plot("wlak")
