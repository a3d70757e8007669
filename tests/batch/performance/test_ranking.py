import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from bubblewatch.batch.performance import rank, ratios
from bubblewatch.engine.errors import InputError

MONTHS = pd.date_range("2015-01-31", periods=60, freq="ME")
FUNDS = pd.DataFrame(np.random.default_rng(5).normal(0.012, 0.03, (60, 3)), MONTHS, ["a", "b", "c"])


def from_the_formulas(r):
    index = 1 / optimize.brentq(lambda a: np.mean(np.exp(-a * r)) - 1, 1e-3, 1e3, xtol=1e-13)
    downside = math.sqrt(sum(x * x for x in r if x < 0) / len(r))
    wealth = [1, *np.cumprod(1 + r)]
    drawdown = max(1 - low / high for n, high in enumerate(wealth) for low in wealth[n:])
    at_risk = -min(x for x in r if np.mean(r <= x) >= 0.05)
    sharpe = r.mean() / r.std(ddof=1)
    return {
        "as_index": index,
        "epm": r.mean() / index,
        "sharpe": sharpe,
        "epm_normal": 2 * sharpe**2,
        "skewness": stats.skew(r),
        "kurtosis": stats.kurtosis(r, fisher=False),
        "sortino": r.mean() / downside,
        "upside_potential": r[r > 0].sum() / len(r) / downside,
        "calmar": r.mean() / drawdown,
        "excess_return_on_var": r.mean() / at_risk,
        "required_capital": math.log(100) * index,
    }


def means(data=FUNDS, **settings):
    return rank(data, **settings).to_frame()["mean"].sort_index().to_numpy()


def test_edhec_against_the_formulas(cli, data):
    path = data / "panels/edhec.csv"
    document, frame = cli("rank", path, "--returns", "--json").json, pd.read_csv(path, index_col=0)
    assert (document["frequency"], document["units"], len(document["series"])) == ("monthly", "decimal", 13)
    for entry in document["series"]:
        expected = from_the_formulas(frame[entry["symbol"]].to_numpy())
        assert {name: entry[name] for name in expected} == pytest.approx(expected)
    found = pd.DataFrame(document["series"])
    assert [ranks["epm"] for ranks in found.ranks] == list(range(1, 14))
    assert [ranks["kurtosis"] for ranks in found.ranks] == found["kurtosis"].rank().tolist()
    assert document["kendall_tau"]["sharpe"]["epm"] == pytest.approx(
        stats.kendalltau(found.sharpe, found.epm)[0]
    )


def test_price_files(cli, data):
    path = data / "panels/sp500_index_daily.csv"
    closes = pd.read_csv(path, index_col=0, parse_dates=True).SP500["2000":"2010"].resample("ME").last()
    document = cli("rank", path, "--resample", "monthly", "--start", 2000, "--end", "2010-12", "--json").json
    assert document["series"][0]["mean"] == pytest.approx(closes.pct_change().mean())
    assert cli("rank", data / "prices/BTC-USD.csv", "--json").json["periods_per_year"] == 365
    assert cli("rank", data / "prices/GME_2019_2021.csv", "--json").json["periods_per_year"] == 252
    oil = cli("rank", data / "prices/wti_daily.csv")
    assert oil.code == 2
    assert "the price on line 8645 is -36.98" in oil.err
    assert "give --returns" in cli("rank", data / "panels/edhec.csv").err


def test_french_is_in_per_cent_and_supplies_the_rate(cli, data):
    path = data / "panels/F-F_Research_Data_Factors.CSV"
    factors = pd.read_csv(path, skiprows=3, nrows=1147, index_col=0)
    document = cli("rank", path, "--returns", "--risk-free-column", "rf", "--json").json
    assert (document["units"], len(document["series"])) == ("percent", 3)
    for entry in document["series"]:
        assert entry["mean"] == pytest.approx((factors[entry["symbol"]] - factors.RF).mean())
    edhec = data / "panels/edhec.csv"
    arguments = ("rank", edhec, "--returns", "--risk-free-file", path, "--risk-free-column", "RF", "--json")
    assert "--risk-free-quote" in cli(*arguments).err
    best = cli(*arguments, "--risk-free-quote", "period-percent").json["series"][0]
    rate = factors.RF.loc[199701:200908].mean() / 100
    assert best["mean"] == pytest.approx(pd.read_csv(edhec)[best["symbol"]].mean() - rate)


def test_the_var_example_of_section_3_2_3():
    assert ratios.value_at_risk(np.array([-3, -1] + [4] * 18), 0.9) == 1
    assert ratios.value_at_risk(np.array([-2, -2] + [4] * 18), 0.9) == 2


def test_foster_and_harts_own_example():
    assert ratios.foster_hart(np.array([120.0, -100.0])) == pytest.approx(600)
    assert ratios.foster_hart(np.array([-1.0] + [1.0] * 500)) == 1


def test_units_change_the_unit_and_nothing_else():
    decimal, percent = (rank(FUNDS * scale, returns=True, risk_free=0.03) for scale in (1, 100))
    assert (decimal.conventions.units, percent.conventions.units) == ("decimal", "percent")
    unitless = ["epm", "sharpe", "calmar", "foster_hart", "max_drawdown"]
    pd.testing.assert_frame_equal(decimal.to_frame()[unitless], percent.to_frame()[unitless])
    np.testing.assert_allclose(percent.to_frame().as_index, 100 * decimal.to_frame().as_index)


def test_risk_free_rates():
    expected = FUNDS.mean().to_numpy() - (1.03 ** (1 / 12) - 1)
    np.testing.assert_allclose(means(returns=True, risk_free=0.03), expected)
    np.testing.assert_allclose(
        means(FUNDS.to_numpy(), returns=True, risk_free=0.03, periods_per_year=12), expected
    )
    # A yield counts from the period after it is quoted: a jump in the last month is never earned.
    yields = pd.Series(3.0, pd.bdate_range("2014", "2020"))
    yields["2019-12":] = 50
    np.testing.assert_allclose(
        means(returns=True, risk_free=yields, risk_free_quote="yearly-percent"), expected
    )
    short = rank(FUNDS, returns=True, risk_free=yields[:"2016-12"], risk_free_quote="yearly-percent")
    assert short.series[0].observations == 25
    assert "35 returns that have no risk-free rate" in short.notes[0]
    with pytest.raises(InputError, match="daily and the others monthly"):
        rank(FUNDS, returns=True, risk_free=yields, risk_free_quote="period-percent")


def test_prices_and_their_returns_agree_also_when_resampled():
    prices = pd.concat(
        [pd.DataFrame(1.0, [pd.Timestamp("2014-12-31")], FUNDS.columns), (1 + FUNDS).cumprod()]
    )
    for resample in (None, "quarterly"):
        np.testing.assert_allclose(means(prices, resample=resample), means(returns=True, resample=resample))


def test_undefined_figures_have_reasons_and_bad_series_do_not_sink_the_rest():
    data = {
        "good": FUNDS.a,
        "levered": 3 * FUNDS.a,
        "loser": -FUNDS.a,
        "winner": FUNDS.a.abs(),
        "flat": 0 * FUNDS.a + 0.01,
        "short": FUNDS.a[:2],
        "yearly": FUNDS.a[::12],
    }
    ranking = rank(data, returns=True)
    found = {entry.symbol: entry for entry in ranking.series}
    assert list(ranking.failures) == ["short", "yearly"]
    assert [found[name].ranks["epm"] for name in found] == [1, 1, 3, None, None]
    assert (found["loser"].measures.epm, found["loser"].measures.as_index) == (0, None)
    assert found["loser"].measures.sharpe < 0
    for entry in ranking.series:
        figures = vars(entry.measures)
        assert {name for name in figures if figures[name] is None} == set(entry.measures.reasons)
        assert all(entry.measures.reasons.values())


def test_the_page_keeps_names_as_text_and_the_bootstrap_is_seeded(cli, tmp_path):
    FUNDS.set_axis(["<script>x</script>", "[bold]b", "NA"], axis=1).to_csv(tmp_path / "funds.csv")
    arguments = ("rank", tmp_path / "funds.csv", "--returns", "--bootstrap", 100, "--risk-free", "2%")
    shown = cli(*arguments, "--report", tmp_path / "rank.html")
    assert all(text in shown.out for text in ("[bold]b", "2% a year", "monthly", "Bootstrap intervals"))
    assert "<script>x" not in (tmp_path / "rank.html").read_text()
    assert cli(*arguments).out == shown.out != cli(*arguments, "--seed", 1).out


@pytest.mark.parametrize(
    "flags",
    [
        "--risk-free 2",
        "--risk-free two",
        "--risk-free nan",
        "--risk-free 1% --risk-free-column a",
        "--risk-free-column z",
        "--units bp",
        "--resample weekly",
        "--var-level 95",
        "--bootstrap 5",
        "--bootstrap 100 --seed -1",
        "--block-length 3",
        "--start 03/04/2016",
        "--start 2030",
        "--periods-per-year 0",
    ],
)
def test_bad_flags(cli, tmp_path, flags):
    FUNDS.to_csv(tmp_path / "funds.csv")
    outcome = cli("rank", tmp_path / "funds.csv", "--returns", *flags.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert outcome.err.splitlines()[-1].startswith("error: ")
