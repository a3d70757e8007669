"""Sessions, the ends of days, and the calendar that a source's symbol gets."""

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

from bubblewatch.engine import Monitor, Settings
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import to_milliseconds as at
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.schemas.ticks import SessionClose, Tick
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.feeds.live.sources import parse_sources, with_source_calendars
from bubblewatch.streaming.feeds.markets import listings
from bubblewatch.streaming.feeds.markets.calendars import find_calendar, with_calendar_zones
from bubblewatch.streaming.feeds.markets.day_ends import DayEnds, trading_day

MINUTE, DAY = 60_000, 86_400_000
NEW_YORK = Settings(bars=["1d"], calendar="XNYS", timezone="America/New_York")


class Sent(list):
    def send(self, _, record):
        self.extend(record if isinstance(record, list) else [record])


@pytest.mark.parametrize(
    ("code", "zone", "moment", "closes"),
    [
        ("XNYS", "America/New_York", "2024-03-08T15:00Z", "2024-03-08T16:05-05:00"),
        ("XNYS", "UTC", "2024-03-11T00:00Z", "2024-03-11T16:05-04:00"),
        ("NASDAQ", "America/New_York", "2024-11-29T15:00Z", "2024-11-29T13:05-05:00"),
        ("xnys", "America/New_York", "1987-10-19T15:00Z", "1987-10-19T16:05-04:00"),
        ("XNYS", "America/New_York", "2024-11-28T15:00Z", None),
        ("XTKS", "Asia/Tokyo", "2024-12-02T01:00Z", "2024-12-02T15:37+09:00"),
        ("XASX", "Australia/Sydney", "2024-01-09T23:30Z", "2024-01-10T16:12+11:00"),
        # The next session opens before midnight, and its ticks would belong to no bar.
        ("XASX", "UTC", "2024-01-10T02:00Z", None),
        ("CMES", "America/Chicago", "2024-01-10T15:00Z", None),
        ("24/7", "UTC", "2024-01-10T15:00Z", None),
        ("XNYS", "UTC", "1950-01-10T15:00Z", None),
        ("XNYS", "UTC", "9000-01-10T15:00Z", None),
    ],
)
def test_a_day_ends_minutes_after_its_session(code, zone, moment, closes):
    assert trading_day(find_calendar(code), zone, at(moment)).closes == (closes and at(closes))


@pytest.mark.parametrize("code", ["XNYS", "XHKG"])
def test_trading_time_is_the_librarys_count_of_minutes(code):
    minutes = (
        exchange_calendars.get_calendar(code, start="2021-12-01", end="2025-12-31").minutes_nanos // 10**6
    )
    since, until = np.sort(np.random.default_rng(0).integers(0, 2 * 10**6, (2, 300)), axis=0) * MINUTE
    since, until = since + at("2022-01-01"), until + at("2022-01-01")
    calendar, counted = find_calendar(code), np.searchsorted(minutes, until) - np.searchsorted(minutes, since)
    assert (calendar.open_between(since, until) == counted * MINUTE).all()
    assert [calendar.is_open(ts) for ts in since.tolist()] == (
        minutes[np.searchsorted(minutes, since)] == since
    ).tolist()
    assert [calendar.next_open(ts) for ts in since.tolist()] == minutes[
        np.searchsorted(minutes, since)
    ].tolist()


def test_a_calendar_goes_on_past_the_holidays_that_it_knows():
    calendar = find_calendar("XSHG")
    last = min(calendar.holidays_known_until, now_ms() + 300 * DAY)
    assert last < calendar.next_open(last + DAY) < last + 12 * DAY


def test_a_calendar_brings_its_zone_unless_one_is_given_beside_it():
    rules = [
        {"match": "*.AX", "calendar": "XASX"},
        {"match": "*.T", "calendar": "XTKS", "timezone": "UTC"},
        {"match": "BTC*", "calendar": ""},
    ]
    service = with_calendar_zones(ServiceSettings(monitor={"calendar": "XNYS"}, symbols=rules))
    zones = [Settings.from_dict(service.engine).profile(it).timezone for it in ("A", "B.AX", "7.T", "BTC")]
    assert zones == ["America/New_York", "Australia/Sydney", "UTC", "UTC"]
    with pytest.raises(InputError, match=r"'XNYSE' is unknown.*did you mean"):
        with_calendar_zones(ServiceSettings(monitor={"calendar": "XNYSE"}))


def test_a_source_chooses_the_calendar_where_that_is_clear(monkeypatch):
    monkeypatch.setenv("POLYGON_API_KEY", "x")
    rules = [{"match": "BHP*", "desk": "mining"}, {"match": "MSFT", "calendar": ""}]
    service = ServiceSettings(symbols=rules)
    given = ["yahoo:BHP.AX,BRK-B,^GSPC,BTC-USD,CL=F,EURUSD=X,VFIAX,^VIX,MSFT", "polygon:BRK.A", "kraken:A/B"]
    sources = parse_sources(given, service)[1]
    assert {name: code for it in sources for name, code in it.calendars.items()} == {
        **dict.fromkeys(("BRK-B", "^GSPC", "BRK.A"), "XNYS"),
        **dict.fromkeys(("BTC-USD", "A/B"), "24/7"),
        "BHP.AX": "XASX",
    }
    profile = Settings.from_dict(with_source_calendars(service, sources).engine).profile("BHP.AX")
    assert (profile.calendar, profile.timezone, profile.desk) == ("XASX", "Australia/Sydney", "mining")
    codes = {*listings._YAHOO_SUFFIXES.values(), *listings._YAHOO_INDICES.values()}
    assert codes <= set(exchange_calendars.get_calendar_names())


def test_a_producer_puts_the_close_before_the_first_tick_after_hours():
    times = [
        "2024-11-29T12:59",
        "2024-11-29T13:01",
        "2024-11-29T13:30",
        "2024-11-29T16:00",
        "2024-12-02T10:00",
    ]
    ticks, sent = [Tick("A", at(f"{it}-05:00"), 1.0) for it in times], Sent()
    DayEnds(NEW_YORK).onto(sent).send("A", ticks)
    assert sent == [*ticks[:2], SessionClose("A", at("2024-11-29T13:05-05:00")), *ticks[2:]]


def test_closes_that_bear_only_a_date_are_never_after_hours():
    ticks, sent = [Tick("A", at(f"2024-03-{day:02}"), 1.0) for day in range(4, 9)], Sent()
    day_ends = DayEnds(NEW_YORK)
    day_ends.onto(sent).send("A", ticks)
    assert sent == ticks and day_ends.closing(now_ms()) == []


def test_a_source_ends_the_day_at_the_bell_or_else_waits_for_a_delayed_feed():
    def closed_at(*clocks):
        day_ends = DayEnds(NEW_YORK)
        day_ends.onto(Sent()).send("A", Tick("A", at("2024-03-08T15:45-05:00"), 1.0))
        return [it for it in clocks if day_ends.closing(at(f"2024-03-08T{it}-05:00"))]

    assert closed_at("15:59", "16:00", "16:01") == ["16:00"]
    assert closed_at("16:10", "16:26", "16:27") == ["16:26"]


def test_the_real_tapes_days_close_near_their_auctions_and_not_after_hours(data):
    tape = pd.read_parquet(data / "intraday" / "taq_trades.parquet")
    tape = tape[tape["date"].between("2018-01-02 15:59", "2018-01-02 23:00")]
    times = tape["date"].dt.tz_localize("America/New_York").map(at)
    sent, monitor = Sent(), Monitor(NEW_YORK)
    DayEnds(NEW_YORK).onto(sent).send("X", list(map(Tick, ["X"] * len(tape), times, tape["close"])))
    for it in sent:
        monitor.update("X", it.ts, it.price) if isinstance(it, Tick) else monitor.close_session("X", it.ts)
    assert tape["close"].iloc[-1] == 157.8 and not monitor.rejected
    assert monitor.status("X").last_price == pytest.approx(157.04, abs=0.03)
