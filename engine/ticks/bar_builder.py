"""A symbol's bars of every width, built from the ticks that are believed."""

from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.periods import FOREVER, NEVER, period_of
from bubblewatch.engine.numerics.rows import Row
from bubblewatch.engine.ticks.bars import add_tick, holds, is_late, rescale, start_bar
from bubblewatch.engine.ticks.buffers import Intake
from bubblewatch.engine.ticks.screening import (
    PENDING_ADJUSTMENTS,
    accept,
    is_same_split,
)


@inner_kernel
def _close(intake: Intake, slot: int, width: int, bar: Row) -> None:
    row = intake.closed[intake.cursor.closed]
    row.slot, row.width, row.received, row.bar = slot, width, intake.cursor.received, bar
    row.first = intake.bars[slot, width].closed_until == NEVER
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
def _open_bar(intake: Intake, slot: int, width: int, rules: Row, ts: int, price: float) -> None:
    bars = intake.bars[slot, width]
    if intake.widths[width] == 0:
        start_bar(bars, bars.current, ts, ts, ts, price)
        _close(intake, slot, width, bars.current)
        return
    start, end = period_of(ts, intake.widths[width], intake.midnights[rules.zone])
    if bars.current.ticks > 0 and start < bars.current.start:
        start_bar(bars, bars.previous, start, end, ts, price)
        return
    if bars.previous.ticks > 0:
        _close(intake, slot, width, bars.previous)
    bars.previous = bars.current
    start_bar(bars, bars.current, start, end, ts, price)


@inner_kernel
def comes_late(intake: Intake, slot: int, width: int, rules: Row, ts: int) -> bool:
    screen, offsets = intake.screens[slot], intake.midnights[rules.zone]
    bars, length = intake.bars[slot, width], intake.widths[width]
    return bool(ts < screen.adjusted_at or is_late(bars, ts, screen.newest, length, rules.grace, offsets))


@inner_kernel
def apply_tick(intake: Intake, slot: int, rules: Row, ts: int, price: float) -> None:
    screen = intake.screens[slot]
    for width in range(intake.widths.size):
        bars = intake.bars[slot, width]
        if holds(bars.current, ts):
            add_tick(bars.current, ts, price)
        elif holds(bars.previous, ts):
            add_tick(bars.previous, ts, price)
        elif comes_late(intake, slot, width, rules, ts):
            intake.late[width] += 1
        else:
            _open_bar(intake, slot, width, rules, ts, price)
        if bars.previous.ticks > 0 and bars.previous.end + rules.grace <= ts:
            _close(intake, slot, width, bars.previous)
    accept(screen, ts, price)


@inner_kernel
def rebase(intake: Intake, slot: int, ts: int, factor: float, suspected_split: float) -> None:
    screen = intake.screens[slot]
    screen.price *= factor
    screen.usual_move *= factor
    screen.adjusted_at = ts
    for width in range(intake.widths.size):
        rescale(intake.bars[slot, width], ts, factor, suspected_split)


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
            after = screen.price / (1.0 if came_early else adjustment.split) - adjustment.dividend
            if screen.accepted > 0 and screen.price > 0.0 and after > 0.0:
                rebase(intake, slot, ts, after / screen.price, 0.0)
        elif adjustment.pending:
            screen.next_adjustment = min(screen.next_adjustment, adjustment.ts)
