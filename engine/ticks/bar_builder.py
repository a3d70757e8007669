"""A symbol's bars of every width, built from the ticks that are believed."""

import math

from bubblewatch.engine.detectors.price_levels import split_levels
from bubblewatch.engine.detectors.shocks import close_day, in_usual_days, move_to, rescale_day, turn_day
from bubblewatch.engine.detectors.surges import rescale_trading
from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.periods import DAY, FOREVER, NEVER, period_of
from bubblewatch.engine.numerics.rows import Row
from bubblewatch.engine.ticks.bars import add_tick, holds, is_late, rescale, start_bar
from bubblewatch.engine.ticks.buffers import Intake, Tick
from bubblewatch.engine.ticks.screening import (
    PENDING_ADJUSTMENTS,
    accept,
    is_same_split,
)
from bubblewatch.engine.ticks.signals import (
    count_tick,
    forget_band,
    is_in_band,
    judge_price,
    leap_patience,
    log_surge,
)


@inner_kernel
def _note_day(row: Row, screen: Row, rules: Row) -> None:
    """The day's move at a closing bar's last tick, which may have been the day before, or before a split."""
    day, bar = screen.day, row.bar
    row.day_move = row.usual_days = math.nan
    if bar.ts == day.closed_at:
        row.day_move = day.last_move
        row.usual_days = day.last_usual_days
    elif bar.ts > day.closed_at and (bar.ts == screen.newest or bar.ts >= screen.adjusted_at):
        row.day_move = move_to(day, rules.levels, screen.price if bar.ts == screen.newest else bar.close)
        row.usual_days = in_usual_days(day, row.day_move)


@inner_kernel
def _close(intake: Intake, slot: int, width: int, bar: Row) -> None:
    row = intake.closed[intake.cursor.closed]
    row.slot, row.width, row.received, row.bar = slot, width, intake.cursor.received, bar
    row.first = intake.bars[slot, width].closed_until == NEVER
    _note_day(row, intake.screens[slot], intake.rules[intake.screens[slot].profile])
    intake.cursor.closed += 1
    intake.bars[slot, width].closed_until = bar.end
    bar.ticks = 0


@inner_kernel
def close_until(intake: Intake, slot: int, width: int, end: int) -> None:
    bars = intake.bars[slot, width]
    if bars.previous.ticks > 0 and bars.previous.end <= end:
        _close(intake, slot, width, bars.previous)
    if bars.current.ticks > 0 and bars.current.end <= end:
        _close(intake, slot, width, bars.current)


@inner_kernel
def _open_bar(intake: Intake, slot: int, width: int, rules: Row, tick: Tick) -> None:
    bars = intake.bars[slot, width]
    start, end = period_of(tick.ts, intake.widths[width], intake.midnights[rules.zone])
    if bars.current.ticks > 0 and start < bars.current.start:
        start_bar(bars, bars.previous, start, end, tick.ts, tick.price, tick.size)
        return
    if bars.previous.ticks > 0:
        _close(intake, slot, width, bars.previous)
    bars.previous = bars.current
    start_bar(bars, bars.current, start, end, tick.ts, tick.price, tick.size)


@inner_kernel
def end_session(intake: Intake, slot: int, rules: Row) -> None:
    """The announced end has come: the day and its bar close, though midnight is still ahead."""
    screen = intake.screens[slot]
    day = screen.day
    end, day.session_end = day.session_end, FOREVER
    midnight = period_of(end - 1, DAY, intake.midnights[rules.zone])[1]
    for width in range(intake.widths.size):
        if intake.widths[width] == DAY:
            close_until(intake, slot, width, midnight)
    if screen.accepted > 0 and day.end <= midnight:
        close_day(day, rules, screen.newest, screen.price)
        day.start = end + 1
        day.end = day.shut_until = midnight
        forget_band(screen)


@inner_kernel
def _is_after_hours(intake: Intake, slot: int, width: int, ts: int) -> bool:
    """Such a tick belongs to no daily bar, and is not late for one."""
    day = intake.screens[slot].day
    return bool(intake.widths[width] == DAY and day.start <= ts < day.shut_until)


@inner_kernel
def comes_late(intake: Intake, slot: int, width: int, rules: Row, ts: int) -> bool:
    screen, offsets = intake.screens[slot], intake.midnights[rules.zone]
    bars, length = intake.bars[slot, width], intake.widths[width]
    if ts < screen.adjusted_at:
        return True
    if _is_after_hours(intake, slot, width, ts):
        return False
    return is_late(bars, ts, screen.newest, length, rules.grace, offsets)


@inner_kernel
def _enter_bars(intake: Intake, slot: int, width: int, rules: Row, tick: Tick) -> None:
    bars = intake.bars[slot, width]
    if holds(bars.current, tick.ts):
        add_tick(bars.current, tick.ts, tick.price, tick.size)
    elif holds(bars.previous, tick.ts):
        add_tick(bars.previous, tick.ts, tick.price, tick.size)
    elif comes_late(intake, slot, width, rules, tick.ts):
        intake.late[width] += 1
    elif not _is_after_hours(intake, slot, width, tick.ts):
        _open_bar(intake, slot, width, rules, tick)
    if bars.previous.ticks > 0 and bars.previous.end + rules.grace <= tick.ts:
        _close(intake, slot, width, bars.previous)


@inner_kernel
def _enter_day(intake: Intake, slot: int, rules: Row, tick: Tick) -> None:
    """The day turns with its first tick. In the grace period, a straggler may still correct the last close."""
    screen = intake.screens[slot]
    day = screen.day
    if tick.ts >= day.end:
        turn_day(day, rules, intake.midnights[rules.zone], tick.ts, screen.newest, screen.price)
        forget_band(screen)
    elif NEVER < day.closed_at <= tick.ts < day.start:
        day.close = tick.price
        day.closed_at = tick.ts
        day.last_move = day.last_usual_days = math.nan
        forget_band(screen)


@inner_kernel
def apply_tick(intake: Intake, slot: int, rules: Row, tick: Tick) -> None:
    screen = intake.screens[slot]
    if tick.ts > screen.day.session_end:
        end_session(intake, slot, rules)
    is_a_bar = intake.widths[0] == 0
    for width in range(0 if is_a_bar else intake.widths.size):
        _enter_bars(intake, slot, width, rules, tick)
    _enter_day(intake, slot, rules, tick)
    is_judged = tick.ts >= screen.newest and (screen.doubts_leap or not is_in_band(screen, tick.price))
    patience = leap_patience(screen, rules, tick) if is_judged and not is_a_bar else 0
    surges = count_tick(screen, rules, tick)
    accept(screen, tick.ts, tick.price)
    if patience:
        screen.doubts_leap = patience
    elif is_judged:
        judge_price(intake, slot, rules)
    if surges:
        log_surge(intake, slot, rules)
    if is_a_bar and tick.ts >= screen.newest:
        bars = intake.bars[slot, 0]
        start_bar(bars, bars.current, tick.ts, tick.ts, tick.ts, tick.price, tick.size)
        _close(intake, slot, 0, bars.current)


@inner_kernel
def rebase(intake: Intake, slot: int, ts: int, factor: float, split: float, is_suspected: bool) -> None:
    """From `ts` on, prices are the old ones times `factor`, of which `split` is the part that is no dividend."""
    screen = intake.screens[slot]
    screen.price *= factor
    screen.usual_move *= factor
    screen.adjusted_at = ts
    rescale_day(screen.day, intake.rules[screen.profile].levels, factor, split)
    rescale_trading(screen.trading, factor, split)
    split_levels(screen.levels, split, is_suspected)
    forget_band(screen)
    for width in range(intake.widths.size):
        rescale(intake.bars[slot, width], ts, factor, split, split if is_suspected else 0.0)


@inner_kernel
def apply_adjustments(intake: Intake, slot: int, ts: int) -> None:
    """Splits and dividends take effect with the first tick at or after their time, in the order stored."""
    screen = intake.screens[slot]
    screen.next_adjustment = FOREVER
    for i in range(PENDING_ADJUSTMENTS):
        adjustment = screen.adjustments[i]
        if adjustment.pending and adjustment.ts <= ts:
            adjustment.pending = 0
            came_early = is_same_split(
                adjustment.split, adjustment.ts, screen.suspected_split, screen.suspected_at
            )
            split = 1.0 if came_early else adjustment.split
            after = screen.price / split - adjustment.dividend
            if screen.accepted > 0 and screen.price > 0.0 and after > 0.0:
                rebase(intake, slot, ts, after / screen.price, split, False)
        elif adjustment.pending:
            screen.next_adjustment = min(screen.next_adjustment, adjustment.ts)
