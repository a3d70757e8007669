import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bubblewatch.engine.episodes.start_date import estimate_start
from tests.engine import twins
from tests.engine.driving import Drive, bar_number, calm, explosion, noise, priced

RISE = np.r_[calm(200), explosion(80)]
FALL = noise(12, seed=1) - 6


def test_an_episode_opens_escalates_and_bursts():
    prices = priced(RISE, FALL)
    drive = Drive(desk="metals").run(prices)
    opened, escalated, ended = drive.alerts
    assert drive.kinds == ["bubble", "escalated", "bubble_ended"]
    assert [alert.severity for alert in drive.alerts] == ["warning", "critical", "info"]
    assert {(a.episode, a.started_at, a.desk) for a in drive.alerts} == {
        (opened.id, opened.started_at, "metals")
    }
    base = prices[bar_number(opened.started_at)]
    for alert in drive.alerts:
        assert alert.price == prices[bar_number(alert.ts)] and alert.risk.observations > 200
        assert alert.run_up == pytest.approx(alert.price / base - 1, rel=1e-5)
    assert all(
        r.statistic > r.boundary and r.direction == "up" for r in opened.detectors + escalated.detectors
    )
    given_back = (prices.max() - prices[281:]) / (prices.max() - base)
    assert (ended.outcome, bar_number(ended.ts)) == ("burst", 281 + (given_back > 0.33).argmax())
    assert (ended.peak_price, bar_number(ended.peak_at)) == (prices.max(), prices.argmax())
    assert drive.status().state == "quiet"


def test_the_status_shows_the_open_episode():
    drive = Drive().run(priced(RISE))
    status = drive.status()
    assert (status.state, status.episode.id, status.episode.severity) == (
        "bubble",
        drive.alerts[0].id,
        "critical",
    )


def test_a_plateau_fades_and_does_not_alert_again():
    drive = Drive(fade_bars=30).run(priced(RISE, calm(600)))
    ended = drive.alerts[-1]
    assert drive.kinds == ["bubble", "escalated", "bubble_ended"] and ended.outcome == "faded"
    assert bar_number(ended.ts) - bar_number(ended.peak_at) == 30


def test_a_crash_has_its_own_episode():
    drive = Drive().run(priced(-RISE, -2 * FALL))
    assert drive.kinds == ["crash", "escalated", "crash_ended"]
    assert all(alert.direction == "down" and alert.run_up < 0 for alert in drive.alerts[:2])


def test_one_bubble_does_not_blind_the_monitor_to_the_next():
    delays = {"alone": [], "second": []}
    for seed in range(40):
        for name, before in (("alone", calm(302)), ("second", np.r_[RISE, FALL, noise(10, seed + 100)])):
            alerts = Drive().run(priced(before, explosion(90, seed))).alerts
            alert = [alert for alert in alerts if alert.kind == "bubble" and bar_number(alert.ts) > 302][0]  # noqa: RUF015
            assert name == "alone" or bar_number(alert.started_at) > 280
            delays[name].append(bar_number(alert.ts) - 302)
    assert np.mean(delays["second"]) < 1.35 * np.mean(delays["alone"])


def test_a_run_that_regains_its_peak_is_announced_again_at_once():
    leg = calm(120, seed=3) + 0.6
    prices = priced(calm(200), leg, np.full(4, -8.0), np.full(10, 4.0))
    first, second = (alert for alert in Drive().run(prices).alerts if alert.kind == "bubble")
    regained = 325 + (prices[325:] >= prices[:325].max()).argmax()
    assert bar_number(first.ts) < 320 and bar_number(second.ts) == regained


@pytest.mark.parametrize("mode", ["robust", "classic"])
def test_no_episode_opens_on_the_bar_that_ends_one(mode):
    for seed in range(60):
        alerts = (
            Drive(mode=mode, fade_bars=3).run(priced(noise(200, seed), noise(200, seed + 99) + 0.8)).alerts
        )
        ends = {alert.ts for alert in alerts if alert.kind == "bubble_ended"}
        assert not [alert for alert in alerts if alert.kind == "bubble" and alert.ts in ends]
        assert all(0 < alert.run_up < 10 for alert in alerts if alert.kind == "bubble")


def test_a_true_bubble_is_one_episode_and_not_a_flood():
    counts = [
        Drive().run(priced(calm(200), explosion(120, seed))).kinds.count("bubble") for seed in range(100)
    ]
    assert min(counts) == 1 and max(counts) <= 2 and np.mean(counts) < 1.1


@given(seed=st.integers(0, 10**6), newest=st.integers(255, 10**6), direction=st.sampled_from([1, -1]))
def test_the_start_is_that_of_1_27_from_the_low(seed, newest, direction):
    steps = np.r_[noise(150, seed), explosion(70, seed + 1)].astype(np.float32)
    ring = np.zeros(256, np.float32)
    ring[np.arange(newest - 219, newest + 1) % 256] = direction * steps
    y = np.cumsum(np.r_[0, steps], dtype=float)
    y = y[y.argmin() :]
    start = twins.chow_start(y)
    age, gained = estimate_start(ring, newest, 220, direction)
    assert (age, gained) == (len(y) - 1 - start, pytest.approx(direction * (y[-1] - y[start])))


def test_the_start_of_a_sharp_run_is_found():
    paths = (priced(noise(300, seed), noise(60, seed + 500) + 1.5) for seed in range(100))
    opened = (alert for prices in paths for alert in Drive().run(prices).alerts if alert.kind == "bubble")
    errors = [bar_number(alert.started_at) - 300 for alert in opened if bar_number(alert.ts) > 300]
    assert len(errors) > 90 and np.median(np.abs(errors)) <= 4
