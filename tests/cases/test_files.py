"""Small invented files in the forms that analysts have, each through its command."""

from pathlib import Path

import pytest

ACME, MONTHLY = (140, "2021-07-16", 166.99), (140, "2021-08-01", 166.99)
BOLT, LATER_BOLT = (140, "2021-07-16", 43.4), (140, "2021-08-13", 43.4)
# By a file and its options: each series' rows, last time and last price.
REPLAYS = {
    "yfinance_tokyo_daily.csv": {"yfinance_tokyo_daily": ACME},
    "tail_changes_separator.csv": {"tail_changes_separator": ACME},
    "date_pairs.csv": {"ACME": ACME, "BOLT": LATER_BOLT},
    "date_pairs.csv --date-column Date": {"ACME": ACME, "BOLT": LATER_BOLT},
    "bloomberg_date_pairs.xlsx": {"ACME US Equity": ACME, "BOLT LN Equity": LATER_BOLT},
    "bloomberg_date_pairs.xlsx --date-column Date": {"ACME US Equity": ACME, "BOLT LN Equity": LATER_BOLT},
    "akshare_chinese.csv": {"akshare_chinese": ACME},
    "korean_krx.csv": {"korean_krx": (140, "2021-07-16", 16699)},
    "investing_turkish.csv": {"investing_turkish": ACME},
    "ellipsis_missing.csv": {
        "OIL": MONTHLY,
        "COAL": (120, "2021-08-01", 43.4),
        "RICE": (40, "2021-08-01", 167.3),
    },
    "crsp_negative_prc.csv": {"99901": ACME},
    "nse_last_and_close.csv": {"ACME": ACME},
    "nse_bhavcopy.csv": {"ACME": ACME},
    "finam_yymmdd.csv": {"ACME": ACME},
    "unix_mixed_beside_date.csv": {"ABC/USDT": ACME},
    "binance_ms_then_us.csv": {"binance_ms_then_us": (140, "2025-02-17", 166.99)},
    "binance_ms_then_us.csv --date-format epoch-us": {"binance_ms_then_us": (140, "2025-02-17", 166.99)},
    "histdata_ticks.csv": {"histdata_ticks": (140, "2021-01-04T17:04:00.609", 1.016799)},
    "histdata_ticks.csv --names time,bid,ask": {"histdata_ticks": (140, "2021-01-04T17:04:00.609", 1.016799)},
    "shiller_stacked_header.xlsx": {"P": MONTHLY},
    "bloomberg_builder.xlsx": {"ACME US Equity": ACME, "BOLT LN Equity": (135, "2021-07-16", 43.4)},
    "compustat.csv": {"ACME": ACME},
    "long_mixed_frequencies.csv --symbol-column FREQUENCY --only M": {"M": MONTHLY},
    "ccxt_ohlcv.json": {"ccxt_ohlcv": ACME},
    "dates_across_columns.csv": {
        "Alder, AA": (140, "2021-08-31", 166.99),
        "Birch, BB": (140, "2021-08-31", 43.4),
    },
    "prices.dta": {"prices": ACME},
    "folder_of_symbols": {"ACME": ACME, "BOLT": BOLT},
    "zip_of_symbols.zip": {"ACME": ACME, "BOLT": BOLT},
    "symbol_case_differs.csv": {"Acme": (140, "2021-07-16", 1391.04)},
    "volume_cell_absent.csv": {"volume_cell_absent": (140, "2021-07-16", 83.32)},
}


@pytest.fixture
def run(cli, monkeypatch):
    monkeypatch.chdir(Path(__file__).parent)
    return lambda line: cli(*line.split(), "--json")


def by_symbol(outcome):
    return {found["symbol"]: found for found in outcome.json["series"]}


@pytest.mark.parametrize("arguments", REPLAYS)
def test_replay(run, arguments):
    found = {
        status["symbol"]: (
            status["bars"],
            status["ts"].removesuffix("T00:00:00Z")[:23],
            round(status["last_price"], 9),
        )
        for status in run(f"replay {arguments}").json["symbols"]
    }
    assert found == REPLAYS[arguments]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("replay volume_cell_absent.csv", "'Volume', not used, is missing from lines 62, 141"),
        ("replay symbol_case_differs.csv", "took 'ACME' for 'Acme'"),
        ("replay tail_changes_separator.csv", "the separator changes to ','"),
        ("replay returns_not_prices.csv", "like returns, not prices"),
        ("test returns_not_prices.csv --draws 99", "like returns, not prices"),
        *(
            (f"{command} {file}", said)
            for command in ("rank", "replay", "test --test gsadf --draws 99")
            for file, said in [
                ("unadjusted_split.csv", "'ACME' seems to have a 7-for-1 split on line 182"),
                (
                    "one_price_100x.csv",
                    "'BOLT' seems to have a price at 100 times its neighbours' on line 152",
                ),
            ]
        ),
    ],
)
def test_what_is_said(run, line, said):
    assert said in run(line).err


@pytest.mark.parametrize("zone", ["", "--timezone Asia/Tokyo", "--timezone America/New_York"])
def test_tokyos_months_meet_their_own_factors(run, zone):
    files = "tokyo_monthly_panel.csv --factors tokyo_monthly_factors.csv"
    found = run(f"gct {files} --y ret --entity ticker --time Date {zone}").json
    assert found["observations"] == 240
    assert [c["estimate"] for c in found["coefficients"]] == pytest.approx([0.292, 1.023], abs=5e-4)


def test_tokyos_days_are_cut_where_asked(run):
    (found,) = run("test yfinance_tokyo_daily.csv --test gsadf --draws 99 --end 2021-06-30").json["series"]
    assert (found["observations"], found["last"][:10], found["last_price"]) == (128, "2021-06-30", 165.25)


def test_crsps_codes_are_no_returns(run):
    outcome = run("rank crsp_numeric_codes.csv --returns")
    found = by_symbol(outcome)["99901"]
    assert (outcome.json["units"], found["observations"]) == ("decimal", 137)
    assert (found["mean"], found["sharpe"]) == pytest.approx((0.012397, 0.2557), rel=2e-4)


def test_crsps_prices_and_returns_agree(run):
    prices, returns = (
        by_symbol(run(f"rank crsp_negative_prc.csv {how}"))["99901"] for how in ("", "--returns")
    )
    assert prices["observations"] == returns["observations"] == 139
    assert prices["mean"] == pytest.approx(returns["mean"], abs=1e-6)


@pytest.mark.parametrize(
    ("file", "symbol", "figures"),
    [
        ("unadjusted_split.csv", "ACME", {"epm": 0.02476, "max_drawdown": 0.103}),
        ("one_price_100x.csv", "BOLT", {"epm": 0.04396}),
    ],
)
def test_repaired_prices_give_the_clean_results(run, file, symbol, figures):
    found = by_symbol(run(f"rank {file} --repair"))[symbol]
    assert {name: found[name] for name in figures} == pytest.approx(figures, rel=4e-3)
    verdict = by_symbol(run(f"test {file} --only {symbol} --draws 199 --repair"))[symbol]["verdict"]
    assert verdict.startswith("No evidence of a bubble")
