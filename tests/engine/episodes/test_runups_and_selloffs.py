import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bubblewatch.engine import Monitor, episodes_of, story_of
from bubblewatch.engine.training import backfill
from tests.engine.driving import (
    DAY,
    HOUR,
    Drive,
    bar_number,
    calm,
    explosion,
    noise,
    priced,
    same_rows,
    times,
)

QUIET, RISE = 2 * calm(300), np.full(16, 5.0)
ONLY = np.zeros(1, np.int64)


def drive_of(**changes):
    return Drive("1d", **{"move_sensitivity": 1} | changes)


def moves(drive):
    return [alert for alert in drive.alerts if alert.kind.startswith(("runup", "selloff"))]


def test_a_run_up_opens_escalates_and_says_how_far_it_has_fallen():
    prices = priced(QUIET, RISE, RISE, [-45])
    opened, escalated, ended, selloff = moves(drive_of().run(prices, DAY))
    assert [(it.kind, it.severity, it.episode) for it in (opened, escalated, ended)] == [
        ("runup", "warning", opened.id),
        ("runup_escalated", "critical", opened.id),
        ("runup_ended", "info", opened.id),
    ]
    assert (ended.outcome, ended.peak_price, ended.ts) == ("burst", prices.max(), selloff.ts)
    assert f"peaked at {prices.max():.6g}, now 36% below" in ended.message


@pytest.mark.parametrize(("moves_made", "turn"), [((RISE, RISE, [-45]), "peak"), (([-90, -5, 45],), "low")])
def test_an_ending_gives_the_whole_move(moves_made, turn):
    alerts = moves(drive_of().run(priced(QUIET, *moves_made), DAY))
    ended = next(it for it in alerts if it.outcome)
    whole = ended.peak_price / (ended.price / (1 + ended.run_up)) - 1
    assert ended.message.endswith(f"; {whole:+,.1%} from {ended.started_at:%Y-%m-%d} to the {turn}")


def test_an_extreme_opening_is_critical_at_once_and_a_fall_rebounds():
    opened, ended = moves(drive_of().run(priced(QUIET, [-90, -5, 45]), DAY))
    assert (opened.kind, opened.severity, ended.outcome) == ("selloff", "critical", "rebounded")
    assert "now 57% above" in ended.message and "burst" not in ended.message


def test_a_crash_that_ends_has_rebounded_in_words():
    ended = Drive().run(priced(calm(200), -explosion(80), [12] * 12)).alerts[-1]
    assert (ended.kind, ended.outcome) == ("crash_ended", "burst") and "(rebounded)" in ended.message


def test_a_plateau_fades_and_a_new_high_resumes_the_run():
    found = moves(drive_of().run(priced(QUIET, RISE, [-1], np.zeros(70), [0.5, 2]), DAY))
    assert [(it.kind, it.outcome) for it in found] == [
        ("runup", None),
        ("runup_ended", "faded"),
        ("runup", None),
    ]
    assert bar_number(found[2].ts, DAY) == 389 and found[2].started_at == found[0].started_at


def test_a_move_runs_on_through_a_split():
    prices = priced(QUIET, RISE, [-1] * 3)
    whole = drive_of().run(prices, DAY).status().move
    prices[-2:] /= 4
    split = drive_of().announce(times(len(prices), DAY)[-2], 4).run(prices, DAY).status().move
    assert (split.id, split.run_up, 4 * split.peak_price) == pytest.approx(
        (whole.id, whole.run_up, whole.peak_price)
    )


@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), rules=st.sampled_from([[], ["15% in 3 bars"]]))
def test_bubbles_are_untouched_and_the_alerts_tell_what_the_status_does(seed, rules):
    prices = priced(3 * np.random.default_rng(seed).standard_t(3, 400), 2 * explosion(70, seed))
    drive = drive_of(move_rules=rules, detect_splits=False).run(prices, DAY)
    without = drive_of(move_sensitivity=0, detect_splits=False).run(prices, DAY)
    assert [alert for alert in drive.alerts if alert not in moves(drive)] == without.alerts
    episodes = {}
    for count, alert in enumerate(drive.alerts, 1):
        assert (alert.episode in episodes) != (alert.id == alert.episode)
        told = episodes_of(drive.alerts[:count])
        assert all(it.outcome != "dropped" for it in told)
        episodes = {it.id: it for it in told if not it.ended_at}
        assert sum(it.kind in ("runup", "selloff") for it in episodes.values()) <= 1
    assert {(it.id, it.kind, it.severity) for it in episodes.values()} == {
        (it.id, it.kind, it.severity) for it in drive.status().episodes
    }
    drive.pipeline.remove(drive.slot())
    assert {it.episode for it in drive.alerts if it.outcome == "dropped"} == episodes.keys()


def test_a_move_from_a_backfill_is_announced_on_the_first_live_bar():
    prices, drive = priced(QUIET, RISE, [-1]), Drive(bars=["1d"], move_sensitivity=1)
    ts, slot = times(len(prices), DAY), drive.slot()
    backfill(drive.pipeline, slot, 0, ts[:-1], prices[:-1], np.ones(len(ts) - 1))
    assert not drive.alerts and drive.status().move is None
    (alert,) = moves(drive.ticks(ts[-1], prices[-1]).flush())
    assert (alert.kind, alert.price, alert.peak_price) == ("runup", prices[-1], prices[-2])


@pytest.mark.parametrize("levels", [False, True])
@pytest.mark.parametrize("quiet", [40, 700])
def test_state_is_rebuilt_from_the_rings_alone(quiet, levels):
    prices = priced(2 * calm(quiet), RISE, [-1, -1])
    ts = times(len(prices), DAY)
    unbroken, replayed, upgraded = (drive_of(levels=levels).ticks(ts[:-1], prices[:-1]) for _ in range(3))
    for name in ("move", "moves", "tail"):  # as a row of release 0.1 is read
        upgraded.table.tracks.rows[name] = 0
    for drive in (replayed, upgraded):
        drive.alerts.clear()
        drive.pipeline.rebuild(ONLY, ONLY)
        assert not drive.alerts
        assert drive.status().risk.value_at_risk == pytest.approx(unbroken.status().risk.value_at_risk)
        drive.ticks(ts[-1], prices[-1])
    (alert,) = moves(upgraded)
    assert moves(replayed) == [alert] and same_rows(upgraded.assessed[-1], replayed.assessed[-1])
    assert (alert.kind, alert.peak_price) == ("runup", pytest.approx(prices.max()))
    assert alert.started_at == unbroken.status().move.started_at


def test_one_story_for_all_widths():
    monitor = Monitor(bars=["1h", "6h", "1d"])
    prices = priced(calm(600) / 2, noise(120) / 2 + 0.15, noise(72, 1) / 2 + 1.2)
    ts, stories = times(len(prices), HOUR), []
    for part in np.split(np.arange(len(ts)), [600, 720]):
        monitor.update_many("A", ts[part], prices[part])
        stories.append(monitor.story("A"))
    quiet, steady, large = stories
    assert quiet is None and (steady.grade, steady.rank) == ("small but steady", 1)
    assert (large.grade, large.direction, large.lead.kind) == ("large and beyond chance", "up", "runup")
    assert {it.bar for it in large.episodes if it.kind == "runup"} == {"1h", "6h", "1d"}
    assert monitor.status("A", "1D").story.grade == "large"


def test_the_latest_large_move_decides_the_direction():
    rise = drive_of().run(priced(QUIET, RISE), DAY).status().move
    fall = drive_of().run(priced(QUIET, calm(40), -RISE), DAY).status().move
    assert story_of([rise, fall]).episodes == story_of([fall, rise]).episodes == (fall,)
