"""Price levels, and that the ticks' alerts do not depend on batches."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bubblewatch.engine import InputError, Monitor
from tests.engine.driving import DAY, HOUR, MINUTE, START, times


def crossed(monitor, prices, first=START):
    alerts = monitor.update_many("A", times(len(prices), MINUTE, first), prices)
    return [(it.level, it.price, it.direction) for it in alerts if it.kind == "level"]


def test_each_level_fires_once_on_the_first_tick_beyond_it():
    monitor = Monitor()
    for price in (101, 102, 150):
        monitor.set_level("A", above=price)
    low = monitor.set_level("A", below=99)
    assert crossed(monitor, [100, 101, 103, 100, 103]) == [(101, 103, "up"), (102, 103, "up")]
    assert [it.price for it in monitor.levels()] == [150, 99]
    [alert] = monitor.update("A", START + DAY, 98.5)
    assert (alert.level_id, alert.message) == (low.id, "A: below 99, at 98.5, -4.4% today")
    assert not monitor.remove_level(low)


def test_a_level_set_or_removed_in_the_middle_of_a_bar_counts_from_the_next_tick():
    monitor = Monitor(bars="1d")
    crossed(monitor, [100, 100])
    assert monitor.remove_level(monitor.set_level("A", above=100.2))
    monitor.set_level("A", above=100.5)
    assert crossed(monitor, [100.3, 100.6], START + HOUR) == [(100.5, 100.6, "up")]


def test_a_level_follows_a_split_and_not_a_dividend():
    monitor = Monitor()
    crossed(monitor, [100])
    monitor.set_level("A", below=90)
    monitor.adjust("A", START + HOUR, split=4, dividend=1)
    assert crossed(monitor, [24, 23, 22.4], START + HOUR) == [(22.5, 22.4, "down")]


def test_a_level_follows_a_suspected_split_until_that_is_overruled():
    monitor = Monitor()
    monitor.set_level("A", below=90)
    assert crossed(monitor, [*(100 + np.arange(20) % 2 / 10), 50, 50.1]) == []
    later = monitor.set_level("A", above=55)
    assert [it.price for it in monitor.levels()] == [55, 45]
    monitor.overrule_split("A", START)
    assert crossed(monitor, [50], START + HOUR) == [(90, 50, "down")] and monitor.levels() == [later]


def test_a_bad_print_does_not_use_a_level_up():
    monitor = Monitor()
    monitor.set_level("A", above=101)
    assert crossed(monitor, [100, 100, 1000, 100, 102]) == [(101, 102, "up")]


@pytest.mark.parametrize(
    "terms", [{}, {"above": 1, "below": 2}, {"above": -1}, {"below": np.nan}, {"above": "1"}]
)
def test_a_level_must_be_one_price(terms):
    with pytest.raises(InputError, match="a level"):
        Monitor().set_level("A", **terms)


def test_a_symbol_has_eight_levels_at_most():
    monitor = Monitor()
    for price in range(1, 9):
        monitor.set_level("A", above=price)
    with pytest.raises(InputError, match="8 levels"):
        monitor.set_level("A", above=9)
    assert len(crossed(monitor, [10])) == 8


def wild_market(seed, count=4000):
    """Thin trading over weeks, with bursts, jumps, bad prints and ticks out of order."""
    rng = np.random.default_rng(seed)
    bursts = np.arange(count) % 1000 >= 800
    ts = START + np.cumsum(np.where(bursts, 20, rng.exponential(15 * MINUTE, count))).astype(int)
    steps = np.where(
        bursts, 0.002, rng.normal(0, 0.003, count) + rng.choice([0, -0.4, 0.4], count, p=[0.99, 0.005, 0.005])
    )
    prices = 100 * np.exp(np.cumsum(steps)) * rng.choice([1, 0.7, 10], count, p=[0.99, 0.005, 0.005])
    return (
        rng.choice(["A", "B"], count),
        ts - rng.choice([0, 30], count, p=[0.95, 0.05]),
        prices,
        rng.random(count),
    )


@settings(max_examples=15, deadline=None)
@given(seed=st.integers(0, 10**6), cuts=st.lists(st.integers(0, 4000), max_size=300))
def test_alerts_their_order_and_their_figures_do_not_depend_on_the_batches(seed, cuts):
    symbols, ts, prices, sizes = wild_market(seed)

    def alerts(edges):
        monitor = Monitor(bars=["5m", "1d"])
        for symbol in "AB":
            monitor.set_level(symbol, above=105)
            monitor.set_level(symbol, below=95)
        parts = (slice(*pair) for pair in pairwise(edges))
        return [
            it for at in parts for it in monitor.update_many(symbols[at], ts[at], prices[at], sizes=sizes[at])
        ]

    whole = alerts([0, len(ts)])
    assert whole == alerts([0, *sorted(cuts), len(ts)])
    assert {"shock", "surge", "level", "runup"} <= {it.kind for it in whole}
    assert len({it.id for it in whole}) == len(whole)
