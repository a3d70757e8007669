"""The `[hours]` tables: ticks outside them are left out. A calendar, by contrast, leaves out none."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import TYPE_CHECKING, get_args

import numpy as np

from bubblewatch.engine.numerics.periods import DAY, SECOND, find_zone
from bubblewatch.schemas.sections.sources import TradingHours, Weekday

if TYPE_CHECKING:
    import pandas as pd

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_QUARTER_HOUR = 900 * SECOND  # clocks change on one
_LATEST = 253_000_000_000_000
_DAILY = DAY - 3600 * SECOND


class Hours:
    """By the first pattern that matches a symbol. One that matches none trades round the clock."""

    def __init__(self, by_pattern: Mapping[str, TradingHours]) -> None:
        self._by_pattern = by_pattern
        self._of = lru_cache(maxsize=100_000)(self._look_up)
        for hours in by_pattern.values():
            find_zone(hours.timezone)

    def is_open(self, symbol: str, ts: int) -> bool:
        """Both ends count: an auction's print may bear the very time of the close."""
        hours = self._of(symbol)
        return hours is None or _within(hours, ts)

    def keep(self, ticks: "pd.DataFrame") -> "pd.DataFrame":
        """The rows within hours. Daily closes, which bear a date and no time of day, are all kept."""
        if not self._by_pattern:
            return ticks
        kept, times = np.ones(len(ticks), bool), ticks["ts"].to_numpy()
        for symbol, rows in ticks.groupby("symbol", sort=False, observed=True).indices.items():
            ts, hours = times[rows], self._of(str(symbol))
            is_daily = (np.diff(ts) >= _DAILY).all() if len(ts) > 1 else ts[0] % DAY == 0
            if hours is not None and not is_daily:
                kept[rows] = [_within(hours, moment) for moment in ts.tolist()]
        return ticks[kept]

    def _look_up(self, symbol: str) -> TradingHours | None:
        return next((it for pattern, it in self._by_pattern.items() if fnmatchcase(symbol, pattern)), None)


def _within(hours: TradingHours, ts: int) -> bool:
    opens, length, days = _session(hours)
    day, since_open = divmod(ts + _offset(hours.timezone, ts // _QUARTER_HOUR) - opens, DAY)
    return since_open <= length and (day + 3) % 7 in days  # 1970 began on a Thursday


@lru_cache(maxsize=1024)
def _session(hours: TradingHours) -> tuple[int, int, set[int]]:
    opens, closes = (
        sum(int(part) * unit for part, unit in zip(time.split(":"), (3600, 60, 1), strict=False)) * SECOND
        for time in (hours.open, hours.close)
    )
    return opens, (closes - opens) % DAY or DAY, set(map(get_args(Weekday).index, hours.days))


@lru_cache(maxsize=4096)
def _offset(zone: str, quarter: int) -> int:
    moment = _EPOCH + timedelta(milliseconds=min(max(quarter * _QUARTER_HOUR, 0), _LATEST))
    return (moment.astimezone(find_zone(zone)).utcoffset() or timedelta()) // timedelta(milliseconds=1)
