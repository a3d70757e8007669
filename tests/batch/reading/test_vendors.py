"""Exports in the layout of their vendors, with invented figures."""

import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch.reading import read_ticks
from bubblewatch.engine.errors import InputError

DAYS = pd.bdate_range("2021-01-04", periods=60).strftime("%Y-%m-%d")
RNG = np.random.default_rng(0)
CLOSE = (100 * np.exp(np.cumsum(RNG.normal(0, 0.02, 60)))).round(2)
OPEN = (np.append(100, CLOSE[:-1]) + RNG.normal(0, 0.2, 60)).round(2)
RETURNS = RNG.normal(0, 0.02, 60).round(4)
CELLS = {
    "d": DAYS,
    "c": CLOSE,
    "o": OPEN,
    "h": np.maximum(OPEN, CLOSE) + 0.5,
    "l": np.minimum(OPEN, CLOSE) - 0.5,
    "v": RNG.integers(1000, 9000, 60),
    "r": RETURNS,
    "x": CLOSE + 0.05,
    "s": ["ACME"] * 60,
    "e": ["EQ"] * 60,
}


def export(header, kinds, **cells):
    columns = [(CELLS | cells)[kind] for kind in kinds]
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    ("header", "kinds"),
    [
        ("日期,股票代码,名称,收盘价,最高价,最低价,开盘价,前收盘,涨跌幅,成交量", "dsechloxrv"),
        ("ts_code,trade_date,open,high,low,close,pre_close,pct_chg,vol", "sdohlcxrv"),
        ("日期,成交股數,開盤價,最高價,最低價,收盤價,漲跌價差", "dvohlcr"),
        ("날짜,종가,시가,고가,저가,거래량,변동 %", "dcohlvr"),
        ("日付,始値,高値,安値,終値,出来高,調整後終値", "dohlxvc"),
        ("TARİH,AÇILIŞ,KAPANIŞ,HACİM", "docv"),
        ("Tanggal,Terakhir,Pembukaan,Tertinggi,Terendah,Vol.,Perubahan%", "dcohlvr"),
        ("Ngày,Lần cuối,Mở,Cao,Thấp,KL,% Thay đổi", "dcohlvr"),
        ("SYMBOL, SERIES, DATE1, PREV_CLOSE, OPEN_PRICE, LAST_PRICE, CLOSE_PRICE, AVG_PRICE", "sedxoxcx"),
        ("TradDt,BizDt,TckrSymb,SctySrs,OpnPric,ClsPric,LastPric,PrvsClsgPric,SttlmPric", "ddseocxxx"),
        ("Date,Open,Last,Settle,Volume", "doxcv"),
        ("date,1. open,2. high,3. low,4. close,5. volume", "dohlcv"),
        ("Dates,PX_OPEN,PX_LAST,PX_VOLUME", "docv"),
        ("gvkey,datadate,tic,cshoq,prccm,trfm", "vdsvcx"),
        ("Nap,Nyitó,Max,Alsó,Záró,Forgalom", "dohlcv"),  # no word of it is known
        ("Nap,Záró,Változás,Nyitó,Alsó,Max", "dcrolh"),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_the_close_is_found(values, header, kinds, step):
    first, *rows = export(header, kinds).splitlines()
    assert list(values("\n".join([first, *rows[::step]])).values()) == [CLOSE.tolist()]


def test_a_yield_curve_is_no_bar(values):
    curve = {
        kind: (CLOSE / 50 + at / 10 + RNG.normal(0, 0.04, 60)).round(2) for at, kind in enumerate("ohlc")
    }
    assert list(values(export("Date,1Y,2Y,5Y,10Y", "dohlc", **curve))) == ["1Y", "2Y", "5Y", "10Y"]


@pytest.mark.parametrize("header", ["permno,date,prc,cfacpr", "gvkey,datadate,prccd,ajexdi"])
def test_split_factors_are_applied(series, header):
    factors = np.where(np.arange(60) < 30, 4, 1)
    file = series(export(header, "sdcf", c=CLOSE * factors, f=factors))
    assert (file.series["ACME"].tolist(), file.adjusted) == (CLOSE.tolist(), {"ACME"})


def coded(values, **cells):
    spoilt = list(values)
    for at, code in cells.items():
        spoilt[int(at[1:])] = code
    return spoilt, [value for at, value in enumerate(values) if f"_{at}" not in cells]


@pytest.mark.parametrize("code", [-44, -55.0, -66, -77, -88, -99, -99.99, -999, "B", "C", ".A"])
def test_codes_among_returns(values, table, code):
    cells, kept = coded(RETURNS, _7=code)
    content = export("PERMNO,date,RET", "sdr", r=cells)
    assert values(content, returns=True) == {"ACME": kept}
    assert table(content).numbers("RET").dropna().tolist() == kept


def test_codes_in_columns_of_any_name(values, table):
    cells, kept = coded(RETURNS, _3=-66, _9=-99)
    assert values(export("date,10107", "dr", r=cells), returns=True) == {"10107": kept}
    assert table(export("date,y", "dr", r=cells)).frame.y.dropna().tolist() == kept
    cells, kept = coded((RETURNS * 100).round(2), _3=-66, _9=-88)
    assert values(export("date,Fund A", "dr", r=cells), returns=True) == {"Fund A": kept}


def test_real_losses_and_short_positions_are_kept(values, table):
    cells, _ = coded((RETURNS * 100).round(2), _3=-55.0)
    assert values(export("date,ret", "dr", r=cells), returns=True) == {"input": cells}
    file = table("symbol,quantity,size\nA,-99,-999\nB,10,10\nC,20,20\n")
    assert file.frame.quantity.tolist() == [-99, 10, 20]
    assert file.frame["size"].tolist() == [-999, 10, 20]
    assert ["--missing=-999" in note for note in file.notes] == [True]


def test_crsps_minus(values, table):
    signed = np.where(np.arange(60) % 7 == 0, -CLOSE, CLOSE)
    assert values(export("date,10107", "dc", c=signed)) == {"10107": CLOSE.tolist()}
    assert values(export("permno,date,prc", "sdc", c=-CLOSE)) == {"ACME": CLOSE.tolist()}
    cells, kept = coded(signed, _5=0)
    assert (
        table(export("permno,date,prc", "sdc", c=cells)).frame.prc.dropna().tolist() == np.abs(kept).tolist()
    )


@pytest.mark.parametrize("seed", range(20))
def test_a_spread_keeps_its_sign_and_is_not_called_returns(series, seed):
    spread = np.cumsum(np.random.default_rng(seed).normal(0, 1, 60)).round(3)
    file = series(export("date,spread", "dc", c=spread))
    assert file.series["spread"].tolist() == spread.tolist()
    assert not any("returns, not prices" in note for note in file.notes)


@pytest.mark.parametrize("cells", [RETURNS, RETURNS * 100, [f"{r:.2%}" for r in RETURNS]])
def test_returns_are_no_prices(tmp_path, cells):
    (path := tmp_path / "mixed.csv").write_text(export("date,Gold,Change", "dcr", r=cells))
    assert "'Change' looks like returns" in read_ticks(path).notes[-1]
    assert list(read_ticks(path, levels=False).failures) == ["Change"]
    path.write_text(export("date,Change", "dr", r=cells))
    with pytest.raises(InputError, match="looks like returns"):
        read_ticks(path, levels=False)


def test_an_unknown_spelling_of_missing_is_reported(series):
    file = series(export("date,Oil,Rice", "dcx", x=["tbd"] * 45 + list(CLOSE[:15])))
    assert "--missing 'tbd'" in file.failures["Rice"]


@pytest.mark.parametrize("other", ["acme", "ＡＣＭＥ", "ACME\u200b", "AC ME"])
def test_symbols_that_look_alike(series, table, other):
    content = export("date,symbol,close", "dsc", s=["ACME"] * 40 + [other] * 20)
    assert series(content).series["ACME"].tolist() == CLOSE.tolist()
    assert len(series(content, symbols=other).series.popitem()[1]) == 60
    assert "differ only in case" in table(content, text_columns=["symbol"]).notes[0]
    both = series(content + f"{DAYS[0]},{other},5\n")
    assert list(both.series) == ["ACME", other]
    assert any("apart" in note for note in both.notes)


def test_a_share_and_its_bonds_are_not_mixed(values):
    rows = "2021-01-04,A,EQ,10\n2021-01-04,A,N1,1000\n2021-01-04,B,EQ,5\n2021-01-05,B,BE,6\n"
    assert values("TIMESTAMP,SYMBOL,SERIES,CLOSE\n" + rows) == {"A EQ": [10], "A N1": [1000], "B": [5, 6]}


def test_shillers_sheet(values):
    header = """Stock Market Data,,,,,,,,,,,,
,,,,Consumer,,,,,Real,,Earnings,
,S&P,,,Price,,Long,,,Total,,Ratio,
,Comp.,Dividend,Earnings,Index,Date,Interest,Real,Real,Return,Real,P/E10 or,
Date,P,D,E,CPI,Fraction,Rate GS10,Price,Dividend,Price,Earnings,CAPE,
"""
    rows = "".join(
        f"1871.{m},4.{m},0.2,0.4,12.4,1871.04,5.3,109.5,6.3,119.5,9.8,NA,\n" for m in ("08", "09", "1")
    )
    content = header + rows + ",Oct price is Oct 1st close,,,Oct CPI estimated,,,,,,,,\n"
    assert values(content) == {"P": [4.08, 4.09, 4.1]}
    assert values(content, columns="D") == {"D": [0.2] * 3}
    assert values(content, columns="real price") == {"Real Price": [109.5] * 3}


@pytest.mark.parametrize(
    "header",
    [
        "Security,ACME US Equity\nStart Date,2021-01-04\nPeriod,D\n\nDate,PX_LAST",
        "ACME US Equity,\nDate,PX_LAST",
        ",ACME US Equity\n,Last Price\nDates,PX_LAST",
    ],
)
def test_bloomberg_names_one_security(values, header):
    assert values(export(header, "dc")) == {"ACME US Equity": CLOSE.tolist()}


def test_bloomberg_with_several_fields(values):
    header = (
        ",ACME US Equity,,SPX Index,\n,Last Price,Volume,Last Price,Volume\nDates" + ",PX_LAST,PX_VOLUME" * 2
    )
    assert values(export(header, "dcvov")) == {"ACME US Equity": CLOSE.tolist(), "SPX Index": OPEN.tolist()}


def test_candles_without_names_in_any_order(values):
    for kinds in ("dlhocv", "dochlv"):
        assert values(export("", kinds)) == {"input": CLOSE.tolist()}


def test_series_that_only_two_columns_tell_apart(values, ticks):
    rows = "".join(f"{c},{f},2010-{m:02},{ord(c) + ord(f)}\n" for c in "AB" for f in "MQ" for m in (1, 4))
    assert list(values("LOCATION,FREQUENCY,TIME,Value\n" + rows)) == ["A M", "A Q", "B M", "B Q"]
    assert "several prices for one date" in ticks("this,that,TIME,Value\n" + rows).notes[-1]
