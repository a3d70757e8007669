"""Daily prices whose rows are not their trading days, which would make them look calmer than they are."""

import numpy as np
from numpy.typing import NDArray

from bubblewatch.batch.reading.cells.days import DAY
from bubblewatch.batch.reading.names import listing
from bubblewatch.batch.reading.prices.observations import Observations, Points

Times = NDArray[np.int64]  # in microseconds
_HOUR = DAY // 24
_FEWEST_WEEKS = 3
_SATURDAY = 5
_ROUNDING = 0.1  # of the usual step
_EARLIEST_EAST = 13 * _HOUR  # Sydney's midnight in summer; exchanges that trade on Sundays close before it
_LATEST_WEST = 4 * _HOUR


def _weekdays(times: Times) -> Times:
    return (times // DAY + 3) % 7


def _is_daily(times: Times) -> bool:
    gaps = np.diff(times[:500])
    return len(gaps) >= 5 * _FEWEST_WEEKS and bool(gaps.min() >= 22 * _HOUR and np.median(gaps) <= 25 * _HOUR)


def drop_closed_days(found: Observations) -> dict[str, int]:
    """Leave out the rows that only repeat a price over a weekend or a holiday. Returns how many, by series.

    A holiday is a day on which every series that is filled in over weekends stands still.
    """
    weekends = {name: days for name, it in found.tracks.items() if found.dated and (days := _filled_days(it))}
    if not weekends:
        return {}
    moved = {name: _has_moved(found.tracks[name], days) for name, days in weekends.items()}
    open_days = np.unique(np.concatenate([found.tracks[name].times[it] // DAY for name, it in moved.items()]))
    dropped, rows = {}, []
    for name, days in weekends.items():
        track = found.tracks[name]
        keep = moved[name] | (np.isin(track.times // DAY, open_days) & ~np.isin(_weekdays(track.times), days))
        found.tracks[name], dropped[name] = track.where(keep), int(np.sum(~keep))
        rows.append(track.rows[~keep])
    where = found.places.several(np.unique(np.concatenate(rows)))
    found.notes.append(
        f"left out the prices of {listing(list(weekends), 5)} that are only interpolated or repeated over "
        f"weekends and holidays, which would understate risk: {where}"
    )
    return dropped


def _is_on_line(track: Points) -> NDArray[np.bool_]:
    """Halfway between its neighbours, give or take rounding."""
    steps = np.diff(track.values)
    return np.pad(np.abs(np.diff(steps)) < _ROUNDING * np.median(np.abs(steps)), 1)


def _has_moved(track: Points, filled_days: list[int]) -> NDArray[np.bool_]:
    """A trading day may lie on the line by chance, so that tells only in a series that is interpolated."""
    changed = np.append(True, np.diff(track.values) != 0)
    is_interpolated = changed[np.isin(_weekdays(track.times), filled_days)].mean() > 0.5
    return np.asarray(changed & ~(_is_on_line(track) & is_interpolated))


def _filled_days(track: Points) -> list[int]:
    """The one or two days of the week on which the price is nearly always filled in, if it moves on the others."""
    if not _is_daily(track.times):
        return []
    weekdays = _weekdays(track.times[1:])
    still = (np.diff(track.values) == 0) | _is_on_line(track)[1:]
    rows, repeats = np.bincount(weekdays, minlength=7), np.bincount(weekdays, still, 7)
    filled = (rows >= _FEWEST_WEEKS) & (repeats >= 0.95 * rows)
    trades = np.count_nonzero(rows) > 5 and repeats[~filled].sum() < 0.6 * rows[~filled].sum()
    return np.flatnonzero(filled).tolist() if trades and filled.sum() <= 2 else []


def local_dates(times: Times) -> Times | None:
    """The dates of daily times that fall on a weekend in UTC only because their market lies far east or west."""
    if not _is_daily(times) or np.count_nonzero(_weekdays(times) >= _SATURDAY) < _FEWEST_WEEKS:
        return None
    clock = times % DAY
    late = (clock >= _EARLIEST_EAST) & ((clock % _HOUR == 0) | (clock >= 18 * _HOUR))
    for shift in (late * DAY, -DAY * ((clock > 0) & (clock <= _LATEST_WEST) | (clock == 0) & clock.any())):
        dates = times - clock + shift
        if np.all(_weekdays(dates) < _SATURDAY) and np.all(np.diff(dates) > 0):
            return np.asarray(dates)
    return None


def doubt_utc_days(found: Observations) -> None:
    if names := [
        name for name, it in found.tracks.items() if found.dated and local_dates(it.times) is not None
    ]:
        found.notes.append(
            f"the daily times of {listing(names, 5)} fall on another day in UTC than at their market: "
            "`risk` takes their local dates, and the monitor needs their `timezone` or `calendar` to do so"
        )
