"""Volatility, drawdown, and the next bar's value at risk and expected shortfall.

The variance is the mean of a fast and a slow exponentially weighted mean of squared steps, as in the component
model of Engle and Lee (1999). In the fast one a fall counts for more than a rise, as in Glosten, Jagannathan
and Runkle (1993). The next step is taken to be that volatility times a Student t variable of unit variance.
All four figures depend on the last `WINDOW` steps alone. docs/evaluation/value-at-risk.md has the evidence.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, stdtrit

from bubblewatch.engine.numerics.compilation import inner_kernel, lean_kernel
from bubblewatch.engine.numerics.rows import FLOAT, INT, Floats, Row, row_type

WINDOW = 250
FAST_DECAY = 0.85
SLOW_DECAY = 0.985
ASYMMETRY = 0.5  # in the fast mean a fall weighs 1 + this, and a rise 1 − this
DEGREES_OF_FREEDOM = 4.0
TAIL_FIGURES = ("volatility", "drawdown", "value_at_risk", "expected_shortfall")

_LEAVING_WEIGHT = SLOW_DECAY**WINDOW

# All zero: not started. The next update then reads the whole window from the ring.
TAIL_STATE = row_type(
    steps=INT,  # in the window
    fast=FLOAT,  # weighted sums of squared steps
    slow=FLOAT,
    fast_weight=FLOAT,  # the sums of their weights
    slow_weight=FLOAT,
    fall=FLOAT,  # of y from its highest value in the window
    peak_age=INT,
)
TAIL = row_type(**dict.fromkeys(TAIL_FIGURES, FLOAT))


def tail_multiples(level: float) -> tuple[float, float]:
    """Value at risk and expected shortfall in volatilities (McNeil, Frey and Embrechts 2005, section 2.2)."""
    v = DEGREES_OF_FREEDOM
    quantile = float(stdtrit(v, level))
    density = math.exp(gammaln((v + 1) / 2) - gammaln(v / 2)) / math.sqrt(v * math.pi)
    density *= (1 + quantile**2 / v) ** (-(v + 1) / 2)
    unit_variance = math.sqrt((v - 2) / v)
    return unit_variance * quantile, unit_variance * density / (1 - level) * (v + quantile**2) / (v - 1)


def variance_weights(steps: Floats) -> Floats:
    """The w for which the variance after these steps (oldest first, at most `WINDOW`) is Σ w·step²."""
    ages = np.arange(len(steps))[::-1]
    fast, slow = FAST_DECAY**ages, SLOW_DECAY**ages
    tilt = np.where(steps < 0.0, 1.0 + ASYMMETRY, 1.0 - ASYMMETRY)
    return np.asarray(0.5 * (tilt * fast / fast.sum() + slow / slow.sum()))


@inner_kernel
def _add(state: Row, step: float) -> None:
    square = step * step
    state.fast = FAST_DECAY * state.fast + square * (1.0 + ASYMMETRY if step < 0.0 else 1.0 - ASYMMETRY)
    state.slow = SLOW_DECAY * state.slow + square
    state.fall = max(state.fall - step, 0.0)
    state.peak_age = state.peak_age + 1 if state.fall > 0.0 else 0
    if state.steps < WINDOW:
        state.steps += 1
        state.fast_weight = FAST_DECAY * state.fast_weight + 1.0
        state.slow_weight = SLOW_DECAY * state.slow_weight + 1.0


@lean_kernel
def rebuild_tail(state: Row, ring: NDArray[np.float32], t: int) -> None:
    """Set a `TAIL_STATE` from a ring of more than `WINDOW` places, whose newest step is `ring[t % size]`."""
    state.steps = state.peak_age = 0
    state.fast = state.slow = state.fast_weight = state.slow_weight = state.fall = 0.0
    place = max(t - WINDOW, 0) % ring.size
    for _ in range(min(t, WINDOW)):
        place = place + 1 if place + 1 < ring.size else 0
        _add(state, np.float64(ring[place]))


@inner_kernel
def update_tail(state: Row, ring: NDArray[np.float32], t: int) -> None:
    """Take step number t ≥ 1, which is already in the ring. The window is read again only now and then."""
    if state.steps != min(t - 1, WINDOW):
        rebuild_tail(state, ring, t)
        return
    _add(state, np.float64(ring[t % ring.size]))
    if t > WINDOW:
        leaving = _LEAVING_WEIGHT * np.float64(ring[(t - WINDOW) % ring.size]) ** 2
        state.slow -= leaving
        # What is left after taking out most of a sum is mostly its rounding.
        if state.peak_age > WINDOW or leaving > state.slow:
            rebuild_tail(state, ring, t)


@inner_kernel
def _loss(fall: float, levels: bool) -> float:
    return fall if levels else -math.expm1(-fall)


@lean_kernel
def measure_tail(figures: Row, state: Row, multiples: Floats, levels: bool, fewest: int) -> None:
    """Fill the `TAIL_FIGURES` of a row, given the two `tail_multiples`.

    Losses are positive shares of a long stake, or with `levels` in the price's units. The drawdown always
    exists. The others are NaN with fewer than `fewest` steps.
    """
    volatility = math.nan
    if state.steps >= max(fewest, 1):
        volatility = math.sqrt(0.5 * (state.fast / state.fast_weight + state.slow / state.slow_weight))
    figures.volatility = volatility
    figures.drawdown = _loss(state.fall, levels)
    figures.value_at_risk = _loss(multiples[0] * volatility, levels)
    figures.expected_shortfall = _loss(multiples[1] * volatility, levels)
