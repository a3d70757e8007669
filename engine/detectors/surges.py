"""Surges: trading at many times its usual rate, with the price moving. The rule runs on every tick.

Trades and volume are summed with a memory of ten seconds, and set against their rates over the last hours of
trading. Opens, closes and reconnections bring bursts too. So the rule rests after a pause that the symbol's
usual rate cannot explain, and a burst must outdo those of the last days, which include the last open and close.
"""

import math

from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.periods import DAY, SECOND
from bubblewatch.engine.numerics.rows import FLOAT, INT, Row, row_type

_MINUTE = 60 * SECOND
BURST_MEMORY, _USUAL_MEMORY, _PEAK_MEMORY = 10 * SECOND, 360 * _MINUTE, 4 * DAY
_PRICE_MEMORY = 6 * BURST_MEMORY
_BLOCK = 5 * _MINUTE  # what is usual is learned a block at a time, so that a burst is not its own yardstick
_WARM_UP, _REST_AFTER_SURGE, _REST_AFTER_PAUSE = 50 * _MINUTE, 60 * _MINUTE, 5 * _MINUTE
_SHORTEST_PAUSE, _TRADES_MISSED = 20 * SECOND, 40.0

FEWEST_TRADES, RATE_MULTIPLE, VOLUME_MULTIPLE, PEAK_MULTIPLE = 40.0, 50.0, 10.0, 1.5
# The fewer the trades, the further the price must move: their product must reach FORCE. Thin markets often fall
# by a few large sales, so a fall needs twice that.
SMALLEST_MOVE, FORCE = 0.02, 2.5
SAME_MOMENT = 0.3  # what a further trade of one millisecond counts for, as one order makes many
# A feed that sends quotes at its own pace shows a burst in their sizes alone.
_FEWEST_QUOTES, _STEADY_MULTIPLE = 4.0, 3.0

TRADING = row_type(
    # Of the last seconds:
    trades=FLOAT,
    volume=FLOAT,
    largest=FLOAT,  # size
    mean=FLOAT,  # price, over the last minute
    block_start=INT,
    block_trades=FLOAT,
    block_volume=FLOAT,
    block_peak=FLOAT,
    # Before this block, fading:
    span=FLOAT,  # milliseconds of trading
    past_trades=FLOAT,
    past_volume=FLOAT,
    last_peak=FLOAT,  # of the block before, in which this very burst may have begun
    peak=FLOAT,
    rests_until=INT,
)


@inner_kernel
def _end_block(trading: Row, ts: int, elapsed: int) -> None:
    kept = math.exp(-elapsed / _USUAL_MEMORY)
    trading.span = kept * trading.span + (1.0 - kept) * _USUAL_MEMORY
    trading.past_trades = kept * trading.past_trades + trading.block_trades
    trading.past_volume = kept * trading.past_volume + trading.block_volume
    trading.peak = max(trading.peak, trading.last_peak) * math.exp(-elapsed / _PEAK_MEMORY)
    trading.last_peak = trading.block_peak
    trading.block_start = ts
    trading.block_trades = trading.block_volume = trading.block_peak = 0.0


@inner_kernel
def _fading(x: float) -> float:
    """exp(−x). Between a busy symbol's ticks its series is good to twelve digits, and spares the call."""
    if x > 0.02:
        return math.exp(-x)
    return 1.0 - x * (1.0 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120)))))


@inner_kernel
def _pass_time(trading: Row, ts: int, waited: int, last_price: float) -> None:
    slow = _fading(waited * (1.0 / _PRICE_MEMORY))
    cubed = slow * slow * slow
    fast = cubed * cubed
    trading.mean = last_price + slow * (trading.mean - last_price)
    trading.trades *= fast
    trading.volume *= fast
    trading.largest *= fast
    elapsed = ts - trading.block_start
    if waited >= _SHORTEST_PAUSE:
        trades = trading.past_trades + trading.block_trades
        if waited * trades >= _TRADES_MISSED * (trading.span + elapsed - waited + _BLOCK):
            trading.rests_until = max(trading.rests_until, ts + _REST_AFTER_PAUSE)
            trading.block_start += waited  # a night is no time of trading
            return
    if elapsed >= _BLOCK:
        _end_block(trading, ts, elapsed)


@inner_kernel
def trade_ratio(trading: Row) -> float:
    """The rate of trades in the last seconds, over the usual."""
    return float(trading.trades * trading.span / (BURST_MEMORY * trading.past_trades))


@inner_kernel
def volume_ratio(trading: Row) -> float:
    """The same of volume, or NaN if sizes are not known."""
    if trading.past_volume == 0.0 or trading.volume == 0.0:
        return math.nan
    return float(trading.volume * trading.span / (BURST_MEMORY * trading.past_volume))


@inner_kernel
def burst_size(trading: Row) -> float:
    """In trades. While their rate is steady, the volume counts in trades of the usual size, less its largest."""
    if trading.trades < _FEWEST_QUOTES or trading.past_volume == 0.0:
        return float(trading.trades)
    if trading.trades * trading.span > _STEADY_MULTIPLE * BURST_MEMORY * trading.past_trades:
        return float(trading.trades)
    return float(
        max(trading.trades, (trading.volume - trading.largest) * trading.past_trades / trading.past_volume)
    )


@inner_kernel
def _moves_enough(trading: Row, scale: float, burst: float, last_price: float, price: float) -> bool:
    """Two prices in a row must show the move, so that no single print does."""
    rise = math.log(min(price, last_price) / trading.mean)
    fall = math.log(trading.mean / max(price, last_price))
    return max(rise, fall) >= scale * SMALLEST_MOVE and burst * max(rise, fall / 2.0) >= scale * FORCE


@inner_kernel
def take_trade(
    trading: Row, scale: float, ts: int, waited: int, last_price: float, price: float, size: float
) -> bool:
    """Count a tick that came `waited` milliseconds after the one before. Returns whether it makes a surge.

    `scale` multiplies what a surge must reach, and `size` is NaN if it is unknown.
    """
    if trading.block_trades == 0.0:  # the first
        trading.block_start = ts
        trading.rests_until = ts
        trading.mean = price
    elif waited > 0:
        _pass_time(trading, ts, waited, last_price)
    weight = 1.0 if waited > 0 else SAME_MOMENT
    trading.trades += weight
    trading.block_trades += weight
    if size > 0.0:
        trading.volume += size
        trading.block_volume += size
        trading.largest = max(trading.largest, size)
    burst = burst_size(trading)
    if ts >= trading.rests_until - _REST_AFTER_PAUSE:  # a surge must not hide the next one
        trading.block_peak = max(trading.block_peak, burst)
    if (
        burst < max(scale * FEWEST_TRADES, PEAK_MULTIPLE * trading.peak)
        or burst * trading.span < scale * RATE_MULTIPLE * BURST_MEMORY * trading.past_trades
        or ts < trading.rests_until
        or trading.span < _WARM_UP
        or volume_ratio(trading) < scale * VOLUME_MULTIPLE
        or not _moves_enough(trading, scale, burst, last_price, price)
    ):
        return False
    trading.rests_until = ts + _REST_AFTER_SURGE
    return True


@inner_kernel
def rescale_trading(trading: Row, factor: float, split: float) -> None:
    """Move to another basis: prices times `factor`, and amounts times `split`."""
    trading.mean *= factor
    trading.volume *= split
    trading.largest *= split
    trading.block_volume *= split
    trading.past_volume *= split
