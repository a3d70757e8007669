"""A symbol's closed bars as a formula's leg."""

import numpy as np

from bubblewatch.engine.derived.closes import LegCloses
from bubblewatch.engine.derived.formulas import Formula
from bubblewatch.engine.numerics.rows import Floats, Integers
from bubblewatch.engine.risk.books.market import bar_periods
from bubblewatch.engine.settings import Profile


def leg_closes(ts: Integers, closes: Floats, adjustments: Floats, bar: str, profile: Profile) -> LegCloses:
    """Of several closes in one period, the last stands."""
    adjusted = closes * np.append(np.cumprod(adjustments[:0:-1], dtype=np.float64)[::-1], 1.0)
    periods = bar_periods(ts, bar, profile.timezone)
    last = np.append(periods[1:] > periods[:-1], True)
    return LegCloses(periods[last], np.array(ts[last], np.int64), adjusted[last], bool(profile.calendar))


def refused_words(formula: Formula, count: int) -> str:
    return (
        f"{formula.symbol} has no close on {count:,} bar{'s' * (count > 1)}, where its formula divides by zero or "
        "gives zero or less. To watch such values, set levels = true for it."
    )
