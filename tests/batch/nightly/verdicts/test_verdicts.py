import numpy as np
import pytest

from bubblewatch.batch.nightly.audit.alert_rates import alert_rates
from bubblewatch.batch.nightly.verdicts.episodes import judge_episodes
from bubblewatch.batch.nightly.verdicts.judging import judge_symbols
from bubblewatch.batch.nightly.verdicts.misses import find_stretches
from bubblewatch.batch.replay.episodes import LiveEpisode
from bubblewatch.engine.numerics.periods import FOREVER
from tests.batch.nightly.markets import bench, bubble, day_of, days, track, walk


def episode(started, opened, ended=None, direction="up", kinds=("bubble", "crash")):
    times = days(5000).tolist()
    return LiveEpisode(
        f"{opened}",
        kinds[direction == "down"],
        times[started],
        times[opened],
        times[ended] if ended else FOREVER,
    )


def verdict_on(prices, live, **settings):
    (verdict,) = judge_episodes([track(prices, episodes=[live])], bench(draws=199, **settings)).verdicts
    return verdict


@pytest.mark.parametrize("test", ["gsadf", "sup_dfc"])
@pytest.mark.parametrize(("sign", "direction"), [(1, "up"), (-1, "down")])
def test_a_true_run_is_confirmed_on_the_bars_up_to_its_peak_and_dated(sign, direction, test):
    verdict = verdict_on(bubble(sign=sign), episode(270, 295, 325, direction), episode_test=test)
    assert verdict.verdict == "confirmed"
    assert day_of(verdict.last) in (319, 320)
    assert 240 <= day_of(verdict.refined_start) <= 295


def test_a_walk_is_not_confirmed_even_after_a_true_bubble():
    prices = bubble(500, start=100) * np.exp(0.002 * np.maximum(np.arange(500) - 380, 0))
    assert verdict_on(prices, episode(380, 450)).verdict == "not_confirmed"


def test_a_crash_is_not_confirmed_by_the_rise_before_it():
    prices = np.concatenate([bubble()[:320], bubble()[319] * walk(30, 4) / 100 * 0.998 ** np.arange(30)])
    assert verdict_on(prices, episode(319, 340, direction="down")).verdict == "not_confirmed"


def test_too_few_bars_or_too_brief_a_run_is_too_short_to_tell():
    brief, young = verdict_on(walk(300, 1), episode(290, 295)), verdict_on(walk(40, 1), episode(20, 30))
    assert (brief.verdict, young.verdict) == ("too_short", "too_short")
    assert brief.pvalue > 0.1 and young.pvalue is None


def test_symbols_that_cannot_be_tested_say_why_and_leave_the_family():
    tracks = [
        track(bubble()),
        track(walk(400, 1), "B"),
        track(np.ones(99), "flat"),
        track(walk(5, 1), "young"),
    ]
    results = judge_symbols([*tracks, track(bubble() - 150, "negative", levels=True)], bench(draws=199))
    assert [each.verdict for each in results.verdicts][:4] == [
        "explosive",
        "no_evidence",
        "untested",
        "untested",
    ]
    assert "constant" in results.verdicts[2].reason and "there are 5" in results.verdicts[3].reason
    assert results.verdicts[4].pvalue is not None and len(results.scores) == 3 * 7


def test_a_symbol_s_first_draws_do_not_depend_on_its_company():
    alone = judge_symbols([track(walk(200, 1), "B")], bench(draws=99))
    together = judge_symbols([track(walk(200, 2)), track(walk(200, 1), "B")], bench(draws=99))
    assert alone.scores == together.scores[7:]


def test_an_old_bubble_is_dated_once_as_caught_missed_or_unwatched():
    prices, settings = bubble(1500), bench(draws=199, window_bars=400)
    tracks = [
        track(prices, "caught", [episode(270, 295, 325)]),
        track(prices, "missed", [episode(270, 295, 325, "down")]),
        track(prices, "unwatched", monitored=np.arange(1500) > 600),
    ]
    stretches = [each for each in find_stretches(tracks, [], settings) if day_of(each.end) < 400]
    assert [(each.symbol, each.monitor, each.direction) for each in stretches] == [
        (each.symbol, each.symbol, "up") for each in tracks
    ]
    assert all(day_of(each.peak) in (319, 320) and each.change > 0.8 for each in stretches)


def test_alert_rates_count_whole_blocks_of_monitored_bars():
    episodes = [episode(0, 150), episode(0, 1100), episode(0, 1320), episode(0, 600, direction="down")]
    watched = track(walk(1401, 0), episodes=episodes, monitored=np.arange(1401) > 100)
    bubbles, crashes = alert_rates([watched, track(walk(50, 0), "training", monitored=False)])
    assert (bubbles.monitored_bars, bubbles.alerts, bubbles.blocks, bubbles.realised) == (1300, 3, 3, 1 / 3)
    assert bubbles.expected_alerts == pytest.approx(-np.log(0.95) * 1300 / 400)
    assert (crashes.kind, crashes.alerts, crashes.promised) == ("crash", 1, 0.05)
    (both,) = alert_rates([track(walk(401, 0), episodes=episodes[:1], mode="classic")])
    assert (both.kind, both.realised) == ("bubble or crash", 1)
