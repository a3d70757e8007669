"""Each real file against pandas, told that file's quirks."""

import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch.reading import ReadOptions, read_series, read_table, read_ticks
from bubblewatch.engine.errors import InputError

ISO = "ISO8601"
# The series' name (None: the file's stem), date column, date format, value column, and read_csv's options.
SINGLE = {
    "prices/BTC-USD.csv": (None, "Date", ISO, "Adj Close", {}),
    "prices/CPIAUCSL.csv": ("CPIAUCSL", "DATE", ISO, "CPIAUCSL", {}),
    "prices/GME_2019_2021.csv": (None, "Date", ISO, "Close", {}),
    "prices/NASDAQCOM.csv": ("NASDAQCOM", "observation_date", ISO, "NASDAQCOM", {}),
    "prices/case_shiller_10city_SA.csv": (None, "Date", ISO, "Indicator", {}),
    "prices/gold_monthly.csv": (None, "Date", ISO, "Price", {}),
    "prices/psy2015_pd_ratio_1680.csv": ("pd_ratio", "month", ISO, "pd_ratio", {}),
    "prices/wti_daily.csv": (None, "Date", ISO, "Price", {}),
    "panels/sp500_index_daily.csv": ("SP500", "Date", ISO, "SP500", {}),
    "intraday/GME_1min_2020-12_2021-02.csv": (None, "time", ISO, "close", {}),
    "exports/fred_dot_gaps_NASDAQCOM.csv": ("NASDAQCOM", "DATE", ISO, "NASDAQCOM", {"na_values": "."}),
    "exports/german_semicolon_BASF.csv": (None, "Datum", "%d.%m.%Y", "Schluss", {"sep": ";", "decimal": ","}),
    "exports/investing_com_french_DAX.csv": (
        None,
        "Date",
        "%d/%m/%Y",
        "Dernier",
        {"decimal": ",", "thousands": "."},
    ),
    "exports/metatrader5_XAUUSD_Daily.csv": (None, "<DATE>", "%Y.%m.%d", "<CLOSE>", {"sep": "\t"}),
    "exports/wsj_style_NIKKEI225.csv": (None, "Date", "%m/%d/%y", " Close", {}),
    "exports/yahoo_with_nulls_N225.csv": (None, "Date", ISO, "Adj Close", {}),
    "exports/yfinance_3header_gold.csv": ("GC=F", "Price", ISO, "Close", {"skiprows": [1, 2]}),
}


def assert_same(found, times, values):
    expected = pd.Series(np.asarray(values), pd.DatetimeIndex(times)).dropna().sort_index()
    assert found.index.equals(expected.index.as_unit("us"))
    np.testing.assert_allclose(found, expected, rtol=1e-14)


@pytest.mark.parametrize("name", SINGLE)
def test_single_series_load_with_no_options(data, name):
    symbol, date, spelling, value, quirks = SINGLE[name]
    frame = pd.read_csv(data / name, **quirks)
    file = read_series(data / name)
    assert list(file.series) == [symbol or (data / name).stem]
    assert_same(*file.series.values(), pd.to_datetime(frame[date], format=spelling, utc=True), frame[value])
    assert any(f"values from {value.strip()!r}" in note for note in file.notes)


@pytest.mark.parametrize(
    "name", ["panels/edhec.csv", "panels/stocks20_daily.csv", "prices/shiller_sp500.csv"]
)
def test_wide_files(data, name):
    frame = pd.read_csv(data / name, index_col=0)
    if "shiller" in name:
        frame = frame.replace(0.0, np.nan)
    file = read_series(data / name)
    assert list(file.series) == list(frame)
    for symbol, found in file.series.items():
        assert_same(found, pd.to_datetime(frame.index, utc=True), frame[symbol])


def test_french_has_two_tables_and_keeps_its_zero_rates(data):
    path = data / "panels/F-F_Research_Data_Factors.CSV"
    monthly = pd.read_csv(path, skiprows=3, nrows=1147, index_col=0)
    file = read_series(path)
    for symbol in monthly:
        assert_same(
            file.series[symbol],
            pd.to_datetime(monthly.index.astype(str), format="%Y%m", utc=True),
            monthly[symbol],
        )
    assert any("--header-line 1154" in note for note in file.notes)
    yearly = read_series(path, ReadOptions(header_line=1154)).series["RF"]
    assert yearly.index.year.tolist() == list(range(1927, 2022))
    table = read_table(path)
    assert table.frame.shape == (1147, 5)
    assert pd.DatetimeIndex(table.times("1")).equals(file.series["RF"].index)


def test_the_negative_oil_price_has_its_line(data):
    path = data / "prices/wti_daily.csv"
    file = read_series(path)
    line = next(n for n, text in enumerate(path.read_text().splitlines(), 1) if ",-" in text)
    assert file.place("wti_daily", file.series["wti_daily"].idxmin()) == f"line {line}"
    ticks = read_ticks(path)
    assert ticks.place(ticks.frame.price.argmin()) == f"line {line}"


def test_headerless_trades_ask_for_names(data):
    path = data / "intraday/kraken_trades_BCHEUR.csv"
    with pytest.raises(InputError, match=r"no header.*--names time,price,volume.*--column 2"):
        read_ticks(path)
    plain = pd.read_csv(path, header=None)
    for options in (ReadOptions(names=("time", "price", "volume")), ReadOptions(columns=("2",))):
        frame = read_ticks(path, options).frame
        assert frame.ts.tolist() == (plain[0] * 1000).tolist()
        assert frame.price.tolist() == plain[1].tolist()


def test_headerless_bars_are_known_by_their_highs_and_lows(data):
    path = data / "intraday/binance_klines_ADABTC-1m-2021-11-27.csv"
    plain, frame = pd.read_csv(path, header=None), read_ticks(path).frame
    assert frame.ts.tolist() == plain[0].tolist()
    np.testing.assert_allclose(frame.price, plain[4], rtol=1e-14)


def test_quotes_give_their_midpoint(data):
    path = data / "intraday/truefx_usdjpy_ticks.csv"
    plain = pd.read_csv(path)
    np.testing.assert_allclose(read_ticks(path).frame.price, (plain.bid + plain.ask) / 2, rtol=1e-14)
    assert read_ticks(path, ReadOptions(columns=("bid",))).frame.price.tolist() == plain.bid.tolist()
    with pytest.raises(InputError, match=r"duplicate dates.*--duplicates last"):
        read_series(path)
    (series,) = read_series(path, ReadOptions(duplicates="last")).series.values()
    assert len(series) == plain.timestamp.nunique()


def test_holdings_keep_their_identifiers(data):
    path = data / "holdings/13f_holdings_2025.csv.gz"
    plain, frame = pd.read_csv(path, dtype=str, keep_default_na=False), read_table(path).frame
    for name in ("Fund", "CUSIP", "Ticker", "Delta"):
        assert frame[name].fillna("").tolist() == plain[name].str.strip().tolist()
    assert frame.Shares.tolist() == plain.Shares.astype(int).tolist()
    assert frame.Quarter.dt.quarter.tolist() == plain.Quarter.str[-1].astype(int).tolist()
    millions = plain.Value.str.endswith("M")
    np.testing.assert_allclose(frame.Value[millions], plain.Value[millions].str[:-1].astype(float) * 1e6)
