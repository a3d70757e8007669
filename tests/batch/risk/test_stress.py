"""Scenarios, horizons, what-ifs, weights and the morning report, from a file."""

import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bubblewatch.batch.risk import assess_risk, read_positions
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.risk.stress.requests import CRISES
from bubblewatch.schemas.books import Position
from tests.batch.risk.markets import QUANTILE, book_gains, volatility, walks

PRICES = walks("A B F EURUSD", days=700).set_axis(pd.bdate_range("2019-06-03", periods=700))
LAST = PRICES.iloc[-1]
FUND = [
    Position("A", 100, cost=50),
    Position("B", -2, currency="EUR"),
    Position("F", 1, multiplier=5, currency="EUR", cost=LAST["F"]),
    Position("EUR", 30, currency="EUR"),
    Position("USD", 100_000, currency="USD"),
]
WINDOW = "2020-01-10..2020-04-01"


def scenario(prices, positions, name, **more):
    study = assess_risk(prices, positions, scenarios=name, **more)
    return study.scenarios.iloc[0], study.scenario_positions.droplevel([0, 1])


def test_a_window_moves_todays_amounts_and_their_exchange_rates():
    ratio, rate = PRICES.loc["2020-04-01"] / PRICES.loc["2020-01-10"], LAST["EURUSD"]
    expected = {
        "A": 100 * LAST["A"] * (ratio["A"] - 1),
        "B": -2 * LAST["B"] * rate * (ratio["B"] * ratio["EURUSD"] - 1),
        "F": 5 * LAST["F"] * (ratio["F"] - 1) * rate * ratio["EURUSD"],  # only its profit is in euros
        "EUR": 30 * rate * (ratio["EURUSD"] - 1),
        "USD": 0,
    }
    found, positions = scenario(PRICES, FUND, WINDOW)
    assert positions["pnl"].to_dict() == approx(expected)
    assert (found.name[1], found["pnl"], found["stand_ins"]) == (WINDOW, approx(sum(expected.values())), ())


def test_a_spread_moves_by_its_change():
    prices = (PRICES[["A"]] - PRICES["A"].median()).round(6)
    change = prices.loc["2020-04-01", "A"] - prices.loc["2020-01-10", "A"]
    assert scenario(prices, {"A": 7}, WINDOW, levels=True)[0]["pnl"] == approx(7 * change)


@pytest.mark.parametrize(("name", "days"), [("worst-day", 1), ("worst-week", 7), ("worst-month", 30)])
def test_the_worst_window_is_the_worst_of_all(name, days):
    units = pd.Series({"A": 100, "B": -40})
    before = PRICES.asof(PRICES.index - pd.Timedelta(days=days)).set_axis(PRICES.index)
    profits = (PRICES / before - 1)[units.index] @ (units * LAST[units.index])
    found, _ = scenario(PRICES, units, name)
    assert (found["pnl"], found["end"]) == (approx(profits.min()), profits.idxmin().date())


def test_a_move_is_carried_by_regression_on_all_that_are_moved():
    prices = PRICES.assign(MIX=PRICES["A"] ** 1.5 / PRICES["B"] ** 0.5)
    for name, move in (
        ("A=-20%,b=+10%", 0.8**1.5 / 1.1**0.5 - 1),
        ("A=-20% alone", 0),
        ("MIX=-100% alone", -1),
    ):
        assert scenario(prices, {"MIX": 1}, name)[1]["move"]["MIX"] == approx(move)


def test_a_position_without_the_history_follows_its_likes_and_is_named():
    young = (PRICES["B"] ** 2)["2021":]
    prices = PRICES.assign(TWICE=young, INVERSE=1e4 / young**0.5, BILLS=100 + young / 1e9)
    held = [Position(name, 1) for name in ("A", "TWICE", "INVERSE", "BILLS")] + [
        Position("X", 1, file_price=50)
    ]
    fall = np.interp(np.arange(700), [180, 210], [1, 0.6])
    found, positions = scenario(prices.mul(fall, axis=0), held, WINDOW)
    true = 0.6 * PRICES.loc["2020-04-01", "B"] / PRICES.loc["2020-01-10", "B"]
    assert positions["move"]["TWICE"] == approx(true**2 - 1, abs=0.05) and positions["move"]["X"] < -0.3
    assert positions["move"]["INVERSE"] > 0.2 and abs(positions["move"]["BILLS"]) < 1e-3
    assert positions["stand_in"]["TWICE"].startswith("B") and "A" not in found["stand_ins"]
    assert found["stand_in_share"] == approx(positions["pnl"].drop("A").sum() / found["pnl"])


def test_with_no_history_a_known_crisis_follows_the_index_and_another_window_has_no_figure():
    study = assess_risk(
        PRICES[["A"]]["2021":], {"A": 1}, scenarios=["2020", WINDOW, "2030-01-01..2030-01-03"]
    )
    covid, *unknown = (row for _, row in study.scenarios.iterrows())
    assert covid["share"] == approx(CRISES["covid"].index_move) and covid["stand_in_share"] == 1
    assert all(np.isnan(it["pnl"]) and "run from 2021-01-01 to" in it["reason"] for it in unknown)


def test_the_crises_have_the_true_moves_of_the_index(data):
    rows = pd.read_parquet(data / "markets" / "indices.parquet").query("symbol == '^GSPC'")
    index = rows.set_index(pd.to_datetime(rows["date"]))["close"]
    for it in (it for it in CRISES.values() if str(it.end) < "2022-09"):
        assert index[str(it.end)] / index[str(it.start)] - 1 == approx(it.index_move, abs=1e-4)


def test_stand_ins_for_real_shares_come_near_their_true_loss(data):
    prices = pd.read_csv(data / "panels" / "stocks20_daily.csv", index_col=0, parse_dates=True)["2020":]
    units, hidden = 1 / prices.iloc[-1], prices.copy()
    hidden.loc[:"2020", hidden.columns[::2]] = np.nan
    true, guessed = (scenario(it, units, "covid", adjusted=True)[0] for it in (prices, hidden))
    assert len(guessed["stand_ins"]) == 10 and guessed["share"] == approx(true["share"], abs=0.04)


@pytest.mark.parametrize(
    ("asked", "complaint"),
    [
        ({"scenarios": "covd"}, "did you mean covid"),
        ({"scenarios": "A=-0.2"}, "a percentage"),
        ({"scenarios": "A=-120%"}, "between -100%"),
        ({"scenarios": "EURUS=-2%"}, "did you mean EURUSD"),
        ({"scenarios": "2020-03-23..2020-02-19"}, "must end later"),
        ({"scenarios": "2020-02-30..2020-03-23"}, "two dates"),
        ({"horizon": 0}, "from 1 to 60"),
        ({"what_if": "A=lots"}, "a symbol and a quantity"),
        ({"what_if": "F=-50%"}, "holds no F"),
        ({"what_if": "GONE=5"}, "GONE cannot be traded"),
        ({"what_if": "A301220P00100000=5"}, "Give its price"),
        ({"nav": 5}, "only with a file of weights"),
        ({"book": "Other"}, "no book named 'Other'"),
    ],
)
def test_a_bad_question_names_its_fault(asked, complaint):
    with pytest.raises(InputError, match=complaint):
        assess_risk(PRICES[-60:], {"A": 1}, **asked)


def test_a_horizon_sums_the_variances_of_its_bars_and_leaves_limits_on_one():
    units, prices = pd.Series({"A": 100, "B": 40}), PRICES.assign(B=PRICES["A"].shift().bfill())
    values = units * prices.iloc[-1][units.index]
    gains = book_gains(prices, values)
    now, usual = volatility(gains) ** 2, (gains**2).mean()
    echo = (gains * gains.shift()).sum() / (gains**2).sum()
    variance = sum(usual + 0.97**k * (now - usual) for k in range(10)) * (1 + 1.8 * echo)
    study = assess_risk(prices, units, horizon=10, limits={"max_value_at_risk": 1e6})
    book = study.books["book"]
    assert echo > 0.2 and book.value_at_risk == approx(QUANTILE * variance**0.5)
    assert study.positions["expected_shortfall"].sum() == approx(book.expected_shortfall)
    assert book.limits[0].figure == approx(QUANTILE * now**0.5)
    profits = (prices.pct_change()[units.index] @ values).rolling(10).sum()
    assert study.record("book")["loss"].to_numpy()[-2:] == approx(-profits.to_numpy()[[-11, -1]])
    assert (study.series["volatility"] / assess_risk(prices).series["volatility"]).between(2.7, 3.9).all()


def test_a_trade_gives_the_figures_of_the_book_that_it_leaves():
    limits = {"max_gross_exposure": 1e9, "max_day_loss": 1e9}
    study = assess_risk(PRICES, FUND, what_if={"a": "-50%", "B": 2, "F": 1}, limits=limits, scenarios=WINDOW)
    compared, cash = study.what_if["book"], 100_000 + 50 * LAST["A"] - 2 * LAST["B"] * LAST["EURUSD"]
    left = [Position("A", 50), FUND[2].amended(quantity=2), FUND[3], FUND[4].amended(quantity=cash)]
    direct = assess_risk(PRICES, left, scenarios=WINDOW)
    for name in ("nav", "value_at_risk", "gross_exposure"):
        assert getattr(compared.after, name) == approx(getattr(direct.books["book"], name))
    assert compared.scenarios_after[0].pnl == approx(direct.scenarios["pnl"].iloc[0])
    assert (compared.after.nav, compared.after.day_pnl) == approx(
        (compared.before.nav, compared.before.day_pnl)
    )
    assert study.books == assess_risk(PRICES, FUND, limits=limits).books


def test_cash_is_paid_in_or_taken_out():
    compared = assess_risk(PRICES[-60:], FUND, what_if="USD=-1,000", scenarios=[]).what_if["book"]
    assert compared.after.nav == approx(compared.before.nav - 1000)


def test_a_put_that_is_bought_lowers_the_risk():
    put = f"A220617P{round(LAST['A']) * 1000:08d}=1@6.5"
    compared = assess_risk(PRICES, {"A": 100}, what_if=put).what_if["book"]
    assert compared.after.value_at_risk < 0.7 * compared.before.value_at_risk
    assert [it.after for it in compared.trades] == approx([1, -650])


@pytest.mark.parametrize(
    "text",
    [
        "symbol,weight\nA,0.6\nB,-0.1\nCASH,0.2\n",
        "Ticker,Target %\nA,60\nB,-10\n",
        "Model\n\nSymbol;Allocation\nA;60,0%\nB;-10,0%\nTotal;50,0%\n",
        "Symbol,Weight,Market Value\nA,60,600\nB,-10,-100\n",
    ],
)
def test_weights_are_sized_and_the_rest_is_cash(text):
    weights = read_positions(io.BytesIO(text.encode()))
    study = assess_risk(PRICES[-60:], weights.to_frame(), nav=5000, scenarios=[])
    assert study.positions["value"]["book"][["A", "B"]].tolist() == approx([3000, -500])
    compared = assess_risk(PRICES[-60:], FUND, what_if=weights, scenarios=[]).what_if["book"]
    assert (study.books["book"].nav, compared.after.nav) == approx((5000, compared.before.nav))


def test_the_command_reports_every_position_and_fails_on_a_breach(cli, tmp_path):
    names = [f"S{number}" for number in range(35)]
    walks(" ".join(names), days=80).rename_axis("date").to_csv(prices := tmp_path / "prices.csv")
    (held := tmp_path / "held.csv").write_text("symbol,quantity\n" + "".join(f"{it},1\n" for it in names))
    (other := tmp_path / "other.csv").write_text("symbol,weight\nS1,10%\n")
    (config := tmp_path / "c.toml").write_text("[[books.limits]]\nmax_gross_exposure = 1000\n")
    command = ("risk", prices, "--positions", held, "--config", config, "--fail-on-breach")
    done = cli(*command, "--report", tmp_path / "r.html")
    assert done.code == 1 and "breaches its limit of 1,000 USD" in done.err
    headings = [
        "Breaches",
        "Net asset value",
        "Risk",
        "Scenarios",
        "Largest",
        "Held in episodes",
        "All positions",
    ]
    for text in (done.out.replace("\n", "\n<h2>"), (tmp_path / "r.html").read_text()):
        assert (places := [text.index(f"<h2>{it}", 20) for it in headings]) == sorted(places)
    assert all(f"\n{it} " in done.out.partition("All positions")[2].partition("More on")[0] for it in names)
    done = cli(*command, "--what-if", other, "--scenario", "S0=-20%", "--json")
    [book] = done.json["books"]
    assert done.code == 0 and [it["name"] for it in book["scenarios"]] == ["S0=-20%"]
    assert book["limits"][0]["breached"] and not book["what_if"]["after"]["limits"][0]["breached"]
    assert (
        "needs quantities"
        in cli("watch", prices, "--positions", other, "--port", "0", "--data-dir", tmp_path / "d").err
    )


def test_limits_that_are_not_watched_fail_a_script_and_head_the_report(cli, tmp_path):
    walks("A B", days=60).to_csv(prices := tmp_path / "prices.csv", index_label="date")
    (held := tmp_path / "held.csv").write_text("book,symbol,quantity\nHedge,A,1\nLost,GONE,1\n")
    (config := tmp_path / "c.toml").write_text(
        "".join(f'[[books.limits]]\nmatch = "{it}"\nmax_gross_exposure = 1000\n' for it in ("hedge", "Lost"))
    )
    command = ("risk", prices, "--positions", held, "--config", config, "--fail-on-breach", "--book")
    done = cli(*command, "Hedge")
    assert done.code == 1 and "Book Hedge has no limits" in done.err
    assert "1 limit not checked, day unknown, net asset value unknown, leaving out 1 position" in (
        cli(*command, "Lost").out
    )


def test_weights_that_mix_percentages_and_shares_of_one_are_refused():
    with pytest.raises(InputError, match=r"mixes percentages with '0\.2'"):
        read_positions(io.BytesIO(b"symbol,weight\nA,30%\nB,0.2\n"))
