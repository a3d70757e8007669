"""FLUC and CUSUM over one monitoring horizon (Homm 2012, section 1.5), in O(1) time and memory a bar.

A horizon sees only the steps Δy, so it works on y − y₀ whatever the price level, and every sum is updated
in centred form and starts again with the horizon: nothing cancels and nothing accumulates.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from bubblewatch.engine.numerics.arithmetic import ROUNDING
from bubblewatch.engine.numerics.compilation import inner_kernel, lean_kernel
from bubblewatch.engine.numerics.rows import FLOAT, INT, Floats, Row, Rows, row_type

# Mean and standard deviation of the detrended Dickey-Fuller statistic, which standardise detrended FLUC.
DETRENDED_MEAN, DETRENDED_DEVIATION = -2.1814, 0.7499

HORIZON = row_type(
    steps=INT,
    level=FLOAT,  # y_t − y₀
    step_spread=FLOAT,  # Σ(Δy − mean Δy)²
    squares=FLOAT,  # Σ(y − y₀)² up to t, or, detrended, the residual sum of squares
    intercept=FLOAT,
    slope=FLOAT,
    cusum=FLOAT,
)


@inner_kernel
def restart(horizon: Row) -> None:
    horizon.steps = 0
    horizon.level = horizon.step_spread = horizon.squares = 0.0
    horizon.intercept = horizon.slope = horizon.cusum = 0.0


@inner_kernel
def extend(horizon: Row, step: float, training: int, detrend: bool) -> None:
    """Add one Δy. With `detrend`, CUSUM sums recursive residuals about the mean step (Chu et al. 1996)."""
    t = horizon.steps + 1
    surprise = step - horizon.level / (t - 1) if t > 1 else 0.0
    weight = (t - 1) / t
    horizon.steps = t
    horizon.level += step
    horizon.step_spread += weight * surprise * surprise
    if t > training:
        horizon.cusum += math.sqrt(weight) * surprise if detrend else step
    if detrend:
        # Recursive least squares on a constant and a trend, over the t + 1 points y₀..y_t.
        error = horizon.level - horizon.intercept - horizon.slope * t
        gain = error / ((t + 1.0) * (t + 2.0))
        horizon.squares += gain * error * t * (t - 1.0)
        horizon.intercept -= 2.0 * (t - 1.0) * gain
        horizon.slope += 6.0 * gain
    else:
        horizon.squares += horizon.level * horizon.level


@inner_kernel
def _varies(horizon: Row) -> bool:
    return bool(horizon.step_spread * horizon.steps > (ROUNDING * horizon.level) ** 2)


@inner_kernel
def deviation_from_trend(horizon: Row) -> float:
    """The last residual, or y_t − y₀ without detrending: its sign is the direction of a run."""
    return float(horizon.level - horizon.intercept - horizon.slope * horizon.steps)


@inner_kernel
def fluc(horizon: Row, detrend: bool, least_variance: float) -> float:
    """The Dickey-Fuller t-statistic without a constant (1.29). NaN while the steps do not vary.

    The residual variance counts as at least `least_variance`, which as published is 0.
    """
    t = horizon.steps
    last, first = deviation_from_trend(horizon), -horizon.intercept
    step_squares = horizon.step_spread + t * (horizon.level / t - horizon.slope) ** 2
    lagged_squares = horizon.squares - last * last
    cross = 0.5 * (last * last - first * first - step_squares)
    scaled_variance = (step_squares * lagged_squares - cross * cross) / (t - 1)
    if not (_varies(horizon) and lagged_squares > ROUNDING * horizon.squares and scaled_variance > 0.0):
        return math.nan
    statistic: float = cross / math.sqrt(max(scaled_variance, least_variance * lagged_squares))
    return (statistic - DETRENDED_MEAN) / DETRENDED_DEVIATION if detrend else statistic


@inner_kernel
def cusum(horizon: Row, detrend: bool) -> float:
    """S of (1.28), with the variance estimators of section 1.6.5. NaN while the steps do not vary."""
    t = horizon.steps
    if not _varies(horizon):
        return math.nan
    variance = horizon.step_spread / (t - 1) if detrend else (horizon.step_spread + horizon.level**2 / t) / t
    return float(horizon.cusum / math.sqrt(variance))


@lean_kernel
def _trace(paths: Floats, training: int, detrend: bool, horizons: Rows, out: Floats) -> None:
    horizon = horizons[0]
    for path in range(paths.shape[0]):
        restart(horizon)
        for t in range(1, paths.shape[1]):
            extend(horizon, paths[path, t] - paths[path, t - 1], training, detrend)
            if t > training:
                out[0, path, t] = fluc(horizon, detrend, 0.0)
                out[1, path, t] = cusum(horizon, detrend)


def classic_statistics(paths: ArrayLike, training: int, detrend: bool = False) -> tuple[Floats, Floats]:
    """FLUC's Z_t and CUSUM's S_t along y₀..y_N (one path, or a path a row). NaN up to t = `training`.

    FLUC rejects when Z_t > √(b + ln(t/n)), CUSUM when S_t > √(b + ln(t/n))·√t.
    """
    levels = np.array(paths, dtype=np.float64, order="C")
    rows = np.atleast_2d(levels)
    out = np.full((2, *rows.shape), np.nan)
    _trace(rows, training, detrend, np.zeros(1, HORIZON), out)
    return out[0].reshape(levels.shape), out[1].reshape(levels.shape)
