"""A tick's way through the time screen and then the price screen, each of which may hold it back."""

from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.periods import NEVER
from bubblewatch.engine.numerics.rows import Row
from bubblewatch.engine.ticks.bar_builder import apply_adjustments, apply_tick, comes_late, rebase
from bubblewatch.engine.ticks.buffers import BAD_PRINT, FUTURE, LATE, Intake, reject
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


@inner_kernel
def _retract_first_tick(intake: Intake, slot: int, reason: int) -> None:
    screen = intake.screens[slot]
    reject(intake, slot, reason, screen.newest, screen.price, screen.first_origin)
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
            reject(intake, slot, BAD_PRINT, held.ts, held.price, held.origin)
            return
        ratio = confirmed_split(screen, rules, intake.tracks[slot], next_price)
        if ratio != 0.0:
            screen.suspected_at, screen.suspected_split = held.ts, ratio
            rebase(intake, slot, held.ts, 1.0 / ratio, ratio)
        elif screen.accepted == 1:  # two ticks against one
            _retract_first_tick(intake, slot, BAD_PRINT)
            screen.first_origin = held.origin
    for _ in range(copies):
        apply_tick(intake, slot, rules, held.ts, held.price)


@inner_kernel
def _refuse_if_late(intake: Intake, slot: int, rules: Row, ts: int, price: float, origin: int) -> bool:
    for width in range(intake.widths.size):
        if not comes_late(intake, slot, width, rules, ts):
            return False
    for width in range(intake.widths.size):
        intake.late[width] += 1
    reject(intake, slot, LATE, ts, price, origin)
    return True


@inner_kernel
def _screen_price(intake: Intake, slot: int, rules: Row, ts: int, price: float, origin: int) -> None:
    screen = intake.screens[slot]
    if (
        screen.holds_outlier
        and ts == screen.outlier.ts
        and price == screen.outlier.price
        and intake.widths[0] > 0
    ):
        screen.holds_outlier += 1  # a message sent twice does not confirm itself
        return
    if (
        screen.holds_outlier
        and ts >= screen.newest
        and (ts >= screen.outlier.ts or is_outlier(screen, rules, ts, price))
    ):
        _settle_outlier(intake, slot, rules, ts, price)
    if _refuse_if_late(intake, slot, rules, ts, price, origin):
        return
    if screen.next_adjustment <= ts:
        apply_adjustments(intake, slot, ts)
    if screen.accepted == 0:
        screen.first_origin = origin
    if not is_outlier(screen, rules, ts, price):
        apply_tick(intake, slot, rules, ts, price)
    elif ts < screen.newest:  # the tick that follows it in time is already here
        reject(intake, slot, BAD_PRINT, ts, price, origin)
    else:
        screen.holds_outlier = 1
        screen.outlier.ts, screen.outlier.price, screen.outlier.origin = ts, price, origin


@inner_kernel
def release_early(intake: Intake, slot: int, rules: Row) -> None:
    screen = intake.screens[slot]
    screen.holds_early, screen.received = 0, screen.early.received
    _screen_price(intake, slot, rules, screen.early.ts, screen.early.price, screen.early.origin)


@inner_kernel
def screen_time(intake: Intake, slot: int, rules: Row, ts: int, price: float, origin: int) -> None:
    screen, received = intake.screens[slot], intake.cursor.received
    if screen.holds_early and is_ahead_of_clock(ts, received) and doubts_clock(screen, ts, received):
        reject(intake, slot, FUTURE, ts, price, origin)
        return
    if screen.holds_early and refutes_time(screen, ts, received, rules.grace):
        screen.holds_early = 0
        reject(intake, slot, FUTURE, screen.early.ts, screen.early.price, screen.early.origin)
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
        screen.early.ts, screen.early.price, screen.early.received, screen.early.origin = (
            ts,
            price,
            received,
            origin,
        )
    else:
        screen.received = received
        _screen_price(intake, slot, rules, ts, price, origin)
