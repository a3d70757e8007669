"""Volumes beside adjusted prices."""

import numpy as np

from bubblewatch.engine.numerics.rows import Floats


def adjusted_volumes(volumes: Floats, closes: Floats, adjusted: Floats) -> Floats:
    """On the basis of the `adjusted` closes, so that each bar's turnover stays and a split shows no jump."""
    return np.asarray(volumes * np.divide(closes, adjusted, out=np.ones(len(closes)), where=adjusted != 0))
