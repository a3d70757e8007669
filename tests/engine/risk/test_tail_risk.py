import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bubblewatch.engine.risk import tail_risk
from bubblewatch.engine.risk.tail_risk import TAIL, TAIL_STATE, WINDOW, measure_tail, tail_multiples

RING = 256


def streamed(steps, *, levels=False, forget_at=None):
    """The figures after each step, as the engine's track gets them."""
    ring, state = np.zeros(RING, np.float32), np.zeros(1, TAIL_STATE).view(np.recarray)
    figures, multiples = np.zeros(len(steps), TAIL), np.array(tail_multiples(0.99))
    for t, step in enumerate(steps, 1):
        if t == forget_at:
            state[0] = 0
        ring[t % RING] = step
        tail_risk.update_tail(state[0], ring, t)
        measure_tail(figures[t - 1], state[0], multiples, levels, 20)
    return pd.DataFrame(figures)


def twin(steps, levels):
    window = pd.Series(steps[-WINDOW:], dtype=float)
    fast = (window**2 * np.where(window < 0, 1.5, 0.5)).ewm(alpha=0.15).mean().iloc[-1]
    slow = (window**2).ewm(alpha=0.015).mean().iloc[-1]
    volatility = math.sqrt((fast + slow) / 2) if len(window) >= 20 else math.nan
    fall = max(0, -window[::-1].cumsum().min())
    falls = np.array([fall, *(volatility * np.array(tail_multiples(0.99)))])
    return [volatility, *(falls if levels else -np.expm1(-falls))]


def paths():
    rng = np.random.default_rng(3)
    noise = 0.02 * rng.standard_t(3, 700)
    yield "noise", noise
    yield "a long slide", noise / 10 - 0.01
    yield "a wild print", np.where(np.arange(700) == 100, 40.0, noise / 1e6)
    yield "a halt", np.where(np.arange(700) < 200, noise, 0.0)


@pytest.mark.parametrize("levels", [False, True])
@pytest.mark.parametrize("name", dict(paths()))
def test_the_figures_are_those_of_the_last_window(name, levels):
    steps = dict(paths())[name].astype(np.float32)
    found = streamed(steps, levels=levels)
    for t in (1, 19, 20, 249, 250, 251, 252, 257, 350, 351, 352, 449, 450, 451, 600, 700):
        np.testing.assert_allclose(found.iloc[t - 1], twin(steps[:t], levels), rtol=1e-9, atol=1e-20)


@pytest.mark.parametrize("forget_at", [2, 100, 251, 600])
def test_a_blank_state_is_rebuilt_from_the_ring(forget_at):
    steps = dict(paths())["noise"]
    pd.testing.assert_frame_equal(streamed(steps, forget_at=forget_at), streamed(steps), rtol=1e-12)


def test_the_weights_give_the_same_variance():
    steps = dict(paths())["noise"].astype(np.float32).astype(float)
    variance = tail_risk.variance_weights(steps[-WINDOW:]) @ steps[-WINDOW:] ** 2
    assert variance == pytest.approx(streamed(steps)["volatility"].iloc[-1] ** 2, rel=1e-12)


@pytest.mark.parametrize("level", [0.9, 0.975, 0.99, 0.9999])
def test_the_multiples_are_the_quantile_and_tail_mean_of_a_t_law_of_unit_variance(level):
    law = stats.t(4, scale=math.sqrt(0.5))
    quantile = law.ppf(level)
    assert law.var() == pytest.approx(1)
    assert tail_multiples(level) == pytest.approx((quantile, law.expect(lb=quantile, conditional=True)))
