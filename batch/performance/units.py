"""Whether returns are written in per cent or as decimals, judged from their size."""

from typing import Literal, NamedTuple

import numpy as np

from bubblewatch.engine.numerics.rows import Floats

Units = Literal["decimal", "percent"]

# Few assets move by more than 25% in a typical month, and few by less than 0.25%.
_MONTHLY_MOVE = 0.25
_DOUBTFUL_RATIO = 2.0
_IMPOSSIBLE_LOSSES = 0.01
# Within a day the bid-ask bounce keeps moves from shrinking with the period.
_MOST_PERIODS_A_YEAR = 252


class Judgement(NamedTuple):
    units: Units
    doubtful: bool


def judge_units(returns: Floats, periods_per_year: float | None) -> Judgement:
    """Per cent if, read as decimals, they would often lose more than everything, or move too much.

    The median move is scaled to a month by the square root of time. Undated returns count as monthly.
    """
    known = returns[~np.isnan(returns)]
    if not known.any():
        return Judgement("decimal", doubtful=False)
    if np.mean(known < -1) > _IMPOSSIBLE_LOSSES:
        return Judgement("percent", doubtful=False)
    per_month = min(periods_per_year or 12, _MOST_PERIODS_A_YEAR) / 12
    size = float(np.median(np.abs(known[known != 0]))) * per_month**0.5 / _MONTHLY_MOVE
    return Judgement("percent" if size > 1 else "decimal", 1 / _DOUBTFUL_RATIO < size < _DOUBTFUL_RATIO)
