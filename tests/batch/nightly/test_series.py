import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bubblewatch.batch.nightly.series import build_track
from bubblewatch.batch.replay.series import adjusted_series
from bubblewatch.engine.settings import Profile
from bubblewatch.schemas.sections.nightly import NightlySettings
from tests.batch.nightly.markets import Tape, bubble, closes, examine, walk


def test_a_split_leaves_no_trace(tmp_path):
    prices, factors = bubble(), np.ones(400)
    quoted, factors[280] = np.where(np.arange(400) < 280, 4 * prices, prices), 0.25
    _, findings, (track,) = examine(Tape().configure().trade("A", quoted, factors=factors), tmp_path)
    assert not findings
    assert track.prices == pytest.approx(prices)


@given(st.integers(0, 48), st.integers(2, 80), st.floats(0.1, 10))
def test_overlapping_lineages_on_different_bases_give_the_true_returns(first, length, basis):
    prices = walk(130, 0)
    merged = adjusted_series([closes(prices[:50]), closes(basis * prices[first : first + length], first)])
    assert len(merged) == max(50, first + length)
    assert np.diff(np.log(merged["close"])) == pytest.approx(np.diff(np.log(prices[: len(merged)])))


def test_history_put_in_front_does_not_unmonitor_the_bars_that_were_live():
    prices = walk(60, 0)
    merged = adjusted_series([closes(prices[40:50], 40), closes(prices, monitored=False)])
    assert merged["close"] == pytest.approx(prices)
    assert np.flatnonzero(merged["monitored"]).tolist() == list(range(40, 50))


def test_only_a_bounded_history_is_kept():
    settings = NightlySettings(history_bars=300, window_bars=200, episode_bars=100)
    track = build_track("A", "1d", Profile(), [closes(walk(5000, 0))], [], settings)
    assert (track.skipped, track.reviewed_from, len(track.bars)) == (4500, 200, 500)


def test_logarithms_begin_after_the_last_negative_price():
    lineages = [closes([5.0, -3.0, 2.0, 4.0])]
    for levels, kept in ((False, [2, 4]), (True, [5, -3, 2, 4])):
        assert (
            build_track("A", "1d", Profile(levels=levels), lineages, [], NightlySettings()).prices.tolist()
            == kept
        )
