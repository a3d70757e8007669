"""The records that close daily bars after the bell. Alerts depend on these, and never on a calendar itself."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from bubblewatch.engine.numerics.periods import FOREVER
from bubblewatch.engine.numerics.rows import Integers
from bubblewatch.engine.pipeline import Pipeline
from bubblewatch.schemas.ticks import SessionClose
from bubblewatch.streaming.feeds.markets.calendars import Calendar
from bubblewatch.streaming.feeds.markets.day_ends import AHEAD, trading_day

_QUARTER_HOUR = 900_000  # every midnight is on one


class SessionCloses:
    """For one partition."""

    def __init__(self) -> None:
        self._written: dict[str, int] = {}

    def due(
        self, pipeline: Pipeline, calendar: Calendar, slots: Integers, now: int, clock: int
    ) -> Iterator[SessionClose]:
        """For the day of each symbol's last tick, once. `clock` is the time that a clock mark would bear.

        It goes ahead if it can, so that no later tick joins the bar. One that comes after its time closes the
        bar at once, so it waits for the symbol's own time: an old day may still be on its way.
        """
        screens = pipeline.table.screens
        day, newest = screens["day"], screens["newest"]
        slots = slots[(day["session_end"][slots] == FOREVER) & (day["shut_until"][slots] <= newest[slots])]
        zones = [profile.timezone for profile in pipeline.settings.profiles]
        keys = newest[slots] // _QUARTER_HOUR * len(zones) + screens["profile"][slots]
        distinct, places = np.unique(keys, return_inverse=True)
        pairs = (divmod(key, len(zones)) for key in distinct.tolist())
        closes = np.array([_closes(calendar, zones[it], quarter) for quarter, it in pairs], np.int64)[places]
        own_times = newest[slots] + (clock - screens["received"][slots])
        chosen = (closes < FOREVER) & ((closes > now + AHEAD) | (closes <= own_times))
        for slot, ts in zip(slots[chosen].tolist(), closes[chosen].tolist(), strict=True):
            if self._written.get(symbol := pipeline.table.names[slot]) != ts:
                self._written[symbol] = ts
                yield SessionClose(symbol, ts)


@lru_cache(maxsize=10_000)
def _closes(calendar: Calendar, zone: str, quarter: int) -> int:
    return trading_day(calendar, zone, quarter * _QUARTER_HOUR).closes or FOREVER
