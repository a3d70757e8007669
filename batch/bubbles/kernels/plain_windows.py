"""Dickey-Fuller regressions with a constant and no lags, over windows (Phillips, Shi and Yu 2015).

Row r regresses d = y[r+1] − y[r] on x = y[r]. Differences of prefix sums would lose a quiet window in the
rounding of a loud history. Instead, `min_window` consecutive window ends share a pivot row that lies inside
every one of their windows. A window's sums are then those from the pivot back to its start plus those from
the pivot on to its end, all measured from the pivot: nothing cancels, and a flat window gives exactly zero.

Series must come scaled so that their largest value is about `SCALE`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bubblewatch.batch.bubbles.kernels import EXACT_FIT
from bubblewatch.batch.bubbles.kernels.maximum import larger
from bubblewatch.engine.compilation import kernel, kernel_with, lean_kernel

Floats = NDArray[np.float64]

# At this scale, products of sums neither overflow nor underflow in single precision.
SCALE = 1024.0
ROUNDING = SCALE * 1e-14
# Runs of starts are padded to a multiple of this, which spares the vector loop its scalar remainder.
LANES = 16
# The inner loop's constants are single precision, which takes on the precision of whatever it meets.
# UNDEFINED is finite because the maximum vectorises only if NaN cannot occur.
UNDEFINED: Any = np.float32(-1e38)
_EXACT_FIT: Any = np.float32(EXACT_FIT)
_COEFFICIENTS: Any = np.float32(2)

vectorised = kernel_with(_nrt=False, fastmath={"nnan", "nsz", "contract"})


class Sums(NamedTuple):
    n: float
    x: float
    d: float
    xx: float
    xd: float
    dd: float


class SumsByStart(NamedTuple):
    """`Sums` from the pivot back to each start, a column a field, so that vector loads are contiguous."""

    n: NDArray[np.floating]
    x: NDArray[np.floating]
    d: NDArray[np.floating]
    xx: NDArray[np.floating]
    xd: NDArray[np.floating]
    dd: NDArray[np.floating]


def workspace(observations: int, precision: type[np.floating]) -> SumsByStart:
    """Room for `backward_sup`, whose inner loop runs in this precision. Single is twice as fast."""
    return SumsByStart(*np.empty((len(SumsByStart._fields), observations + LANES), precision))


@vectorised
def beyond_rounding(difference: float) -> float:
    """Changes along a straight line differ by rounding alone, which is nothing to regress on."""
    return difference if abs(difference) > ROUNDING else 0.0


@vectorised
def _with_row(s: Sums, x: float, change: float) -> Sums:
    d = beyond_rounding(change)
    return Sums(s.n + 1, s.x + x, s.d + d, s.xx + x * x, s.xd + x * d, s.dd + d * d)


@vectorised
def signed_square(xx: float, xd: float, dd: float, freedom: float) -> float:
    """sign(t)·t² of the slope of d on x, from their (co)variation. It orders as t does, without a root."""
    total = xx * dd
    unexplained = total - xd * xd
    square: float = freedom * xd * abs(xd) / unexplained if unexplained > _EXACT_FIT * total else UNDEFINED
    return square


@kernel
def signed_root(square: float) -> float:
    return math.nan if square == UNDEFINED else math.copysign(math.sqrt(abs(square)), square)


@vectorised
def _statistic(s: Sums) -> float:
    xx, xd, dd = s.n * s.xx - s.x * s.x, s.n * s.xd - s.x * s.d, s.n * s.dd - s.d * s.d
    return signed_square(xx, xd, dd, s.n - _COEFFICIENTS)


@vectorised
def best_start(back: SumsByStart, first: int, count: int, on: Sums) -> float:
    """The inner loop of GSADF. Unsigned indices spare it the wrap-around test, which blocks vectorising."""
    real: Any = back.n.dtype.type
    best: float = real(UNDEFINED)
    for i in range(np.uint64(first), np.uint64(first + count)):
        window = Sums(
            back.n[i] + real(on.n),
            back.x[i] + real(on.x),
            back.d[i] + real(on.d),
            back.xx[i] + real(on.xx),
            back.xd[i] + real(on.xd),
            back.dd[i] + real(on.dd),
        )
        best = larger(best, _statistic(window))
    return best


@lean_kernel
def backward_sup(series: Floats, min_window: int, back: SumsByStart, paths: Floats) -> None:
    """BSADF: paths[·, t] is the largest statistic of the windows ending with y_t. O(T²) time, O(T) memory."""
    rows = series.shape[1] - 1
    for draw in range(len(series)):
        y = series[draw]
        for pivot in range(min_window - 1, rows, min_window):
            level, change = y[pivot], y[pivot + 1] - y[pivot]
            s = Sums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            for i in range(pivot + LANES):
                if i <= pivot:  # the padding repeats the longest window
                    s = _with_row(s, y[pivot - i] - level, y[pivot - i + 1] - y[pivot - i] - change)
                back.n[i], back.x[i], back.d[i], back.xx[i], back.xd[i], back.dd[i] = s
            s = Sums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            for end in range(pivot, min(pivot + min_window, rows)):
                if end > pivot:
                    s = _with_row(s, y[end] - level, y[end + 1] - y[end] - change)
                shortest = min_window - 1 - (end - pivot)
                starts = (pivot - shortest + LANES) // LANES * LANES
                paths[draw, end + 1] = signed_root(best_start(back, shortest, starts, s))


@kernel
def expanding(levels: Floats, changes: Floats, paths: Floats) -> None:
    """paths[·, r] is the statistic of rows 0, …, r, given each row's x and d."""
    for draw in range(len(levels)):
        x, d = levels[draw], changes[draw]
        s = Sums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        for r in range(x.size):
            s = _with_row(s, x[r] - x[0], d[r] - d[0])
            paths[draw, r] = signed_root(_statistic(s))
