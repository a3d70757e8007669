"""Announced splits and dividends wait in a symbol's screen until their time comes."""

import math
from numbers import Real

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import EARLIEST, LATEST, to_datetime
from bubblewatch.engine.numerics.rows import Row
from bubblewatch.engine.ticks.screening import PENDING_ADJUSTMENTS, is_same_split


def schedule(screen: Row, ts: int, split: float, dividend: float) -> None:
    """Prices from `ts` on are old prices / `split` − `dividend`. Announcing a thing twice changes nothing."""
    numbers = isinstance(split, Real) and isinstance(dividend, Real)
    if not (numbers and 1e-6 <= split <= 1e6 and 0 <= dividend < math.inf and EARLIEST <= ts <= LATEST):
        raise InputError(
            "an adjustment needs a valid time, a split above zero and a dividend of zero or more"
        )
    known = screen["adjustments"].tolist()
    if any(entry[:3] == (ts, split, dividend) for entry in known):
        return
    if ts <= screen["newest"]:
        if not dividend and is_same_split(split, ts, screen["suspected_split"], screen["suspected_at"]):
            return
        newest = to_datetime(int(screen["newest"])).isoformat()
        raise InputError(f"the adjustment came too late: ticks up to {newest} have been applied")
    if screen["accepted"] and dividend and dividend >= screen["price"] / split:
        raise InputError(f"the dividend {dividend:g} is not below the last price {screen['price'] / split:g}")
    done = [entry for entry in known if not entry[3]]
    if not done:
        raise InputError(f"the symbol already has {PENDING_ADJUSTMENTS} adjustments waiting")
    known.remove(min(done))
    # In time order; on one day the split comes first, so a dividend is one per new share.
    screen["adjustments"] = sorted([*known, (ts, split, dividend, 1)], key=lambda entry: (entry[0], entry[2]))
    screen["next_adjustment"] = min(screen["next_adjustment"], ts)
