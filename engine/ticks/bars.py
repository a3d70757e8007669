"""Event-time bars of one width for one symbol.

A bar closes once the symbol's own time has passed its end by the grace period. The grace period is at most
one width, so at most two bars are open: the current one and the one before it.
"""

import math

from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.periods import period_of
from bubblewatch.engine.numerics.rows import FLOAT, INT, Integers, Row, row_type

BAR = row_type(
    ticks=INT,  # 0: no bar
    start=INT,
    end=INT,
    ts=INT,  # of the closing price
    first_ts=INT,
    close=FLOAT,
    high=FLOAT,
    low=FLOAT,
    volume=FLOAT,  # NaN until a tick has a size
    open=FLOAT,
    adjustment=FLOAT,  # the previous close times this is comparable with this bar's prices
    suspected_split=FLOAT,  # new shares for one old, where nobody announced it; otherwise 0
)
OPEN_BARS = row_type(
    current=BAR,
    previous=BAR,
    closed_until=INT,
    # Adjustments wait here for the next bar to open.
    adjustment=FLOAT,
    suspected_split=FLOAT,
)


@inner_kernel
def start_bar(bars: Row, bar: Row, start: int, end: int, ts: int, price: float, size: float) -> None:
    bar.ticks, bar.start, bar.end = 1, start, end
    bar.ts = bar.first_ts = ts
    bar.open = bar.high = bar.low = bar.close = price
    bar.volume = size
    bar.adjustment, bar.suspected_split = bars.adjustment, bars.suspected_split
    bars.adjustment, bars.suspected_split = 1.0, 0.0


@inner_kernel
def holds(bar: Row, ts: int) -> bool:
    return bool(bar.ticks > 0 and bar.start <= ts < bar.end)


@inner_kernel
def add_size(volume: float, size: float) -> float:
    """The sum of those that are known."""
    return size if math.isnan(volume) else volume if math.isnan(size) else volume + size


@inner_kernel
def add_tick(bar: Row, ts: int, price: float, size: float) -> None:
    """Of ticks with equal times, the first to arrive opens and the last closes."""
    bar.ticks += 1
    bar.volume = add_size(bar.volume, size)
    bar.high, bar.low = max(bar.high, price), min(bar.low, price)
    if ts >= bar.ts:
        bar.ts, bar.close = ts, price
    elif ts < bar.first_ts:
        bar.first_ts, bar.open = ts, price


@inner_kernel
def is_late(bars: Row, ts: int, newest: int, width: int, grace: int, offsets: Integers) -> bool:
    """Whether the bar for `ts` has closed, or would have, had there been one. Width 0: a bar a tick."""
    if ts < bars.closed_until:
        return True
    if ts >= newest:
        return False
    return width == 0 or period_of(ts, width, offsets)[1] + grace <= newest


@inner_kernel
def rescale(bars: Row, ts: int, factor: float, split: float, suspected_split: float) -> None:
    """Move to the price basis that holds from `ts` on: old prices times `factor`, and amounts times `split`."""
    bar = bars.current
    if holds(bar, ts):
        bar.open, bar.high = bar.open * factor, bar.high * factor
        bar.low, bar.close = bar.low * factor, bar.close * factor
        bar.volume *= split
        bar.adjustment *= factor
        bar.suspected_split = suspected_split or bar.suspected_split
    else:
        bars.adjustment *= factor
        bars.suspected_split = suspected_split or bars.suspected_split
