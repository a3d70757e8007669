"""The five statistics of Homm (2012, section 1.3), each in O(T).

`series` holds one y₀, …, y_T a row. Each kernel writes its statistic for [τT] = `first`, …, `last` at that
position of the same row of `paths`.
"""

import math

import numpy as np

from bubblewatch.batch.bubbles.kernels import EXACT_FIT
from bubblewatch.engine.numerics.compilation import kernel
from bubblewatch.engine.numerics.rows import Floats


@kernel
def _squared_changes(y: Floats) -> float:
    total = 0.0
    for t in range(1, y.size):
        total += (y[t] - y[t - 1]) ** 2
    return total


@kernel
def dickey_fuller(series: Floats, first: int, last: int, paths: Floats) -> None:
    """DF_τ of Phillips, Wu and Yu (2011), (1.20): Δy on lagged y without a constant, up to [τT]."""
    for row in range(len(series)):
        y = series[row]
        xx = xd = dd = 0.0
        for t in range(1, last + 1):
            x, d = y[t - 1], y[t] - y[t - 1]
            xx, xd, dd = xx + x * x, xd + x * d, dd + d * d
            unexplained = xx * dd - xd * xd
            if t >= first and unexplained > EXACT_FIT * xx * dd:
                paths[row, t] = xd * math.sqrt((t - 1) / unexplained)


@kernel
def chow(series: Floats, first: int, last: int, paths: Floats) -> None:
    """DFC_τ, (1.22): the root may leave 1 after [τT]; the variance comes from t = 2, …, T."""
    steps = series.shape[1] - 1
    for row in range(len(series)):
        y = series[row]
        total = _squared_changes(y)
        xx = xd = 0.0
        for k in range(steps - 1, first - 1, -1):
            xx, xd = xx + y[k] * y[k], xd + y[k] * (y[k + 1] - y[k])
            if k <= last and xx > 0:
                delta = xd / xx
                first_residual = y[1] - y[0] - (delta * y[0] if k == 0 else 0.0)
                unexplained = total - delta * xd - first_residual**2
                if unexplained > EXACT_FIT * total:
                    paths[row, k] = xd * math.sqrt((steps - 2) / (unexplained * xx))


@kernel
def busetti_taylor(series: Floats, first: int, last: int, paths: Floats) -> None:
    """BT_τ, (1.18) with its misprint corrected: the summand is (y_T − y_{t−1})²."""
    steps = series.shape[1] - 1
    for row in range(len(series)):
        y = series[row]
        variance = _squared_changes(y) / steps
        errors = 0.0
        for k in range(steps - 1, first - 1, -1):
            errors += (y[steps] - y[k]) ** 2
            if k <= last and variance > 0:
                paths[row, k] = errors / (variance * (steps - k) ** 2)


@kernel
def _forecast_errors(y: Floats, errors: Floats) -> None:
    """errors[k] = Σ_{t>k} (y_t − y_k)². The sums run from y_T, so a flat tail gives exactly zero."""
    steps = y.size - 1
    linear = squared = 0.0
    for k in range(steps - 1, -1, -1):
        later, origin = y[k + 1] - y[steps], y[k] - y[steps]
        linear, squared = linear + later, squared + later * later
        errors[k] = squared - 2 * origin * linear + (steps - k) * origin * origin


@kernel
def bhargava(series: Floats, first: int, last: int, paths: Floats) -> None:
    """B_τ, (1.16): random-walk forecast errors from [τT] on, over the variance of the same stretch."""
    steps = series.shape[1] - 1
    errors = np.empty(steps)
    for row in range(len(series)):
        y = series[row]
        _forecast_errors(y, errors)
        changes = 0.0
        for k in range(steps - 1, first - 1, -1):
            changes += (y[k + 1] - y[k]) ** 2
            if k <= last and changes > 0:
                paths[row, k] = errors[k] / (changes * (steps - k))


@kernel
def kim(series: Floats, first: int, last: int, paths: Floats) -> None:
    """K_τ, (1.19): random-walk forecast errors after [τT] over those before it."""
    steps = series.shape[1] - 1
    errors = np.empty(steps)
    for row in range(len(series)):
        y = series[row]
        _forecast_errors(y, errors)
        earlier = 0.0
        for k in range(1, last + 1):
            earlier += (y[k] - y[0]) ** 2
            if k >= first and earlier > 0:
                paths[row, k] = errors[k] * k**2 / (earlier * (steps - k) ** 2)
