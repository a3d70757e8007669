"""The sign-based BSADF (Harvey, Leybourne and Zu 2020): Dickey-Fuller regressions without a constant.

Row r regresses d = C[r+1] − C[r] on x = C[r], where C cumulates signs. Its steps are all of one size, so
differences of prefix sums lose nothing. A group of starts is skipped if a bound shows that it cannot win.
"""

from typing import NamedTuple

import numpy as np

from bubblewatch.batch.bubbles.kernels.maximum import larger
from bubblewatch.batch.bubbles.kernels.window_sums import (
    UNDEFINED,
    inlined,
    signed_root,
    signed_square,
    vectorised,
)
from bubblewatch.engine.numerics.rows import Floats

GROUP = 32


class Workspace(NamedTuple):
    """The sums over the rows before each start; and by group its first sums, lowest `xd` and margin."""

    xx: Floats
    xd: Floats
    dd: Floats
    edge_xx: Floats
    edge_dd: Floats
    lowest_xd: Floats
    margins: Floats


def workspace(observations: int) -> Workspace:
    return Workspace(*np.zeros((len(Workspace._fields), observations)))


@inlined
def _accumulate(c: Floats, work: Workspace) -> None:
    for r in range(c.size - 1):
        x, d = c[r], c[r + 1] - c[r]
        work.xx[r + 1], work.xd[r + 1], work.dd[r + 1] = (
            work.xx[r] + x * x,
            work.xd[r] + x * d,
            work.dd[r] + d * d,
        )
    for start in range(c.size):
        group = start // GROUP
        if start % GROUP == 0:
            work.edge_xx[group], work.edge_dd[group] = work.xx[start], work.dd[start]
            work.lowest_xd[group] = work.xd[start]
        work.lowest_xd[group] = min(work.lowest_xd[group], work.xd[start])


@inlined
def _best_start(work: Workspace, first: int, stop: int, end: int) -> float:
    xx, xd, dd, best = work.xx[end], work.xd[end], work.dd[end], np.float64(UNDEFINED)
    for start in range(np.uint64(first), np.uint64(stop)):
        freedom = np.float64(np.int32(end - 1) - np.int32(start))
        square = signed_square(xx - work.xx[start], xd - work.xd[start], dd - work.dd[start], freedom)
        best = larger(best, np.float64(square))
    return best


@inlined
def _screen(work: Workspace, groups: int, end: int, best: float) -> None:
    """With N = Σxd, a window beats b only if N·|N|·(n − 1 + |b|) > b·Σxx·Σdd, as in `screening`."""
    xx, xd, dd = work.xx[end], work.xd[end], work.dd[end]
    # A positive statistic is largest at the group's shortest sums, a negative one at its longest.
    inner = np.uint64(best >= 0)
    freedom = end - 1 + abs(best) - GROUP * (best < 0)
    for group in range(np.uint64(groups)):
        highest = xd - work.lowest_xd[group]
        variation = (xx - work.edge_xx[group + inner]) * (dd - work.edge_dd[group + inner])
        weight = freedom - np.float64(np.int32(group) * np.int32(GROUP))
        work.margins[group] = highest * abs(highest) * weight - best * variation


@vectorised
def backward_sup(cumulated: Floats, min_window: int, work: Workspace, paths: Floats) -> None:
    """paths[·, t] is the largest statistic of the windows ending with C_t."""
    for draw in range(len(cumulated)):
        _accumulate(cumulated[draw], work)
        favourite = 0
        for end in range(min_window, cumulated.shape[1]):
            starts = end - min_window + 1
            groups = starts // GROUP
            best = _best_start(work, groups * GROUP, starts, end)
            if groups:
                tried = favourite
                best = larger(best, _best_start(work, tried * GROUP, (tried + 1) * GROUP, end))
                _screen(work, groups, end, best)
                for group in range(groups):
                    if work.margins[np.uint64(group)] >= 0 and group != tried:
                        square = _best_start(work, group * GROUP, (group + 1) * GROUP, end)
                        favourite = group if square > best else favourite
                        best = larger(best, square)
            paths[draw, end] = signed_root(best)
