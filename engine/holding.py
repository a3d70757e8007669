"""A tick's way through the time screen and then the price screen, each of which may hold it back."""

from bubblewatch.engine.building import apply_adjustments, apply_tick, comes_late, rebase
from bubblewatch.engine.compilation import inner_kernel
from bubblewatch.engine.intake import BAD_PRINT, FUTURE, LATE, Intake, reject
from bubblewatch.engine.layout import Row
from bubblewatch.engine.periods import NEVER
from bubblewatch.engine.screening import (
    FAR_AHEAD,
    NO_CLOCK,
    is_ahead_of_clock,
    is_outlier,
    leaps_ahead,
    refutes_price,
    refutes_time,
    split_ratio,
)


@inner_kernel
def _retract_first_tick(intake: Intake, slot: int, reason: int) -> None:
    gate = intake.gates[slot]
    reject(intake, slot, reason, gate.newest, gate.price, gate.first_origin)
    gate.accepted, gate.newest = 0, NEVER
    for width in range(intake.widths.size):
        bars = intake.bars[slot, width]
        bars.current.ticks, bars.closed_until = 0, NEVER


@inner_kernel
def _settle_outlier(intake: Intake, slot: int, rules: Row, next_ts: int, next_price: float) -> None:
    gate = intake.gates[slot]
    held, copies = gate.outlier, gate.holds_outlier
    gate.holds_outlier = 0
    if gate.next_adjustment <= held.ts:  # announced while the tick was held
        apply_adjustments(intake, slot, held.ts)
    if is_outlier(gate, rules, held.price):
        if refutes_price(gate, rules, next_ts, next_price):
            reject(intake, slot, BAD_PRINT, held.ts, held.price, held.origin)
            return
        ratio = split_ratio(gate, held.price) if rules.detect_splits else 0.0
        if ratio != 0.0:
            gate.suspected_at, gate.suspected_split = held.ts, ratio
            rebase(intake, slot, held.ts, 1.0 / ratio, ratio)
        elif gate.accepted == 1:  # two ticks against one
            _retract_first_tick(intake, slot, BAD_PRINT)
            gate.first_origin = held.origin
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
    gate = intake.gates[slot]
    if gate.holds_outlier and ts == gate.outlier.ts and price == gate.outlier.price and intake.widths[0] > 0:
        gate.holds_outlier += 1  # a message sent twice does not confirm itself
        return
    if gate.holds_outlier and ts >= gate.newest and (ts >= gate.outlier.ts or is_outlier(gate, rules, price)):
        _settle_outlier(intake, slot, rules, ts, price)
    if _refuse_if_late(intake, slot, rules, ts, price, origin):
        return
    if gate.next_adjustment <= ts:
        apply_adjustments(intake, slot, ts)
    if gate.accepted == 0:
        gate.first_origin = origin
    if not is_outlier(gate, rules, price):
        apply_tick(intake, slot, rules, ts, price)
    elif ts < gate.newest:  # the tick that follows it in time is already here
        reject(intake, slot, BAD_PRINT, ts, price, origin)
    else:
        gate.holds_outlier = 1
        gate.outlier.ts, gate.outlier.price, gate.outlier.origin = ts, price, origin


@inner_kernel
def release_early(intake: Intake, slot: int, rules: Row) -> None:
    gate = intake.gates[slot]
    gate.holds_early, gate.received = 0, gate.early.received
    _screen_price(intake, slot, rules, gate.early.ts, gate.early.price, gate.early.origin)


@inner_kernel
def screen_time(intake: Intake, slot: int, rules: Row, ts: int, price: float, origin: int) -> None:
    gate, received = intake.gates[slot], intake.cursor.received
    if gate.holds_early and ts == gate.early.ts and is_ahead_of_clock(ts, received):
        reject(intake, slot, FUTURE, ts, price, origin)  # one wrong stamp does not confirm itself
        return
    if gate.holds_early and refutes_time(gate, ts, received, rules.grace):
        gate.holds_early = 0
        reject(intake, slot, FUTURE, gate.early.ts, gate.early.price, gate.early.origin)
    elif gate.holds_early:
        release_early(intake, slot, rules)
    if (
        gate.accepted == 1
        and received == NO_CLOCK
        and gate.newest - ts > FAR_AHEAD
        and not gate.holds_outlier
    ):
        _retract_first_tick(intake, slot, FUTURE)  # or every tick to come would be late
    if intake.widths[0] > 0 and leaps_ahead(gate, ts, received):
        gate.holds_early = 1
        if gate.accepted == 0:  # marks pass over a symbol that has no time of receipt
            gate.received = received
        gate.early.ts, gate.early.price, gate.early.received, gate.early.origin = ts, price, received, origin
    else:
        gate.received = received
        _screen_price(intake, slot, rules, ts, price, origin)
