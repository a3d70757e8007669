"""FLUC and CUSUM as published, along whole paths."""

import numpy as np
from numpy.typing import ArrayLike

from bubblewatch.engine.detectors.cusum import cusum
from bubblewatch.engine.detectors.fluc import fluc
from bubblewatch.engine.detectors.horizon import HORIZON, extend, restart
from bubblewatch.engine.numerics.compilation import lean_kernel
from bubblewatch.engine.numerics.rows import Floats, Rows


@lean_kernel
def _trace(paths: Floats, training: int, detrend: bool, horizons: Rows, out: Floats) -> None:
    horizon = horizons[0]
    for path in range(paths.shape[0]):
        restart(horizon)
        for t in range(1, paths.shape[1]):
            extend(horizon, paths[path, t] - paths[path, t - 1], training, detrend)
            if t > training:
                out[0, path, t] = fluc(horizon, detrend, 0.0)
                out[1, path, t] = cusum(horizon, detrend)


def classic_statistics(paths: ArrayLike, training: int, detrend: bool = False) -> tuple[Floats, Floats]:
    """FLUC's Z_t and CUSUM's S_t along y₀..y_N (one path, or a path a row). NaN up to t = `training`.

    FLUC rejects when Z_t > √(b + ln(t/n)), CUSUM when S_t > √(b + ln(t/n))·√t.
    """
    levels = np.array(paths, dtype=np.float64, order="C")
    rows = np.atleast_2d(levels)
    out = np.full((2, *rows.shape), np.nan)
    _trace(rows, training, detrend, np.zeros(1, HORIZON), out)
    return out[0].reshape(levels.shape), out[1].reshape(levels.shape)
