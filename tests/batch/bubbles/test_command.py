import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch.bubbles import gsadf
from bubblewatch.batch.bubbles.simulators import random_walk, regime_switch
from bubblewatch.batch.bubbles.specification import TEST_NAMES
from bubblewatch.batch.bubbles.study.deflation import deflate

DAYS = pd.date_range("2020-01-01", periods=200, name="date")
BUBBLE = 100 + regime_switch(199, 0.7, 1.05, start=40, rng=1)
WALK = 100 + random_walk(199, rng=2)


@pytest.fixture
def write(tmp_path):
    def write(columns, index=DAYS, name="prices.csv"):
        pd.DataFrame(columns, index=index).to_csv(tmp_path / name)
        return tmp_path / name

    return write


def test_json_has_the_promised_keys(cli, write):
    path = write({"close": BUBBLE})
    (series,) = cli("test", path, "--json", "--lags", 1, "--paths").json["series"]
    assert (series["observations"], series["first"], series["last"]) == (
        200,
        "2020-01-01T00:00:00Z",
        "2020-07-18T00:00:00Z",
    )
    assert series["last_price"] == pytest.approx(BUBBLE[-1])
    assert tuple(series["tests"]) == TEST_NAMES
    result = series["tests"]["gsadf"]
    assert result["statistic"] == pytest.approx(gsadf(np.log(BUBBLE), 1).statistic)
    assert (result["pvalue"], result["direction"], result["verdict"]) == (1 / 2000, "up", "explosive rise")
    assert len(result["path"]) == len(result["boundary"]) == len(series["dates"]) == 200
    assert series["episodes"][-1]["ongoing"]
    (levels,) = cli("test", path, "--json", "--levels", "--test", "gsadf").json["series"]
    assert levels["tests"]["gsadf"]["statistic"] == pytest.approx(gsadf(BUBBLE).statistic)


def test_real_nasdaq_gives_the_verdicts_of_table_1_10(cli, data):
    sample = ["--start", "1973-02", "--end", "2000-03", "--resample", "monthly"]
    outcome = cli(
        "test", data / "prices/NASDAQCOM.csv", *sample, "--deflate", data / "prices/CPIAUCSL.csv", "--json"
    )
    (series,) = outcome.json["series"]
    tests = series["tests"]
    assert series["observations"] == 326
    assert [round(tests[name]["statistic"], 2) for name in ("sup_dfc", "sup_bt", "sup_b")] == [
        3.62,
        5.28,
        3.13,
    ]
    assert round(tests["sup_k"]["statistic"], 1) == 18.1
    verdicts = [tests[name]["rejects"] for name in ("sup_adf", "sup_dfc", "sup_bt", "sup_k", "sup_b")]
    assert verdicts == [True, True, True, False, False]


def test_flat_gold_prices_get_the_wild_bootstrap(cli, data):
    (series,) = cli("test", data / "prices/gold_monthly.csv", "--draws", 199, "--json").json["series"]
    assert all(result["method"] == "wild" and result["pvalue"] > 0 for result in series["tests"].values())
    assert "repeat the one before" in series["notes"][0]
    assert all(episode["start"] > "1960" for episode in series["episodes"])


def test_columns_of_the_same_file_deflate_and_give_dividends(cli, data):
    command = ["test", data / "prices/shiller_sp500.csv", "--column", "SP500", "--start", "1990", "--json"]
    command += ["--deflate-column", "Consumer Price Index", "--dividends-column", "Dividend"]
    (series,) = cli(*command, "--end", "2009").json["series"]
    assert series["observations"] == series["dividends"]["observations"] == 240
    (later,) = cli(*command, "--missing", "0.0").json["series"]
    assert later["last"].startswith("2023-09") and later["dividends"]["last"].startswith("2023-06")


def test_dividends_decide_whether_fundamentals_explain_it(cli, write):
    prices = write({"close": BUBBLE})
    assert "sign of a bubble" in cli("test", prices, "--dividends", write({"close": WALK}, name="d.csv")).out
    assert "fundamentals may explain" in cli("test", prices, "--dividends", prices).out


def test_one_bad_series_does_not_sink_the_others(cli, write):
    path = write({"AAA": BUBBLE, "BBB": np.where(np.arange(200) == 30, -1, WALK), "CCC": 5.0, "DDD": WALK})
    outcome = cli("test", path, "--json", "--panel", "--draws", 199)
    result = outcome.json
    assert [series["symbol"] for series in result["series"]] == result["panel"]["symbols"] == ["AAA", "DDD"]
    assert result["panel"]["method"] == "sieve"
    assert [failure["symbol"] for failure in result["failures"]] == ["BBB", "CCC"]
    assert "-1 at 2020-01-31 (line 32" in outcome.err and "constant" in outcome.err
    assert result["series"][1]["verdict"].startswith("No evidence of a bubble")


def test_cutting_at_the_peak_says_that_it_biases(cli, write):
    burst = np.concatenate([BUBBLE[:180], WALK[180:]])
    (series,) = cli("test", write({"close": burst}), "--to-peak", "--json").json["series"]
    assert series["observations"] == 180 and "biases" in series["notes"][0]


def test_resampling_keeps_each_last_observation_and_its_date(cli, write):
    (series,) = cli("test", write({"close": WALK}), "--resample", "weekly", "--json").json["series"]
    assert (series["observations"], series["first"][:10], series["last"][:10]) == (
        29,
        "2020-01-05",
        "2020-07-18",
    )


def test_a_monthly_index_is_matched_to_months_and_interpolated_to_days():
    index = pd.Series([100.0, 131, 160], pd.date_range("2020-01-01", periods=3, freq="MS", tz="UTC"))
    monthly = pd.Series(1.0, pd.date_range("2019-12-31", periods=5, freq="ME", tz="UTC"))
    np.testing.assert_allclose(deflate(monthly, index), 160 / index)
    real = deflate(pd.Series(1.0, DAYS.tz_localize("UTC")), index)
    assert real["2020-01-11"] == pytest.approx(160 / 110) and real.index[-1] == pd.Timestamp(
        "2020-03-31", tz="UTC"
    )


def test_a_file_without_dates(cli, write):
    path = write({"close": WALK})
    (series,) = cli("test", path, "--date-column", "none", "--column", "close", "--end", 99, "--json").json[
        "series"
    ]
    assert series["last"] == 99


def test_the_report_draws_episodes_and_keeps_symbols_as_text(cli, write, tmp_path):
    outcome = cli(
        "test",
        write({"<b>x</b>": BUBBLE, "[red]y": WALK}),
        "--panel",
        "--draws",
        99,
        "--report",
        tmp_path / "r.html",
    )
    page = (tmp_path / "r.html").read_text()
    assert "<b>x</b>: 200 observations" in outcome.out and "[red]y" in outcome.out
    assert "&lt;b&gt;x&lt;/b&gt;" in page and "<b>x</b>" not in page
    assert page.count("<div data-figure=") == 5 and "#b55c00" in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--start", "03/04/2020"], "--start must be a date"),
        (["--end", "2020-13"], "--end must be a date"),
        (["--start", "2021", "--end", "2020"], "is after"),
        (["--start", "2030"], "runs from 2020-01-01 to 2020-07-18"),
        (["--resample", "monthly"], "at least 20 observations, and there are 7"),
        (["--resample", "fortnightly"], "--resample must be"),
        (["--lags", "-1"], "lags must be"),
        (["--test", "adf"], "no test 'adf'"),
        (["--trim", "0.5"], "trim must be"),
        (["--min-duration", "0"], "minimum duration"),
        (["--panel"], "at least two series"),
    ],
)
def test_bad_options_exit_with_their_cause(cli, write, options, message):
    outcome = cli("test", write({"close": WALK}), *options)
    assert outcome.code == 2 and message in outcome.err and not outcome.out


def test_a_steady_trend_is_not_called_a_bubble(cli, write):
    path = write({"close": WALK + 0.5 * np.arange(200)})
    (series,) = cli("test", path, "--levels", "--json").json["series"]
    assert series["tests"]["sup_dfc"]["rejects"]
    assert series["verdict"].startswith("A rise that steady drift may explain")
    assert "No evidence of a bubble" in cli("test", path, "--levels", "--detrend").out


def test_the_timezone_moves_times_but_not_plain_dates(cli, write):
    options = ["--timezone", "America/New_York", "--start", "2020-01-02", "--test", "sup_df", "--json"]
    assert cli("test", write({"close": WALK}), *options).json["series"][0]["first"] == "2020-01-02T00:00:00Z"
    hourly = write({"close": WALK}, pd.date_range("2020-01-01", periods=200, freq="h", name="time"))
    assert cli("test", hourly, *options).json["series"][0]["first"] == "2020-01-02T05:00:00Z"
