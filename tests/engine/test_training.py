import numpy as np
import pytest

from bubblewatch.engine import InputError
from bubblewatch.engine.training import backfill
from tests.engine.driving import DAY, HOUR, Drive, bar_number, calm, explosion, priced, times

PRICES = priced(calm(300), explosion(90))
TS = times(len(PRICES), DAY) + 21 * HOUR


def fill(drive, stop, prices=PRICES, factors=None, ts=TS, width=0):
    return backfill(
        drive.pipeline,
        drive.slot(),
        width,
        ts[:stop],
        prices[:stop],
        np.ones(stop) if factors is None else factors,
    )


def live(drive, first, stop=None, prices=PRICES):
    return drive.ticks(TS[first:stop], prices[first:stop])


def test_history_then_live_bars_equal_an_unbroken_run():
    drive, unbroken = Drive(bars="1d"), live(Drive(bars="1d"), 0).flush()
    assert fill(drive, 250) == 250 and drive.status().state == "quiet"
    assert live(drive, 250).flush().alerts == unbroken.alerts != []
    ours, theirs = (each.table.tracks.rows["lineage"] for each in (drive, unbroken))
    assert ours[0] != theirs[0]
    ours[:] = theirs
    assert drive.has_tracks_of(unbroken)


@pytest.mark.parametrize("levels", [False, True])
@pytest.mark.parametrize("seen", [1, 2, 60])
def test_history_goes_in_front_of_live_bars_and_a_split_among_them(seen, levels):
    prices = np.r_[PRICES[:201], PRICES[201:] / 4]
    drive, unbroken = (
        Drive(bars="1d", levels=levels, shock_sensitivity=1).announce(TS[201], 4) for _ in range(2)
    )
    live(drive, 200, 200 + seen, prices)
    assert fill(drive, 201, prices) == 200  # the bar that the live feed has is not taken twice
    ours, theirs = live(drive, 200 + seen, None, prices).flush(), live(unbroken, 0, None, prices).flush()
    assert [a.id for a in ours.alerts] == [a.id for a in theirs.alerts] != []
    np.testing.assert_allclose(
        ours.table.tracks.gains, theirs.table.tracks.gains, atol=1e-4 if levels else 1e-6
    )


def test_backfill_pages_no_one_and_the_first_live_bar_announces_what_is_open():
    drive = Drive(bars="1d", max_as_index=1e-9)
    fill(drive, 385)
    assert not drive.alerts and drive.assessed["backfill"].all() and drive.status().episode is None
    live(drive, 385, 386).flush()
    assert drive.kinds[0] == "bubble" and "risk_limit" in drive.kinds
    assert bar_number(drive.alerts[0].ts, DAY) == 385 and bar_number(drive.alerts[0].started_at, DAY) < 360


def test_an_episode_that_ended_in_history_is_never_heard_of():
    prices, drive = priced(calm(150), explosion(90), np.full(10, -9), calm(140)), Drive(bars="1d")
    fill(drive, 300, prices)
    assert not live(drive, 300, None, prices).flush().alerts


@pytest.mark.parametrize("first", [50, 250])
def test_a_second_backfill_changes_nothing(first):
    drive, once = Drive(bars="1d"), Drive(bars="1d")
    assert (fill(drive, first), fill(drive, first), fill(once, first)) == (first, 0, first)
    assert drive.has_tracks_of(once)


def test_the_first_live_ticks_are_screened_against_the_latest_history():
    drive = Drive(bars=["1d", "1w"])
    fill(drive, 20, PRICES / 10, ts=times(20, 7 * DAY), width=1)
    fill(drive, 250)
    drive.ticks([TS[249], TS[250], TS[251]], [100, 10, 100])
    assert drive.rejects == [("bad_print", TS[250])] and drive.pipeline.late.tolist() == [1, 0]


def test_adjustments_in_history_are_applied():
    drive = Drive(bars="1d")
    fill(drive, 3, np.array([100.0, 50, 55]), np.array([1, 0.5, 1]))
    assert drive.assessed["gain"].tolist() == pytest.approx([0, 0, 0.1])


@pytest.mark.parametrize(
    "wrong",
    [
        {"prices": -PRICES},
        {"prices": np.nan * PRICES},
        {"factors": np.zeros(9)},
        {"ts": TS[::-1]},
        {"ts": times(9, HOUR)},
    ],
)
def test_bad_history_is_refused_whole(wrong):
    drive = Drive(bars="1d")
    with pytest.raises(InputError, match="history"):
        fill(drive, 9, **wrong)
    assert drive.status().bars == 0


def test_a_move_announced_in_training_goes_on_under_its_id_after_a_backfill():
    prices = priced(2 * calm(300), np.full(16, 5.0), np.full(12, -6.0))
    drive = Drive(bars="1d", move_sensitivity=1)
    live(drive, 290, 316, prices)
    opening = drive.status().move
    assert fill(drive, 290, prices) == 290 and drive.status().move.id == opening.id
    live(drive, 316, len(prices), prices)
    told = [(it.kind, it.episode) for it in drive.flush().alerts if it.kind in ("runup", "runup_ended")]
    assert told == [("runup", opening.id), ("runup_ended", opening.id)]


def test_a_move_that_the_longer_history_does_not_bear_out_is_ended():
    wild = np.r_[np.tile([30.0, -30.0], 145), np.zeros(10), np.full(16, 5.0)]
    prices, drive = priced(wild), Drive(bars="1d", move_sensitivity=1)
    live(drive, 290, 316, prices)
    opening = drive.status().move
    fill(drive, 290, prices)
    drive.ticks(TS[316], prices[316])
    assert [(it.episode, it.outcome) for it in drive.alerts if it.outcome] == [(opening.id, "dropped")]
