import pytest

from bubblewatch.engine.errors import InputError


def priced(*cells, separator=";"):
    return f"Date{separator}Price\n" + "".join(
        f'{n}.03.2021{separator}"{c}"\n' for n, c in enumerate(cells, 1)
    )


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *(
            (cell, 1234.5)
            for cell in ("1,234.5", "1.234,50", "1 234,5", "1\u202f234,5", "1'234.50", "+1234.5")
        ),
        *(
            (cell, 1234.5)
            for cell in ("$1,234.50", "1.234,50 €", "EUR 1234.5", "1.2345e3", "1,2345E+03", "1.2345K")
        ),
        *((cell, -12.5) for cell in ("(12.5)", "−12,5", "12.5-", "-$12.50", "($12.50)")),
        ("－１２．５", -12.5),
        ("1.234.567", 1234567),
        ("12,34,567.5", 1234567.5),
        ("1.5 USDT", 1.5),
        ("0,125", 0.125),
        ("1,1 %", 0.011),
        ("29.27M", 29_270_000),
    ],
)
def test_spellings(values, cell, value):
    assert values(priced(cell)) == {"input": [value]}


@pytest.mark.parametrize("cell", ["", ".", "null", "N/A", "NaN", "#N/A", "-", "#DIV/0!"])
def test_missing_values_are_left_out_and_named(series, cell):
    file = series(priced("1", cell, "3"))
    assert file.series["input"].tolist() == [1, 3]
    assert "input: left out 1 row with no value: line 3" in file.notes


@pytest.mark.parametrize(
    "cell", ["inf", "1e999", "0x1F", "1,5", "1.2.3", "12 34", "about 5", "1_000", "1$2", "1 EURT"]
)
def test_a_cell_that_is_no_number_is_never_guessed(values, cell):
    content = priced("1.5", cell, "3.5")
    with pytest.raises(InputError, match=r"on line 3.*--missing"):
        values(content)
    assert values(content, missing=(cell,)) == {"input": [1.5, 3.5]}


def test_bare_numbers_among_percentages_are_refused(values):
    assert values(priced("1%", "0", "2%"), returns=True) == {"input": [0.01, 0, 0.02]}
    with pytest.raises(InputError, match="'2' on line 3"):
        values(priced("1%", "2", "3%"))


def test_three_digits_after_a_mark(values):
    for content in (
        priced("1.234", "987"),
        priced("1.234", "987", separator="\t"),
        priced("1,234", "1,250", separator=","),
    ):
        with pytest.raises(InputError, match=r"on line 2.*--decimal \. or --decimal ,"):
            values(content)
    assert values(priced("1.234", "987"), decimal=",") == {"input": [1234, 987]}
    assert values(priced("1.234", "987"), decimal=".") == {"input": [1.234, 987]}
    assert values(priced("1.234", "987,5")) == {"input": [1234, 987.5]}
    assert values("Date,Price\n2021-03-01,1.234\n2021-03-02,987\n") == {"input": [1.234, 987]}
    assert values("Datum;A;B\n1.3.2021;1.234;0,5\n") == {"A": [1234], "B": [0.5]}


def test_fillers(values):
    level = ["100", "101", "100.5", "102"]
    assert values(priced("0", "0", "0", *level, "0", "0", "0")) == {"input": [100, 101, 100.5, 102]}
    assert values(priced(*level, "0"))["input"][-1] == 0
    assert values(priced(*level, "0", "0", "0"), returns=True)["input"][-1] == 0
    assert values(priced("3", "2", "1", "0", "0", "0"))["input"] == [3, 2, 1, 0, 0, 0]
    assert values(priced("-99.99", "-3.5", "2.5"), returns=True) == {"input": [-3.5, 2.5]}
    assert values(priced("1.5", "0.0", "2.5"), missing=("0",)) == {"input": [1.5, 2.5]}
