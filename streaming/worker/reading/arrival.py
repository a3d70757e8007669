"""When records arrived, on a topic that keeps their producers' stamps (`CreateTime`) and not the broker's.

The engine tells a tick from the future by its time of arrival, so one wrong clock must not set that time.
"""

import numpy as np

from bubblewatch.engine.numerics.compilation import lean_kernel
from bubblewatch.engine.numerics.periods import SECOND
from bubblewatch.engine.numerics.rows import Integers
from bubblewatch.engine.ticks.screening import CLOCK_SKEW

_LEAP = 60 * SECOND
_WITNESSES = 30


@lean_kernel
def _goes_on_as_before(stamps: Integers, first: int, clock: int, leap: int) -> bool:
    """Whether the records from `first` on take up the time where it stood before the leap."""
    following = stamps[first : first + _WITNESSES]
    agreeing = 0
    for stamp in following:
        agreeing += clock - CLOCK_SKEW <= stamp < leap - _LEAP
    return bool(following.size > 0 and following[0] <= clock + _LEAP and 3 * agreeing >= 2 * following.size)


@lean_kernel
def _settle(stamps: Integers, clock: int, now: int, times: Integers) -> None:
    run_end, is_doubted = 0, False
    for i in range(stamps.size):
        leaps = stamps[i] > clock + _LEAP
        if leaps and i >= run_end:
            run_end = i + 1
            while run_end < stamps.size and stamps[run_end] >= stamps[i] - _LEAP:
                run_end += 1
            is_doubted = _goes_on_as_before(stamps, run_end, clock, stamps[i])
        if not (leaps and is_doubted):
            clock = max(clock, min(stamps[i], now))
        times[i] = clock


def arrival_times(stamps: Integers, earliest: int, now: int) -> Integers:
    """Times that never run backwards, and lie between `earliest` and `now` as the true ones do.

    In a backlog a stamp that ran ahead may be in the past by now. It gives itself away by leaping over a
    minute ahead of the records both before and after it.
    """
    times = np.empty(len(stamps), np.int64)
    _settle(np.ascontiguousarray(stamps), min(earliest, now), now, times)
    return times
