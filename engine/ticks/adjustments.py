"""What a desk knows better than the screen: splits and dividends to come, and jumps that were no split."""

import math
from numbers import Real

import numpy as np

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import DAY, EARLIEST, LATEST, YEAR, to_datetime
from bubblewatch.engine.numerics.rows import Floats, Integers, Row, Rows
from bubblewatch.engine.ticks.screening import PENDING_ADJUSTMENTS, SAME_SPLIT, SPLIT_RATIOS, is_same_split

_SMALL_RATIOS = (1.25, 4 / 3, 1.5, 2.5)
_WITH_A_DIVIDEND = 0.02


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
            _keep(
                known, ts, split, dividend, pending=False
            )  # so that whoever looks sees it is no longer in doubt
            return
        newest = to_datetime(int(screen["newest"])).isoformat()
        raise InputError(f"the adjustment came too late: ticks up to {newest} have been applied")
    if screen["accepted"] and dividend and dividend >= screen["price"] / split:
        raise InputError(f"the dividend {dividend:g} is not below the last price {screen['price'] / split:g}")
    if known["pending"].all():
        raise InputError(f"the symbol already has {PENDING_ADJUSTMENTS} adjustments waiting")
    _keep(known, ts, split, dividend, pending=True)
    screen["next_adjustment"] = min(screen["next_adjustment"], ts)


def _keep(known: Rows, ts: int, split: float, dividend: float, *, pending: bool) -> None:
    """In the place of the oldest that has taken effect, if there is one. The latest split goes last."""
    splits = (known["split"] != 1) & (known["split"] != 0)
    is_latest_split = splits & (known["ts"] == known["ts"][splits].max(initial=EARLIEST))
    order = known["dividend"], known["split"], known["ts"], is_latest_split, known["pending"]
    oldest = known[np.lexsort(order)[0]]
    if not oldest["pending"]:
        oldest["ts"], oldest["split"], oldest["dividend"], oldest["pending"] = ts, split, dividend, pending
        # In time order; on one day the split comes first, so a dividend is one per new share.
        known.sort(order=["ts", "dividend"])


def note_restated(screen: Row, factor: float, last_ts: int, now: int) -> None:
    """The prices up to `last_ts` come again, divided by `factor`. If that is a split, books must know.

    It counts from `now`, unless the prices are those of an earlier year.
    """
    for ratio in (it**power for it in (*_SMALL_RATIOS, *SPLIT_RATIOS) for power in (1, -1)):
        if abs(factor / ratio - 1) <= _WITH_A_DIVIDEND:
            _keep(
                screen["adjustments"], now if now - last_ts < YEAR else last_ts + 1, ratio, 0.0, pending=False
            )


def note_suspected(screen: Row, ts: Integers, factors: Floats) -> None:
    """These bars of history were adjusted on suspicion. The latest such split is to be settled like a live one."""
    for place in np.flatnonzero(factors != 1)[-1:]:
        if ts[place] > screen["suspected_at"] + DAY:  # each width's history has it
            screen["suspected_at"], screen["suspected_split"] = ts[place], float(f"{1 / factors[place]:.15g}")


def declare_adjusted(screen: Row, until: int) -> None:
    """The symbol's prices up to this time are adjusted for splits already, so no jump among them is one."""
    screen["adjusted_until"] = min(max(until, EARLIEST), LATEST)


def overrule(screen: Row, open_bars: Rows, ts: int) -> None:
    """The latest suspected split, within a week of `ts`, was a real move. Saying so twice changes nothing.

    Closed bars stand. The move enters the returns with the next bar to close, by that bar's `adjustment`.
    """
    ratio, suspected_at = float(screen["suspected_split"]), int(screen["suspected_at"])
    if abs(ts - suspected_at) > SAME_SPLIT:
        latest = to_datetime(suspected_at).isoformat() if suspected_at >= EARLIEST else "there is none"
        raise InputError(
            f"only the latest suspected split can be overruled, within 7 days of its time: {latest}"
        )
    screen["suspected_split"] = 0.0
    if ratio:
        _undo_split(screen, ratio, suspected_at)
    for bars in open_bars if ratio else ():
        unclosed = (bars[name] for name in ("previous", "current"))
        coming = next((bar for bar in unclosed if bar["ticks"] and bar["end"] > suspected_at), bars)
        coming["adjustment"] *= ratio
        coming["suspected_split"] = 0.0


def _undo_split(screen: Row, ratio: float, suspected_at: int) -> None:
    """The next tick is then a shock if the day is not over, and crosses the levels that the move went through."""
    day, levels = screen["day"], screen["levels"]
    levels["price"][levels["suspected"] != 0] *= ratio
    levels["suspected"] = 0
    day["usual_volume"] /= ratio
    if day["closed_at"] < suspected_at:
        day["close"] *= ratio
    screen["floor"] = math.inf
