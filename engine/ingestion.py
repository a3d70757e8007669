"""Ticks in, closed bars and rejects out: each tick passes the time screen, the price screen, then the bars."""

from typing import NamedTuple

from bubblewatch.engine.bars import BAR, OPEN_BARS, add_tick, holds, is_late, rescale, start_bar
from bubblewatch.engine.compilation import inner_kernel, lean_kernel
from bubblewatch.engine.layout import FLOAT, INT, Floats, Integers, Row, Rows, row_type
from bubblewatch.engine.periods import EARLIEST, FOREVER, LATEST, NEVER, period_of
from bubblewatch.engine.prefetching import prefetch
from bubblewatch.engine.screening import (
    FAR_AHEAD,
    GATE,
    NO_CLOCK,
    PENDING_ADJUSTMENTS,
    accept,
    is_ahead_of_clock,
    is_near,
    is_outlier,
    is_same_split,
    is_valid_price,
    leaps_ahead,
    refutes_price,
    refutes_time,
    split_ratio,
)

REJECT_REASONS = ("invalid_price", "invalid_time", "future", "late", "bad_print")
INVALID_PRICE, INVALID_TIME, FUTURE, LATE, BAD_PRINT = range(len(REJECT_REASONS))
_SOUND = -1

CLOSED = row_type(
    slot=INT,
    width=INT,
    received=INT,  # of the record that closed it
    first=INT,  # the symbol has no earlier bar that stands
    bar=BAR,
)
REJECT = row_type(slot=INT, reason=INT, ts=INT, price=FLOAT, origin=INT)
CURSOR = row_type(closed=INT, rejects=INT, received=INT)
# One tick can release two held ones, and each of the three can close two bars of every width.
_MOST_CLOSED_A_WIDTH, _MOST_REJECTS = 6, 5
# A routine tick reads only the front of its symbol's rows, which are fetched this many ticks ahead.
_LOOK_AHEAD = 24
_GATE_FRONT, _BARS_FRONT = GATE.fields["early"][1], OPEN_BARS.fields["previous"][1] + 8  # type: ignore[index]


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
    row.first = intake.bars[slot, width].closed_until == NEVER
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
            came_early = is_same_split(
                adjustment.split, adjustment.ts, gate.suspected_split, gate.suspected_at
            )
            after = gate.price / (1.0 if came_early else adjustment.split) - adjustment.dividend
            if gate.accepted > 0 and gate.price > 0.0 and after > 0.0:
                _rebase(intake, slot, ts, after / gate.price, 0.0)
        elif adjustment.pending:
            gate.next_adjustment = min(gate.next_adjustment, adjustment.ts)


@inner_kernel
def _retract_first_tick(intake: Intake, slot: int, reason: int) -> None:
    gate = intake.gates[slot]
    _reject(intake, slot, reason, gate.newest, gate.price, gate.first_origin)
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
        _apply_adjustments(intake, slot, held.ts)
    if is_outlier(gate, rules, held.price):
        if refutes_price(gate, rules, next_ts, next_price):
            _reject(intake, slot, BAD_PRINT, held.ts, held.price, held.origin)
            return
        ratio = split_ratio(gate, held.price) if rules.detect_splits else 0.0
        if ratio != 0.0:
            gate.suspected_at, gate.suspected_split = held.ts, ratio
            _rebase(intake, slot, held.ts, 1.0 / ratio, ratio)
        elif gate.accepted == 1:  # two ticks against one
            _retract_first_tick(intake, slot, BAD_PRINT)
            gate.first_origin = held.origin
    for _ in range(copies):
        _apply(intake, slot, rules, held.ts, held.price)


@inner_kernel
def _refuse_if_late(intake: Intake, slot: int, rules: Row, ts: int, price: float, origin: int) -> bool:
    for width in range(intake.widths.size):
        if not _is_late(intake, slot, width, rules, ts):
            return False
    for width in range(intake.widths.size):
        intake.late[width] += 1
    _reject(intake, slot, LATE, ts, price, origin)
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
        _apply_adjustments(intake, slot, ts)
    if gate.accepted == 0:
        gate.first_origin = origin
    if not is_outlier(gate, rules, price):
        _apply(intake, slot, rules, ts, price)
    elif ts < gate.newest:  # the tick that follows it in time is already here
        _reject(intake, slot, BAD_PRINT, ts, price, origin)
    else:
        gate.holds_outlier = 1
        gate.outlier.ts, gate.outlier.price, gate.outlier.origin = ts, price, origin


@inner_kernel
def _release_early(intake: Intake, slot: int, rules: Row) -> None:
    gate = intake.gates[slot]
    gate.holds_early, gate.received = 0, gate.early.received
    _screen_price(intake, slot, rules, gate.early.ts, gate.early.price, gate.early.origin)


@inner_kernel
def _screen_time(intake: Intake, slot: int, rules: Row, ts: int, price: float, origin: int) -> None:
    gate, received = intake.gates[slot], intake.cursor.received
    if gate.holds_early and ts == gate.early.ts and is_ahead_of_clock(ts, received):
        _reject(intake, slot, FUTURE, ts, price, origin)  # one wrong stamp does not confirm itself
        return
    if gate.holds_early and refutes_time(gate, ts, received, rules.grace):
        gate.holds_early = 0
        _reject(intake, slot, FUTURE, gate.early.ts, gate.early.price, gate.early.origin)
    elif gate.holds_early:
        _release_early(intake, slot, rules)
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


@inner_kernel
def _is_full(intake: Intake) -> bool:
    return bool(
        intake.cursor.closed + _MOST_CLOSED_A_WIDTH * intake.widths.size > intake.closed.size
        or intake.cursor.rejects + _MOST_REJECTS > intake.rejects.size
    )


@inner_kernel
def _fault(rules: Row, ts: int, price: float, received: int) -> int:
    """What is wrong with a tick whatever went before it."""
    if not is_valid_price(price, rules.levels):
        return INVALID_PRICE
    if not EARLIEST <= ts <= LATEST:
        return INVALID_TIME
    return FUTURE if received != NO_CLOCK and ts > received + rules.max_future else _SOUND


@inner_kernel
def _is_routine(gate: Row, rules: Row, bars: Rows, ts: int, price: float, received: int) -> bool:
    """Whether the screens would pass this tick, and it would do no more than join the current bars."""
    if gate.holds_early or gate.holds_outlier or not gate.newest <= ts < gate.next_adjustment:
        return False
    for width in range(bars.size):
        previous = bars[width].previous
        if not holds(bars[width].current, ts) or (previous.ticks > 0 and previous.end + rules.grace <= ts):
            return False
    return is_near(gate, rules, price) and not leaps_ahead(gate, ts, received)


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
        coming = slots[min(i + _LOOK_AHEAD, slots.size - 1)]
        prefetch(intake.gates, coming, 0, _GATE_FRONT)
        for width in range(intake.widths.size):
            prefetch(intake.bars, coming, width, _BARS_FRONT)
        gate, bars = intake.gates[slots[i]], intake.bars[slots[i]]
        rules = intake.rules[gate.profile]
        fault = _fault(rules, ts[i], prices[i], received[i])
        if fault == _SOUND and _is_routine(gate, rules, bars, ts[i], prices[i], received[i]):
            for width in range(bars.size):
                add_tick(bars[width].current, ts[i], prices[i])
            gate.received = received[i]
            accept(gate, ts[i], prices[i])
        elif _is_full(intake):
            return i
        elif fault == _SOUND:
            intake.cursor.received = received[i]
            _screen_time(intake, slots[i], rules, ts[i], prices[i], origins[i])
        else:
            _reject(intake, slots[i], fault, ts[i], prices[i], origins[i])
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
            if gate.received != NO_CLOCK:  # or the symbol's time would stay ahead, and marks cut bars short
                gate.received = max(gate.received, gate.early.ts)
        for width in range(intake.widths.size):
            _close_until(intake, slots[i], width, times[i] - rules.grace)
    return slots.size
