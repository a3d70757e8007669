"""When a run began: the Chow-type estimator of Homm (2012), equations (1.22) and (1.27)."""

import math

import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine.numerics.compilation import lean_kernel

TRIMMING = 0.1  # τ₀


@lean_kernel
def estimate_start(ring: NDArray[np.float32], t: int, span: int, direction: int) -> tuple[int, float]:
    """How many bars ago the run began, and y's change since. `ring[t % size]` is the newest of `span` steps.

    The statistic weighs each step by y − y₀, so it can see a run only on the far side of y₀. The sample
    therefore begins at the span's low (for a crash, its high).
    """
    length, gained, rise = 1, 0.0, -math.inf
    for back in range(span):
        gained += direction * np.float64(ring[(t - back) % ring.size])
        if gained > rise:
            length, rise = back + 1, gained
    total_squares = 0.0
    for back in range(length):
        total_squares += np.float64(ring[(t - back) % ring.size]) ** 2

    best, age, run = -math.inf, length, rise
    level, cross, level_squares = rise, 0.0, 0.0
    for back in range(length - 1):
        step = direction * np.float64(ring[(t - back) % ring.size])
        level -= step
        cross += step * level
        level_squares += level * level
        # DFC, less the constant factor √(T − 2).
        statistic = cross / math.sqrt(total_squares * level_squares - cross * cross)
        if back + 1 >= TRIMMING * length and level < rise and statistic > best:
            best, age, run = statistic, back + 1, rise - level
    return age, direction * run
