"""Returns freed of autocorrelation and changing volatility, after Astill et al. (2023).

Under the null the cleaned return is as likely up as down whatever went before, and it is bounded. The
detectors divide by its realised spread, so their false-alarm rate hardly depends on anything else.
"""

import math

import numpy as np

from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import FLOAT, INT, Row, row_type

VOLATILITY_HALF_LIFE = 15.0
# One return counts as at most this many of the previous standard deviations: an overnight gap or a
# jump then neither passes for a run nor inflates the volatility that the next bars are judged by.
LARGEST_SURPRISE = 2.5
LARGEST_AUTOCORRELATION = 0.6
# Moves over which autocorrelation and drift are learnt.
MEMORY = 2000.0

_VOLATILITY_WEIGHT = 1.0 - 0.5 ** (1.0 / VOLATILITY_HALF_LIFE)
_LOCAL_WEIGHT = 0.15
_FORGETTING = 1.0 - 1.0 / MEMORY

CLEANER = row_type(
    moves=INT,
    variance=FLOAT,
    previous=FLOAT,  # the last return, less the drift and capped
    local_mean=FLOAT,  # of the few returns before that one
    lag_products=FLOAT,
    lag_squares=FLOAT,
    drift_total=FLOAT,
    drift_weight=FLOAT,
)


@inner_kernel
def _capped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@inner_kernel
def _learn(cleaner: Row, centred: float, drift: float, detrend: bool) -> None:
    # Least squares would read a run of gains as autocorrelation and take it out. An instrument that is
    # net of the local mean estimates the same coefficient under the null, and is blind to a run.
    instrument = (cleaner.previous - cleaner.local_mean) / cleaner.variance
    cleaner.lag_products = _FORGETTING * cleaner.lag_products + instrument * centred
    cleaner.lag_squares = _FORGETTING * cleaner.lag_squares + instrument * cleaner.previous
    if detrend:
        weight = 1.0 / math.sqrt(cleaner.variance)
        cleaner.drift_total = _FORGETTING * cleaner.drift_total + weight * (drift + centred)
        cleaner.drift_weight = _FORGETTING * cleaner.drift_weight + weight


@inner_kernel
def clean(cleaner: Row, step: float, detrend: bool, learn: bool) -> float:
    """The cleaned return for one Δy. Without `learn` (in an episode), drift and autocorrelation stay put."""
    # A halt or a thin market repeats the price. That says nothing about the next move, nor against the drift.
    if step * step == 0.0:
        return 0.0
    if cleaner.moves == 0:
        cleaner.variance = step * step
    drift = cleaner.drift_total / cleaner.drift_weight if cleaner.drift_weight > 0.0 else 0.0
    limit = LARGEST_SURPRISE * math.sqrt(cleaner.variance)
    centred = _capped(step - drift, limit)
    # The one in the denominator pulls the first few estimates towards zero.
    autocorrelation = cleaner.lag_products / (max(cleaner.lag_squares, 0.0) + 1.0)
    surprise = _capped(centred - _capped(autocorrelation, LARGEST_AUTOCORRELATION) * cleaner.previous, limit)
    cleaner.moves += 1
    weight = max(_VOLATILITY_WEIGHT, 1.0 / cleaner.moves)
    cleaner.variance += weight * (surprise * surprise - cleaner.variance)
    cleaner.variance = max(cleaner.variance, (1e-6 * step) ** 2)
    if learn:
        _learn(cleaner, centred, drift, detrend)
    cleaner.local_mean += _LOCAL_WEIGHT * (cleaner.previous - cleaner.local_mean)
    cleaner.previous = centred
    # Rounded as the backward CUSUM's ring stores it, so that what leaves a window is what entered.
    return float(np.float64(np.float32(surprise / math.sqrt(cleaner.variance))))
