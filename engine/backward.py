"""A multi-scale backward CUSUM, after Otto and Breitung (2023): the last w cleaned returns, for several w.

An explosive run accelerates, so within a window the weights fall from 1 on the newest return to 1/2 on the
oldest. The same decay wipes out rounding errors in the running sums.
"""

import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine.compilation import inner_kernel
from bubblewatch.engine.layout import FLOAT, Row, row_type

WINDOWS = (24, 32, 48, 64, 96, 128, 192, 256)
LOOKBACK = WINDOWS[-1]
# A window's variance is this much what it realised and the rest what is expected. All realised is safest
# against bursts of volatility, all expected is quickest; docs/detection.md has the measured result.
REALISED_SHARE = 0.65
CLEANED_VARIANCE = 0.95

_DECAY = tuple(0.5 ** (1.0 / w) for w in WINDOWS)
_EXPECTED_SQUARES = tuple(0.75 / (1.0 - decay**2) for decay in _DECAY)
_EFFECTIVE_LENGTH = tuple(0.6 * (1.0 + decay**2) / (1.0 - decay**2) for decay in _DECAY)

BACKWARD = row_type(sums=(FLOAT, len(WINDOWS)), squares=(FLOAT, len(WINDOWS)))


@inner_kernel
def slide(backward: Row, ring: NDArray[np.float32], t: int, cleaned: float) -> None:
    """Add return number `t` to every window and remove the one that leaves. The ring starts as zeros."""
    for i in range(len(WINDOWS)):
        leaving = 0.5 * np.float64(ring[(t - WINDOWS[i]) % LOOKBACK])
        backward.sums[i] = _DECAY[i] * backward.sums[i] + cleaned - leaving
        backward.squares[i] = _DECAY[i] ** 2 * backward.squares[i] + cleaned * cleaned - leaving * leaving
    ring[t % LOOKBACK] = cleaned


@inner_kernel
def squared_statistic(backward: Row, i: int) -> float:
    """Window i's squared sum over its variance, stretched so that all windows share the normal law's tail.

    Dividing by a realised variance thins a short window's tail (the ratio is a Beta variable); the last
    two factors expand the transform that undoes this.
    """
    expected = CLEANED_VARIANCE * _EXPECTED_SQUARES[i]
    variance = REALISED_SHARE * backward.squares[i] + (1.0 - REALISED_SHARE) * expected
    share = backward.sums[i] ** 2 / (variance * _EFFECTIVE_LENGTH[i])
    stretch = 1.0 + REALISED_SHARE * share * (0.5 + share / 3.0)
    return float(share * (_EFFECTIVE_LENGTH[i] - 1.5 * REALISED_SHARE) * stretch)
