"""Prices, returns or factors as one series a symbol."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bubblewatch.batch.reading.formats import load_grid
from bubblewatch.batch.reading.grid import Grid, Places, Rows
from bubblewatch.batch.reading.observations import Points, observe, require_some
from bubblewatch.batch.reading.options import DEFAULTS, ReadOptions
from bubblewatch.batch.reading.source import Source, naming, source_name, stem
from bubblewatch.batch.reading.times import utc_index
from bubblewatch.engine.errors import InputError


@dataclass(frozen=True)
class FileSeries:
    """Float series without missing values, each on a strictly ascending UTC index.

    If `dated` is false the file has no dates, and each index holds integer periods. `failures` gives the
    reason for each series that could not be read. `adjusted` names those known to be adjusted for splits.
    """

    name: str
    series: dict[str, "pd.Series[float]"]
    failures: dict[str, str]
    notes: list[str]
    dated: bool = True
    _rows: dict[str, Rows] = field(default_factory=dict, repr=False)
    _places: Places = field(default=Places(), repr=False)
    adjusted: frozenset[str] = frozenset()

    def place(self, symbol: str, when: Any) -> str:
        """Where the value of `symbol` at the index label `when` is in the file, as in `line 12`.

        For a label that the series lacks, such as a month's end after resampling, it is the value before.
        """
        position = int(self.series[symbol].index.searchsorted(when, side="right")) - 1
        return self._places(self._rows[symbol][max(position, 0)])


def read_series(source: Source, options: ReadOptions = DEFAULTS, *, returns: bool = False) -> FileSeries:
    """Read a wide, long or OHLC file. Raises `InputError` if no series at all can be read.

    With `returns`, a column called return is preferred to a price, and a zero is never taken as missing.
    """
    name = source_name(source)
    with naming(name):
        grid = load_grid(source, options)
        found = observe(grid, stem(name), returns=returns)
        tracks, failures = {}, dict(found.failures)
        for symbol, track in found.tracks.items():
            try:
                tracks[symbol] = _one_value_a_time(grid, track, dated=found.dated)
            except InputError as error:
                failures[symbol] = str(error)
        require_some(tracks, failures)
        _note_repeats(grid, found.tracks, tracks)
    series = {
        symbol: pd.Series(track.values, utc_index(track.times) if found.dated else track.times, name=symbol)
        for symbol, track in tracks.items()
    }
    rows = {symbol: track.rows for symbol, track in tracks.items()}
    notes = [f"{name}: {note}" for note in grid.notes]
    return FileSeries(name, series, failures, notes, found.dated, rows, grid.places, found.adjusted)


def _one_value_a_time(grid: Grid, track: Points, *, dated: bool) -> Points:
    repeats = np.diff(track.times) == 0
    conflicts = np.flatnonzero(repeats & (np.diff(track.values) != 0))
    if len(conflicts) and grid.options.duplicates is None:
        at, flag = conflicts[0], grid.options.flag
        when = np.datetime_as_string(np.datetime64(int(track.times[at]), "us"), unit="auto")
        first, second = sorted(track.rows[at : at + 2])
        raise InputError(
            f"duplicate dates: {when if dated else track.times[at]} has different values on "
            f"{grid.places(first)} and {grid.places(second)}; keep one with {flag('duplicates')} first or "
            f"{flag('duplicates')} last, or give {flag('symbol-column')} if these are different series"
        )
    return track.where(
        ~(np.append(repeats, False) if grid.options.duplicates == "last" else np.append(False, repeats))
    )


def _note_repeats(grid: Grid, before: dict[str, Points], after: dict[str, Points]) -> None:
    dropped = [np.setdiff1d(before[name].rows, t.rows) for name, t in after.items() if t is not before[name]]
    if dropped:
        why = "duplicate dates" if grid.options.duplicates else "duplicates of a date and its value"
        grid.note(f"left out as {why}: {grid.places.several(np.unique(np.concatenate(dropped)))}")
