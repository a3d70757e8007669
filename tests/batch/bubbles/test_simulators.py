import numpy as np
import pytest

from bubblewatch.batch.bubbles import simulators
from bubblewatch.engine.errors import InputError

RATIONAL = [simulators.blanchard_watson, simulators.randomly_starting, simulators.evans]


def assert_zero_mean(surprises):
    assert abs(surprises.mean()) < 4 * surprises.std() / np.sqrt(surprises.size)


@pytest.mark.parametrize("simulate", RATIONAL)
def test_bubbles_are_expected_to_grow_at_the_interest_rate(simulate):
    bubble = simulate(25, paths=20_000, rng=1).bubble
    assert_zero_mean(bubble[:, 1:] - 1.05 * bubble[:, :-1])


def test_the_fundamental_price_leaves_no_arbitrage():
    market = simulators.no_bubble(20, paths=20_000, rng=2)
    assert_zero_mean(market.price[:, 1:] + market.dividend[:, 1:] - 1.05 * market.price[:, :-1])
    assert np.diff(market.dividend).var() == pytest.approx(0.1574, rel=4 * np.sqrt(2 / 400_000))


def test_the_root_switches_after_the_break():
    shocks = np.diff(simulators.random_walk(100, rng=3))
    y = simulators.regime_switch(100, 0.29, 1.04, start=5, rng=3)
    roots = np.where(np.arange(1, 101) > 29, 1.04, 1)
    np.testing.assert_allclose(y[1:] - roots * y[:-1], shocks, atol=1e-10)
    assert y[0] == 5
    assert (simulators.regime_switch(100, upwards=True, paths=50, rng=3)[:, -1] > 0).all()


def test_a_randomly_starting_bubble_rests_jumps_and_grows():
    bubble = simulators.randomly_starting(200, 0.05, initial=2, rng=4).bubble
    start = np.argmax(bubble > 2)
    assert (bubble[:start] == 2).all() and bubble[start] == pytest.approx(4)
    np.testing.assert_allclose(bubble[start + 1 :] / bubble[start:-1], 1.05)


def test_an_evans_bubble_collapses_to_its_floor_at_the_stated_rate():
    bubble = simulators.evans(100, 0.85, volatility=0, scale=1, paths=500, rng=5).bubble
    assert_zero_mean((bubble[:, 1:][bubble[:, :-1] > 1] == 0.5) - 0.15)
    assert bubble.min() == 0.5


@pytest.mark.parametrize("simulate", RATIONAL)
def test_seeds_shapes_and_refusals(simulate):
    np.testing.assert_array_equal(simulate(30, rng=6).price, simulate(30, rng=6).price)
    assert simulate(30).price.shape == (31,) and simulate(30, paths=2).price.shape == (2, 31)
    with pytest.raises(InputError, match="probability"):
        simulate(30, 0)
    with pytest.raises(InputError, match="overflows"):
        simulate(2000, 1, rate=1)
