"""The option model against QuantLib and a textbook."""

import numpy as np
from pytest import approx

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.risk.books.black_scholes import Model
from tests.engine.risk.option_reference import european


def test_hulls_example():
    """Options, Futures, and Other Derivatives: a share at 42, struck at 40, for half a year."""
    prices = Model(np.array([1.0, -1.0]), 40, 182.5 * DAY, 0.1, 0.2).price(42, 0)
    assert prices == approx([4.76, 0.81], abs=0.005)


def test_prices_deltas_and_implied_volatilities_equal_quantlibs():
    rng = np.random.default_rng(0)
    for _ in range(200):
        sign, days = int(rng.choice([1, -1])), int(rng.integers(1, 800))
        strike, volatility, interest = rng.uniform([60, 0.05, 0], [150, 1.5, 0.08])
        reference = european(sign, 100, strike, days, volatility, interest)
        model, exercised = (
            Model(sign, strike, days * DAY, interest, volatility),
            max(sign * (100 - strike), 0),
        )
        assert model.price(100, 0) == approx(max(reference.NPV(), exercised), abs=1e-9)
        assert model.delta(100, 0) == approx(reference.delta(), abs=1e-9)
        if reference.vega() > 0.01 and reference.NPV() > model._replace(volatility=1e-4).price(100, 0) + 0.01:
            assert model.implied_by(reference.NPV(), 100, 0).volatility == approx(volatility, abs=1e-7)
