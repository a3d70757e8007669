"""A partition on a real Valkey, with the clock in hand."""

from datetime import UTC, datetime

import pytest

from bubblewatch.engine.numerics.periods import to_datetime, to_milliseconds
from bubblewatch.schemas.sections.worker import WorkerSettings
from bubblewatch.schemas.ticks import Clock, History, Tick
from bubblewatch.streaming.feeds.source_status import SourceStatus
from bubblewatch.streaming.worker.markets.partition_review import MarketReview
from tests.streaming.rig import Bench

MINUTE = 60_000
NEW_YORK = {"bars": ["1d"], "calendar": "XNYS", "timezone": "America/New_York"}


def at(time):
    """In New York, in the week of Thanksgiving 2024. Thursday 28 is a holiday, and Friday ends at 13:00."""
    return to_milliseconds(f"2024-11-{time.replace(' ', 'T')}-05:00")


class Market:
    def __init__(self, client, start, sources=(), **monitor):
        self.bench, self.now, self.sources = Bench(client, **monitor or NEW_YORK), at(start), sources
        self.review = MarketReview(self.bench.partition, WorkerSettings(), self.now)
        self.written, self.told = [], []

    def until(self, end, every=None, delay=0, step=MINUTE):
        """`every` is how many minutes lie between each symbol's ticks."""
        while self.now < at(end):
            self.now += step
            trading = [it for it, pause in (every or {}).items() if self.now // MINUTE % pause == 0]
            records = [
                Tick(it, self.now - delay * MINUTE, 100 + self.now // MINUTE % 1440 / 1000) for it in trading
            ]
            self.bench.feed([*records, Clock(self.now)], self.now)
            written = []
            self.review.review(self.sources, self.now, self.now, written.append)
            if written:
                self.bench.feed(written, self.now)
            self.written += written
            self.told += [it.title for it in self.review.notices]
            self.review.notices.clear()
        return self

    def closed(self, symbol="A"):
        pipeline = self.bench.partition.pipeline
        status = pipeline.status(pipeline.table.slots[symbol], 0)
        return status.ts and to_milliseconds(status.ts)

    @property
    def report(self):
        return self.bench.partition.progress.markets


@pytest.fixture
def client(valkey):
    with valkey.client() as opened:
        yield opened


def source(state="live", **more):
    return SourceStatus("yahoo", ["A"], datetime.now(UTC), state, **more)


def test_a_half_day_closes_minutes_after_its_session_and_later_ticks_stay_out(client):
    market = Market(client, "29 12:50").until("29 13:04", {"A": 1})
    assert market.closed() is None
    assert at("29 13:04") <= market.until("29 13:20", {"A": 1}).closed() <= at("29 13:05")
    assert [it.ts for it in market.written] == [at("29 13:05")]
    assert not [key for key in market.bench.partition.counts if key[0] == "rejects"]


def test_the_clock_closes_a_day_and_waits_for_a_delayed_feed(client):
    market = Market(client, "27 15:50").until("27 16:15", {"A": 1}, delay=15).until("27 16:19")
    assert market.closed() is None
    assert market.until("27 16:21").closed() == at("27 16:00")


def test_an_old_day_that_is_still_arriving_is_not_cut_short(client):
    market = Market(client, "27 15:00").until("27 15:55", {"A": 1}, delay=1440)
    assert market.written == []
    assert market.until("27 16:10").closed() == at("26 15:55")


def test_a_live_source_ends_its_own_days(client):
    assert Market(client, "27 15:50", [source()]).until("27 15:59", {"A": 1}).until("27 16:30").written == []


def test_silence_is_told_once_and_its_end_too_and_a_thin_symbol_is_left_alone(client):
    market = Market(client, "27 09:30").until("27 13:00", {"A": 1, "THIN": 15})
    assert market.until("27 13:09", {"THIN": 15}).told == []
    assert market.until("27 14:00", {"THIN": 15}).told == ["A is silent"]
    assert [(it.symbol, it.calendar, it.last_tick_at) for it in market.report.silent] == [
        ("A", "XNYS", to_datetime(at("27 13:00")))
    ]
    assert market.until("27 14:01", {"A": 1}).told == ["A is silent", "A has ticks again"]
    assert market.report.silent_count == 0


def test_a_night_and_a_holiday_are_no_silence(client):
    market = Market(client, "27 15:30").until("27 15:58", {"A": 1}).until("28 11:58", step=60 * MINUTE)
    assert (market.told, market.report.closed_until) == ([], to_datetime(at("29 09:30")))
    assert market.until("29 08:58", step=60 * MINUTE).until("29 09:37").told == []
    assert market.until("29 09:40").told == ["A is silent"] and market.report.closed_until == to_datetime(
        at("29 09:30")
    )


def test_a_first_start_on_a_holiday_knows_from_history_alone_that_the_market_is_closed(client):
    market = Market(client, "28 11:00")
    market.bench.feed([History("A", "1d", [at("26 16:00"), at("27 16:00")], [1.0, 1.1])], market.now)
    market.review.review([], market.now, None, market.written.append)
    assert market.report.closed_until == to_datetime(at("29 09:30"))


def test_daily_closes_are_no_silence_though_many_came_at_once(client):
    market = Market(client, "26 16:00").until("26 16:01", {"A": 1}, delay=1440 * 25)
    market.bench.feed([Tick("A", at(f"{day:02} 16:00"), 100.0) for day in range(4, 27)], market.now)
    assert market.until("27 16:00", step=10 * MINUTE).told == []


@pytest.mark.parametrize(("state", "told"), [("live", ["A is silent"]), ("reconnecting", [])])
def test_a_sources_calendar_counts_and_its_outage_is_not_told_twice(client, state, told):
    market = Market(client, "28 09:00", [source(state, calendars={"A": "24/7"})], bars=["1d"])
    assert market.until("28 09:30", {"A": 1, "NO CALENDAR": 1}).until("28 10:30").told == told
    assert market.report.closed_until is None


def test_many_that_fall_silent_together_are_one_notice(client):
    market = Market(client, "27 10:00").until("27 10:20", dict.fromkeys("ABCDEFGH", 1))
    assert market.until("27 10:40").told == ["8 symbols are silent"]


@pytest.mark.parametrize(("price", "move"), [(15.0, "-85.0%"), (50.05, "-50.0%"), (1001.0, "+899.8%")])
def test_a_far_tick_that_no_other_follows_is_told_once_as_unconfirmed(client, price, move):
    market = Market(client, "26 20:30", bars=["1d"]).until("26 21:00", {"A": 1, "MISPRINT": 1})
    market.bench.feed([Tick(it, market.now + 1, price) for it in ("A", "MISPRINT")], market.now + 1)
    assert market.until("26 21:02", step=2000).told == []  # their ticks come a minute apart
    assert market.until("26 21:10", {"MISPRINT": 1}).told == [f"A: {move}, unconfirmed"]


def test_many_far_ticks_at_once_are_one_notice(client):
    symbols = dict.fromkeys("ABCDEFG", 1)
    market = Market(client, "26 20:30", bars=["1d"]).until("26 20:31", symbols)
    market.bench.feed([Tick(it, market.now + 1, 1.0) for it in symbols], market.now + 1)
    assert market.until("26 20:35").told == ["7 symbols have unconfirmed jumps"]
