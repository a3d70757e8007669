"""Ticks in, closed bars and rejects out: each tick passes the time screen, the price screen, then the bars."""

from typing import NamedTuple

from bubblewatch.engine.bars import BAR, add_tick, holds, is_late, rescale, start_bar
from bubblewatch.engine.compilation import inner_kernel, lean_kernel
from bubblewatch.engine.layout import FLOAT, INT, Floats, Integers, Row, Rows, row_type
from bubblewatch.engine.periods import EARLIEST, FOREVER, LATEST, period_of
from bubblewatch.engine.screening import (
    NO_CLOCK,
    PENDING_ADJUSTMENTS,
    accept,
    is_outlier,
    is_valid_price,
    leaps_ahead,
    refutes_price,
    refutes_time,
    split_ratio,
)

REJECT_REASONS = ("invalid_price", "invalid_time", "future", "late", "bad_print")
INVALID_PRICE, INVALID_TIME, FUTURE, LATE, BAD_PRINT = range(len(REJECT_REASONS))

CLOSED = row_type(slot=INT, width=INT, received=INT, bar=BAR)  # `received`: of the record that closed it
REJECT = row_type(slot=INT, reason=INT, ts=INT, price=FLOAT, origin=INT)
CURSOR = row_type(closed=INT, rejects=INT, received=INT)
# One tick can release two held ones, and each of the three can close two bars of every width.
_MOST_CLOSED_A_WIDTH, _MOST_REJECTS = 6, 3


class Intake(NamedTuple):
    """The arrays that ingestion reads and writes. `gates` and `bars` have a row a symbol."""

    rules: Rows
    midnights: Integers
    widths: Integers
    gates: Rows
    bars: Rows
    closed: Rows
    rejects: Rows
    late: Integers  # ticks too late for each width
    cursor: Row


@inner_kernel
def _reject(intake: Intake, slot: int, reason: int, ts: int, price: float, origin: int) -> None:
    row = intake.rejects[intake.cursor.rejects]
    row.slot, row.reason, row.ts, row.price, row.origin = slot, reason, ts, price, origin
    intake.cursor.rejects += 1


@inner_kernel
def _close(intake: Intake, slot: int, width: int, bar: Row) -> None:
    row = intake.closed[intake.cursor.closed]
    row.slot, row.width, row.received, row.bar = slot, width, intake.cursor.received, bar
    intake.cursor.closed += 1
    intake.bars[slot, width].closed_until = bar.end
    bar.ticks = 0


@inner_kernel
def _close_until(intake: Intake, slot: int, width: int, end: int) -> None:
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
def _is_late(intake: Intake, slot: int, width: int, rules: Row, ts: int) -> bool:
    gate, offsets = intake.gates[slot], intake.midnights[rules.zone]
    bars, length = intake.bars[slot, width], intake.widths[width]
    return bool(ts < gate.adjusted_at or is_late(bars, ts, gate.newest, length, rules.grace, offsets))


@inner_kernel
def _apply(intake: Intake, slot: int, rules: Row, ts: int, price: float) -> None:
    gate = intake.gates[slot]
    for width in range(intake.widths.size):
        bars = intake.bars[slot, width]
        if holds(bars.current, ts):
            add_tick(bars.current, ts, price)
        elif holds(bars.previous, ts):
            add_tick(bars.previous, ts, price)
        elif _is_late(intake, slot, width, rules, ts):
            intake.late[width] += 1
        else:
            _open_bar(intake, slot, width, rules, ts, price)
        if bars.previous.ticks > 0 and bars.previous.end + rules.grace <= ts:
            _close(intake, slot, width, bars.previous)
    accept(gate, ts, price)


@inner_kernel
def _rebase(intake: Intake, slot: int, ts: int, factor: float, suspected_split: float) -> None:
    gate = intake.gates[slot]
    gate.price *= factor
    gate.usual_move *= factor
    gate.adjusted_at = ts
    for width in range(intake.widths.size):
        rescale(intake.bars[slot, width], ts, factor, suspected_split)


@inner_kernel
def _apply_adjustments(intake: Intake, slot: int, ts: int) -> None:
    """Splits and dividends take effect with the first tick at or after their time, in the order stored."""
    gate = intake.gates[slot]
    gate.next_adjustment = FOREVER
    for i in range(PENDING_ADJUSTMENTS):
        adjustment = gate.adjustments[i]
        if adjustment.pending and adjustment.ts <= ts:
            adjustment.pending = 0
            after = gate.price / adjustment.split - adjustment.dividend
            if gate.accepted > 0 and gate.price > 0.0 and after > 0.0:
                _rebase(intake, slot, ts, after / gate.price, 0.0)
        elif adjustment.pending:
            gate.next_adjustment = min(gate.next_adjustment, adjustment.ts)


@inner_kernel
def _settle_outlier(intake: Intake, slot: int, rules: Row, next_price: float) -> None:
    gate = intake.gates[slot]
    held = gate.outlier
    gate.holds_outlier = 0
    if refutes_price(gate, rules, next_price):
        _reject(intake, slot, BAD_PRINT, held.ts, held.price, held.origin)
        return
    if gate.next_adjustment <= held.ts:  # announced while the tick was held
        _apply_adjustments(intake, slot, held.ts)
    ratio = split_ratio(gate, held.price) if rules.detect_splits else 0.0
    if ratio != 0.0:
        gate.suspected_at, gate.suspected_split = held.ts, ratio
        _rebase(intake, slot, held.ts, 1.0 / ratio, ratio)
    elif gate.accepted == 1 and not rules.levels and is_outlier(gate, rules, held.price):
        # Two ticks against one: the symbol's very first was the bad print, and must not count as a return.
        _rebase(intake, slot, held.ts, held.price / gate.price, 0.0)
    _apply(intake, slot, rules, held.ts, held.price)


@inner_kernel
def _screen_price(intake: Intake, slot: int, rules: Row, ts: int, price: float, origin: int) -> None:
    gate = intake.gates[slot]
    if gate.holds_outlier and (ts >= gate.outlier.ts or is_outlier(gate, rules, price)):
        _settle_outlier(intake, slot, rules, price)
    if ts < gate.newest or not holds(intake.bars[slot, 0].current, ts):
        late = 0
        for width in range(intake.widths.size):
            late += _is_late(intake, slot, width, rules, ts)
        if late == intake.widths.size:
            for width in range(intake.widths.size):
                intake.late[width] += 1
            _reject(intake, slot, LATE, ts, price, origin)
            return
    if gate.next_adjustment <= ts:
        _apply_adjustments(intake, slot, ts)
    if is_outlier(gate, rules, price):
        gate.holds_outlier = 1
        gate.outlier.ts, gate.outlier.price, gate.outlier.origin = ts, price, origin
    else:
        _apply(intake, slot, rules, ts, price)


@inner_kernel
def _release_early(intake: Intake, slot: int, rules: Row) -> None:
    gate = intake.gates[slot]
    gate.holds_early, gate.received = 0, gate.early.received
    _screen_price(intake, slot, rules, gate.early.ts, gate.early.price, gate.early.origin)


@inner_kernel
def _screen_time(intake: Intake, slot: int, rules: Row, ts: int, price: float, origin: int) -> None:
    gate, received = intake.gates[slot], intake.cursor.received
    if gate.holds_early and refutes_time(gate, ts, received, rules.grace):
        gate.holds_early = 0
        _reject(intake, slot, FUTURE, gate.early.ts, gate.early.price, gate.early.origin)
    elif gate.holds_early:
        _release_early(intake, slot, rules)
    if intake.widths[0] > 0 and leaps_ahead(gate, ts, received):
        gate.holds_early = 1
        gate.early.ts, gate.early.price, gate.early.received, gate.early.origin = ts, price, received, origin
    else:
        gate.received = received
        _screen_price(intake, slot, rules, ts, price, origin)


@inner_kernel
def _is_full(intake: Intake) -> bool:
    return bool(
        intake.cursor.closed + _MOST_CLOSED_A_WIDTH * intake.widths.size > intake.closed.size
        or intake.cursor.rejects + _MOST_REJECTS > intake.rejects.size
    )


@lean_kernel
def ingest(
    intake: Intake,
    first: int,
    slots: Integers,
    ts: Integers,
    prices: Floats,
    received: Integers,
    origins: Integers,
) -> int:
    """Take ticks from number `first` on until the output is full, and return where to go on."""
    for i in range(first, slots.size):
        if _is_full(intake):
            return i
        rules = intake.rules[intake.gates[slots[i]].profile]
        intake.cursor.received = received[i]
        if not is_valid_price(prices[i], rules.levels):
            _reject(intake, slots[i], INVALID_PRICE, ts[i], prices[i], origins[i])
        elif not EARLIEST <= ts[i] <= LATEST:
            _reject(intake, slots[i], INVALID_TIME, ts[i], prices[i], origins[i])
        elif received[i] != NO_CLOCK and ts[i] > received[i] + rules.max_future:
            _reject(intake, slots[i], FUTURE, ts[i], prices[i], origins[i])
        else:
            _screen_time(intake, slots[i], rules, ts[i], prices[i], origins[i])
    return slots.size


@lean_kernel
def advance(intake: Intake, first: int, slots: Integers, times: Integers) -> int:
    """Tell each of `slots` that its time is now `times`, with no tick. Returns like `ingest`."""
    for i in range(first, slots.size):
        if _is_full(intake):
            return i
        gate = intake.gates[slots[i]]
        rules = intake.rules[gate.profile]
        if gate.holds_early and gate.early.ts <= times[i]:
            _release_early(intake, slots[i], rules)
        for width in range(intake.widths.size):
            _close_until(intake, slots[i], width, times[i] - rules.grace)
    return slots.size
