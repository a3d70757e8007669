import pytest

from bubblewatch.engine.errors import InputError

ROWS = "2021-03-01,10.5\n2021-03-02,11.25\n2021-03-03,12\n"
PLAIN = "Date,Price\n" + ROWS
EXPECTED = {"2021-03-01": 10.5, "2021-03-02": 11.25, "2021-03-03": 12}


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.rstrip(),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\n\n"),
        PLAIN.replace("\n", ",\n"),
        "Date,Price\n" + ROWS.replace("\n", ",\n"),
        "Date,Price,\n" + ROWS,
        PLAIN.replace(",", "|"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "    "),
        PLAIN.replace(",", ', "').replace("\n", '"\n'),
        PLAIN.replace(",", ";").replace(".", ","),
        "sep=;\n" + PLAIN.replace(",", ";"),
        'A 5" title, with a comma\n\n' + PLAIN,
        "Exported,2024-01-31\nRows,3\n\n" + PLAIN,
        "2024-01-31,\n" + PLAIN,
        "# a comment\n# another\n" + PLAIN,
        "Date,Price\nunit,USD\nDecimals,2\n" + ROWS,
        'Date,"Closing\nprice"\n' + ROWS,
        PLAIN + "Total,33.75\n",
        PLAIN + ",\n,\n",
        PLAIN + "\nSource: a vendor, 2021\n(c) 2021\n",
        PLAIN + "1) estimated,\n",
        PLAIN.replace("2021-03-02", "Date,Price\n2021-03-02"),
        PLAIN.replace("2021-03-02", "a remark\n2021-03-02"),
        PLAIN + "\nYearly\nDate,Price\n2021-12-31,99\n",
        PLAIN + "\nDate,Dividend,Tax\n2021-12-31,1,2\n",
        f"```csv\n{PLAIN}```\n",
        '"Date","Price"\n' + "".join(f'"{n}",{row}\n' for n, row in enumerate(ROWS.split(), 1)),
        ROWS,
    ],
)
def test_the_table_is_found(points, content):
    assert points(content) == EXPECTED


def test_what_is_left_out_is_named_and_lines_stay_true(series):
    file = series('Title\n\nDate,Price,Note\n2021-03-01,1,"two\nlines"\n\nremark\n2021-03-02,2,\nTotal,3,\n')
    assert file.place("input", file.series["input"].index[1]) == "line 8"
    assert "input: left out above the table: line 1" in file.notes
    assert "input: left out as titles, remarks or totals: lines 7, 9" in file.notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("Date,Price\n", "no data rows"),
        ("Date,Price\n2021-03-01,10,5\n2021-03-02,11,25\n", "line 2 has 3 fields where 2"),
        ("Tag,Gold\n2021-03-01,10,5\n2021-03-02,11,25\n", "line 2 has 3 fields where 2"),
        (PLAIN + "2021-03-04,1,234.5\n", "line 5 has 3 fields.*--ragged skip"),
        ("Date,Price\n2021-02-28,oops\n" + ROWS, "'oops' on line 2"),
        ("Date,Price\n2021-02-30,1\n" + ROWS, "'2021-02-30' on line 2"),
        (PLAIN.replace("2021-03-02", "soon"), "'soon' on line 3"),
        (PLAIN + "foo,bar\n2021-03-04,5\n", "'foo' on line 5"),
        ("Date,Open,Close\n2021-03-01,1,2 BTC\n2021-03-02,3,4 BTC\n", "'2 BTC' on line 2"),
        ("Date,Open,Close\n2021-03-01,1,\n2021-03-02,3,\n", "'Close' has no values"),
        (PLAIN + "2021-03-04;13,5\n", "line 5 looks like data, but its separator is ';'"),
        (PLAIN + "04/03/2021;13.5\n".replace("/", "."), "line 5 looks like data"),
        ("Date;Price\n2021-02-27;9\n" + ROWS, "line 2 looks like data"),
        (PLAIN + "2021-03-04 13.5 9000\n", "line 5 looks like data"),
        (PLAIN + "Mar 4 2021 (est.),13\n", "on line 5.*is not a date"),
        ("Date,A,B\n2021-03-01,1,2\n2021-03-02,1,2\nDate;B;A\n2021-03-03;2;1\n", "line 5 looks like data"),
        (PLAIN + "2021-03-0x,5\n", "'2021-03-0x' on line 5"),
        (PLAIN.replace("10.5", '"10.5'), "quotation mark on line 2 is never closed"),
    ],
)
def test_faults_are_named(series, content, message):
    with pytest.raises(InputError, match=message):
        series(content)


def test_short_rows_take_consent(values):
    content = "Date,A,B\n2021-03-01,1,2\n2021-03-02,3\n2021-03-03,5,6\n2021-03-04\n2021-03-05,7,8\n"
    with pytest.raises(InputError, match=r"line 3 has 2 fields.*--ragged pad"):
        values(content)
    assert values(content, ragged="pad") == {"A": [1, 3, 5, 7], "B": [2, 6, 8]}
    assert values(content, ragged="skip") == {"A": [1, 5, 7], "B": [2, 6, 8]}


@pytest.mark.parametrize(
    "header",
    [
        "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,",
        ",Close,Close,Open,Open\n,A,B,A,B\nDate,,,,",
        "Ticker,A,B,A,B\nPrice,Close,Close,Open,Open\nDate,,,,",
        "Date,A.Close,B.Close,A.Open,B.Open",
        "Date,Close_A,Close_B,Open_A,Open_B",
    ],
)
def test_bars_of_several_tickers(values, header):
    assert values(f"{header}\n2021-03-01,1,2,3,4\n2021-03-02,5,6,7,8\n") == {"A": [1, 5], "B": [2, 6]}


def test_merged_ticker_cells(values):
    content = ",A,,B,\nDate,Open,Close,Open,Close\n2021-03-01,1,2,3,4\n2021-03-02,5,6,7,8\n"
    assert values(content) == {"A": [2, 6], "B": [4, 8]}
    assert values(content, columns=("open",)) == {"A": [1, 5], "B": [3, 7]}


@pytest.mark.parametrize("corner", ["Date", ""])
def test_numeric_tickers_are_a_header(values, corner):
    assert values(f"{corner},7203,007\n2021-03-01,1,2\n2021-03-02,3,4\n") == {"7203": [1, 3], "007": [2, 4]}


@pytest.mark.parametrize("other", [";", "\t", "|", " ", "，", ":"])
@pytest.mark.parametrize("header", ["", "Date,Price\n"])
def test_rows_with_another_separator_are_read(series, other, header):
    file = series(PLAIN + (header + "2021-03-04,13\n2021-03-05,14.5\n").replace(",", other))
    assert file.series["input"].tolist() == [10.5, 11.25, 12, 13, 14.5]
    assert any(f"the separator changes to {other!r}" in note for note in file.notes)


def test_another_separator_with_symbols_first_or_numbers_for_dates(values):
    rows = "".join(f"A;2021030{day};{day}.5\n" for day in range(1, 5))
    assert values(f"sym;date;close\n{rows}A,20210305,5.5\n") == {"A": [1.5, 2.5, 3.5, 4.5, 5.5]}
    assert values(PLAIN + "2021-03-04;13,5\n", ragged="skip") == {"input": [10.5, 11.25, 12]}


BARS = (
    "Date,Open,Close,Volume,Note\n2021-03-01,10,11,5000,a\n{}\n2021-03-03,12,13,7000,c\n2021-03-04,9,9,10,\n"
)


@pytest.mark.parametrize("row", ["2021-03-02,11,12,6000", "2021-03-02,11,12"])
def test_a_row_may_lack_what_is_not_used(series, row):
    file = series(BARS.format(row))
    assert file.series["input"].tolist() == [11, 12, 13, 9]
    assert any("missing from line 3" in note for note in file.notes)


@pytest.mark.parametrize(
    ("row", "options"),
    [("2021-03-02,12,6000", {}), ("2021-03-02,11", {}), ("2021-03-02,11,12", {"columns": "Volume"})],
)
def test_a_row_may_not_lack_what_is_used_nor_shift(series, row, options):
    with pytest.raises(InputError, match=r"line 3 has \d fields where 5"):
        series(BARS.format(row), **options)


def test_a_table_may_lack_only_a_remark(table):
    assert table(BARS.format("2021-03-02,11,12,6000")).frame.Volume.tolist() == [5000, 6000, 7000, 10]
    with pytest.raises(InputError, match="line 3 has 3 fields"):
        table(BARS.format("2021-03-02,11,12"))
