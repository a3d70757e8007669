"""Symbols that have gone without a tick for much longer than they usually do, counting only trading time."""

import numpy as np

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.numerics.rows import FLOAT, INT, Flags, Integers, Rows, row_type
from bubblewatch.engine.state.symbol_table import SymbolTable
from bubblewatch.streaming.feeds.markets.calendars import Calendar

_USUAL_PAUSES = 4
_FEWEST_TICKS = 10  # to tell a symbol's pace by
# Until then it may have one price a day, so it gets the trading time that this span holds on average.
_UNKNOWN_PACE = 4 * DAY
_HALF_LIFE = DAY
_PACE = row_type(
    accepted=INT,  # at the last look; 0: not looked at yet
    newest=INT,
    ticks=INT,  # from which the pace is known
    silence=INT,  # at the last look
    pause=FLOAT,  # the longest that a tick has ended, fading
    is_silent=INT,
)


class Silences:
    """For one partition. What it learns is not stored: a restart begins again from the open bars."""

    def __init__(self, shortest: int, now: int) -> None:
        self._shortest, self._watching_since = shortest, now
        self._paces: Rows = np.zeros(0, _PACE)

    def look(
        self, table: SymbolTable, calendar: Calendar, slots: Integers, excused: Flags, span: tuple[int, int]
    ) -> tuple[Integers, Integers]:
        """Those that are silent, and those that were and have ticked. `span` is from the last look to now.

        A symbol that is `excused`, as its source is down, does not become silent.
        """
        if (missing := len(table.names) - len(self._paces)) > 0:
            self._paces = np.concatenate([self._paces, np.zeros(missing, _PACE)])
        (before, now), paces = span, self._paces[slots]
        accepted, newest, received = (table.screens[it][slots] for it in ("accepted", "newest", "received"))
        is_new = (paces["accepted"] == 0) | (accepted < paces["accepted"])
        paces[is_new] = _first_paces(table, calendar, slots[is_new])
        has_ticked = accepted > paces["accepted"]
        resumed = slots[has_ticked & (paces["is_silent"] != 0)]

        # An outage is learnt only as far as the limit that it broke.
        ended = np.where(has_ticked, np.minimum(paces["silence"], self._limits(paces, calendar, now)), 0)
        ticks = accepted - paces["accepted"]
        # Many may come at once, as a file's rows do, and still lie far apart.
        spacing = calendar.open_between(paces["newest"], newest) / np.maximum(ticks, 1)
        ended = np.maximum(
            ended, np.where(ticks > 1, np.minimum(spacing, DAY) * ~paces["is_silent"].astype(bool), 0)
        )
        fading = 0.5 ** (calendar.open_between(np.array([before]), np.array([now]))[0] / _HALF_LIFE)
        paces["pause"] = np.maximum(paces["pause"] * np.where(paces["is_silent"], 1, fading), ended)
        paces["ticks"] += ticks
        paces["accepted"] = accepted
        paces["newest"] = newest

        # By the clock, and by the symbol's own time, in which a delayed feed's market opens later.
        since = np.maximum(received, self._watching_since)
        paces["silence"] = np.minimum(
            calendar.open_between(since, np.full(len(slots), now)),
            calendar.open_between(newest, newest + (now - received)),
        )
        is_overdue = (paces["silence"] > self._limits(paces, calendar, now)) & ~excused
        paces["is_silent"] = ~has_ticked & ((paces["is_silent"] != 0) | is_overdue)
        self._paces[slots] = paces
        return slots[paces["is_silent"] != 0], resumed

    def _limits(self, paces: Rows, calendar: Calendar, now: int) -> Integers:
        week = calendar.open_between(np.array([now - 28 * DAY]), np.array([now]))[0] // 4
        unknown = week * _UNKNOWN_PACE // (7 * DAY)
        usual = np.where(paces["ticks"] >= _FEWEST_TICKS, _USUAL_PAUSES * paces["pause"], unknown)
        return np.asarray(np.maximum(usual, self._shortest), np.int64)


def _first_paces(table: SymbolTable, calendar: Calendar, slots: Integers) -> Rows:
    """From each symbol's widest open bar. Of ten pauses at random, the longest is three times the mean."""
    bars, paces = table.bars["current"][slots, -1], np.zeros(len(slots), _PACE)
    paces["accepted"], paces["ticks"] = table.screens["accepted"][slots], bars["ticks"]
    paces["newest"] = table.screens["newest"][slots]
    length = calendar.open_between(bars["first_ts"], bars["ts"])
    paces["pause"] = np.where(bars["ticks"] > 1, 3 * length / np.maximum(bars["ticks"] - 1, 1), 0)
    return paces
