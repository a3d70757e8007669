import numpy as np
import pytest

from bubblewatch.engine import InputError
from tests.engine.driving import DAY, MINUTE, SECOND, START, Drive, calm, explosion, priced, times

PRICES = priced(calm(200) / 5, explosion(80) / 5)
AT = 151


def after_split(ratio, at=AT):
    return np.r_[PRICES[:at], PRICES[at:] / ratio]


def assert_returns_untouched(drive, spacing=MINUTE, skipped=(), **settings):
    ts = np.delete(times(len(PRICES), spacing), skipped)
    clean = Drive(**settings).ticks(ts, np.delete(PRICES, skipped)).flush()
    np.testing.assert_allclose(drive.flush().assessed["gain"], clean.assessed["gain"], atol=1e-12)
    assert [alert.id for alert in drive.alerts] == [alert.id for alert in clean.alerts]
    return clean


@pytest.mark.parametrize("ratio", [2, 1.5, 10, 0.1, 1000])
@pytest.mark.parametrize(
    ("settings", "spacing"),
    [({"bars": ["1m", "5m"]}, 25 * SECOND), ({"row_label": "1d"}, DAY), ({"levels": True}, MINUTE)],
)
def test_an_announced_split_changes_no_return(ratio, settings, spacing):
    ts = times(len(PRICES), spacing)
    drive = Drive(**settings).announce(ts[AT], ratio).ticks(ts, after_split(ratio))
    assert_returns_untouched(drive, spacing, **settings)
    bars = drive.assessed["bar"]
    assert not drive.rejects and (bars["high"] < 1.1 * bars["low"]).all()


def test_an_episode_runs_on_through_a_split():
    ts = times(len(PRICES))
    drive = Drive().announce(ts[270], 4).ticks(ts, after_split(4, 270))
    ours, theirs = assert_returns_untouched(drive).status().episode, drive.status().episode
    assert ours.opened_at.timestamp() * 1000 < ts[270]
    assert (theirs.run_up, 4 * theirs.peak_price) == pytest.approx((ours.run_up, ours.peak_price))


@pytest.mark.parametrize("announced_before", [[0, 0, 100], [100, 200], [AT], [AT + 1]])
def test_repeats_and_announcements_while_the_tick_is_held(announced_before):
    ts, prices, drive = times(len(PRICES)), after_split(10), Drive()
    for first, stop in zip([0, *announced_before], announced_before, strict=False):
        drive.ticks(ts[first:stop], prices[first:stop]).announce(ts[AT], 10)
    assert_returns_untouched(drive.ticks(ts[stop:], prices[stop:]))


def test_a_bad_print_just_before_a_split_is_still_one():
    ts, prices = times(len(PRICES)), after_split(4)
    prices[AT - 1] /= 10
    assert_returns_untouched(Drive().announce(ts[AT], 4).ticks(ts, prices), skipped=[AT - 1])


@pytest.mark.parametrize(("ratio", "terms"), [(2, "2-for-1"), (20, "20-for-1"), (0.1, "1-for-10")])
def test_an_unannounced_split_is_flagged_and_left_out(ratio, terms):
    drive = Drive().run(after_split(ratio))
    flagged = drive.alerts.pop(0)
    assert (flagged.kind, flagged.severity) == ("suspected_split", "warning") and terms in flagged.message
    assert_returns_untouched(drive)


@pytest.mark.parametrize(("announced_before", "error"), [(200, 0), (0, 30 * MINUTE)])
def test_a_split_that_came_before_its_announcement_or_its_time_counts_once(announced_before, error):
    ts, prices, cut = times(len(PRICES)), after_split(3), announced_before
    drive = Drive().ticks(ts[:cut], prices[:cut]).announce(ts[AT] + error, 3).ticks(ts[cut:], prices[cut:])
    assert drive.alerts.pop(0).kind == "suspected_split"
    assert_returns_untouched(drive)


def test_a_dividend_is_no_loss_and_counts_per_new_share():
    drive = Drive().announce(START + MINUTE, dividend=1).announce(START + MINUTE, split=2)
    assert drive.run([100, 49, 53.9]).assessed["gain"].tolist() == pytest.approx([0, 0, 0.1])


@pytest.mark.parametrize(
    ("announcement", "message"),
    [
        ((START + MINUTE, 1.5), "too late"),
        ((START, 1, 0.5), "too late"),
        ((START + DAY, 0), "above zero"),
        ((START + DAY, np.nan), "above zero"),
        ((START + DAY, 1, -1), "zero or more"),
        ((START + DAY, 2, 5), "not below the last price"),
    ],
)
def test_announcements_that_cannot_be_right(announcement, message):
    with pytest.raises(InputError, match=message):
        Drive().ticks(times(2), 10).announce(*announcement)


def test_applied_adjustments_make_room_for_more():
    drive = Drive()
    for minute in range(1, 5):
        drive.announce(START + minute * MINUTE, dividend=1)
    with pytest.raises(InputError, match="4 adjustments waiting"):
        drive.announce(START + 5 * MINUTE, dividend=1)
    drive.ticks(times(2), [100, 99]).announce(START + 5 * MINUTE, dividend=1)
    drive.ticks(times(6)[2:], [98, 97, 96, 95]).flush()
    np.testing.assert_allclose(drive.assessed["gain"], np.zeros(6), atol=1e-15)
