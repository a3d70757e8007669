"""Missing values at a series' ends, as `pct_change()` and a late listing leave them, are no gap in it."""

import math

import numpy as np

from bubblewatch.engine.numerics.rows import Floats


def known_stretch(values: Floats) -> slice:
    """From the first value that is not NaN to the last."""
    if values.size and not (math.isnan(values[0]) or math.isnan(values[-1])):
        return slice(0, values.size)
    known = np.flatnonzero(~np.isnan(values))
    return slice(int(known[0]), int(known[-1]) + 1) if known.size else slice(0, 0)
