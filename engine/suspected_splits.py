"""The moves that rest on a suspected split, and the closes as they traded once it is overruled."""

from collections.abc import Iterable
from datetime import datetime

import numpy as np

from bubblewatch.engine.numerics.rows import Flags, Floats
from bubblewatch.engine.ticks.screening import SMALLEST_SPLIT, SPLIT_RATIOS

_RATIOS = np.array([it**power for it in SPLIT_RATIOS for power in (1, -1)])
_WITH_A_DIVIDEND = 0.05  # in logarithms


def split_during(times: Iterable[datetime], start: datetime | None, end: datetime | None) -> datetime | None:
    """The latest of these suspected splits in a move, which without `end` is still open."""
    return max((ts for ts in times if start and start < ts <= (end or ts)), default=None)


def is_like_a_split(adjustments: Floats) -> Flags:
    return np.asarray((adjustments >= SMALLEST_SPLIT) | (adjustments <= 1 / SMALLEST_SPLIT))


def without_overruled(closes: Floats, adjustments: Floats) -> Floats:
    """The bars' adjustments, less each overruled split and the adjustment that took it back.

    Closed bars stand, so the monitor takes a split back on a later bar. That is right for returns, but a chart
    must show the move where it happened. Such an adjustment is known by the price, which does not jump with it.
    """
    adjustments = np.array(adjustments, np.float64)
    steps = np.flatnonzero(is_like_a_split(adjustments)).tolist()
    for number, place in enumerate(steps):
        if place == 0 or min(closes[place - 1], closes[place]) <= 0:
            continue
        step, move = np.log(adjustments[place]), np.log(closes[place] / closes[place - 1])
        ratio = _RATIOS[np.abs(np.log(_RATIOS) - step).argmin()]
        if abs(move) >= abs(move - step) or abs(np.log(ratio) - step) > _WITH_A_DIVIDEND:
            continue
        adjustments[place] /= ratio
        undone = [it for it in steps[:number] if abs(np.log(adjustments[it] * ratio)) <= _WITH_A_DIVIDEND]
        adjustments[undone[-1:]] *= ratio
    adjustments[np.abs(adjustments - 1) < 1e-6] = 1.0  # what single precision leaves of a third times three
    return adjustments
