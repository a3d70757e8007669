"""Announced splits and dividends wait in a symbol's screen until their time comes."""

import math
from numbers import Real

import numpy as np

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
    known = screen["adjustments"]
    if ((known["ts"] == ts) & (known["split"] == split) & (known["dividend"] == dividend)).any():
        return
    if ts <= screen["newest"]:
        if not dividend and is_same_split(split, ts, screen["suspected_split"], screen["suspected_at"]):
            return
        newest = to_datetime(int(screen["newest"])).isoformat()
        raise InputError(f"the adjustment came too late: ticks up to {newest} have been applied")
    if screen["accepted"] and dividend and dividend >= screen["price"] / split:
        raise InputError(f"the dividend {dividend:g} is not below the last price {screen['price'] / split:g}")
    if known["pending"].all():
        raise InputError(f"the symbol already has {PENDING_ADJUSTMENTS} adjustments waiting")
    oldest = known[np.lexsort([known[name] for name in ("dividend", "split", "ts", "pending")])[0]]
    oldest["ts"], oldest["split"], oldest["dividend"], oldest["pending"] = ts, split, dividend, 1
    # In time order; on one day the split comes first, so a dividend is one per new share.
    known.sort(order=["ts", "dividend"])
    screen["next_adjustment"] = min(screen["next_adjustment"], ts)
