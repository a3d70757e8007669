"""A multi-scale backward CUSUM, after Otto and Breitung (2023): the last w cleaned returns, for several w.

An explosive run accelerates, so within a window the weights fall geometrically with a return's age. The
same decay wipes out rounding errors in the running sums.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine.detectors.readings import Detector, is_fresh, offer
from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import DOWN, FLOAT, UP, Row, Rows, row_type

WINDOWS = (28, 40, 56, 80, 112, 160, 208, 256)
LOOKBACK = WINDOWS[-1]
LEAVING_WEIGHT = 0.35  # of the return that has just left a window; the newest has 1
# A window's variance is this much what it realised and the rest what is expected. All realised is safest
# against bursts of volatility, all expected is quickest; docs/detection.md has the measured result.
REALISED_SHARE = 0.6
CLEANED_VARIANCE = 0.95

_DECAY = tuple(LEAVING_WEIGHT ** (1.0 / w) for w in WINDOWS)
# Of the weights v: Σv², and (Σv²)²/Σv⁴.
_EXPECTED_SQUARES = tuple((1.0 - LEAVING_WEIGHT**2) / (1.0 - decay**2) for decay in _DECAY)
_EFFECTIVE_LENGTH = tuple(
    squares**2 * (1.0 - decay**4) / (1.0 - LEAVING_WEIGHT**4)
    for squares, decay in zip(_EXPECTED_SQUARES, _DECAY, strict=True)
)

BACKWARD = row_type(sums=(FLOAT, len(WINDOWS)), squares=(FLOAT, len(WINDOWS)))


@inner_kernel
def slide(backward: Row, ring: NDArray[np.float32], t: int, cleaned: float) -> None:
    """Add return number `t` to every window and remove the one that leaves. The ring starts as zeros."""
    for i in range(len(WINDOWS)):
        leaving = LEAVING_WEIGHT * np.float64(ring[(t - WINDOWS[i]) % LOOKBACK])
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


@inner_kernel
def watch(detectors: Row, design: Row, ring: Rows, cleaned: float, scale: float, reading: Row) -> None:
    if not design.robust:
        return
    slide(detectors.backward, ring, detectors.steps, cleaned)
    largest, way = -1.0, 0
    for i in range(len(WINDOWS)):
        direction = UP if detectors.backward.sums[i] > 0.0 else DOWN
        squared = squared_statistic(detectors.backward, i)
        if squared > largest and is_fresh(detectors, direction, WINDOWS[i]):
            largest, way = squared, direction
    if scale and way != 0:
        offer(reading, way, math.sqrt(largest), scale, 0.0)


# The largest share, as it is the quickest.
DETECTOR = Detector("backward_cusum", watch, share=1.0, state={"backward": BACKWARD})
