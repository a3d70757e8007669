"""The bars on which positions with different calendars are compared."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bubblewatch.engine.numerics.rows import Flags, Floats, Integers
from bubblewatch.engine.risk.books.holdings import Holding


class Alignment(NamedTuple):
    periods: Integers
    complete: Flags  # every position has a close in that period


def align(holdings: Sequence[Holding]) -> Alignment:
    """The periods in which every position has a close, so that each return spans the same time for all.

    Among thousands of thinly traded symbols there may be no such period. So where under half of the busy
    periods are complete, all busy ones are taken: those with closes for at least half as much of the book as
    the best has. A position then stands at its last close, and its whole move counts when it next trades.
    """
    calendars: dict[bytes, Integers] = {}
    sizes: dict[bytes, float] = {}
    for holding in holdings:
        if holding.periods is not None and len(holding.periods):
            name = holding.periods.tobytes()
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
    chosen = complete if 2 * complete.sum() >= busy.sum() else busy
    return Alignment(periods[chosen], complete[chosen])


def scenario_gains(holdings: Sequence[Holding], periods: Integers) -> Floats:
    """By position and aligned return: what it would gain if that return came again."""
    gains = np.empty((len(holdings), max(len(periods) - 1, 0)))
    for row, holding in zip(gains, holdings, strict=True):
        row[:] = holding.scenarios(periods)
    return gains


def next_gain(holdings: Sequence[Holding], period: int) -> float | None:
    """What the quantities held in `period` made by the next aligned bar. None until that is known for good."""
    if any(holding.value is None for holding in holdings):
        return None
    periods, complete = align(holdings)
    following = int(periods.searchsorted(period, "right"))
    # The closes of a period come in one by one, so an incomplete one is final only once another follows.
    if not 0 < following < len(periods) or not (complete[following] or following + 1 < len(periods)):
        return None
    ends, total = np.array([period, periods[following]]), 0.0
    for holding in holdings:
        before, after = holding.worth(ends)
        history = holding.history
        total += (after - before) / (history.factors[history.places(ends)[0]] if history else 1.0)
    return float(total)
