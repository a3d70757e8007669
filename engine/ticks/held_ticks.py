"""A tick's way through the time screen and then the price screen, each of which may hold it back."""

import math

from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.periods import NEVER
from bubblewatch.engine.numerics.rows import Row
from bubblewatch.engine.ticks.bar_builder import apply_adjustments, apply_tick, comes_late, rebase
from bubblewatch.engine.ticks.bars import add_size
from bubblewatch.engine.ticks.buffers import BAD_PRINT, FUTURE, LATE, Intake, Tick, reject
from bubblewatch.engine.ticks.screening import (
    FAR_AHEAD,
    NO_CLOCK,
    confirmed_split,
    doubts_clock,
    is_ahead_of_clock,
    is_outlier,
    leaps_ahead,
    refutes_price,
    refutes_time,
    unadjusted,
)
from bubblewatch.engine.ticks.signals import log_possible_split


@inner_kernel
def _hold(held: Row, tick: Tick) -> None:
    held.ts, held.price, held.size, held.origin = tick


@inner_kernel
def _tick_of(held: Row) -> Tick:
    return Tick(held.ts, held.price, held.size, held.origin)


@inner_kernel
def _retract_first_tick(intake: Intake, slot: int, reason: int) -> None:
    screen = intake.screens[slot]
    reject(
        intake,
        slot,
        reason,
        Tick(screen.newest, screen.price, screen.day.volume or math.nan, screen.first_origin),
    )
    screen.day.start = screen.day.end = screen.day.shut_until = screen.day.closed_at = NEVER
    screen.day.close = math.nan
    screen.day.volume = screen.trading.block_trades = 0.0
    screen.accepted, screen.newest = 0, NEVER
    for width in range(intake.widths.size):
        bars = intake.bars[slot, width]
        bars.current.ticks, bars.closed_until = 0, NEVER


@inner_kernel
def _settle_outlier(intake: Intake, slot: int, rules: Row, next_ts: int, next_price: float) -> None:
    screen = intake.screens[slot]
    held, copies = screen.outlier, screen.holds_outlier
    screen.holds_outlier = 0
    if screen.next_adjustment <= held.ts:  # announced while the tick was held
        apply_adjustments(intake, slot, held.ts)
    if is_outlier(screen, rules, held.ts, held.price):
        next_price = unadjusted(screen, next_ts, next_price)
        if refutes_price(screen, rules, next_price):
            reject(intake, slot, BAD_PRINT, _tick_of(held))
            return
        ratio = confirmed_split(screen, rules, intake.tracks[slot], next_price)
        if ratio != 0.0:
            screen.suspected_at, screen.suspected_split = held.ts, ratio
            log_possible_split(intake, slot, rules, ratio, next_ts)
            rebase(intake, slot, held.ts, 1.0 / ratio, ratio, True)
        elif screen.accepted == 1:  # two ticks against one
            _retract_first_tick(intake, slot, BAD_PRINT)
            screen.first_origin = held.origin
    for copy in range(copies):  # `size` is that of them all
        apply_tick(
            intake, slot, rules, Tick(held.ts, held.price, math.nan if copy else held.size, held.origin)
        )


@inner_kernel
def _refuse_if_late(intake: Intake, slot: int, rules: Row, tick: Tick) -> bool:
    for width in range(intake.widths.size):
        if not comes_late(intake, slot, width, rules, tick.ts):
            return False
    for width in range(intake.widths.size):
        intake.late[width] += 1
    reject(intake, slot, LATE, tick)
    return True


@inner_kernel
def _screen_price(intake: Intake, slot: int, rules: Row, tick: Tick) -> None:
    screen, ts, price = intake.screens[slot], tick.ts, tick.price
    if (
        screen.holds_outlier
        and ts == screen.outlier.ts
        and price == screen.outlier.price
        and intake.widths[0] > 0
    ):
        screen.holds_outlier += 1  # a message sent twice does not confirm itself
        screen.outlier.size = add_size(screen.outlier.size, tick.size)
        return
    if (
        screen.holds_outlier
        and ts >= screen.newest
        and (ts >= screen.outlier.ts or is_outlier(screen, rules, ts, price))
    ):
        _settle_outlier(intake, slot, rules, ts, price)
    if _refuse_if_late(intake, slot, rules, tick):
        return
    if screen.next_adjustment <= ts:
        apply_adjustments(intake, slot, ts)
    if screen.accepted == 0:
        screen.first_origin = tick.origin
    if not is_outlier(screen, rules, ts, price):
        apply_tick(intake, slot, rules, tick)
    elif ts < screen.newest:  # the tick that follows it in time is already here
        reject(intake, slot, BAD_PRINT, tick)
    else:
        screen.holds_outlier = 1
        _hold(screen.outlier, tick)


@inner_kernel
def release_early(intake: Intake, slot: int, rules: Row) -> None:
    screen = intake.screens[slot]
    screen.holds_early, screen.received = 0, screen.early.received
    _screen_price(intake, slot, rules, _tick_of(screen.early))


@inner_kernel
def screen_time(intake: Intake, slot: int, rules: Row, tick: Tick) -> None:
    screen, ts, received = intake.screens[slot], tick.ts, intake.cursor.received
    if screen.holds_early and is_ahead_of_clock(ts, received) and doubts_clock(screen, ts, received):
        reject(intake, slot, FUTURE, tick)
        return
    if screen.holds_early and refutes_time(screen, ts, received, rules.grace):
        screen.holds_early = 0
        reject(intake, slot, FUTURE, _tick_of(screen.early))
    elif screen.holds_early:
        release_early(intake, slot, rules)
    if (
        screen.accepted == 1
        and received == NO_CLOCK
        and screen.newest - ts > FAR_AHEAD
        and not screen.holds_outlier
    ):
        _retract_first_tick(intake, slot, FUTURE)  # or every tick to come would be late
    if intake.widths[0] > 0 and leaps_ahead(screen, ts, received):
        screen.holds_early = 1
        if screen.accepted == 0:  # marks pass over a symbol that has no time of receipt
            screen.received = received
        screen.early.received = received
        _hold(screen.early, tick)
    else:
        screen.received = received
        _screen_price(intake, slot, rules, tick)
