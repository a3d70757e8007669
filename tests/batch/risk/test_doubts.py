"""A file of positions beside its prices, and prices that would understate risk."""

import io
from datetime import date

import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch.reading import ReadOptions, read_ticks
from bubblewatch.batch.risk import assess_risk, read_positions
from bubblewatch.schemas.books import Option, Position
from tests.batch.risk.markets import QUANTILE, book_gains, volatility, walks
from tests.batch.risk.test_exports import CASES

approx = pytest.approx
LAST = {"AAPL": 125.674, "MSFT": 233.434, "KO": 62.609, "BRK-B": 311.22, "91282CAA0": 98.5, "ACME.L": 125.218}
LAST |= {"BOLT.T": 2982.66, "GBPUSD=X": 1.2, "JPY=X": 130, "EURUSD=X": 1.06}


def ending_at(last):
    prices = walks(" ".join(last), days=60, drift=0)
    prices.index = pd.bdate_range(end="2022-12-28", periods=60)
    return prices / prices.iloc[-1] * pd.Series(last)


def book_of(prices, positions, **options):
    held = io.BytesIO(positions.encode()) if isinstance(positions, str) else positions
    [book] = assess_risk(prices, held, **options).books.values()
    return book


def said(book):
    return " ".join(book.notes)


@pytest.mark.parametrize(
    ("name", "options", "figure", "amount", "caution"),
    [
        ("partly_sold.csv", {}, "unrealised_pnl", 1026.96, ""),
        ("bond.csv", {}, "value", 22_417.40, ""),
        ("pounds_for_pence.csv", {}, "value", 1252.18, "in hundredths: ACME.L in GBX"),
        ("pounds_for_pence.csv", {}, "unrealised_pnl", 152.18, "hundredths"),
        ("foreign_no_currency.csv", {}, "value", 5053.71, "ACME.L in GBX, BOLT.T in JPY"),
        ("dollars_as_euros.csv", {"currency": "EUR"}, "value", 11_856.04, ""),
        ("degiro.csv", {"currency": "USD"}, "value", 52_435.23, "--map NAME=SYMBOL"),
        ("degiro.csv", {"symbols": {"US0378331005": "AAPL", "US5949181045": "MSFT"}}, "value", 52_436.15, ""),
    ],
)
def test_an_export_is_worth_what_it_should_be(name, options, figure, amount, caution):
    book = book_of(ending_at(LAST), CASES / name, **options)
    assert getattr(book, figure) == approx(amount, abs=0.01)
    assert caution in said(book) if caution else not book.notes


def test_shares_keep_their_profit_beside_their_options():
    book = book_of(ending_at(LAST), CASES / "tastytrade_options.csv")
    assert sum(it.unrealised_pnl for it in book.positions if it.kind == "security") == approx(544.60)


def test_a_class_of_share_is_found_under_its_other_spellings():
    for book in assess_risk(ending_at(LAST), CASES / "class_share.csv").books.values():
        assert ([it.symbol for it in book.positions], book.value) == (["BRK-B"], approx(3112.2))
        assert "as BRK-B" in said(book)


@pytest.mark.parametrize(
    ("text", "caution"),
    [
        ("symbol,quantity,value\nAAPL,2,12567\n", "AAPL at 125.674, where the file has 6,283.5"),
        ("symbol,quantity,price\nKO,2,0.626\n", "KO at 62.609, where the file has 0.626"),
        ("symbol,quantity,currency\nACME.L,2,GBP\n", "give GBX, ZAC or ILA: ACME.L in GBP"),
        (
            "symbol,quantity,cost\nAAPL,50,6000\n",
            "that of the whole position, but was taken for one unit: AAPL",
        ),
        ("symbol,quantity,cost\nAAPL,10,425\n", "those of the new shares: AAPL"),
        ("symbol,quantity,price\n7203,100,2982\n", "taken as USD since the file shows no currency: 7203"),
        ("symbol,quantity\nAPPL,1\nACME,1\n", "APPL (did you mean AAPL?); ACME (did you mean ACME.L?)"),
    ],
)
def test_a_file_that_disagrees_with_the_prices_is_cautioned_by_name(text, caution):
    assert caution in said(book_of(ending_at(LAST), text))


def test_pence_are_told_from_pounds_whichever_side_has_them():
    held = "symbol,quantity,price,cost\nACME.L,1000,{},{}\n"
    in_pounds = book_of(ending_at(LAST), held.format(1.25, 1.1))
    watched_in_pounds = book_of(ending_at({"ACME.L": 1.25218}), held.format(125, 110))
    for book in (in_pounds, watched_in_pounds):
        assert (book.currency, book.value, book.unrealised_pnl) == ("GBP", approx(1252.18), approx(152.18))


@pytest.mark.parametrize(
    ("row", "value"),
    [
        ("ACME,1000,GBX,125,", 1502.616),
        ("ACME.,1000,GBP,1.25,", 1502.616),
        ("ACME,1000,GBP,,1.1", 1502.616),
        ("ACME,1000,GBP,,", 1502.616),
        ("LON:ACME,1000,,,", 1502.616),
        ("ACME LN Equity,1000,,,", 1502.616),
        ("BOLT,130,JPY,,", 2982.66),
        ("ACME,1000,USD,,", 30_000),
        ("ACME,1000,GBX,125,\nACME,1,USD,30,", 1532.616),
    ],
)
def test_a_ticker_finds_the_listing_in_its_currency(row, value):
    held = f"symbol,quantity,currency,price,cost\n{row}\n"
    book = book_of(ending_at(LAST | {"ACME": 30}), held, currency="USD")
    assert book.value == approx(value) and not book.unmeasured


@pytest.mark.parametrize(
    ("day", "currency", "price", "value", "caution"),
    [
        ("2022-12-28", "EUR", 118.56, 1185.60, "taken to be in dollars: AAPL from EUR"),
        ("", "GBX", 10_472.83, 1047.28, "taken to be in dollars: AAPL from GBX"),
        ("", "JPY", 16_337, 163_376.2, "taken to be in dollars: AAPL from JPY"),
        ("", "EUR", 118.56, 1256.74, "looks like one in dollars"),
        ("2022-12-28", "CAD", 169.66, 1256.74, "looks like one in dollars"),
        ("2022-12-28", "EUR", 125.67, 1256.74, ""),
    ],
)
def test_a_price_that_the_broker_converted_is_not_the_watched_one(day, currency, price, value, caution):
    book = book_of(
        ending_at(LAST), f"as of,symbol,quantity,currency,price\n{day},AAPL,10,{currency},{price}\n"
    )
    assert (book.currency, book.value) == (currency.replace("GBX", "GBP"), approx(value, abs=0.01))
    assert caution in said(book) if caution else not book.notes


def falling(ratio=3, after=0):
    """Calm prices that end in a fall by this ratio, and some days more."""
    prices = walks("A", days=300 + after, drift=0)
    prices.iloc[299:] /= ratio
    return prices


@pytest.mark.parametrize("after", [0, 1, 30])
@pytest.mark.parametrize("ratio", [3, 7, 6.4, 0.25])
def test_a_jump_counts_as_it_stands(ratio, after):
    prices = falling(ratio, after)
    study = assess_risk(prices, {"A": 100})
    book, worth = study.books["book"], 100 * prices["A"]
    risk = QUANTILE * volatility(book_gains(prices, pd.Series({"A": worth.iloc[-1]})))
    assert (book.value, book.pnl, book.value_at_risk) == approx((worth.iloc[-1], worth.diff().iloc[-1], risk))
    assert study.series.loc["A", "last_price"] == prices["A"].iloc[-1]
    if ratio == 6.4:  # which is no usual ratio
        assert book.other_reading is None and ("is far from the one before" in said(book)) == (not after)
        return
    repaired = book_of(prices, {"A": 100}, options=ReadOptions(repair=True))
    assert repaired.other_reading is None and repaired.value_at_risk < risk / 2
    for figure in ("value", "pnl", "drawdown", "value_at_risk"):
        assert getattr(book.other_reading, figure) == approx(getattr(repaired, figure))
    assert "A may have had a" in said(book)


def test_a_slipped_decimal_point_in_the_last_row_is_left_out_with_a_caution():
    prices = falling(1 / 1000)
    book = book_of(prices, {"A": 1})
    assert book.value == approx(prices["A"].iloc[-2]) and "is left out as doubtful" in said(book)


def test_a_repaired_split_adjusts_the_quantities_that_are_older():
    prices, repair = falling(4, after=5), ReadOptions(repair=True)
    old, new = prices["A"].iloc[[295, -1]]
    for text, quantity in [
        (f"as of,symbol,quantity,cost\n{prices.index[295]:%Y-%m-%d},A,10,80\n", 40),
        (f"as of,symbol,quantity,cost\n{prices.index[299]:%Y-%m-%d},A,10,20\n", 10),
        (f"symbol,quantity,price,cost\nA,10,{old:.2f},80\n", 40),
        (f"as of,symbol,quantity,price,cost\n{prices.index[298]:%Y-%m-%d},A,10,{new:.2f},20\n", 10),
        ("symbol,quantity,cost\nA,10,20\n", 10),
    ]:
        book = book_of(prices, text, options=repair)
        assert (book.value, book.unrealised_pnl) == approx((quantity * new, quantity * (new - 20)))
        assert ("4-for-1 split" in said(book)) == (quantity == 40)


def test_a_split_changes_an_options_terms_and_not_its_worth():
    put = Option("A", "put", 100, date(2030, 1, 18))
    held = [Position("PUT", 2, multiplier=100, kind="option", option=put, file_price=8, held_at=0)]
    [position] = book_of(falling(4, after=5), held, options=ReadOptions(repair=True)).positions
    assert (position.quantity, position.multiplier) == (2, 400)


@pytest.mark.parametrize(("volume", "is_suspected"), [(3, True), (13, False), (np.nan, True)])
def test_volume_tells_a_crash_from_a_split(volume, is_suspected):
    frame = (
        falling(after=2).rename(columns={"A": "close"}).rename_axis("date").assign(symbol="A", volume=1000.0)
    )
    frame.iloc[299:, -1] *= volume
    study = assess_risk(io.BytesIO(frame.to_csv().encode()), {"A": 1})
    assert (study.books["book"].other_reading is not None) == is_suspected
    assert ("for a real move" in " ".join(study.notes)) != is_suspected


def test_the_real_fall_of_nvax(data):
    stocks = pd.read_parquet(data / "markets" / "us_stocks.parquet", filters=[("symbol", "==", "NVAX")])
    stocks = stocks[stocks["date"].between("2018-01-01", "2019-03-01")]
    for columns in (["date", "symbol", "close"], ["date", "symbol", "close", "volume"]):
        text = stocks[columns].to_csv(index=False).encode()
        fall, next_day = (
            book_of(io.BytesIO(text), {"NVAX": 10_000}, as_of=day) for day in ("2019-02-28", None)
        )
        assert fall.pnl == approx(-284_000, abs=1)
        assert next_day.drawdown > fall.drawdown and next_day.value_at_risk > 0.8 * fall.value_at_risk
        assert (fall.other_reading is None) == ("volume" in columns)


def test_every_caution_reaches_the_json_and_the_report(cli, tmp_path):
    falling(after=1).rename_axis("date").to_csv(prices := tmp_path / "prices.csv")
    (held := tmp_path / "held.csv").write_text("Product,Held\nAcme,-100\n")
    (config := tmp_path / "c.toml").write_text("[[books.limits]]\nmax_drawdown = 100\n")
    (names := tmp_path / "names.csv").write_text("name,symbol\nAcme,A\n")
    flags = ["--positions", held, "--positions-column", "Held", "--config", config, "--json"]
    done = cli("risk", prices, *flags, "--map", names, "--report", tmp_path / "r.html")
    [book], page = done.json["books"], (tmp_path / "r.html").read_text()
    assert book["other_reading"]["value"] == book["value"] < 0
    assert any("seems to have a 3-for-1 split" in note for note in done.json["file_notes"])
    assert "A may have had a 3-for-1 split" in book["notes"][0]
    assert all(words in page for words in ("A may have had", "seems to have", "if it is a split"))
    assert cli("risk", prices, *flags, "--map", "acme=A").json["books"] == [book]
    assert "--map takes NAME=SYMBOL" in cli("risk", prices, *flags, "--map", "Acme").err


def test_what_was_read_can_be_assessed():
    found = read_positions(CASES / "partly_sold.csv")
    assert book_of(ending_at(LAST), found) == book_of(ending_at(LAST), found.to_frame())


@pytest.mark.parametrize("names", ["A", "A B"])
def test_prices_repeated_over_weekends_and_holidays_give_the_clean_figures(names):
    clean = walks(names, days=330).drop(pd.to_datetime(["2022-07-04", "2022-12-26"]))
    study, expected = (assess_risk(it, {"A": 100}) for it in (clean.asfreq("D").ffill(), clean))
    assert study.books["book"].value_at_risk == expected.books["book"].value_at_risk
    assert study.series.equals(expected.series)
    assert "repeated over weekends" in said(study.books["book"])


def test_prices_interpolated_over_weekends_give_the_clean_figures():
    clean = walks("A B C", days=330).round(2).drop(pd.to_datetime(["2022-07-04", "2022-12-26"]))
    book, expected = (book_of(it, {"A": 100}) for it in (clean.asfreq("D").interpolate().round(2), clean))
    assert book.value_at_risk == expected.value_at_risk and "interpolated" in said(book)


def test_prices_that_move_at_weekends_or_seldom_move_are_left_alone():
    prices = walks("COIN THIN", days=140).set_axis(pd.date_range("2022-01-03", periods=140))
    prices["THIN"] = prices["THIN"].where(prices.index.day % 15 == 0).ffill().bfill()
    assert len(read_ticks(io.BytesIO(prices.rename_axis("date").to_csv().encode())).frame) == 280


@pytest.mark.parametrize(
    ("zone", "clock"),
    [
        ("Australia/Sydney", "10h"),
        ("Pacific/Auckland", "10h"),
        ("Asia/Tokyo", "0h"),
        ("America/New_York", "20h"),
    ],
)
def test_daily_epoch_times_give_the_figures_of_their_local_dates(zone, clock):
    clean = walks("A B", days=330)
    times = {
        "A": (clean.index + pd.Timedelta(clock)).tz_localize(zone),
        "B": clean.index + pd.Timedelta("14h"),
    }
    rows = [
        pd.DataFrame({"timestamp": at.as_unit("s").asi8, "symbol": name, "close": clean[name].to_numpy()})
        for name, at in times.items()
    ]
    for settings in ({}, {"bars": ["1d"]}):
        study = assess_risk(
            io.BytesIO(pd.concat(rows).to_csv(index=False).encode()), {"A": 1, "B": 1}, **settings
        )
        book, expected = study.books["book"], book_of(clean, {"A": 1, "B": 1})
        assert (book.observations, book.value_at_risk) == (250, approx(expected.value_at_risk))
        assert "'A' fall on another day in UTC" in " ".join(study.notes)


def test_watch_advises_the_flag_of_the_positions(cli, tmp_path):
    walks(days=30).rename_axis("date").to_csv(prices := tmp_path / "prices.csv")
    (held := tmp_path / "held.csv").write_text("symbol,held\nA,ten\n")
    command = ["watch", prices, "--positions", held, "--data-dir", tmp_path / "data"]
    assert "name it with --positions-column" in cli(*command).err
    assert "'ten' on line 2" in cli(*command, "--positions-column", "held").err
