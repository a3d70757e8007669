"""From times as written to UTC, without moving a daily price to another day."""

import numpy as np
import pandas as pd

from bubblewatch.batch.reading.cells.days import DAY
from bubblewatch.batch.reading.cells.grid import Grid
from bubblewatch.batch.reading.times.spelled import NO_TIME, USUAL_CLOCK, Parsed, Stamps
from bubblewatch.engine.errors import InputError

_SAMPLE = 200


def in_utc(grid: Grid, parsed: Parsed) -> Stamps:
    """Plain dates stay at midnight UTC in any zone, so that they keep their day."""
    stamps, zone = parsed.stamps, grid.options.timezone
    if np.any(parsed.zoned) and (days := _local_days(grid, parsed)) is not None:
        grid.note("took each time for its local date, since the time of day does not vary")
        return days
    local = ~np.isnat(stamps) & ~np.asarray(parsed.zoned)
    if not np.any((stamps.view(np.int64) % DAY != 0) & local):
        return stamps
    if zone is None:
        grid.note(f"took times without a zone as UTC ({grid.options.flag('timezone')} names another)")
        return stamps
    index = pd.DatetimeIndex(np.where(local, stamps, NO_TIME))
    placed = index.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if len(unplaced := np.flatnonzero(local & placed.isna())):
        step = -1 if index[local][0] > index[local][-1] else 1
        try:  # the hour that autumn repeats can be told by the order of the rows
            placed = index[::step].tz_localize(zone, ambiguous="infer")[::step]
        except Exception:  # ValueError, or before pandas 3 one of pytz's own
            raise InputError(
                f"{index[unplaced[0]]} on {grid.places(unplaced[0])} is skipped or repeated by a change of "
                f"clocks in {zone}; if the file's clock never changes, give a fixed zone such as Etc/GMT+5"
            ) from None
    return np.where(local, placed.tz_convert(None).to_numpy("datetime64[us]"), stamps)


def wall_clock(stamps: Stamps, zone: str) -> Stamps:
    index = pd.DatetimeIndex(stamps).tz_localize("UTC").tz_convert(zone)
    return np.asarray(index.tz_localize(None), "datetime64[us]")


def _sample(stamps: Stamps) -> Stamps:
    """Not evenly spaced, which could meet the same hour of each day."""
    few = stamps if len(stamps) <= _SAMPLE else np.random.default_rng(0).choice(stamps, _SAMPLE)
    return few[~np.isnat(few)]


def _usual_clock(stamps: Stamps) -> int | None:
    """The time of day that nearly all of `stamps` have, in microseconds."""
    clocks, counts = np.unique(stamps.view(np.int64) % DAY, return_counts=True)
    return int(clocks[counts.argmax()]) if len(stamps) and counts.max() >= USUAL_CLOCK * len(stamps) else None


def _local_days(grid: Grid, parsed: Parsed) -> Stamps | None:
    """The dates of daily data stamped at local midnight, or at a fixed hour that is another day in UTC."""
    stamps, zone = parsed.stamps, grid.options.timezone
    few = _sample(stamps)
    if not np.any(few.view(np.int64) % DAY):
        return None
    if parsed.wall is not None and (days := _days_by_clock(stamps, parsed.wall)) is not None:
        return days
    if zone is None:
        _note_eastern_midnights(grid, few)
    elif _usual_clock(wall_clock(few, zone)) is not None:
        return _days_by_clock(stamps, wall_clock(stamps, zone))
    return None


def _days_by_clock(stamps: Stamps, wall: Stamps) -> Stamps | None:
    present = ~np.isnat(stamps)
    if (clock := _usual_clock(_sample(wall))) is None:
        return None
    days = wall.astype("datetime64[D]").astype("datetime64[us]")
    moved = present & (days != stamps.astype("datetime64[D]"))
    if clock and len(np.unique(days[moved])) < 3:
        return None
    # Where summer time skips midnight, or the last row is today's, a day has another time. Several are ticks.
    odd = present & (wall.view(np.int64) % DAY != clock)
    if len(np.unique(days[odd])) < len(np.unique(wall[odd])):
        return None if clock else np.where(odd, stamps, days)
    return days


def _note_eastern_midnights(grid: Grid, few: Stamps) -> None:
    """Once turned into UTC, Tokyo's Monday is 15:00 on Sunday, and its first of a month the last before."""
    index = pd.DatetimeIndex(np.unique(few))
    if len(index) < 10 or len(set(index.time)) > 2 or index.hour.min() < 10:
        return
    weekdays = set(index.day_of_week)
    if (6 in weekdays and not {4, 5} & weekdays) or index.is_month_end.all():
        grid.note(
            f"the times, such as {index[0]} UTC, look like midnights east of Greenwich, which would put each "
            f"value a day early; {grid.options.flag('timezone')} with the market's zone gives its own dates"
        )
