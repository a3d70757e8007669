"""A multi-scale backward CUSUM, after Otto and Breitung (2023): the last w cleaned returns, for several w."""

import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine.compilation import lean_kernel
from bubblewatch.engine.layout import FLOAT, Row, row_type

WINDOWS = (16, 24, 32, 48, 64, 96, 128, 192, 256)
LOOKBACK = WINDOWS[-1]

BACKWARD = row_type(sums=(FLOAT, len(WINDOWS)), squares=(FLOAT, len(WINDOWS)))


@lean_kernel
def slide(backward: Row, ring: NDArray[np.float32], t: int, cleaned: float) -> None:
    """Add return number `t` to every window and remove the one that leaves. The ring starts as zeros."""
    for i in range(len(WINDOWS)):
        leaving = np.float64(ring[(t - WINDOWS[i]) % LOOKBACK])
        backward.sums[i] += cleaned - leaving
        backward.squares[i] += cleaned * cleaned - leaving * leaving
    ring[t % LOOKBACK] = cleaned


@lean_kernel
def squared_statistic(backward: Row, i: int) -> float:
    """(Σz)²/Σz² over window i, stretched so that short and long windows share the normal law's tail.

    For Gaussian z the ratio over w is Beta(1/2, (w − 1)/2); the factors expand its normalising transform.
    """
    if not backward.squares[i] > 0.0:
        return 0.0
    share = backward.sums[i] ** 2 / (backward.squares[i] * WINDOWS[i])
    return float((WINDOWS[i] - 1.5) * share * (1.0 + share * (0.5 + share / 3.0)))
