"""Shocks, and the day that they are measured in."""

import math

import numpy as np
import pytest

from bubblewatch.engine import Monitor
from bubblewatch.engine.training import backfill
from tests.engine.driving import DAY, HOUR, MINUTE, SECOND, START, Drive, calm, priced, times

DAYS = 200
CLOSES = priced(calm(DAYS))[:-1]
CLOSES *= 100 / CLOSES[-1]
CLOSED_AT = times(DAYS, DAY) + 21 * HOUR
TODAY = START + DAYS * DAY + 15 * HOUR


def trained(**changes):
    monitor = Monitor(**{"bars": "1d", "move_sensitivity": 0} | changes)
    assert not shocks(monitor.update_many("A", CLOSED_AT, CLOSES, sizes=np.full(DAYS, 1000.0)))
    return monitor


def shocks(alerts):
    return [alert for alert in alerts if alert.kind == "shock"]


def told(monitor, prices, first=TODAY, spacing=MINUTE):
    """The prices at which shocks are raised."""
    return [it.price for it in shocks(monitor.update_many("A", times(len(prices), spacing, first), prices))]


def slow_shock_days(closes):
    """From the formula: 5.25 times √(π/2) times the mean absolute move before, with a half-life of 500 days."""
    moves = np.diff(np.log(closes))
    for day in range(60, len(moves)):
        usual = math.sqrt(math.pi / 2) * np.average(
            np.abs(moves[:day]), weights=0.5 ** (np.arange(day)[::-1] / 500)
        )
        if abs(moves[day]) > 5.25 * usual:
            yield day + 1, abs(moves[day]) / usual


def test_shocks_on_daily_closes_are_those_of_the_formula():
    steps = np.r_[calm(60), np.random.default_rng(1).standard_t(3, 1500).clip(-15, 15)]
    closes = priced(steps)
    found = shocks(Monitor(row_label="1d").update_many("A", times(len(closes), DAY), closes))
    days, sizes = zip(*slow_shock_days(closes), strict=True)
    assert [(it.ts.timestamp() * 1000 - START) / DAY for it in found] == list(days) and len(days) > 5
    np.testing.assert_allclose([it.usual_days for it in found], sizes)


@pytest.mark.parametrize("bars", [["1d"], ["1m"], ["5m", "1d", "1w"]])
def test_one_tick_is_told_at_once_and_alike_at_any_widths(bars):
    [alert] = shocks(trained(bars=bars).update("A", TODAY, 45, size=2500))
    assert (alert.direction, alert.severity, alert.price, alert.bar) == ("down", "critical", 45, bars[0])
    assert (alert.day_move, alert.previous_close, alert.volume_ratio) == pytest.approx((-0.55, 100, 2.5))
    assert alert.message == (
        f"A: shock, -55.0% today at 45, {alert.usual_days:.0f} times its usual day, on 2.5 times a usual day's "
        "volume so far"
    )
    assert alert.id == shocks(trained().update("A", TODAY, 45))[0].id


def test_a_direction_is_told_once_a_day_and_again_only_much_further():
    monitor = trained()
    assert told(monitor, [98, 90, 89, 99, 88, 86, 80, 78, 110, 111, 90]) == [90, 80, 110]
    assert told(monitor, [89, 88, 81], TODAY + DAY) == [81]


def test_the_sensitivity_is_by_pattern_and_zero_turns_shocks_off():
    assert told(trained(symbols=[{"match": "A", "shock_sensitivity": 2}]), [96.5]) == [96.5]
    assert told(trained(), [96.5]) == told(trained(shock_sensitivity=0), [60]) == []


@pytest.mark.parametrize("misprint", [1000, 1, 50, 80, 125])
def test_a_bad_print_among_brisk_ticks_raises_none_though_it_is_sent_twice(misprint):
    monitor = trained()
    assert told(monitor, [100] * 20 + [misprint], spacing=SECOND) == []
    assert told(monitor, [misprint, 100, 100.1], TODAY + 20 * SECOND, SECOND) == []


@pytest.mark.parametrize("gap", [3 * SECOND, 5 * SECOND, 10 * SECOND, 15 * SECOND])
def test_among_polled_prices_a_bad_print_raises_none_and_a_real_leap_waits_two_gaps_at_most(gap):
    assert told(trained(), [100] * 20 + [80, 100, 100, 85, 85.5], spacing=gap) == [85.5]
    drive = Drive(bars="1d", shock_sensitivity=1).ticks(CLOSED_AT, CLOSES)
    drive.ticks(times(21, gap, TODAY), [100] * 20 + [80], times(21, gap, TODAY))
    drive.pipeline.mark_clock(TODAY + 22 * gap - 1, TODAY)
    assert drive.kinds == []
    drive.pipeline.mark_clock(TODAY + 22 * gap, TODAY)
    assert drive.kinds == ["shock"]
    assert told(trained(), [100, 80], spacing=gap) == [80]  # one tick is no pace


def test_a_leap_among_brisk_ticks_is_told_with_the_next_or_after_two_seconds_without_one():
    assert told(trained(), [100] * 20 + [80, 80.5], spacing=SECOND) == [80.5]
    drive = Drive(bars="1d", shock_sensitivity=1).ticks(CLOSED_AT, CLOSES)
    drive.ticks(times(21, SECOND, TODAY), [100] * 20 + [80], times(21, SECOND, TODAY))
    drive.pipeline.mark_clock(TODAY + 22 * SECOND - 1, TODAY)
    assert drive.kinds == []
    drive.pipeline.mark_clock(TODAY + 22 * SECOND, TODAY)
    assert [(it.kind, it.price) for it in drive.alerts] == [("shock", 80)]


def test_splits_and_dividends_are_no_shocks_until_a_split_is_overruled():
    monitor = trained()
    monitor.adjust("A", TODAY, split=1.5, dividend=10)
    assert told(monitor, [56.7, 56.5]) == []
    monitor = trained()
    assert told(monitor, [50, 50.1]) == []
    monitor.overrule_split("A", TODAY)
    assert told(monitor, [50.2], TODAY + HOUR) == [50.2]


def test_a_halving_that_is_taken_for_a_split_is_told_at_once_unless_its_bar_is_about_to():
    monitor = trained()
    [alert] = monitor.update_many("A", times(3, SECOND, TODAY), [50.5, 50.4, 50.6])
    assert (alert.kind, alert.direction, alert.price, alert.day_move) == (
        "possible_split",
        "down",
        50.5,
        None,
    )
    assert alert.message.startswith(
        "A: the price moved -49.5%, from 100 to 50.5, like an unannounced 2-for-1"
    )
    assert [it.kind for it in monitor.flush()] == ["suspected_split"]
    for monitor, spacing in (
        (trained(bars="1m"), SECOND),
        (trained(), DAY),
        (trained(shock_sensitivity=0), SECOND),
    ):
        alerts = monitor.update_many("A", times(3, spacing, TODAY), [50.5, 50.4, 50.6]) + monitor.flush()
        assert [it.kind for it in alerts] == ["suspected_split"]


def test_the_day_turns_at_the_symbols_own_midnight_and_a_straggler_corrects_its_close():
    monitor = trained(timezone="Australia/Sydney")
    midnight = TODAY - 15 * HOUR + 14 * HOUR  # in July, Sydney is ten hours ahead
    assert told(monitor, [103], midnight - 900) == told(monitor, [106.5], midnight) == []
    assert told(monitor, [104], midnight - 100) == []
    assert shocks(monitor.update("A", midnight + HOUR, 130))[0].previous_close == 104


def test_a_new_symbol_needs_a_larger_move_and_so_does_one_after_a_long_gap():
    for move, count in ((0.8, 0), (0.6, 1)):
        assert len(shocks(Monitor().update_many("A", times(2, DAY), [100, 100 * move]))) == count
    assert told(trained(), [92], TODAY + 40 * DAY) == [] != told(trained(), [92])
    assert (
        trained().update("A", TODAY + 40 * DAY, 80)[0].message.startswith("A: shock, -20.0% since 2024-07-18")
    )


def test_monthly_rows_have_no_days():
    alerts = Monitor(row_label="1mo").update_many("A", times(DAYS + 1, 30 * DAY), [*CLOSES, 60])
    assert alerts and not shocks(alerts) and {it.day_move for it in alerts} == {None}


def test_levels_move_in_price():
    [alert] = shocks(trained(levels=True, bad_print_factor=0).update("A", TODAY, -20))
    assert alert.day_move == pytest.approx(-120) and alert.message.startswith("A: shock, -120 today at -20")


@pytest.mark.parametrize("live_first", [False, True])
def test_history_teaches_the_usual_day_and_the_last_close(live_first):
    drive = Drive(bars=["1m", "1d"], shock_sensitivity=1)
    if live_first:
        drive.ticks(TODAY - MINUTE, 100.5)
    backfill(drive.pipeline, drive.slot(), 1, CLOSED_AT, CLOSES, np.ones(DAYS), np.full(DAYS, 1000.0))
    [alert] = drive.ticks(TODAY, 90, size=500).alerts
    [unbroken] = shocks(trained().update("A", TODAY, 90, size=500))
    assert (alert.id, alert.volume_ratio) == (unbroken.id, 0.5) and alert.previous_close == pytest.approx(100)
    assert alert.usual_days == pytest.approx(unbroken.usual_days, rel=0.02)


def test_history_with_alerts_raises_the_shocks_of_its_day():
    closes = priced(calm(150), [-12], calm(48))
    live = Drive(row_label="1d", shock_sensitivity=1, move_sensitivity=1).ticks(CLOSED_AT, closes)
    past = Drive(bars="1d", shock_sensitivity=1, move_sensitivity=1)
    backfill(past.pipeline, past.slot(), 0, CLOSED_AT, closes, np.ones(DAYS), alerts=True)
    assert past.alerts == live.alerts and "shock" in past.kinds


def test_a_closed_bars_alert_gives_its_days_move_and_volume():
    monitor = trained(move_sensitivity=1, shock_sensitivity=0)
    alerts = monitor.update_many("A", times(3, DAY, TODAY), [60, 61, 62], sizes=[4000, 1, 1])
    [selloff] = [it for it in alerts if it.kind == "selloff"]
    assert (selloff.day_move, selloff.volume_ratio) == pytest.approx((-0.4, 4)) and selloff.usual_days > 30
