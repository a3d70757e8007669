"""y_t = ρ·y_{t−1} + ε_t without a constant, fitted as Δy on y, which keeps the digits of a root near 1."""

import math

import numpy as np

from bubblewatch.engine.numerics.compilation import kernel, lean_kernel
from bubblewatch.engine.numerics.rows import Floats


@lean_kernel
def fit_root(y: Floats) -> tuple[float, float]:
    """ρ − 1 and its standard error. Both are NaN if every lagged value is zero."""
    xx = xd = residuals = 0.0
    for t in range(1, y.size):
        xx += y[t - 1] ** 2
        xd += y[t - 1] * (y[t] - y[t - 1])
    growth = xd / xx
    for t in range(1, y.size):
        residuals += (y[t] - y[t - 1] - growth * y[t - 1]) ** 2
    return growth, math.sqrt(residuals / (y.size - 2) / xx)


@kernel
def best_split(y: Floats, fewest: int) -> int:
    """The last observation of the first of two regimes, each of `fewest` rows or more, by least squares.

    Each side's sums start at its own end of the sample, so that a large side does not drown a small one.
    """
    rows = y.size - 1
    explained = np.zeros(y.size)
    for backwards in (False, True):
        xx = xd = 0.0
        for step in range(rows):
            row = rows - 1 - step if backwards else step
            xx += y[row] ** 2
            xd += y[row] * (y[row + 1] - y[row])
            if xx > 0:
                explained[row if backwards else row + 1] += xd * xd / xx
    return fewest + int(explained[fewest : rows - fewest + 1].argmax())
