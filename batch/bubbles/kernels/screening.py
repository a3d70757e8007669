"""Rules out whole groups of window starts, by an upper bound on their statistics. It changes no result.

With N = n·Σxd − Σx·Σd, and X and D likewise for x with x and d with d, sign(t)·t² = (n − 2)·N·|N| / (X·D − N²).
So a window beats b only if N·|N|·(n − 2 + |b|) > b·X·D. X and D grow with the window, which puts them between
their values at the group's two edges, and interval arithmetic bounds N. Measuring x from a level inside the
group keeps those intervals narrow. At T = 1,680 one group in twelve survives; at 14,000, one in fifty.
"""

from typing import Any, NamedTuple

import numpy as np

from bubblewatch.batch.bubbles.kernels.maximum import larger
from bubblewatch.batch.bubbles.kernels.window_sums import (
    COEFFICIENTS,
    Column,
    SumColumns,
    Sums,
    inlined,
    joined,
)


class GroupRanges(NamedTuple):
    """For each group of starts, the range of its sums back from the pivot, with x measured from `level`."""

    level: Column
    x_low: Column
    x_high: Column
    d_low: Column
    d_high: Column
    xd_high: Column


@inlined
def summarise(
    back: SumColumns, size: int, group: int, level: float, edges: SumColumns, ranges: GroupRanges
) -> None:
    """Record the group's first sums, and the ranges of all `size` of them."""
    real: Any = back.n.dtype.type
    first, origin = group * size, real(level)
    x_fall = x_high = d_fall = d_high = xd_high = real(-np.inf)
    for i in range(np.uint64(first), np.uint64(first + size)):
        x, d = back.x[i] - origin * back.n[i], back.d[i]
        x_fall, x_high = larger(x_fall, -x), larger(x_high, x)
        d_fall, d_high = larger(d_fall, -d), larger(d_high, d)
        xd_high = larger(xd_high, back.xd[i] - origin * d)
    ranges.level[group], ranges.xd_high[group] = origin, xd_high
    ranges.x_low[group], ranges.x_high[group] = -x_fall, x_high
    ranges.d_low[group], ranges.d_high[group] = -d_fall, d_high
    edges.n[group], edges.x[group], edges.d[group] = back.n[first], back.x[first], back.d[first]
    edges.xx[group], edges.xd[group], edges.dd[group] = back.xx[first], back.xd[first], back.dd[first]


@inlined
def screen(
    edges: SumColumns, ranges: GroupRanges, first: int, count: int, on: Sums, best: float, margins: Column
) -> None:
    """A group can hold a window that beats `best` only if its margin is positive."""
    real: Any = margins.dtype.type
    one: Any = np.uint64(1)
    # A positive statistic is largest where X·D is smallest, a negative one where it is largest.
    outer: Any = np.uint64(best < 0)
    for k in range(np.uint64(first), np.uint64(first + count)):
        on_x, on_d = real(on.x) - ranges.level[k] * real(on.n), real(on.d)
        x_low, x_high = ranges.x_low[k] + on_x, ranges.x_high[k] + on_x
        d_low, d_high = ranges.d_low[k] + on_d, ranges.d_high[k] + on_d
        xd = ranges.xd_high[k] + real(on.xd) - ranges.level[k] * on_d
        fewest, most = edges.n[k] + real(on.n), edges.n[k + one] + real(on.n)
        means = larger(larger(-x_low * d_low, -x_low * d_high), larger(-x_high * d_low, -x_high * d_high))
        highest = larger(fewest * xd, most * xd) + means
        edge = joined(edges, k + outer, on)
        variation = (edge.n * edge.xx - edge.x * edge.x) * (edge.n * edge.dd - edge.d * edge.d)
        freedom = (fewest if best < 0 else most) - COEFFICIENTS
        margins[k] = highest * abs(highest) * (freedom + abs(best)) - best * variation
