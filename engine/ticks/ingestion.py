"""Ticks in, closed bars and rejects out. A routine tick goes straight into its bars, any other to the screens."""

import math

from bubblewatch.engine.detectors.price_levels import MOST_LEVELS
from bubblewatch.engine.numerics.compilation import inner_kernel, lean_kernel
from bubblewatch.engine.numerics.periods import EARLIEST, LATEST
from bubblewatch.engine.numerics.prefetching import prefetch
from bubblewatch.engine.numerics.rows import Floats, Integers, Row, Rows
from bubblewatch.engine.ticks.bar_builder import close_until, end_session
from bubblewatch.engine.ticks.bars import OPEN_BARS, add_tick, holds
from bubblewatch.engine.ticks.buffers import FUTURE, INVALID_PRICE, INVALID_TIME, Intake, Tick, reject
from bubblewatch.engine.ticks.held_ticks import release_early, screen_time
from bubblewatch.engine.ticks.screening import (
    NO_CLOCK,
    SCREEN,
    accept,
    is_near,
    is_valid_price,
    leaps_ahead,
)
from bubblewatch.engine.ticks.signals import count_tick, is_in_band, judge_price, log_surge

_SOUND = -1
# One tick can release two held ones, and each of the three can close two bars of every width.
_MOST_CLOSED_A_WIDTH, _MOST_REJECTS = 6, 5
_MOST_SIGNALS = MOST_LEVELS + 8
_LARGEST_SIZE = 1e30
# A routine tick reads only the front of its symbol's rows, which are fetched this many ticks ahead.
_LOOK_AHEAD = 24
_SCREEN_FRONT = SCREEN.fields["day"][1] + SCREEN["day"].fields["start"][1]  # type: ignore[index]
_BARS_FRONT = OPEN_BARS.fields["previous"][1] + 8  # type: ignore[index]


@inner_kernel
def _is_full(intake: Intake) -> bool:
    return bool(
        intake.cursor.closed + _MOST_CLOSED_A_WIDTH * intake.widths.size > intake.closed.size
        or intake.cursor.rejects + _MOST_REJECTS > intake.rejects.size
        or intake.cursor.signals + _MOST_SIGNALS > intake.signals.size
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
def _is_routine(screen: Row, rules: Row, bars: Rows, ts: int, price: float, received: int) -> bool:
    """Whether the screens would pass this tick, and it would do no more than join the current bars."""
    if screen.holds_early or screen.holds_outlier or not screen.newest <= ts < screen.next_adjustment:
        return False
    if (
        screen.doubts_leap
        or ts >= screen.day.end
        or ts > screen.day.session_end
        or not is_in_band(screen, price)
    ):
        return False
    for width in range(bars.size):
        previous = bars[width].previous
        if not holds(bars[width].current, ts) or (previous.ticks > 0 and previous.end + rules.grace <= ts):
            return False
    return is_near(screen, rules, price) and not leaps_ahead(screen, ts, received)


@lean_kernel
def ingest(
    intake: Intake,
    first: int,
    slots: Integers,
    ts: Integers,
    prices: Floats,
    sizes: Floats,
    received: Integers,
    origins: Integers,
) -> int:
    """Take ticks from number `first` on until the output is full, and return where to go on."""
    for i in range(first, slots.size):
        coming = slots[min(i + _LOOK_AHEAD, slots.size - 1)]
        prefetch(intake.screens, coming, 0, _SCREEN_FRONT)
        for width in range(intake.widths.size):
            prefetch(intake.bars, coming, width, _BARS_FRONT)
        screen, bars = intake.screens[slots[i]], intake.bars[slots[i]]
        rules = intake.rules[screen.profile]
        fault = _fault(rules, ts[i], prices[i], received[i])
        tick = Tick(ts[i], prices[i], sizes[i] if 0.0 <= sizes[i] <= _LARGEST_SIZE else math.nan, origins[i])
        if fault == _SOUND and _is_routine(screen, rules, bars, ts[i], prices[i], received[i]):
            for width in range(bars.size):
                add_tick(bars[width].current, tick.ts, tick.price, tick.size)
            screen.received = received[i]
            surges = count_tick(screen, rules, tick)
            accept(screen, tick.ts, tick.price)
            if surges:
                intake.cursor.received = received[i]
                log_surge(intake, slots[i], rules)
                return i + 1  # the log always has room for one, and may have none for another
        elif _is_full(intake) or ((screen.holds_outlier or screen.holds_early) and intake.cursor.closed):
            return i  # a held tick is judged by the symbol's episodes, which must not depend on the batches
        elif fault == _SOUND:
            intake.cursor.received = received[i]
            screen_time(intake, slots[i], rules, tick)
        else:
            reject(intake, slots[i], fault, tick)
    return slots.size


@lean_kernel
def advance(intake: Intake, first: int, slots: Integers, times: Integers) -> int:
    """Tell each of `slots` that its time is now `times`, with no tick. Returns like `ingest`."""
    for i in range(first, slots.size):
        if _is_full(intake):
            return i
        screen = intake.screens[slots[i]]
        rules = intake.rules[screen.profile]
        if screen.holds_early and screen.early.ts <= times[i]:
            release_early(intake, slots[i], rules)
            if screen.received != NO_CLOCK:  # or the symbol's time would stay ahead, and marks cut bars short
                screen.received = max(screen.received, screen.early.ts)
        if screen.doubts_leap and screen.newest + screen.doubts_leap <= times[i]:  # as after a halt
            judge_price(intake, slots[i], rules)
        if screen.day.session_end <= times[i]:
            end_session(intake, slots[i], rules)
        for width in range(intake.widths.size):
            close_until(intake, slots[i], width, times[i] - rules.grace)
    return slots.size
