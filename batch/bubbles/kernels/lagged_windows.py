"""Augmented Dickey-Fuller regressions over windows, (1.34), with the pivot rows of plain_windows.py.

A `design` has one regression row a row, and the columns 1, Δy_{t−1}, …, Δy_{t−p}, y_{t−1}, Δy_t. The cross
products of a batch of windows are held as [i, j ≥ i, window], so that every step of Gaussian elimination is a
vector loop over windows, whatever the number of lags.
"""

from typing import Any

import numpy as np

from bubblewatch.batch.bubbles.kernels import EXACT_FIT
from bubblewatch.batch.bubbles.kernels.maximum import larger
from bubblewatch.batch.bubbles.kernels.window_sums import (
    UNDEFINED,
    beyond_rounding,
    signed_root,
    signed_square,
    vectorised,
)
from bubblewatch.engine.numerics.compilation import kernel, lean_kernel
from bubblewatch.engine.numerics.rows import Floats

# Windows eliminated together: few enough to stay in the first-level cache, and not a power of two, with which
# all the planes would compete for the same cache sets.
BATCH = 208
_ONE_LAG_COLUMNS: Any = (np.uint64(1), np.uint64(2), np.uint64(3))


@lean_kernel
def _add_row(products: Floats, design: Floats, row: int, pivot: int) -> None:
    for i in range(len(products)):
        left = beyond_rounding(design[row, i] - design[pivot, i]) if i else 1.0
        for j in range(i, len(products)):
            products[i, j] += left * (beyond_rounding(design[row, j] - design[pivot, j]) if j else 1.0)


@lean_kernel
def _accumulate(products: Floats, design: Floats, rows: range, pivot: int, history: Floats) -> None:
    """Add `rows` to `products` in turn, keeping each stage in `history`."""
    for stage, row in enumerate(rows):
        _add_row(products, design, row, pivot)
        for i in range(len(products)):
            for j in range(i, len(products)):
                history[i, j, stage] = products[i, j]


@vectorised
def _eliminate(batch: Floats, shared: Floats, first: int, stop: int, work: Floats, squares: Floats) -> None:
    """squares[w] is sign(t)·t² of the window with the products batch[·, ·, w] + shared, for w in first..stop.

    A lag that is collinear in a window, as in a flat stretch, is left out of that window's regression.
    """
    columns = len(shared)
    level, change = columns - 2, columns - 1
    windows = range(np.uint64(first), np.uint64(stop))
    inverse = squares  # free until the last step
    for w in windows:
        inverse[w] = 1.0 / (batch[0, 0, w] + shared[0, 0])
    for i in range(1, columns):
        for j in range(i, columns):
            both, left, right = shared[i, j], shared[0, i], shared[0, j]
            for w in windows:
                means = (batch[0, i, w] + left) * (batch[0, j, w] + right) * inverse[w]
                work[i, j, w] = batch[i, j, w] + both - means
    for k in range(1, level):
        raw = shared[k, k]
        for w in windows:
            inverse[w] = 1.0 / work[k, k, w] if work[k, k, w] > EXACT_FIT * (batch[k, k, w] + raw) else 0.0
        for i in range(k + 1, columns):
            for j in range(i, columns):
                _subtract(work[i, j], work[k, i], work[k, j], inverse, windows)
    raw_level, raw_change, spent = shared[level, level], shared[change, change], shared[0, 0] - change
    for w in windows:
        xx, dd = work[level, level, w], work[change, change, w]
        square = signed_square(xx, work[level, change, w], dd, batch[0, 0, w] + spent)
        level_left = xx > EXACT_FIT * (batch[level, level, w] + raw_level)
        change_left = dd > EXACT_FIT * (batch[change, change, w] + raw_change)
        squares[w] = square if level_left & change_left else UNDEFINED


@vectorised
def _centred(batch: Floats, shared: Floats, i: int, j: int, w: int) -> float:
    """n times the covariation of columns i and j in window w."""
    count, both = batch[0, 0, w] + shared[0, 0], batch[i, j, w] + shared[i, j]
    covariation: float = count * both - (batch[0, i, w] + shared[0, i]) * (batch[0, j, w] + shared[0, j])
    return covariation


@vectorised
def _best_with_one_lag(batch: Floats, shared: Floats, first: int, stop: int, best: float) -> float:
    """`_eliminate` and `_largest` as one loop, for the commonest lag order: over twice as fast."""
    lag, level, change = _ONE_LAG_COLUMNS
    for w in range(np.uint64(first), np.uint64(stop)):
        lag_lag = _centred(batch, shared, lag, lag, w)
        lag_level, lag_change = (
            _centred(batch, shared, lag, level, w),
            _centred(batch, shared, lag, change, w),
        )
        xx, dd = _centred(batch, shared, level, level, w), _centred(batch, shared, change, change, w)
        inverse = 1.0 / lag_lag if lag_lag > 0 else 0.0
        xx_left, dd_left = xx - lag_level * lag_level * inverse, dd - lag_change * lag_change * inverse
        xd_left = _centred(batch, shared, level, change, w) - lag_level * lag_change * inverse
        square = signed_square(xx_left, xd_left, dd_left, batch[0, 0, w] + shared[0, 0] - change)
        usable = (xx_left > EXACT_FIT * xx) & (dd_left > EXACT_FIT * dd)
        best = larger(best, square if usable else UNDEFINED)
    return best


@vectorised
def _subtract(target: Floats, left: Floats, right: Floats, inverse: Floats, windows: range) -> None:
    for w in windows:
        target[w] -= left[w] * right[w] * inverse[w]


@vectorised
def _largest(squares: Floats, first: int, stop: int, best: float) -> float:
    for w in range(np.uint64(first), np.uint64(stop)):
        best = larger(best, squares[w])
    return best


@kernel
def backward_sup(design: Floats, min_window: int, path: Floats) -> None:
    """BSADF: path[r] is the largest statistic of the windows that end with row r."""
    rows, columns = design.shape
    batch, work = np.empty((columns, columns, BATCH)), np.empty((columns, columns, BATCH))
    squares = np.empty(BATCH)
    for pivot in range(min_window - 1, rows, min_window):
        ends = range(pivot, min(pivot + min_window, rows))
        for end in ends:
            path[end] = UNDEFINED
        back = np.zeros((columns, columns))
        for latest in range(pivot, -1, -BATCH):
            count = min(BATCH, latest + 1)
            _accumulate(back, design, range(latest, latest - count, -1), pivot, batch)
            on = np.zeros((columns, columns))
            for end in ends:
                if end > pivot:
                    _add_row(on, design, end, pivot)
                first = max(0, min_window - (end - latest + 1))
                if first >= count:
                    continue
                if columns == 4:
                    path[end] = _best_with_one_lag(batch, on, first, count, path[end])
                else:
                    _eliminate(batch, on, first, count, work, squares)
                    path[end] = _largest(squares, first, count, path[end])
        for end in ends:
            path[end] = signed_root(path[end])


@kernel
def expanding(design: Floats, path: Floats) -> None:
    """path[r] is the statistic of rows 0, …, r."""
    rows, columns = design.shape
    batch, work = np.empty((columns, columns, BATCH)), np.empty((columns, columns, BATCH))
    products, nothing = np.zeros((columns, columns)), np.zeros((columns, columns))
    squares = np.empty(BATCH)
    zero: Any = np.int64(0)  # a literal would compile a second copy of each callee
    for first in range(0, rows, BATCH):
        count = min(BATCH, rows - first)
        _accumulate(products, design, range(first, first + count), zero, batch)
        _eliminate(batch, nothing, zero, count, work, squares)
        for w in range(count):
            path[first + w] = signed_root(squares[w])
