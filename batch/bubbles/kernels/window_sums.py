"""The sums of a Dickey-Fuller regression with a constant and no lags, and its t-statistic.

Row r regresses d = y[r+1] − y[r] on x = y[r]. Series come scaled so that their largest value is about `SCALE`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bubblewatch.batch.bubbles.kernels import EXACT_FIT
from bubblewatch.engine.numerics.compilation import INLINED, kernel_with, lean_kernel

Column = NDArray[np.floating]

# At this scale, products of sums neither overflow nor underflow in single precision.
SCALE = 1024.0
ROUNDING = SCALE * 1e-14
# The inner loops' constants are single precision, which takes on the precision of whatever it meets.
# UNDEFINED is finite because a maximum vectorises only if NaN cannot occur.
UNDEFINED: Any = np.float32(-1e38)
COEFFICIENTS: Any = np.float32(2)
_EXACT_FIT: Any = np.float32(EXACT_FIT)

_VECTOR_MATH = {"nnan", "nsz", "contract"}
vectorised = kernel_with(_nrt=False, fastmath=_VECTOR_MATH)
inlined = kernel_with(**INLINED, fastmath=_VECTOR_MATH)


class Sums(NamedTuple):
    n: float
    x: float
    d: float
    xx: float
    xd: float
    dd: float


class SumColumns(NamedTuple):
    """Many `Sums`, a column a field, so that vector loads are contiguous."""

    n: Column
    x: Column
    d: Column
    xx: Column
    xd: Column
    dd: Column


@inlined
def beyond_rounding(difference: float) -> float:
    """Changes along a straight line differ by rounding alone, which is nothing to regress on."""
    return difference if abs(difference) > ROUNDING else 0.0


@inlined
def with_row(s: Sums, x: float, change: float) -> Sums:
    d = beyond_rounding(change)
    return Sums(s.n + 1, s.x + x, s.d + d, s.xx + x * x, s.xd + x * d, s.dd + d * d)


@inlined
def joined(columns: SumColumns, i: int, s: Sums) -> Sums:
    """Entry i plus `s`, in the columns' precision."""
    real: Any = columns.n.dtype.type
    return Sums(
        columns.n[i] + real(s.n),
        columns.x[i] + real(s.x),
        columns.d[i] + real(s.d),
        columns.xx[i] + real(s.xx),
        columns.xd[i] + real(s.xd),
        columns.dd[i] + real(s.dd),
    )


@inlined
def signed_square(xx: float, xd: float, dd: float, freedom: float) -> float:
    """sign(t)·t² of the slope of d on x, from their (co)variation. It orders as t does, without a root."""
    total = xx * dd
    unexplained = total - xd * xd
    square: float = freedom * xd * abs(xd) / unexplained if unexplained > _EXACT_FIT * total else UNDEFINED
    return square


@inlined
def window_square(s: Sums) -> float:
    xx, xd, dd = s.n * s.xx - s.x * s.x, s.n * s.xd - s.x * s.d, s.n * s.dd - s.d * s.d
    return signed_square(xx, xd, dd, s.n - COEFFICIENTS)


@lean_kernel
def signed_root(square: float) -> float:
    return math.nan if square == UNDEFINED else math.copysign(math.sqrt(abs(square)), square)
