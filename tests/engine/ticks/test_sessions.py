"""A day that ends with its session."""

import pytest

from tests.engine.driving import DAY, HOUR, MINUTE, START, Drive, calm, priced, times

CLOSES = priced(calm(100))
MORNING, CLOSE = START + 101 * DAY + 15 * HOUR, START + 101 * DAY + 21 * HOUR


def session(bars=("1d",)):
    drive = Drive(bars=bars, shock_sensitivity=1).ticks(times(101, DAY) + 20 * HOUR, CLOSES)
    return drive.ticks([MORNING, CLOSE - MINUTE], [100.5, 101], [MORNING, CLOSE - MINUTE])


def daily_closes(drive):
    return drive.assessed["bar"]["close"][drive.assessed["width"] == len(drive.pipeline.labels) - 1][
        101:
    ].tolist()


@pytest.mark.parametrize("bars", [("1d",), ("1m", "1d")])
def test_the_daily_bar_closes_with_the_session_and_the_evening_stays_out_of_it(bars):
    drive = session(bars)
    for _ in range(2):
        drive.pipeline.end_session(drive.slot(), CLOSE, CLOSE + 5 * MINUTE)
    assert daily_closes(drive) == [101]
    drive.ticks([CLOSE + HOUR, MORNING + DAY], [102, 103]).flush()
    assert daily_closes(drive) == [101, 103] and drive.rejects == [] and not drive.pipeline.late.any()
    assert drive.assessed["bar"]["close"].tolist().count(102) == len(bars) - 1


def test_a_close_sent_ahead_comes_with_the_clock_or_the_first_later_tick():
    by_clock, by_tick = session(), session()
    for drive in (by_clock, by_tick):
        drive.pipeline.end_session(drive.slot(), CLOSE, MORNING)
    by_clock.pipeline.mark_clock(CLOSE - 1, CLOSE)
    assert daily_closes(by_clock) == []
    by_clock.pipeline.mark_clock(CLOSE, CLOSE)
    assert daily_closes(by_clock) == [101] and len(by_clock.pipeline.due(CLOSE + DAY)[0]) == 0
    assert daily_closes(by_tick.ticks([CLOSE, CLOSE + 1], [101.5, 102])) == [101.5]


def test_a_shock_after_hours_is_from_the_sessions_close_and_is_not_told_again_in_the_morning():
    drive = session()
    drive.pipeline.end_session(drive.slot(), CLOSE, CLOSE)
    drive.ticks([CLOSE + HOUR, MORNING + DAY], [85, 84])
    assert [(it.kind, it.price, it.previous_close) for it in drive.alerts] == [("shock", 85, 101)]
    assert drive.ticks(MORNING + 2 * DAY, 70).alerts[-1].previous_close == 84


def test_a_close_that_comes_a_day_late_changes_nothing():
    drive = session().ticks(MORNING + DAY, 102)
    drive.pipeline.end_session(drive.slot(), CLOSE, MORNING + DAY)
    assert daily_closes(drive.ticks(MORNING + DAY + HOUR, 103).flush()) == [101, 103]
