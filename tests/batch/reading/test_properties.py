from contextlib import suppress
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bubblewatch.engine.errors import InputError

STYLES = [
    "{0:%Y-%m-%d}",
    "{0:%d.%m.%Y}",
    "{0:%d/%m/%Y}",
    "{0.month}/{0.day}/{0.year}",
    "{0:%Y%m%d}",
    "{0:%b %d, %Y}",
]
PIECES = [
    *(
        "2021-03-01",
        "3/4/21",
        "31.12.1999",
        "9:30",
        "2021-03-01 10:00+02",
        "202101",
        "1700000000",
        "1",
        "-2.5",
    ),
    *(
        "1,234",
        "1e400",
        "99999999999999999999",
        "5%",
        "Date",
        "time",
        "price",
        "symbol",
        "Close",
        "year",
        "month",
    ),
    *("bid", "ask", "NA", "x", "", "", " ", '"', "é", "Total", "Ticker", "٣", "0"),
]


@settings(max_examples=100)
@given(
    prices=st.dictionaries(st.dates(date(1650, 1, 1), date(2100, 1, 1)), st.integers(1, 10**9), min_size=1),
    style=st.sampled_from(STYLES),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([",.", ".,", " ,", "'."]),
    title=st.sampled_from(["", "Prices\n", "As of: 2024-01-31\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_a_file_is_read_right_or_called_ambiguous(points, prices, style, separator, marks, title, encoding):
    spelling = str.maketrans(",.", marks)
    cells = {
        style.format(day): format(cents / 100, ",.2f").translate(spelling) for day, cents in prices.items()
    }
    rows = [f'"{day}"{separator}"{price}"' for day, price in cells.items()]
    content = (title + "\n".join([f"Date{separator}Clôture", *rows])).encode(encoding)
    if "/" in style and all(day.day <= 12 for day in prices) and any(day.day != day.month for day in prices):
        with pytest.raises(InputError, match="ambiguous"):
            points(content)
    else:
        assert points(content) == {day.isoformat(): cents / 100 for day, cents in prices.items()}


@settings(max_examples=200)
@given(
    st.lists(st.lists(st.sampled_from(PIECES), min_size=1, max_size=4), max_size=6), st.sampled_from(",; ")
)
def test_rubbish_gives_a_message_or_a_sound_result(series, table, rows, separator):
    content = "\n".join(map(separator.join, rows))
    with suppress(InputError):
        assert table(content).frame.columns.is_unique
    with suppress(InputError):
        for found in series(content).series.values():
            assert found.index.is_monotonic_increasing
            assert found.index.is_unique
            assert found.abs().lt(float("inf")).all()
