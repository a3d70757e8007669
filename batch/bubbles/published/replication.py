"""Replications in blocks, so that memory does not grow with their number."""

from collections.abc import Callable

import numpy as np

from bubblewatch.engine.numerics.rows import Floats

_VALUES_PER_BLOCK = 2**18


def replicate(
    draws: int, steps: int, paths: Callable[..., Floats], measure: Callable[[Floats], Floats]
) -> Floats:
    """`measure` of `paths(paths=count)`, block by block: a row a replication."""
    size = max(1, _VALUES_PER_BLOCK // steps)
    return np.concatenate([measure(paths(paths=min(size, draws - done))) for done in range(0, draws, size)])
