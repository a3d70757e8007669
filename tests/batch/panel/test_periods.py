import pandas as pd
import pytest

from bubblewatch.batch.panel.periods import read_calendar
from bubblewatch.engine.errors import InputError

MONTHS = ["2000-11", "2000-12", "2001-03"]


@pytest.mark.parametrize(
    "times",
    [
        MONTHS,
        [200011, 200012, 200103],
        [200011.0, 200012.0, 200103.0],
        ["2000M11", "2000m12", "2001/3"],
        ["Nov 2000", "12/2000", "2001年3月"],
        [20001130, 20001229, 20010330],
        ["2000-11-30", "2000-12-29", "2001-03-31"],
        pd.PeriodIndex(MONTHS, freq="M"),
        [f"{month}-01 00:00:00+09:00" for month in MONTHS],
        pd.CategoricalIndex(MONTHS),
        pd.DatetimeIndex(MONTHS, tz="Asia/Tokyo"),
        pd.DatetimeIndex(["2000-11-15", "2000-12-15", "2001-03-15"]),
    ],
)
def test_every_spelling_gives_the_same_months(times):
    calendar, periods = read_calendar(pd.Index(times)[::-1], "time")
    assert (calendar.labels(), list(calendar.positions), list(periods)) == (MONTHS, [0, 1, 4], [2, 1, 0])


@pytest.mark.parametrize(
    ("times", "description", "positions"),
    [
        (["2001-03-30", "2001-03-31", "2001-04-30"], "2 months from 2001-03 to 2001-04", [0, 1]),
        (["2001Q4", "2002-Q1", "2002q3"], "3 quarters from 2001Q4 to 2002Q3", [0, 1, 3]),
        (["Q4 2001", "1Q2002", "T3 2002"], "3 quarters from 2001Q4 to 2002Q3", [0, 1, 3]),
        (["2001H2", "H1 2002", "2003-H1"], "3 quarters from 2001Q4 to 2003Q2", [0, 1, 3]),
        ([1970, 1975, 1985], "3 years from 1970 to 1985", [0, 1, 3]),
        (["1970-12-31", "1971-12-31"], "2 years from 1970 to 1971", [0, 1]),
        (["2024-03-22", "2024-03-28", "2024-04-12"], "3 weeks from 2024-03-18 to 2024-04-08", [0, 1, 3]),
        (["2024-03-27", "2024-03-28", "2024-04-01"], "3 days from 2024-03-27 to 2024-04-01", [0, 1, 2]),
        (["2024-03-30", "2024-03-31", "2024-04-02"], "3 days from 2024-03-30 to 2024-04-02", [0, 1, 3]),
        (
            ["2024-03-01T15:59Z", "2024-03-01T16:00Z", "2024-03-04T09:30Z"],
            "3 bars from 2024-03-01T15:59",
            [0, 1, 2],
        ),
        ([-1, 0, 10], "3 periods from -1 to 10", [0, 1, 11]),
    ],
)
def test_frequencies_and_gaps(times, description, positions):
    calendar, _ = read_calendar(pd.Index(times), "time")
    assert calendar.describe().startswith(description)
    assert list(calendar.positions) == positions


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2001-03", "spring"], "'spring'"),
        (["2001-12", "2001-13"], "'2001-13'"),
        ([1, 2.5], "2.5"),
        (range(200101, 200114), "200113"),
        ([7], "1 period"),
    ],
)
def test_unreadable_times_are_named(times, message):
    with pytest.raises(InputError, match=message):
        read_calendar(pd.Index(times), "time")
