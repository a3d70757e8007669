"""The one definition of a story."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bubblewatch.engine import Episode, Monitor, episodes_of, stories_of
from tests.engine.driving import DAY, HOUR, calm, priced, times


def day(number):
    return datetime(2020, 1, 1, tzinfo=UTC) + timedelta(number)


def episode(kind, opened, ended=None, *, start=100.0, peak=150.0, price=None, bar="1d", **changes):
    price = price or peak
    last = day(opened + 2 if ended is None else ended)
    figures = {
        "started_at": day(opened - 10),
        "opened_at": day(opened),
        "peak_at": day(opened + 1),
        "ts": last,
    }
    figures |= {"run_up": price / start - 1, "peak_price": peak, "price": price, "bar": bar, "symbol": "A"}
    ended_at = None if ended is None else last
    return Episode(f"{kind} {opened} {bar}", kind, "warning", ended_at=ended_at, **figures | changes)


SPANS = st.lists(
    st.tuples(
        st.sampled_from(["runup", "bubble", "selloff"]), st.integers(0, 40), st.none() | st.integers(0, 9)
    ),
    max_size=12,
    unique_by=lambda it: it[:2],
)


@given(SPANS)
def test_stories_are_the_episodes_linked_by_being_open_together_and_keep_their_ids(spans):
    episodes = [episode(kind, at, None if length is None else at + length) for kind, at, length in spans]

    def are_linked(one, other):
        ends = [it.ended_at or day(99) for it in (one, other)]
        return one.direction == other.direction and max(one.opened_at, other.opened_at) <= min(ends)

    groups = [{it} for it in episodes]
    for one in episodes:
        linked = [group for group in groups if any(are_linked(one, other) for other in group)]
        groups = [group for group in groups if group not in linked] + [set().union(*linked)]
    told = stories_of(episodes)
    assert {frozenset(it.episodes) for it in told} == set(map(frozenset, groups))
    final = {it.id: story.id for story in told for it in story.episodes}
    for now in map(day, range(50)):
        known = [replace(it, ended_at=None) if it.ended_at and it.ended_at > now else it for it in episodes]
        for story in stories_of(it for it in known if it.opened_at <= now):
            assert {final[it.id] for it in story.episodes} == {story.id}


def test_of_bars_with_one_last_tick_the_narrowest_gives_the_id():
    (story,) = stories_of([episode("runup", 5, bar=bar) for bar in ("1d", "15m", "1w", "5m")])
    assert story.id == "runup 5 5m"


def test_its_size_runs_from_the_furthest_start_to_the_highest_peak_and_its_evidence_is_that_episode_s():
    small = episode("runup", 0, 10, start=120, peak=150, price=130)
    large = episode("bubble", 5, 20, start=50, peak=160, price=110)
    late = episode("runup", 18, start=110, peak=170, price=165)
    (story,) = stories_of([late, large, small])
    assert (story.id, story.grade, story.ended_at) == (small.id, "large and beyond chance", None)
    assert (story.started_at, story.peak_at) == (large.started_at, late.peak_at)
    assert (story.change, story.latest.run_up) == pytest.approx((170 / 50 - 1, 165 / 50 - 1))
    assert story.evidence({small.id: "strong", large.id: "weak"}) == "weak"
    assert story.evidence({small.id: "strong"}) == "strong" and story.evidence({}) is None


def test_a_split_after_its_largest_episode_changes_no_figure():
    large = episode("runup", 0, 10, start=50, peak=200, price=150)
    after = episode("bubble", 5, start=25, peak=45, price=40, adjustment=0.25)
    (story,) = stories_of([large, after])
    assert (story.change, story.latest.run_up, story.latest.peak_price) == pytest.approx((3, 2.2, 50))


def test_a_halving_is_as_large_as_a_doubling_and_levels_may_cross_zero():
    assert episode("runup", 0, peak=200).size == pytest.approx(episode("selloff", 0, peak=50).size)
    spread = episode("selloff", 0, peak=-37, price=-30, run_up=-50.0, levels=True)
    assert (spread.change, spread.size) == pytest.approx((-57, 57 / 37))


def test_alerts_tell_the_same_in_any_order_and_one_without_an_end_is_dropped_by_the_next():
    prices = priced(2 * calm(300), np.full(16, 5.0), np.full(12, -6.0), calm(200), np.full(16, 6.0), calm(3))
    alerts = Monitor(bars=["1d"]).update_many("A", times(len(prices), DAY) + HOUR, prices)
    told = episodes_of(alerts)
    assert episodes_of([*alerts[::-1], *alerts]) == told
    first, second = (it for it in told if it.kind == "runup")
    assert first.change == pytest.approx(
        first.peak_price / prices[times(len(prices), DAY) + HOUR == first.started_at.timestamp() * 1000][0]
        - 1,
        rel=1e-5,
    )
    unended = episodes_of(it for it in alerts if it.kind != "runup_ended" and it.direction == "up")
    assert [(it.outcome, it.ended_at) for it in unended if it.id == first.id] == [
        ("dropped", second.opened_at)
    ]
    (headless,) = episodes_of(it for it in alerts if it.kind == "runup_ended" and it.episode == first.id)
    assert (headless.id, headless.opening_known) == (first.id, False)
