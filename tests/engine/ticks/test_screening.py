import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.engine.driving import DAY, HOUR, MINUTE, SECOND, START, Drive, calm, explosion, priced, times

PRICES = priced(calm(200), explosion(80))
LAYOUTS = {
    "a tick a bar": ({}, MINUTE),
    "mid-bar": ({"bars": ["1m", "5m"]}, 25 * SECOND),
    "daily rows": ({"row_label": "1d"}, DAY),
    "levels": ({"levels": True}, MINUTE),
    "levels, daily rows": ({"levels": True, "row_label": "1d"}, DAY),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("factor", [0.01, 0.1, 10, 100])
@pytest.mark.parametrize("at", [0, 1, 2, 150, 279])
def test_a_bad_print_leaves_the_state_as_if_it_had_never_come(layout, factor, at):
    settings, spacing = LAYOUTS[layout]
    ts, spoilt = times(len(PRICES), spacing), PRICES.copy()
    spoilt[at] *= factor
    drive = Drive(**settings).ticks(ts, spoilt).flush()
    clean = Drive(**settings).ticks(np.delete(ts, at), np.delete(PRICES, at)).flush()
    assert drive.has_tracks_of(clean) and drive.alerts == clean.alerts
    assert [(r.reason, r.price, r.origin) for r in drive.output.rejects] == [("bad_print", spoilt[at], at)]


def test_a_doubtful_last_tick_stays_held():
    drive = Drive().run(np.r_[PRICES, 10 * PRICES[-1]])
    assert drive.has_tracks_of(Drive().run(PRICES))
    assert [(held.reason, held.origin) for held in drive.pipeline.held()] == [("unconfirmed", len(PRICES))]


@pytest.mark.parametrize(("last", "ticks", "high"), [(10, 4, 10), (90, 6, 90)])
def test_a_message_sent_twice_does_not_confirm_itself(last, ticks, high):
    drive = Drive().ticks(START + np.array([0, 1, 2, 3, 3, 4]), [10, 10, 10, 90, 90, last]).flush()
    assert drive.assessed["bar"][["ticks", "high"]].tolist() == [(ticks, high)]


def test_ticks_out_of_order_do_not_undo_a_jump():
    drive = Drive().ticks(START + np.array([0, 1, 5, 6, 2, 3, 7]), [10, 10, 90, 90, 10, 10, 91]).flush()
    assert drive.rejects == [("bad_print", START + 2), ("bad_print", START + 3)]
    assert drive.status().last_price == 91


@pytest.mark.parametrize("factor", [0.6, 1.4, 9, 1 / 70])
def test_a_real_jump_that_holds_is_kept(factor):
    prices = priced(calm(50), [100 * np.log(factor)], calm(20))
    drive = Drive().run(prices)
    assert not drive.rejects and not drive.alerts
    np.testing.assert_allclose(drive.assessed["step"][1:], np.diff(np.log(prices)), atol=1e-12)


def test_the_screens_can_be_turned_off():
    prices = np.r_[PRICES[:50], 10 * PRICES[50], PRICES[51:60]]
    drive = Drive(bad_print_factor=0, detect_splits=False).run(prices)
    np.testing.assert_array_equal(drive.assessed["bar"]["close"], prices)


@given(st.integers(0, 10**6))
def test_levels_that_wander_about_zero_are_not_bad_prints(seed):
    drive = Drive(levels=True).run(np.cumsum(np.r_[0, np.random.default_rng(seed).standard_normal(200)]))
    assert not drive.rejects


@pytest.mark.parametrize("price", [0, -1, np.nan, np.inf, 1e31])
def test_invalid_prices_and_times(price):
    drive = Drive().ticks([START, START + 1, 2**62, -(2**63)], [10, price, 10, 10]).flush()
    assert [reason for reason, _ in drive.rejects] == ["invalid_price", "invalid_time", "invalid_time"]
    assert drive.assessed["bar"]["ticks"].tolist() == [1]


@pytest.mark.parametrize("at", [0, 1, 100])
@pytest.mark.parametrize(("ahead", "clocked"), [(10 * MINUTE, True), (2 * HOUR, True), (9000 * DAY, False)])
def test_a_tick_from_the_future_is_refused_and_makes_no_other_late(at, ahead, clocked):
    received = times(len(PRICES), 20 * SECOND)
    ts = received + ahead * (np.arange(len(PRICES)) == at)
    drive = Drive().ticks(ts, PRICES, *[received] * clocked).flush()
    assert drive.rejects == [("future", ts[at])]
    assert drive.has_tracks_of(Drive().ticks(np.delete(ts, at), np.delete(PRICES, at)).flush())


@pytest.mark.parametrize("lag", [-5 * MINUTE, 15 * MINUTE, 4000 * DAY])
def test_a_feed_whose_clock_is_steadily_off_loses_nothing(lag):
    ts = times(len(PRICES))
    drive = Drive().ticks(ts, PRICES, ts + lag).flush()
    assert not drive.rejects and drive.has_tracks_of(Drive().run(PRICES))


def test_quarterly_prices_are_not_leaps():
    drive = Drive(bars="1d").run(PRICES, 91 * DAY)
    assert not drive.rejects and drive.status().bars == len(PRICES)


def test_a_clock_that_is_wrong_for_a_while_makes_no_tick_late():
    received, wrong = times(20, SECOND), (np.arange(20) // 5 == 1)
    drive = Drive().ticks(received + 50 * MINUTE * wrong, 10, received).flush()
    assert [reason for reason, _ in drive.rejects] == ["future"] * 5
    assert drive.assessed["bar"]["ticks"].tolist() == [15]


def test_one_wrong_time_on_several_ticks_does_not_confirm_itself():
    received = times(6, SECOND)
    drive = Drive().ticks(np.where([0, 0, 1, 1, 1, 0], START + HOUR // 2, received), 10, received).flush()
    assert drive.rejects == [("future", START + HOUR // 2)] * 3 and drive.assessed["bar"][
        "ticks"
    ].tolist() == [3]


@given(seed=st.integers(0, 10**6), levels=st.booleans(), clocked=st.booleans())
@example(seed=147, levels=True, clocked=False)  # two first ticks in a row are taken back
def test_in_a_feed_of_nonsense_every_tick_is_accounted_for(seed, levels, clocked):
    rng, received = np.random.default_rng(seed), times(3000, 7 * SECOND)
    ts = received + rng.choice(
        [0, -MINUTE, 5 * MINUTE, -99 * DAY, 99 * DAY], 3000, p=[0.9, 0.06, 0.02, 0.019, 0.001]
    )
    prices = 10 * rng.choice(
        [1, 1.001, 2, 10, 0.01, 1e20, -1], 3000, p=[0.4, 0.4, 0.04, 0.04, 0.04, 0.04, 0.04]
    )
    drive = Drive(levels=levels).announce(START + HOUR, 2).ticks(ts, prices, *[received] * clocked).flush()
    bars = drive.assessed["bar"][-drive.status().bars :]
    refused = {reject.origin for reject in drive.output.rejects + drive.pipeline.held()}
    late_when_released = drive.pipeline.late[0] - [reason for reason, _ in drive.rejects].count("late")
    assert bars["ticks"].sum() + len(refused) + late_when_released == 3000
    assert (np.diff(bars["start"]) > 0).all() and np.isfinite(drive.assessed["gain"]).all()
