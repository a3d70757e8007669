import numpy as np
import pandas as pd
import pytest

from bubblewatch.engine.errors import InputError

PANEL = """firm;Jahr;when;y;region;zip;term;code
1E5;2020;2020Q1;1,5;NA;01067;3M;10
TRUE;2021;2020Q2;n/a;EU;10115;6M;20
7;2022;;2.000,5;;80331;3M;30
"""


def test_columns_are_typed(table):
    frame = table(PANEL, text_columns=["FIRM", "code", "absent"]).frame
    assert frame.firm.tolist() == ["1E5", "TRUE", "7"]
    assert frame.code.tolist() == ["10", "20", "30"]
    assert frame.Jahr.dtype == np.int64
    assert frame.when.tolist() == [
        pd.Timestamp("2020-01", tz="UTC"),
        pd.Timestamp("2020-04", tz="UTC"),
        pd.NaT,
    ]
    np.testing.assert_array_equal(frame.y, [1.5, np.nan, 2000.5])
    assert frame.region.fillna("?").tolist() == ["NA", "EU", "?"]
    assert frame.zip.tolist() == ["01067", "10115", "80331"]
    assert frame.term.tolist() == ["3M", "6M", "3M"]
    frame.loc[0, "Jahr"] = 1999  # callers own the frame


def test_a_symbol_in_digits_does_not_make_titles_of_the_rows_above_it(table):
    symbols = [f"S{letter}" for letter in "ABCDEFGH"] + ["7203", "KO"]
    file = table("ticker,name\n" + "".join(f"{it},Some firm\n" for it in symbols))
    assert (file.frame.ticker.tolist(), file.notes) == (symbols, [])


def test_columns_on_demand(table):
    file = table(PANEL)
    assert file.times("jahr").dt.year.tolist() == [2020, 2021, 2022]
    assert file.numbers("zip").tolist() == [1067, 10115, 80331]
    assert table(PANEL, date_column="jahr").frame.Jahr.dtype.kind == "M"
    with pytest.raises(InputError, match="'EU' on line 3, in column 'region'"):
        file.numbers("region")
    with pytest.raises(InputError, match="no dates"):
        file.times("code")
    with pytest.raises(InputError, match="no column 'z' for --y"):
        file.column("z", flag="--y")


def test_a_spoilt_column_stays_text_and_says_why(table):
    file = table("id,y\n1,1.5\n2,oops\n3,2.5\n4,3.5\n")
    assert file.frame.y.tolist() == ["1.5", "oops", "2.5", "3.5"]
    assert "'oops' on line 3" in file.notes[0]


def test_rows_without_figures_are_kept(table):
    file = table("firm,y,x\na,1,2\nb,NA,NA\nc,,\nSUM,3,4\n")
    assert file.frame.firm.tolist() == ["a", "b", "c", "SUM"]
    assert len(table("cusip,n\n037833100,1\n02079K107,\n594918104,4\n").frame) == 3


def test_a_table_of_words(table):
    assert table("fund,side\nA,buy\nB,sell\n").frame.to_dict("list") == {
        "fund": ["A", "B"],
        "side": ["buy", "sell"],
    }


def test_no_header(table):
    with pytest.raises(InputError, match="--names"):
        table("a,1,2\nb,3,4\n")
    assert table("a,1,2\nb,3,4\n", names=("firm", "y", "x")).frame.y.tolist() == [1, 3]
