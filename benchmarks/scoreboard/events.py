"""What a desk would want to have heard about, found with hindsight. Each function gives numbers of bars."""

import numpy as np
import pandas as pd

from bubblewatch.engine.numerics.rows import Floats, Integers

EARLIER_BARS = 150


def _trailing(values: Floats, bars: int) -> "pd.api.typing.Rolling[pd.Series[float]]":
    return pd.Series(values).rolling(bars, min_periods=1)


def _tops(closes: Floats, side: int, multiple: float, fall: float) -> Integers:
    """Closes that top `side` bars on either side, are `multiple` times the lowest of twice as many before,
    and lose the share `fall` within twice as many, before any higher close."""
    before, after = _trailing(closes, side + 1).max(), _trailing(closes[::-1], side + 1).max()[::-1]
    highest = (closes >= before.to_numpy()) & (closes >= after.to_numpy())
    risen = closes >= multiple * _trailing(closes, 2 * side + 1).min().to_numpy()
    tops: list[int] = []
    for top in np.flatnonzero(highest & risen).tolist():
        later = closes[top : top + 2 * side + 1]
        fell = (later[np.maximum.accumulate(later) == later[0]] <= (1 - fall) * later[0]).any()
        if fell and top >= EARLIER_BARS and not (tops and top - tops[-1] <= side):  # of equal tops, the first
            tops.append(top)
    return np.array(tops, np.int64)


def booms(closes: Floats) -> Integers:
    return _tops(closes, 252, 2.0, 0.5)


def manias(closes: Floats) -> Integers:
    return _tops(closes, 126, 3.0, 0.6)


def collapses(closes: Floats, left: float) -> Integers:
    """Closes at most the share `left` of the highest of the last 63, with no such close in the 126 before."""
    fallen = np.flatnonzero(closes <= left * _trailing(closes, 63).max().to_numpy())
    first = fallen[np.diff(fallen, prepend=-1000) > 126]
    return first[first >= EARLIER_BARS]


def greatest_top(closes: Floats) -> Integers:
    """Of the booms and manias, the one that is highest over the lowest of its last 252 closes, if any."""
    tops = np.union1d(booms(closes), manias(closes))
    multiples = closes[tops] / _trailing(closes, 252).min().to_numpy()[tops]
    return tops[np.argsort(-multiples)[:1]]
