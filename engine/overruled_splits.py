"""Closes as they traded, after a suspected split has been overruled.

Closed bars stand, so the monitor takes such a split back with an opposite adjustment on a later bar. That is right
for returns. A chart must instead show the move on the bar where it happened.
"""

import numpy as np

from bubblewatch.engine.numerics.rows import Flags, Floats
from bubblewatch.engine.ticks.screening import SMALLEST_SPLIT, SPLIT_RATIOS

_RATIOS = np.array([it**power for it in SPLIT_RATIOS for power in (1, -1)])
_WITH_A_DIVIDEND = 0.05  # in logarithms


def is_like_a_split(adjustments: Floats) -> Flags:
    return np.asarray((adjustments >= SMALLEST_SPLIT) | (adjustments <= 1 / SMALLEST_SPLIT))


def without_overruled(closes: Floats, adjustments: Floats) -> Floats:
    """The bars' adjustments, less each overruled split and the adjustment that took it back.

    The latter is known by the price, which does not jump with it.
    """
    adjustments = np.array(adjustments, np.float64)
    steps = np.flatnonzero(is_like_a_split(adjustments)).tolist()
    for number, place in enumerate(steps):
        if place == 0 or min(closes[place - 1], closes[place]) <= 0:
            continue
        step, move = np.log(adjustments[place]), np.log(closes[place] / closes[place - 1])
        ratio = _RATIOS[np.abs(np.log(_RATIOS) - step).argmin()]
        if abs(move) >= abs(move - step) or abs(np.log(ratio) - step) > _WITH_A_DIVIDEND:
            continue
        adjustments[place] /= ratio
        undone = [it for it in steps[:number] if abs(np.log(adjustments[it] * ratio)) <= _WITH_A_DIVIDEND]
        adjustments[undone[-1:]] *= ratio
    adjustments[np.abs(adjustments - 1) < 1e-6] = 1.0  # what single precision leaves of a third times three
    return adjustments
