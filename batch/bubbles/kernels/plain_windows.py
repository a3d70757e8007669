"""Dickey-Fuller statistics with a constant and no lags, over windows (Phillips, Shi and Yu 2015).

Differences of prefix sums would lose a quiet window in the rounding of a loud history. Instead, `min_window`
consecutive window ends share a pivot row that lies inside every one of their windows. A window's sums are
then those from the pivot `back` to its start plus those from the pivot `on` to its end, with x measured from
the pivot: nothing cancels, and a flat window gives exactly zero.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bubblewatch.batch.bubbles.kernels.maximum import larger
from bubblewatch.batch.bubbles.kernels.screening import GroupRanges, screen, summarise
from bubblewatch.batch.bubbles.kernels.window_sums import (
    UNDEFINED,
    Column,
    SumColumns,
    Sums,
    inlined,
    joined,
    signed_root,
    vectorised,
    window_square,
    with_row,
)
from bubblewatch.engine.numerics.compilation import lean_kernel
from bubblewatch.engine.numerics.rows import Floats

# Loops are padded to a multiple of this many starts, or half as many groups, so that none has a scalar tail.
LANES = 16
# Screening pays from this many bytes in a column of sums, and groups of twice the size from that many starts.
_SCREEN_FROM = 2400
_DOUBLE_FROM = 3000


class Workspace(NamedTuple):
    back: SumColumns
    edges: SumColumns
    ranges: GroupRanges
    margins: Column
    survivors: NDArray[np.int64]


def workspace(observations: int, precision: type[np.floating]) -> Workspace:
    """Room for `backward_sup`, whose inner loops run in this precision."""
    fields, groups = len(SumColumns._fields), observations // LANES + LANES
    return Workspace(
        SumColumns(*np.empty((fields, observations + 4 * LANES), precision)),
        SumColumns(*np.zeros((fields, groups), precision)),
        GroupRanges(*np.zeros((len(GroupRanges._fields), groups), precision)),
        np.empty(groups, precision),
        np.empty(groups, np.int64),
    )


@inlined
def best_start(back: SumColumns, first: int, count: int, on: Sums) -> float:
    """The inner loop of GSADF. Unsigned indices spare it the wrap-around test, which blocks vectorising."""
    best: float = back.n.dtype.type(UNDEFINED)  # type: ignore[assignment]
    for i in range(np.uint64(first), np.uint64(first + count)):
        best = larger(best, window_square(joined(back, i, on)))
    return best


@inlined
def _padded(count: int, multiple: int) -> int:
    return (count + multiple - 1) // multiple * multiple


@inlined
def _best_group(
    work: Workspace, size: int, first: int, stop: int, on: Sums, best: float, favourite: int
) -> tuple[float, int]:
    """Improve on `best` with groups first..stop, trying the last end's winner before screening the rest."""
    if first <= favourite < stop:
        best = larger(best, best_start(work.back, favourite * size, size, on))
    hopeless = best == UNDEFINED  # there is nothing to screen against
    if not hopeless:
        screen(work.edges, work.ranges, first, _padded(stop - first, LANES // 2), on, best, work.margins)
    count = 0
    for group in range(first, stop):  # without a branch, which the processor could not predict
        work.survivors[np.uint64(count)] = group
        count += int((hopeless or work.margins[np.uint64(group)] > 0) & (group != favourite))
    for survivor in range(count):
        group = work.survivors[survivor]
        square = best_start(work.back, group * size, size, on)
        favourite = group if square > best else favourite
        best = larger(best, square)
    return best, favourite


@inlined
def _drift(y: Floats, pivot: int) -> float:
    """What to measure d from: 0, unless the series runs so straight here that d's mean would cancel."""
    change: float = y[pivot + 1] - y[pivot]
    before, after = y[pivot] - y[pivot - 1], y[min(pivot + 2, y.size - 1)] - y[pivot + 1]
    return change if min(abs(before - change), abs(after - change)) < 0.02 * abs(change) else 0.0


@inlined
def _sum_back(y: Floats, pivot: int, drift: float, count: int, back: SumColumns) -> None:
    s = Sums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for i in range(np.uint64(count)):
        row = pivot - np.int64(i)
        if row >= 0:  # the padding repeats the longest window
            s = with_row(s, y[row] - y[pivot], y[row + 1] - y[row] - drift)
        back.n[i], back.x[i], back.d[i], back.xx[i], back.xd[i], back.dd[i] = s


@vectorised
def backward_sup(series: Floats, min_window: int, work: Workspace, paths: Floats) -> None:
    """BSADF: paths[·, t] is the largest statistic of the windows ending with y_t. O(T²) time, O(T) memory."""
    rows = series.shape[1] - 1
    for draw in range(len(series)):
        y, favourite = series[draw], 0
        for pivot in range(min_window - 1, rows, min_window):
            screened = pivot * work.margins.itemsize >= _SCREEN_FROM
            size = LANES if pivot < _DOUBLE_FROM else 2 * LANES
            groups, drift = pivot // size + 1, _drift(y, pivot)
            _sum_back(y, pivot, drift, (groups + 1) * size, work.back)
            for group in range(groups + 1 if screened else 0):
                summarise(
                    work.back,
                    size,
                    group,
                    y[max(pivot - group * size, 0)] - y[pivot],
                    work.edges,
                    work.ranges,
                )
            on, favourite = Sums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0), favourite + min_window // size
            for end in range(pivot, min(pivot + min_window, rows)):
                if end > pivot:
                    on = with_row(on, y[end] - y[pivot], y[end + 1] - y[end] - drift)
                shortest = min_window - 1 - (end - pivot)
                best = best_start(
                    work.back, shortest, size if screened else _padded(pivot + 1 - shortest, LANES), on
                )
                if screened:
                    best, favourite = _best_group(
                        work, size, shortest // size + 1, groups, on, best, favourite
                    )
                paths[draw, end + 1] = signed_root(best)


@lean_kernel
def expanding(levels: Floats, changes: Floats, paths: Floats) -> None:
    """paths[·, r] is the statistic of rows 0, …, r, given each row's x and d."""
    for draw in range(len(levels)):
        x, d = levels[draw], changes[draw]
        s = Sums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        for r in range(x.size):
            s = with_row(s, x[r] - x[0], d[r] - d[0])
            paths[draw, r] = signed_root(window_square(s))
