import pandas as pd
import pytest

from bubblewatch.engine.errors import InputError

PAIRS = "2021-03-01,1.5,2021-04-01,5\n2021-03-02,2,2021-04-06,6\n2021-03-03,3,2021-04-07,7\n,,2021-04-08,8\n"


def days(file):
    return {
        name: (found.index[0].strftime("%Y-%m-%d"), found.tolist()) for name, found in file.series.items()
    }


@pytest.mark.parametrize(
    "header",
    [
        "Date,A,Date,B",
        "Date,A,Date.1,B",
        "Date A,A,Date B,B",
        ",A,,B",
        "A,,B,",
        "A,,B,\nDate,Close,Date,Close",
        ",A,,B\nDatum,Kurs,Datum,Kurs",
    ],
)
@pytest.mark.parametrize("options", [{}, {"date_column": "Date"}])
def test_each_series_keeps_its_own_dates(series, header, options):
    file = series(f"{header}\n{PAIRS}", **options)
    assert days(file) == {"A": ("2021-03-01", [1.5, 2, 3]), "B": ("2021-04-01", [5, 6, 7, 8])}
    assert file.place("B", file.series["B"].index[-1]) == f"line {5 + header.count(chr(10))}"


@pytest.mark.parametrize(
    "options", [{"columns": "B"}, {"symbols": "b"}, {"columns": "B", "date_column": "Date"}]
)
def test_one_pair_can_be_chosen(series, options):
    assert days(series(f"Date,A,Date,B\n{PAIRS}", **options)) == {"B": ("2021-04-01", [5, 6, 7, 8])}


def test_blocks_of_bars_with_a_gap_between(series):
    rows = "".join(f"2021030{n},9,{n},,2021040{n},9,{n + 4}\n" for n in (1, 2, 3))
    file = series("A,,,,B,,\nDate,Open,Close,,Date,Open,Close\n" + rows)
    assert days(file) == {"A": ("2021-03-01", [1, 2, 3]), "B": ("2021-04-01", [5, 6, 7])}


def test_a_second_date_of_another_meaning_makes_no_pair(series):
    content = "Trade date,Price,Expiry,Strike\n" + PAIRS
    assert days(series(content)) == {"input": ("2021-03-01", [1.5, 2, 3])}


@pytest.mark.parametrize(
    "dates",
    [
        "2019,2020,2021",
        "X2019,X2020,X2021",
        "2019 [YR2019],2020 [YR2020],2021 [YR2021]",
        "2019-01-01,2019-01-02,2019-01-03",
        "Jan 2019,Feb 2019,Mar 2019",
        "2019Q1,2019Q2,2019Q3",
        "201901,201902,201903",
        "1/1/19,1/14/19,1/15/19",
    ],
)
@pytest.mark.parametrize(
    "title", ["", '"Data Source","Indicators",\n\n"Last Updated Date","2024-01-31",\n\n']
)
def test_dates_across_the_columns(series, dates, title):
    rows = "Aruba,ABW,GDP,1.5,2,3,\nChad,TCD,GDP,,5,6,\nOz,OZ,GDP,,,,\n"
    content = f"{title}Country Name,Code,Indicator,{dates},\n{rows}"
    file = series(content)
    assert days(file)["Aruba"] == ("2019-01-01", [1.5, 2, 3])
    assert {name: len(found) for name, found in file.series.items()} == {"Aruba": 3, "Chad": 2}
    assert file.place("Chad", file.series["Chad"].index[0]) == f"line {3 + title.count(chr(10))}"
    assert list(series(content, symbol_column="code", symbols="TCD").series) == ["TCD"]


def test_a_transposed_frame(values):
    frame = pd.DataFrame({"A": [1.5, 2, 3], "B": [4, 5, 6]}, ["2021-03-01", "2021-03-02", "2021-03-03"])
    for content in (frame.T.to_csv(), frame.T.to_csv(index_label="Date"), frame.T.to_parquet()):
        assert values(content) == frame.to_dict("list")


def test_rows_across_need_names_of_their_own(values):
    header = "RegionName,State,2019,2020,2021\n"
    assert list(values(header + "Salem,OR,1,2,3\nSalem,MA,4,5,6\nBend,OR,7,8,9\n")) == [
        "Salem OR",
        "Salem MA",
        "Bend OR",
    ]
    with pytest.raises(InputError, match="no column gives each row a name"):
        values(header + "Salem,OR,1,2,3\nSalem,OR,4,5,6\n")


@pytest.mark.parametrize(
    ("corner", "first"), [("Date", "2021-03-0{}"), ("", "2021-03-0{}"), ("Date", "2021030{}")]
)
def test_tickers_like_years_are_no_dates(values, corner, first):
    rows = "".join(f"{first.format(day)},1,2,3\n" for day in (1, 2, 3))
    assert list(values(f"{corner},2001,2002,2003\n{rows}")) == ["2001", "2002", "2003"]


def test_prices_like_years_are_no_header(table):
    assert table("sym,bid,mid,ask\nA,1999,2000,2001\nB,5,6,7\n").frame.bid.tolist() == [1999, 5]


@pytest.mark.parametrize("options", [{}, {"date_column": "Date"}])
def test_pairs_after_row_numbers_or_with_dates_on_the_right(series, options):
    lines = f"Date,A,Date,B\n{PAIRS}".splitlines()
    numbered = [f"{at or 'No'},{line}" for at, line in enumerate(lines)]
    for content in (numbered, [",".join(line.split(",")[::-1]) for line in lines]):
        found = days(series("\n".join(content), **options))
        assert found == {"A": ("2021-03-01", [1.5, 2, 3]), "B": ("2021-04-01", [5, 6, 7, 8])}
