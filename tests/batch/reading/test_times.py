import pandas as pd
import pytest

from bubblewatch.engine.errors import InputError


def dated(*cells, header="Date"):
    return f"{header};Price\n" + "".join(f"{cell};{n}\n" for n, cell in enumerate(cells, 1))


SPELLINGS = {
    "2021-03-31": "2021/3/31|2021.03.31|31.03.2021|31. 3. 2021|31/03/2021|3/31/2021|31-03-2021|03/31/21|20210331|"
    "31 Mar 2021|Mar 31, 2021|31-MAR-21|31MAR2021|Wednesday, March 31st, 2021|31. März 2021|31 mars 2021|"
    "31 de marzo de 2021|31 mrt 2021|2021年3月31日|2021년 03월 31일|2021- 03- 31|110/03/31|31 Mart 2021|31032021|"
    "44286|1617148800|1617148800000|1617148800000000|"
    "1617148800000000000",
    "2021-04-01": "2021-04|202104|2021M04|04/2021|04.2021|2021.04|Apr 2021|Apr-21|avr. 2021|2021Q2|Q2 2021|"
    "2021-Q2|01.04.2021",
    "2021-01-01": "2021",
    "2021-01-04": "2021-W01",
    "1602-03-20": "1602-03-20|20.03.1602|16020320",
    "2021-03-31T14:05:00": "2021-03-31 14:05|2021-03-31T14:05:00Z|2021-03-31T16:05:00+02:00|3/31/2021 2:05 PM|"
    "31.03.2021, 14:05 Uhr|20210331 140500|20210331T140500Z|20210331140500|202103311405|"
    "Wed, 31 Mar 2021 10:05:00 EDT|2021-03-31 14:05:00 UTC|31.03.2021 19:35:00.000 GMT+0530",
    "2021-03-31T00:05:00.250000": "3/31/2021 12:05:00.25 AM|1617149100.25|2021-03-31T00:05:00.250000000Z",
}


@pytest.mark.parametrize(
    ("cell", "when"), [(c, w) for w, cells in SPELLINGS.items() for c in cells.split("|")]
)
def test_spellings(points, cell, when):
    assert points(dated(cell, cell), duplicates="last") == {when: 2}


def test_day_and_month_are_settled_by_any_row_or_by_the_user(points):
    assert list(points(dated("03/04/2021", "13/04/2021"))) == ["2021-04-03", "2021-04-13"]
    assert list(points(dated("03/04/2021", "03/14/2021"))) == ["2021-03-04", "2021-03-14"]
    unclear = dated("03/04/2021", "03/05/2021")
    with pytest.raises(
        InputError, match=r"2021-04-03 or 2021-03-04; give --date-format dmy or --date-format mdy"
    ):
        points(unclear)
    assert list(points(unclear, date_format="mdy")) == ["2021-03-04", "2021-03-05"]
    assert list(points(dated("03042021", "04042021"), date_format="%d%m%Y")) == ["2021-04-03", "2021-04-04"]


def test_two_digit_years(points):
    assert list(points(dated("1/31/65", "1/31/05"))) == ["1965-01-31", "2005-01-31"]
    assert list(points(dated("20/06/22", "21/06/22"))) == ["2022-06-20", "2022-06-21"]
    with pytest.raises(InputError, match="--date-format ymd"):
        points(dated("21-06-20", "21-06-21"))


def test_shillers_october(points):
    assert list(points(dated("1871.09", "1871.1", "1871.11"))) == ["1871-09-01", "1871-10-01", "1871-11-01"]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("13/04/2021", "14/04/2021", "04/15/2021"), "'04/15/2021' on line 4"),
        (("2021-03-31 10:00", "2021-03-31 25:00"), "on line 3"),
        (("1617148800000", "161714"), "unclear"),
        (("010221", "010321", "010421"), "ambiguous"),
        (("18628", "18629"), "--date-format"),
        (("2021.25", "2021.5"), "--date-format"),
        (("2021-03-31 10:00 CST",), "--timezone"),
        (("15-Jan", "16-Jan"), "not a date"),
        (("someday", "never"), "not a date"),
    ],
)
def test_what_cannot_be_known_is_refused(points, cells, message):
    with pytest.raises(InputError, match=message):
        points(dated(*cells))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date;Time", "31.03.2021;09:05"),
        ("Uhrzeit;Datum", "9:05:00;2021-03-31"),
        ("<DATE>;<TIME>", "20210331;90500"),
        ("date;timestamp", "2021-03-31;1617181500"),
        ("Year;Month;Day;Hour;Minute", "2021;3;31;9;5"),
        ("open_time;close_time", "1617181500000;1617181559999"),
    ],
)
def test_times_over_several_columns(points, header, cells):
    if header.startswith("date"):  # the finer column shows only with a second time on the same day
        assert "2021-03-31T09:05:00" in points(dated(cells, "2021-03-31;1617181560", header=header))
    else:
        assert points(dated(cells, header=header)) == {"2021-03-31T09:05:00": 1}


def test_two_different_dates_need_a_choice(points):
    content = dated("2021-03-01;2021-06-01", "2021-03-02;2021-06-02", header="Trade;Expiry")
    with pytest.raises(InputError, match="--date-column"):
        points(content)
    assert list(points(content, date_column="expiry")) == ["2021-06-01", "2021-06-02"]


def test_time_zones(points):
    york = {"timezone": "America/New_York"}
    seasons = dated("2021-01-15 09:30", "2021-07-15 09:30", "2021-08-01 09:30Z")
    assert list(points(seasons, **york)) == [
        "2021-01-15T14:30:00",
        "2021-07-15T13:30:00",
        "2021-08-01T09:30:00",
    ]
    assert list(points(dated("2021-01-15"), timezone="Asia/Tokyo")) == ["2021-01-15"]
    autumn = dated(*(f"2021-11-07 {clock}" for clock in ("00:30", "01:30", "01:30", "02:30")))
    assert [when[11:16] for when in points(autumn, **york)] == ["04:30", "05:30", "06:30", "07:30"]
    with pytest.raises(InputError, match="line 2 is skipped or repeated"):
        points(dated("2021-03-14 02:30"), **york)


def test_files_without_dates(series, ticks):
    for content, index in [("price\n5\n6,5\n", [1, 2]), ("5\n6.5\n", [1, 2]), ("t,y\n0,5\n3,6.5\n", [0, 3])]:
        file = series(content)
        (only,) = file.series.values()
        assert (file.dated, only.index.tolist(), only.tolist()) == (False, index, [5, 6.5])
    with pytest.raises(InputError, match="--date-column none"):
        ticks("price\n5\n6\n")
    assert ticks("price\n5\n6\n", date_column="none").frame.ts.tolist() == [1000, 2000]


def test_ticks_timed_from_zero(ticks):
    assert ticks("symbol,ts,price\nA,0,1\nA,120000000,2\n").frame.ts.tolist() == [0, 120_000_000]


def test_ticks_before_1970_round_down(ticks):
    assert ticks(dated("1969-12-31 23:59:59.9995")).frame.ts.tolist() == [-1]


DAYS = pd.bdate_range("2017-09-01", "2018-04-30")
ISO_DAYS = list(DAYS.strftime("%Y-%m-%d"))


@pytest.mark.parametrize(
    ("zone", "hour"),
    [
        *((zone, 0) for zone in ("Asia/Tokyo", "Asia/Kolkata", "Europe/London", "Pacific/Auckland")),
        *((zone, 0) for zone in ("America/New_York", "Pacific/Honolulu", "Asia/Tehran")),  # Tehran skips one
        ("Australia/Sydney", 10),
        ("America/Los_Angeles", 23),
    ],
)
def test_daily_stamps_keep_their_local_date(points, table, zone, hour):
    index = (DAYS + pd.Timedelta(hours=hour)).tz_localize(zone, nonexistent="shift_forward", ambiguous=True)
    frame = pd.DataFrame({"Close": 1.5}, index.rename("Date"))
    for content in (frame.to_csv(), frame.to_parquet(), frame.to_csv(date_format="%d %b %Y %H:%M %z")):
        assert list(points(content)) == ISO_DAYS
    spelling = "%d%m%Y/%H%M%z"
    assert list(points(frame.to_csv(date_format=spelling), date_format=spelling)) == ISO_DAYS
    assert list(points(dated(*(day.value // 10**9 for day in index)), timezone=zone)) == ISO_DAYS
    assert table(frame.to_csv()).frame.Date.dt.tz_localize(None).tolist() == DAYS.tolist()


def test_markets_in_several_zones_share_their_dates(series):
    zones = {"T": "Asia/Tokyo", "N": "America/New_York", "L": "Europe/London"}
    rows = [f"{day},{symbol},1.5" for symbol, zone in zones.items() for day in DAYS.tz_localize(zone)]
    for found in series("\n".join(["date,symbol,close", *rows])).series.values():
        assert found.index.equals(DAYS.tz_localize("UTC").as_unit("us"))


def test_midnights_already_in_utc_are_pointed_out(series):
    in_utc = DAYS.tz_localize("Asia/Tokyo").tz_convert("UTC")
    assert "midnights east of Greenwich" in series(dated(*in_utc)).notes[0]
    elsewhere = dated(*in_utc.tz_convert("Asia/Kolkata"))
    assert "midnights east of Greenwich" in series(elsewhere).notes[0]
    assert series(elsewhere, timezone="Asia/Tokyo").series["input"].index.is_normalized
    assert "Greenwich" not in series(dated(*(in_utc + pd.Timedelta(days=1)))).notes[0]


def test_times_within_a_day_keep_their_instants(series):
    for step in ("1h", "12h"):
        index = pd.date_range("2021-03-01", periods=30, freq=step, tz="Asia/Tokyo")
        (found,) = series(dated(*index)).series.values()
        assert found.index.equals(index.tz_convert("UTC").as_unit("us"))


@pytest.mark.parametrize("given", [None, "epoch-s", "epoch-us"])
@pytest.mark.parametrize("scales", [(1, 10**3), (10**3, 10**6), (10**9, 1)])
def test_a_unit_that_changes(series, scales, given):
    cells = [day.value // 10**9 * scales[at >= 20] for at, day in enumerate(DAYS)]
    file = series(dated(*cells), date_format=given)
    assert list(file.series["input"].index.strftime("%Y-%m-%d")) == ISO_DAYS
    assert "changes from" in file.notes[0]
    assert "line 22" in file.notes[0]


@pytest.mark.parametrize("spelling", ["%y%m%d", "%d%m%y", "%m%d%y", "%d%m%Y", "%m%d%Y"])
@pytest.mark.parametrize("start", ["2005-02-01", "2021-01-04", "1999-11-01"])
def test_dates_without_marks(points, spelling, start):
    days = pd.bdate_range(start, periods=60)
    assert list(points(dated(*days.strftime(spelling)))) == list(days.strftime("%Y-%m-%d"))


def test_clocks_without_marks(points):
    assert list(points(dated("20210104 170001731"))) == ["2021-01-04T17:00:01.731000"]
    assert list(points(dated("20210104;93001731", header="Date;Time"))) == ["2021-01-04T09:30:01.731000"]
    assert list(points(dated("20210104;93001", header="Date;Time"))) == ["2021-01-04T09:30:01"]


def test_finams_dates_are_never_months(points):
    assert next(iter(points(dated(*range(190304, 190309), 190311, header="<DATE>")))) == "2019-03-04"
    one_day = dated("210104;100000", "210104;100100", header="<DATE>;<TIME>")
    with pytest.raises(InputError, match="--date-format ymd"):
        points(one_day)
    assert next(iter(points(one_day, date_format="ymd"))) == "2021-01-04T10:00:00"
