"""The bars on which positions with different calendars are compared."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bubblewatch.engine.numerics.rows import Flags, Integers
from bubblewatch.engine.risk.books.holdings import Holding

_FEWEST_COMPLETE = 0.6  # shares and coins together trade on two days in three


class Alignment(NamedTuple):
    periods: Integers
    complete: Flags  # every position has a close in that period


def align(holdings: Sequence[Holding]) -> Alignment:
    """The periods in which every position has a close, so that each return spans the same time for all.

    Among thousands of thinly traded symbols there may be no such period. So where too few of the busy
    periods are complete, all busy ones are taken: those with closes for at least half as much of the book as
    the best has. A position then stands at its last close, and its whole move counts when it next trades.
    """
    calendars: dict[bytes, Integers] = {}
    sizes: dict[bytes, float] = {}
    for holding in holdings:
        if holding.periods is not None and len(holding.periods):
            name = holding.calendar
            calendars[name], sizes[name] = holding.periods, sizes.get(name, 0.0) + abs(holding.value or 0.0)
    if not calendars:
        return Alignment(np.zeros(0, np.int64), np.zeros(0, np.bool_))
    every = np.concatenate(list(calendars.values()))
    weights = np.repeat(list(sizes.values()), [len(periods) for periods in calendars.values()])
    shared = every >= max(periods[0] for periods in calendars.values())
    periods = np.unique(every[shared])
    places = periods.searchsorted(every[shared])
    complete, traded = np.bincount(places) == len(calendars), np.bincount(places, weights[shared])
    busy = traded >= 0.5 * traded.max()
    chosen = complete if complete.sum() >= _FEWEST_COMPLETE * busy.sum() else busy
    return Alignment(periods[chosen], complete[chosen])
