"""Returns freed of autocorrelation and changing volatility, after Astill et al. (2023).

Under the null the cleaned return is as likely up as down whatever went before, and it is bounded. The
detectors divide by its realised spread, so their false-alarm rate hardly depends on anything else.
"""

import math

import numpy as np

from bubblewatch.engine.compilation import lean_kernel
from bubblewatch.engine.layout import FLOAT, INT, Row, row_type

VOLATILITY_HALF_LIFE = 20.0
# One return counts as at most this many of the previous standard deviations: an overnight gap or a
# jump then neither passes for a run nor inflates the volatility that the next bars are judged by.
LARGEST_SURPRISE = 3.0
LARGEST_AUTOCORRELATION = 0.6
# Bars over which autocorrelation and drift are learnt: long, so that a run is not learnt away.
MEMORY = 2000.0
# Cleaned returns are multiples of this, so window sums of them and of their squares are exact for ever.
GRID = 2.0**-16

_VOLATILITY_WEIGHT = 1.0 - 0.5 ** (1.0 / VOLATILITY_HALF_LIFE)
_FORGETTING = 1.0 - 1.0 / MEMORY

CLEANER = row_type(
    moves=INT,
    variance=FLOAT,
    previous=FLOAT,  # the last return, less the drift and capped
    lag_products=FLOAT,
    lag_squares=FLOAT,
    drift_total=FLOAT,
    drift_weight=FLOAT,
)


@lean_kernel
def _capped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@lean_kernel
def clean(cleaner: Row, step: float, detrend: bool, learn: bool) -> float:
    """The cleaned return for one Δy. Without `learn` (in an episode), drift and autocorrelation stay put."""
    if cleaner.moves == 0:
        if step * step == 0.0:
            return 0.0
        cleaner.variance = step * step
    drift = cleaner.drift_total / cleaner.drift_weight if cleaner.drift_weight > 0.0 else 0.0
    limit = LARGEST_SURPRISE * math.sqrt(cleaner.variance)
    centred = _capped(step - drift, limit)
    # The one in the denominator pulls the first few estimates towards zero.
    autocorrelation = _capped(cleaner.lag_products / (cleaner.lag_squares + 1.0), LARGEST_AUTOCORRELATION)
    surprise = _capped(centred - autocorrelation * cleaner.previous, limit)
    # A halt or a thin market repeats the price. That says nothing about the size of the next move.
    if step != 0.0:
        cleaner.moves += 1
        weight = max(_VOLATILITY_WEIGHT, 1.0 / cleaner.moves)
        cleaner.variance += weight * (surprise * surprise - cleaner.variance)
    if learn:
        precision = 1.0 / cleaner.variance
        cleaner.lag_products = _FORGETTING * cleaner.lag_products + precision * centred * cleaner.previous
        cleaner.lag_squares = _FORGETTING * cleaner.lag_squares + precision * cleaner.previous**2
        if detrend:
            weight = math.sqrt(precision)
            cleaner.drift_total = _FORGETTING * cleaner.drift_total + weight * (drift + centred)
            cleaner.drift_weight = _FORGETTING * cleaner.drift_weight + weight
    cleaner.previous = centred
    return float(np.rint(surprise / math.sqrt(cleaner.variance) / GRID) * GRID)
