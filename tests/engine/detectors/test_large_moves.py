import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bubblewatch.engine import InputError, Settings
from tests.engine import twins
from tests.engine.driving import DAY, HOUR, MINUTE, Drive, bar_number, calm, noise, priced, times


def openings(prices, spacing=DAY, **changes):
    drive = Drive("row", **{"move_sensitivity": 1, "detect_splits": False} | changes).run(prices, spacing)
    return [alert for alert in drive.alerts if alert.kind in ("runup", "selloff")]


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), volatility=st.floats(0.3, 6), way=st.sampled_from([1, -1]))
def test_the_first_alert_is_the_first_move_over_the_curve_from_any_earlier_bar(seed, volatility, way):
    """Steps of one size keep the volatility still, so that every start can be tried against one curve."""
    signs = np.where(np.random.default_rng(seed).random(700) < 0.5 + 0.2 * way, 1, -1)
    steps = volatility * np.r_[np.tile([1, -1], 2000), signs]
    expected = twins.first_large_move(steps[3999:] / 100, way)
    found = [it for it in openings(priced(steps)) if bar_number(it.ts, DAY) > 100]
    if found and found[0].direction == ("up" if way > 0 else "down"):
        assert bar_number(found[0].ts, DAY) - 3999 == expected
    else:
        assert expected is None or bar_number(found[0].ts, DAY) - 3999 < expected


@pytest.mark.parametrize("bars", [1, 5, 21, 126])
@pytest.mark.parametrize(("factor", "kind"), [(2.6, "runup"), (0.45, "selloff")])
def test_a_large_move_is_told_once_however_long_it_takes(bars, factor, kind):
    prices = priced(2 * calm(300), calm(bars) / 2 + 100 * np.log(factor) / bars)
    (alert,) = openings(prices)
    (reading,) = alert.detectors
    start = bar_number(alert.started_at, DAY)
    assert alert.kind == kind and 270 < start < 300 + bars / 4
    assert alert.run_up == pytest.approx(alert.price / prices[start] - 1, rel=1e-5)
    assert reading.name == "large_move" and abs(alert.run_up) >= reading.boundary > 0


def test_a_new_listing_is_watched_from_its_second_bar():
    assert [bar_number(alert.ts, DAY) for alert in openings([10, 17])] == [1]
    assert not openings([10, 11, 10, 12, 11.5])


def test_large_is_for_this_asset():
    def kinds(volatility):
        return [it.kind for it in openings(priced(volatility * calm(1000), [-11, -11])) if it.ts.year > 2024]

    assert (kinds(0.6), kinds(4)) == (["selloff"], [])


def test_a_peg_must_break_by_more_than_its_noise():
    assert not openings(priced(calm(500) / 100, [-1]))
    assert [alert.kind for alert in openings(priced(calm(500) / 100, [-8]))] == ["selloff"]


def test_the_same_prices_open_at_about_the_same_time_at_any_width():
    hours = 24 * 400
    prices = priced(noise(hours) * 0.4, noise(24 * 30, 1) * 0.4 + 0.15)
    drive = Drive(bars=["1h", "6h", "1d"], move_sensitivity=1).run(prices, HOUR)
    opened = [it for it in drive.alerts if it.kind == "runup" and bar_number(it.ts, HOUR) > hours]
    assert sorted(it.bar for it in opened) == ["1d", "1h", "6h"]
    assert np.ptp([bar_number(it.ts, HOUR) for it in opened]) < 24 * 3


def test_ordinary_minutes_are_quiet_and_a_flash_crash_is_not():
    steps = noise(30_000) * 0.04
    assert not openings(priced(steps), MINUTE)
    assert [alert.kind for alert in openings(priced(steps, [-3] * 6), MINUTE)] == ["selloff"]


def test_within_a_day_a_move_must_stand_out_from_the_last_hours():
    quiet, drop = calm(20_000) * 0.06, [-2.5] * 4
    assert [alert.kind for alert in openings(priced(quiet, calm(200) * 0.06, drop), MINUTE)] == ["selloff"]
    assert not openings(priced(quiet, np.tile([2, -2], 100), drop), MINUTE)


def test_a_change_over_a_pause_of_years_is_no_run_up():
    ts = np.r_[times(300, DAY), times(50, DAY) + 2500 * DAY]
    drive = Drive("1d", move_sensitivity=1).ticks(ts, priced(2 * calm(299), [85], 2 * calm(49)))
    assert "runup" not in drive.kinds


@pytest.mark.parametrize("spacing", [MINUTE, DAY])
@pytest.mark.parametrize(("way", "kind"), [(1, "runup"), (-1, "selloff")])
def test_levels_depend_on_neither_unit_nor_origin(spacing, way, kind):
    levels = np.cumsum(np.r_[0, calm(300), np.full(30, 6.0 * way)])
    (one,), (other,) = (
        openings(prices, spacing, levels=True, bad_print_factor=0) for prices in (levels, 1e4 + levels / 50)
    )
    assert (one.kind, one.id) == (kind, other.id) and one.run_up == pytest.approx(50 * other.run_up, rel=1e-5)


def test_sensitivity_is_by_pattern_and_zero_turns_it_off():
    patterns = [{"match": "KEEN", "move_sensitivity": 2}, {"match": "OFF", "move_sensitivity": 0}]
    drive = Drive("1d", move_sensitivity=1, symbols=patterns)
    for symbol in ("USUAL", "KEEN", "OFF"):
        drive.run(priced(2 * calm(300), [5] * 30), DAY, symbol)
    opened = {alert.symbol: alert.ts for alert in drive.alerts if alert.kind == "runup"}
    assert opened.keys() == {"USUAL", "KEEN"} and opened["KEEN"] < opened["USUAL"]


@given(seed=st.integers(0, 10**6), percent=st.integers(3, 15), bars=st.integers(1, 30))
def test_a_plain_rule_opens_on_the_first_bar_that_meets_it(seed, percent, bars):
    prices = priced(2 * noise(100, seed))
    met = [t for t in range(1, 101) if prices[t] >= (1 + percent / 100) * prices[max(t - bars, 0) : t].min()]
    found = openings(prices, move_sensitivity=0, move_rules=[f"+{percent}% in {bars} bars"])
    assert [bar_number(alert.ts, DAY) for alert in found[:1]] == met[:1]


@pytest.mark.parametrize(
    ("rule", "prices", "kinds"),
    [
        ("10% in 5 bars", [100, 104, 110], ["runup"]),
        ("10% in 5 bars", [100, 96, 90], ["selloff"]),
        ("10% in 1 bar", [100, 104, 110], []),
        ("-10% in 5 bars", [100, 104, 110], []),
        ("10% in 2d", [100, 104, 110], ["runup"]),
        ("10% within 36h", [100, 104, 110], []),
        ("10% in 5 bars", [100, 111, 112, 123, 124], ["runup"]),
        ("10% in 5 bars", [100, 150, 134], ["runup", "selloff"]),
        ("2.5 in 3 bars", [-1, 0.2, 1.5], ["runup"]),
    ],
)
def test_plain_rules(rule, prices, kinds):
    found = openings(prices, move_sensitivity=0, move_rules=[rule], levels="%" not in rule)
    assert [alert.kind for alert in found] == kinds
    assert all(alert.detectors[0].name == rule and rule in alert.message for alert in found)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("10 percent", "must read like"),
        (10, "must read like"),
        ("10 in 5 bars", "in per cent"),
        ("0% in 5 bars", "above zero"),
        ("-100% in 5 bars", "below 100%"),
        ("10% in 251 bars", "1 to 250 bars"),
        ("10% in 0 bars", "1 to 250 bars"),
        ("10% in a while", "whole number"),
    ],
)
def test_a_rule_that_cannot_be_read_is_refused(rule, message):
    with pytest.raises(InputError, match=message):
        Settings(move_rules=[rule])
