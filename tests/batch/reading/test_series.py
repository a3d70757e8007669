import pytest

from bubblewatch.batch.reading import ReadOptions, find_column, read_series
from bubblewatch.engine.errors import InputError

SYMBOLS = ["NA", "007", "7", "1E5", "TRUE", "=cmd", "null"]


def wide(header):
    cells = ",".join(f"{n}.5" for n in range(1, header.count(",") + 1))
    return f"{header}\n2021-03-01,{cells}\n"


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Date,Close,Adj Close", {"input": [2.5]}),
        ("FECHA,Apertura,Último,Máximo", {"input": [2.5]}),
        ("Data,Otwarcie,Zamknięcie", {"input": [2.5]}),
        ("Date,Close/Last,Volume", {"input": [1.5]}),
        ("Date,Price (USD),Price %", {"input": [1.5]}),
        ("t,o,h,l,c", {"input": [4.5]}),
        ("Date,Bid,Ask", {"input": [2.0]}),
        ("Date,Gold,Volume", {"Gold": [1.5]}),
        ("Date,LOW,T,DAY,SYM,C", {"LOW": [1.5], "T": [2.5], "DAY": [3.5], "SYM": [4.5], "C": [5.5]}),
        ("Date,Value,Growth", {"Value": [1.5], "Growth": [2.5]}),
        ("Date,Gold price,Oil price", {"Gold price": [1.5], "Oil price": [2.5]}),
    ],
)
def test_which_columns_are_taken(values, header, expected):
    assert values(wide(header)) == expected


@pytest.mark.parametrize("header", ["Date,Close,Price", "Date,A,A", "Date,Open,High,Low"])
def test_two_candidates_need_a_choice(values, header):
    with pytest.raises(InputError, match="choose with --column"):
        values(wide(header))


def test_choosing(values):
    content = wide("Date,Close,Price,Dividend")
    assert values(content, columns="price") == {"input": [2.5]}
    assert values(content, columns=("Close", "dividend")) == {"Close": [1.5], "Dividend": [3.5]}
    assert values(wide("Date,A,B"), symbols=("b",)) == {"B": [2.5]}
    assert values(wide("Date,Price,Return"), returns=True) == {"input": [2.5]}
    with pytest.raises(InputError, match=r"no column 'Divident' for --column \(did you mean 'Dividend'"):
        values(content, columns="Divident")


def test_symbols_stay_text(values, ticks):
    content = "date,ticker,close\n" + "".join(f"2021-03-01,{s},{n}\n" for n, s in enumerate(SYMBOLS, 1))
    assert values(content) == {symbol: [n] for n, symbol in enumerate(SYMBOLS, 1)}
    assert ticks(content).frame.symbol.tolist() == SYMBOLS
    assert list(values(wide(",".join(["date", *SYMBOLS])))) == SYMBOLS


def test_a_symbol_column_of_any_name_is_known_by_what_it_does(values, ticks):
    days = [f"2021-03-{day:02}" for day in range(1, 21)]
    together = "date,Papier,price\n" + "".join(f"{day},{s},{p}\n" for day in days for s, p in ("A1", "B2"))
    assert values(together) == {"A": [1] * 20, "B": [2] * 20}
    in_turn = "date,what,price\n" + "".join(f"{d},{'AB'[n % 2]},{1 + n % 2}\n" for n, d in enumerate(days))
    assert values(in_turn) == {"A": [1] * 10, "B": [2] * 10}
    assert list(values("date,fund,nav\n" + "".join(f"{d},{'AB'[d > days[9]]},1\n" for d in days))) == [
        "A",
        "B",
    ]
    trades = "date,side,price\n" + "".join(f"{d},{'bs'[n % 2]},100.{n % 2}\n" for n, d in enumerate(days))
    assert set(ticks(trades).frame.symbol) == {"input"}


def test_one_bad_series_does_not_sink_the_others(series, ticks):
    content = "Date,A,B,C\n2021-03-01,1,2,\n2021-03-02,3,oops,\n2021-03-03,5,6,\n"
    file = series(content)
    assert list(file.series) == ["A"]
    assert "'oops' on line 3" in file.failures["B"]
    assert "no values" in file.failures["C"]
    assert any("left out 'B'" in note for note in ticks(content).notes)


def test_duplicates(values, series):
    content = "Date,Price\n2021-03-01,1\n2021-03-02,2\n2021-03-02,3\n"
    with pytest.raises(InputError, match="2021-03-02 has different values on line 3 and line 4"):
        values(content)
    assert values(content, duplicates="first") == {"input": [1, 2]}
    assert values(content, duplicates="last") == {"input": [1, 3]}
    assert "line 4" in series(content.replace(",3", ",2")).notes[-1]


def test_ticks_keep_the_order_of_equal_times(ticks):
    rows = ["1700000000,1", "1700000001,2", "1700000001,3", "1700000002,4"]
    for ordered in (rows, rows[::-1]):
        assert ticks("\n".join(["ts,price", *ordered])).frame.price.tolist() == [1, 2, 3, 4]


def test_the_stem_names_a_series(tmp_path):
    path = tmp_path / "BRK.B.csv.gz"
    path.write_text(wide("Date,Close"))
    assert list(read_series(path).series) == ["BRK.B"]


def test_find_column():
    assert find_column(["x", "X"], "X") == "X"
    assert find_column(["Mkt-RF", "é"], "mkt_rf") == "Mkt-RF"
    with pytest.raises(InputError, match="could be any of 'ab', 'AB'"):
        find_column(["ab", "AB"], "Ab")


@pytest.mark.parametrize(
    "option",
    [
        {"decimal": ";"},
        {"duplicates": "mean"},
        {"timezone": "Mars"},
        {"separator": "ab"},
        {"date_format": "x"},
    ],
)
def test_bad_options_name_their_flag(option):
    with pytest.raises(InputError, match="--factors-" + next(iter(option)).replace("_", "-")):
        ReadOptions(flag_prefix="factors", **option)
