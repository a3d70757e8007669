"""The rules that run on every tick that is believed: shocks, surges and price levels.

A usual tick is only compared with a band, within which no shock or level lies. What a rule finds is a signal,
which the pipeline makes an alert in its place among those of the closed bars.
"""

import math

from bubblewatch.engine.detectors.price_levels import MOST_LEVELS, is_crossed, nearest_level
from bubblewatch.engine.detectors.shocks import (
    CRITICAL,
    in_usual_days,
    move_to,
    rescale_day,
    shock_price,
    shock_size,
    take_shock,
    turn_day,
    volume_against_usual,
)
from bubblewatch.engine.detectors.surges import BURST_MEMORY, take_trade, trade_ratio, volume_ratio
from bubblewatch.engine.numerics.compilation import inner_kernel, lean_kernel
from bubblewatch.engine.numerics.periods import NEVER, SECOND, period_of
from bubblewatch.engine.numerics.rows import DOWN, UP, Integers, Row, Rows
from bubblewatch.engine.ticks.buffers import Intake, Tick

SHOCK, SURGE, CROSSING, POSSIBLE_SPLIT = range(4)
_SOON = 60 * SECOND
# Where ticks come this fast, one that leaps by this share of a shock waits for the next, or this long.
_BRISK_TRADES, _BRISK_GAP, _LEAP = 5.0, 5 * SECOND, 0.5
_BRISK_PATIENCE = 2 * SECOND
# So it does, for two gaps, where they come steadily at most this far apart.
_LONGEST_GAP, _STEADY = 16 * SECOND, 0.85


@inner_kernel
def _describe(signal: Row, kind: int, day: Row, rules: Row, ts: int, price: float) -> None:
    signal.kind = kind
    signal.ts = ts
    signal.price = price
    signal.previous_close = day.close
    signal.closed_at = day.closed_at
    signal.day_move = move_to(day, rules.levels, price)
    signal.usual_days = in_usual_days(day, signal.day_move)
    signal.volume_ratio = volume_against_usual(day)
    signal.critical = 0


@inner_kernel
def _describe_shock(signal: Row, day: Row, rules: Row, direction: int) -> None:
    signal.direction = direction
    signal.threshold = rules.shock_scale * shock_size(day, rules.levels)
    signal.critical = abs(signal.day_move) >= CRITICAL * signal.threshold


@inner_kernel
def _log(intake: Intake, slot: int, kind: int, rules: Row, ts: int, price: float) -> Row:
    signal = intake.signals[intake.cursor.signals]
    intake.cursor.signals += 1
    signal.slot = slot
    signal.after = intake.cursor.closed
    signal.received = intake.cursor.received
    _describe(signal, kind, intake.screens[slot].day, rules, ts, price)
    return signal


@inner_kernel
def count_tick(screen: Row, rules: Row, tick: Tick) -> bool:
    """Add a tick that is not yet accepted to the day's and the last seconds' trading. Is it a surge?"""
    if tick.size > 0.0:
        screen.day.volume += tick.size
    waited = tick.ts - screen.newest
    price = tick.price if waited >= 0 else screen.price
    ts = max(tick.ts, screen.newest)
    return take_trade(screen.trading, rules.surge_scale, ts, waited, screen.price, price, tick.size)


@inner_kernel
def log_surge(intake: Intake, slot: int, rules: Row) -> None:
    """At the symbol's latest tick."""
    screen = intake.screens[slot]
    signal = _log(intake, slot, SURGE, rules, screen.newest, screen.price)
    signal.surge_move = math.log(screen.price / screen.trading.mean)
    signal.direction = UP if signal.surge_move > 0.0 else DOWN
    signal.trade_ratio = trade_ratio(screen.trading)
    signal.volume_ratio = volume_ratio(screen.trading)


@inner_kernel
def log_possible_split(intake: Intake, slot: int, rules: Row, ratio: float, next_ts: int) -> None:
    """In the place of the shock that the held tick would have been, unless its bar is about to tell of it."""
    screen, width = intake.screens[slot], intake.widths[0]
    held = screen.outlier
    if width == 0 or rules.shock_scale == math.inf:
        return
    if period_of(held.ts, width, intake.midnights[rules.zone])[1] - next_ts > _SOON:
        signal = _log(intake, slot, POSSIBLE_SPLIT, rules, held.ts, held.price)
        signal.direction = DOWN if ratio > 1.0 else UP
        signal.threshold = ratio
        signal.last_price = screen.price
        signal.previous_close = signal.day_move = signal.usual_days = signal.volume_ratio = math.nan


@inner_kernel
def is_in_band(screen: Row, price: float) -> bool:
    return bool(screen.floor <= price <= screen.ceiling)


@inner_kernel
def _set_band(screen: Row, rules: Row) -> None:
    screen.floor = max(shock_price(screen.day, rules, DOWN), nearest_level(screen.levels, DOWN))
    screen.ceiling = min(shock_price(screen.day, rules, UP), nearest_level(screen.levels, UP))


@inner_kernel
def judge_price(intake: Intake, slot: int, rules: Row) -> None:
    """Log the shock that the symbol's latest price is, and the levels that it has crossed."""
    screen = intake.screens[slot]
    screen.doubts_leap = 0
    direction = take_shock(screen.day, rules, screen.price)
    if direction != 0:
        _describe_shock(
            _log(intake, slot, SHOCK, rules, screen.newest, screen.price), screen.day, rules, direction
        )
    for i in range(MOST_LEVELS):
        level = screen.levels[i]
        if is_crossed(level, screen.price):
            signal = _log(intake, slot, CROSSING, rules, screen.newest, screen.price)
            signal.direction = level.direction
            signal.threshold = level.price
            signal.level_id = level.id
            level.id = 0
    _set_band(screen, rules)


@inner_kernel
def _patience(screen: Row, gap: int) -> int:
    """How long the next tick may take, if this one came after `gap`; 0 if the symbol keeps no such pace."""
    if screen.trading.trades >= _BRISK_TRADES and gap <= _BRISK_GAP:
        return _BRISK_PATIENCE
    # At a steady pace, each tick makes up for what the count of recent ones has lost since the last.
    is_steady = screen.trading.trades * (1.0 - math.exp(-gap / BURST_MEMORY)) >= _STEADY
    return max(2 * gap, _BRISK_PATIENCE) if is_steady and gap <= _LONGEST_GAP else 0


@inner_kernel
def leap_patience(screen: Row, rules: Row, tick: Tick) -> int:
    """How long a tick that is not yet accepted waits for the next, as a bad print too small for the screen.

    Only where the next tick is a moment away is it worth the wait. A tick sent twice does not confirm itself.
    """
    if screen.doubts_leap:
        return int(screen.doubts_leap if tick.ts == screen.newest and tick.price == screen.price else 0)
    if screen.accepted == 0:
        return 0
    leap = tick.price - screen.price if rules.levels else math.log(tick.price / screen.price)
    is_leap = abs(leap) > _LEAP * shock_size(screen.day, rules.levels)
    return _patience(screen, tick.ts - screen.newest) if is_leap else 0


@inner_kernel
def forget_band(screen: Row) -> None:
    """No price lies in it then, so the next tick works it out again."""
    screen.floor = math.inf


@lean_kernel
def follow_closes(
    day: Row, rules: Row, offsets: Integers, last_ts: int, last_price: float, closed: Rows, signals: Rows
) -> int:
    """Take the closes of `CLOSED` bars as ticks, after one of `last_ts`, and give each bar its day's move.

    Returns how many shocks they are, which are put in `signals` as far as it has room.
    """
    shocks = 0
    for i in range(closed.size):
        bar = closed[i].bar
        rescale_day(day, rules.levels, bar.adjustment, 1.0 / bar.adjustment)
        if bar.ts >= day.end:
            turn_day(day, rules, offsets, bar.ts, last_ts, last_price * bar.adjustment)
        if bar.volume > 0.0:
            day.volume += bar.volume
        closed[i].day_move = move_to(day, rules.levels, bar.close)
        closed[i].usual_days = in_usual_days(day, closed[i].day_move)
        direction = take_shock(day, rules, bar.close) if shocks < signals.size else 0
        if direction != 0:
            signal = signals[shocks]
            signal.slot = closed[i].slot
            signal.after = i
            signal.received = NEVER
            _describe(signal, SHOCK, day, rules, bar.ts, bar.close)
            _describe_shock(signal, day, rules, direction)
            shocks += 1
        last_ts = bar.ts
        last_price = bar.close
    return shocks
