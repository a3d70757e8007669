"""FLUC, the fluctuation monitor of Homm (2012, section 1.5): a running Dickey-Fuller statistic."""

import math

from bubblewatch.engine.detectors.horizon import HORIZONS, varies
from bubblewatch.engine.detectors.readings import Detector, is_fresh, offer
from bubblewatch.engine.numerics.arithmetic import ROUNDING
from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import DOWN, UP, Row, Rows

# Mean and standard deviation of the detrended Dickey-Fuller statistic, which standardise detrended FLUC.
DETRENDED_MEAN, DETRENDED_DEVIATION = -2.1814, 0.7499
# Flat bars dilute FLUC's variance, so that after a halt two moves up would pass for an explosion.
LEAST_VARIANCE = 0.85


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
    if not (varies(horizon) and lagged_squares > ROUNDING * horizon.squares and scaled_variance > 0.0):
        return math.nan
    statistic: float = cross / math.sqrt(max(scaled_variance, least_variance * lagged_squares))
    return (statistic - DETRENDED_MEAN) / DETRENDED_DEVIATION if detrend else statistic


@inner_kernel
def watch(detectors: Row, design: Row, ring: Rows, cleaned: float, scale: float, reading: Row) -> None:
    for i in range(HORIZONS):
        horizon = detectors.horizons[i]
        if scale and horizon.steps > design.training:
            penalty = math.log(horizon.steps / design.training)
            direction = UP if deviation_from_trend(horizon) > 0.0 else DOWN
            if not design.robust:
                offer(reading, direction, fluc(horizon, design.detrend != 0, 0.0), scale, penalty)
            elif is_fresh(detectors, direction, horizon.steps):
                offer(reading, direction, fluc(horizon, False, LEAST_VARIANCE), scale, penalty)


DETECTOR = Detector("fluc", watch, share=0.15, classic=True)
