import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bubblewatch.batch.risk import assess_risk
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.risk.books.market import bar_periods
from bubblewatch.schemas.books import Position
from tests.batch.risk.markets import QUANTILE, SHORTFALL, as_index, book_gains, volatility, walks

approx = pytest.approx


def book_of(prices, positions, **options):
    [book] = assess_risk(prices, positions, **options).books.values()
    return book


def by_symbol(book, figure):
    return pd.Series({it.symbol: getattr(it, figure) for it in book.positions}).sort_index()


def test_a_book_equals_plain_pandas():
    prices = walks("A B C", drift=0.002).assign(USDJPY=walks("X", seed=1, drift=0)["X"])
    held = [
        Position("A", np.float64(100), cost=90),
        Position("B", -2, multiplier=10),
        Position("C", 5000, currency="JPY"),
    ]
    book = book_of(prices, held)

    dollars = prices.assign(C=prices["C"] / prices["USDJPY"])
    units = pd.Series({"A": 100, "B": -20, "C": 5000})
    worth = dollars[units.index] * units
    values = worth.iloc[-1]
    gains, total = book_gains(dollars, values), worth.sum(axis=1)
    assert (book.currency, book.observations, book.unmeasured, book.allowance) == ("USD", 250, (), 0)
    assert (book.value, book.net_exposure, book.gross_exposure) == approx(
        (values.sum(), values.sum(), values.abs().sum())
    )
    assert book.pnl == approx(total.diff().iloc[-1])
    assert book.unrealised_pnl == approx(100 * (prices["A"].iloc[-1] - 90))
    assert book.drawdown == approx(total.tail(251).max() - total.iloc[-1])
    assert book.volatility == approx(volatility(gains))
    assert (book.value_at_risk, book.expected_shortfall) == approx(
        (QUANTILE * book.volatility, SHORTFALL * book.volatility)
    )
    index = as_index(gains)
    assert (book.as_index, book.epm, book.required_capital) == approx(
        (index, gains.mean() / index, np.log(100) * index)
    )

    # A contribution is the figure's growth with that position's size.
    for symbol in values.index:
        grown = book_gains(dollars, values * np.where(values.index == symbol, 1 + 1e-6, 1))
        growth = QUANTILE * (volatility(grown) - volatility(gains)), as_index(grown) - index
        found = [by_symbol(book, name)[symbol] for name in ("value_at_risk", "as_index")]
        assert found == approx(1e6 * np.array(growth), rel=1e-3)


@settings(max_examples=10)
@given(st.lists(st.integers(-1000, 1000).filter(bool), min_size=3, max_size=3), st.integers(0, 99))
def test_contributions_sum_to_the_total_on_any_calendars(quantities, seed):
    prices = walks(days=150, seed=seed)
    prices = prices.mask(np.random.default_rng(seed).random(prices.shape) < 0.05)
    book = book_of(prices, dict(zip("ABC", quantities, strict=True)), risk_free_rate=0.03)
    for figure in (
        "value",
        "pnl",
        "value_at_risk",
        "expected_shortfall",
        *["as_index"] * bool(book.as_index),
    ):
        assert by_symbol(book, figure).sum() == approx(getattr(book, figure))


def test_holidays_invent_no_returns():
    prices = walks("A", days=240).assign(B=lambda frame: frame["A"])
    prices.iloc[3::20, 0] = prices.iloc[9::20, 1] = np.nan
    assert book_of(prices, {"A": 100, "B": -100}).value_at_risk == approx(0, abs=1e-9)
    book = book_of(prices, {"A": 100, "B": 50})
    assert book.observations == len(prices.dropna()) - 1
    assert book.volatility == approx(volatility(book_gains(prices, by_symbol(book, "value"))))


def test_a_book_with_no_complete_bar_carries_prices_and_says_so():
    prices = walks("A B C D E", days=200)
    for column in range(5):
        prices.iloc[1 + column :: 5, column] = np.nan
    book = book_of(prices, dict.fromkeys(prices, 10))
    assert book.volatility == approx(volatility(book_gains(prices.ffill(), by_symbol(book, "value"))))
    assert "In 199 of the 200 bars some position has no close" in book.notes[0]


def test_days_align_by_their_local_date():
    def periods(times, zone, bar="1d"):
        ts = pd.to_datetime(times, utc=True).as_unit("ms").asi8
        return pd.to_datetime(bar_periods(ts, bar, zone), unit="ms").strftime("%m-%d").tolist()

    assert periods(["2024-01-08 23:00", "2024-07-08 23:00"], "Australia/Sydney") == ["01-09", "07-09"]
    assert periods(["2024-01-10 00:30", "2024-07-09 00:00"], "America/New_York") == ["01-09", "07-09"]
    assert periods(["2024-02-29", "2024-03-28"], "UTC", "1mo") == ["02-01", "03-01"]


def test_what_cannot_be_measured_is_named_with_its_size_and_is_not_zero_risk():
    prices = walks("A STALE NEW FOREIGN")
    prices.iloc[-30:, 1] = prices.iloc[:-8, 2] = np.nan
    held = [
        *(Position(name, 10) for name in ("A", "STALE", "NEW", "ABSENT")),
        Position("FOREIGN", 7, currency="EUR"),
    ]
    book, alone = book_of(prices, held), book_of(prices, {"A": 10})
    left_out = {it.symbol: it for it in book.unmeasured}
    assert {name: (it.problem, it.quantity, it.value_at_risk) for name, it in left_out.items()} == {
        "STALE": ("stale", 10, None),
        "NEW": ("short_history", 10, None),
        "ABSENT": ("no_price", 10, None),
        "FOREIGN": ("no_rate", 7, None),
    }
    assert (book.value_at_risk, book.observations) == (alone.value_at_risk, 250)
    stale, new = left_out["STALE"], left_out["NEW"]
    assert stale.allowance == approx(
        QUANTILE * volatility(book_gains(prices, pd.Series({"STALE": stale.value})))
    )
    assert new.allowance == approx(
        new.value * max(stale.allowance / stale.value, alone.value_at_risk / alone.value)
    )
    assert book.unmeasured_exposure == approx(stale.value + new.value)
    assert book.value == approx(alone.value + book.unmeasured_exposure)

    nothing = book_of(prices, {"ABSENT": 1})
    assert (nothing.value, nothing.gross_exposure, nothing.value_at_risk, nothing.allowance) == (None,) * 4
    assert book_of(prices, {"STALE": 1}).unmeasured[0].problem == "stale"


def test_a_price_that_is_only_repeated_is_named():
    prices = walks("A B", days=100)
    prices.iloc[-30:, 1] = 50.0
    assert book_of(prices, {"A": 1, "B": 30}).notes[0].endswith("little or no risk: B (worth 1,500).")


def test_a_stale_rate_is_named():
    prices = walks("A EURUSD")
    prices.iloc[-20:, 1] = np.nan
    [position] = book_of(prices, [Position("A", 1, currency="EUR")], currency="USD").unmeasured
    assert position.reason.startswith("the rate EURUSD is stale")


@pytest.mark.parametrize(
    ("currency", "columns", "options", "rate"),
    [
        ("EUR", {"EUR/USD": 1.25}, {"currency": "USD"}, 1.25),
        ("JPY", {"JPY=X": 125}, {"currency": "USD"}, 0.008),
        ("GBX", {"GBPUSD=X": 1.5, "EURUSD": 1.2}, {"currency": "EUR"}, 0.0125),
        ("CHF", {"DEXSZUS": 0.8}, {"currency": "USD", "rates": {"CHF": "1/DEXSZUS"}}, 1.25),
        ("GBX", {}, {}, 0.01),
        ("EUR", {}, {}, 1),
    ],
)
def test_currencies_convert_by_a_watched_rate(currency, columns, options, rate):
    prices = walks("A", days=60).assign(**columns)
    book = book_of(prices, [Position("A", 3, currency=currency)], **options)
    assert book.value == approx(3 * prices["A"].iloc[-1] * rate)


def test_cash_has_only_the_risk_of_its_currency():
    prices = walks("EURUSD", days=100) / 100
    book = book_of(prices, [Position("USD", 500), Position("EUR", 1000, currency="EUR")])
    euros = book_of(prices, {"eurusd": 1000})
    assert (book.value, book.gross_exposure) == approx((euros.value + 500, euros.value))
    assert book.value_at_risk == approx(euros.value_at_risk)
    assert book_of(prices, {"USD": 500}).value_at_risk == 0


@pytest.mark.parametrize(
    "cash",
    [
        Position("USD", 1e6),
        Position("usd", 1e6),
        Position("USD", 1e6, currency="USD"),
        Position("A", 1e6, kind="cash"),
    ],
)
def test_cash_is_never_priced_as_a_ticker_of_its_name(cash):
    book = book_of(walks("A USD", days=60), [cash])
    assert (book.value, book.gross_exposure, book.value_at_risk) == (1e6, 0, 0)


def test_the_ticker_usd_can_still_be_held():
    prices = walks("A USD", days=60)
    assert book_of(prices, [Position("USD", 10, kind="security")]).value == approx(
        10 * prices["USD"].iloc[-1]
    )


def test_what_only_its_file_prices_has_a_value_but_no_measured_risk():
    book = book_of(walks("A", days=60), [Position("A", 1), Position("PRIVATE", 10, file_price=7)])
    [private] = book.unmeasured
    assert (private.value, private.pnl, private.problem) == (70, None, "no_price")
    assert book.gross_exposure == approx(book.value) and private.allowance > 0


def test_levels_may_be_negative():
    prices = walks("SPREAD", drift=0) - 120
    book = book_of(prices, [Position("SPREAD", -2, multiplier=1000)], levels=True)
    assert book.volatility == approx(volatility(-2000 * prices["SPREAD"].diff()))


def test_exposure_to_episodes_and_the_loss_on_their_reversal():
    prices = walks("UP DOWN CALM", drift=0)
    prices.iloc[-40:, :2] *= np.exp(np.outer(np.arange(1, 41), [0.03, -0.025]))
    study = assess_risk(prices, {"UP": 10, "DOWN": -30, "CALM": 5})
    book, last = study.books["book"], prices.iloc[-1]
    assert (book.long_in_episodes, book.short_in_episodes) == approx((10 * last["UP"], 30 * last["DOWN"]))
    assert book.episode_share == approx(1 - 5 * last["CALM"] / book.gross_exposure)
    losses = {
        symbol: max(
            quantity * (last[symbol] - prices.loc[episode.started_at.replace(tzinfo=None), symbol])
            for episode in study._series[symbol].status.episodes
        )
        for symbol, quantity in (("UP", 10), ("DOWN", -30))
    }
    assert by_symbol(book, "reversal_loss").dropna().to_dict() == approx(losses, rel=1e-5)
    assert book.reversal_loss == approx(sum(losses.values()), rel=1e-5)
    assert {"runup", "selloff"} <= {it.kind for it in book.episodes}


def test_backtests_use_only_what_was_known_before_each_loss():
    prices = walks("A B", days=330)
    study = assess_risk(prices, {"A": 10, "B": -4})
    earlier = assess_risk(prices, as_of=prices.index[-2]).series.loc["A"]
    last = study.record("A").iloc[-1]
    assert (last["loss"], last["value_at_risk"]) == approx(
        (-prices["A"].pct_change().iloc[-1], earlier["value_at_risk"])
    )

    gains = prices.pct_change() @ by_symbol(study.books["book"], "value")
    record = study.record("book")
    assert record.iloc[-1, :2].tolist() == approx([-gains.iloc[-1], QUANTILE * volatility(gains[:-1])])
    tested = study.backtests.loc["book", "book"]
    assert (tested["observations"], tested["exceedances"]) == (
        309,
        (record["loss"] > record["value_at_risk"]).sum(),
    )


def test_the_result_shows_itself():
    study = assess_risk(
        walks("<b>A B", days=120), io.BytesIO(b"book,symbol,quantity\n<i>X,<b>A,1\nY,B,2\nY,GONE,3\n")
    )
    assert study.to_frame().index.tolist() == ["<i>X", "Y"]
    assert study.positions.loc[("Y", "GONE"), "problem"] == "no_price"
    assert "<b>A" not in study._repr_html_() and "whose risk is unknown" in str(study.summary())
    assert [trace.name for trace in study.plot("B").data][:2] == ["loss", "value at risk"]
    assert assess_risk(walks("A", days=5)["A"]).to_frame().loc["A", "value_at_risk"] is None


@pytest.mark.parametrize(
    "arguments",
    [
        {"var_level": 99},
        {"currency": "euro"},
        {"as_of": "1999-01-01"},
        {"positions": [("A", 1)]},
        {"positions": {"A": np.nan}},
    ],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        assess_risk(walks(days=30), **arguments)


def test_the_command(cli, tmp_path):
    walks().rename_axis("date").to_csv(prices := tmp_path / "prices.csv")
    (held := tmp_path / "held.csv").write_text("book,symbol,quantity\nOne,A,100\nTwo,B,-50\nTwo,GONE,1\n")
    (config := tmp_path / "c.toml").write_text('[[books.limits]]\nmatch = "O*"\nmax_value_at_risk = 1\n')
    done = cli(
        "risk", prices, "--positions", held, "--config", config, "--json", "--report", tmp_path / "r.html"
    )
    fields = {"volatility", "drawdown", "value_at_risk", "expected_shortfall", "as_index", "backtest"}
    assert all(fields <= entry.keys() for entry in done.json["series"] + done.json["books"])
    one, two = done.json["books"]
    assert (one["name"], one["limits"][0]["breached"], two["limits"]) == ("One", True, [])
    assert one["value_at_risk"] == approx(book_of(walks(), {"A": 100}).value_at_risk)
    assert "leave out 1 position" in done.err and "Book: Two" in (tmp_path / "r.html").read_text()
    assert "GONE" in cli("risk", prices, "--positions", held).out
    assert cli("risk", prices, "--var-level", "0.95", "--json").json["series"][0]["var_level"] == 0.95


def test_a_book_of_real_shares_equals_plain_pandas(data):
    prices = pd.read_csv(data / "panels" / "stocks20_daily.csv", index_col=0, parse_dates=True)[-1500:]
    units = pd.Series(np.resize([300, 200, -100], 20), prices.columns)
    study = assess_risk(prices, units, adjusted=True)
    gains = book_gains(prices, prices.iloc[-1] * units)
    assert study.books["book"].value_at_risk == approx(QUANTILE * volatility(gains))
    assert study.backtests.loc[("book", "book"), "kupiec_pvalue"] > 0.01


@pytest.mark.parametrize("market", ["commodities", "crypto"])
def test_the_value_at_risk_of_real_markets_is_exceeded_as_often_as_it_says(data, market):
    tested = assess_risk(data / "markets" / f"{market}.parquet", adjusted=True).backtests
    assert 0.008 < tested["exceedances"].sum() / tested["observations"].sum() < 0.0125
