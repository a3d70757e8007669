import numpy as np
import pytest

from bubblewatch.batch import bubbles
from bubblewatch.batch.bubbles.simulators import random_walk, regime_switch
from bubblewatch.engine.errors import InputError
from tests.batch.bubbles import twins


def boom_and_later_slump():
    """A rise over 100..130 that bursts at once, and a lasting fall from 270."""
    y = random_walk(300, sigma=0.3, rng=1)
    y[100:131] += 1.15 ** np.arange(31)
    y[270:] -= 1.2 ** np.arange(31)
    return y


def test_several_episodes_are_dated_with_their_direction():
    rise, fall = bubbles.gsadf(boom_and_later_slump()).episodes()
    assert (rise.direction, rise.end, rise.ongoing) == ("up", 130, False) and 100 <= rise.start <= 115
    assert (fall.direction, fall.end, fall.ongoing) == ("down", 300, True) and 270 <= fall.start <= 285
    assert rise.duration == rise.end - rise.start + 1


def test_episodes_are_exactly_the_long_enough_runs_above_the_boundary():
    result = bubbles.gsadf(boom_and_later_slump()).infer()
    every = result.episodes(min_duration=1)
    stamped = [t for episode in every for t in range(episode.start, episode.end + 1)]
    assert stamped == np.flatnonzero(result.test.path > result.boundary).tolist()
    longest = max(episode.duration for episode in every)
    assert {episode.duration for episode in result.episodes(longest)} == {longest}
    assert result.episodes(longest + 1) == []


def test_each_sequence_has_its_own_boundary():
    results = bubbles.bubble_tests(random_walk(300, rng=2), names=["sup_adf", "gsadf"])
    forward, backward = (results[name].boundary.iloc[-1] for name in ("sup_adf", "gsadf"))
    assert forward == pytest.approx(-0.07, abs=0.15)  # the Dickey-Fuller 95% point; its error here is 0.04
    assert forward + 0.4 < backward < results["gsadf"].critical_value - 1


def test_chance_crossings_are_no_episodes():
    result = bubbles.gsadf(random_walk(300, rng=2)).infer()
    assert not result.rejects and (result.test.path > result.boundary).any()
    assert result.episodes(min_duration=1) == []
    with pytest.raises(InputError, match="dates no episodes"):
        bubbles.sup_k(random_walk(50, rng=2)).episodes()


def test_break_dates_follow_their_formulas():
    y = regime_switch(200, 0.5, 1.05, rng=3)
    squares = np.diff(y) ** 2
    found = bubbles.break_dates(y)
    assert found.phillips.position == next(k for k in range(20, 201) if twins.sup_df(y, k) > 1.28)
    assert found.chow.position == max(range(181), key=lambda k: twins.sup_dfc(y, k))
    assert found.busetti_taylor.position == max(
        range(20, 181), key=lambda k: squares[k:].sum() / (200 - k) ** 2 / (squares[:k].sum() / k**2)
    )
    assert found.chow.fraction == found.chow.position / 200


def test_no_crossing_gives_no_date_and_a_reason():
    estimate = bubbles.break_dates(np.sin(np.arange(100.0))).phillips
    assert estimate.date is None and "never exceeds" in estimate.reason


def test_point_optimal_test_follows_its_formula():
    y = regime_switch(100, 0.7, 1.1, sigma=2, rng=4)
    expected = sum((y[t] - y[t - 1]) ** 2 - (y[t] - 1.1 * y[t - 1]) ** 2 for t in range(71, 101)) / 4
    result = bubbles.point_optimal(y + 5, 0.7, 1.1, sigma=2)
    assert result.statistic == pytest.approx(expected)
    assert result.pvalue < 0.01 and result.statistic > result.critical_values[0.01]


def test_power_envelope_matches_table_1_2():
    assert bubbles.power_envelope(100, 0.8, 1.04) == pytest.approx(0.545, abs=3.5 * 0.013)
