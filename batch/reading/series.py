"""Prices, returns or factors as one series a symbol."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bubblewatch.batch.presentation import Result, Summary
from bubblewatch.batch.reading.cells.grid import Places, Rows
from bubblewatch.batch.reading.formats.source import Source, naming, source_name
from bubblewatch.batch.reading.options import DEFAULTS, ReadOptions
from bubblewatch.batch.reading.prices.gathering import gather
from bubblewatch.batch.reading.prices.jumps import screen_prices
from bubblewatch.batch.reading.prices.observations import Observations, Points, doubt_returns, require_some
from bubblewatch.batch.reading.summaries import summarise_series
from bubblewatch.batch.reading.times.column import utc_index
from bubblewatch.engine.errors import InputError


@dataclass(frozen=True)
class FileSeries(Result):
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

    def to_frame(self) -> pd.DataFrame:
        """One column per series, with NaN where it has no value."""
        return pd.DataFrame(self.series)

    def summary(self) -> Summary:
        failures = [f"{symbol} was not read: {reason}" for symbol, reason in self.failures.items()]
        return summarise_series(self.name, self.series, [*self.notes, *failures])

    def place(self, symbol: str, when: Any) -> str:
        """Where the value of `symbol` at the index label `when` is in the file, as in `line 12`.

        For a label that the series lacks, such as a month's end after resampling, it is the value before.
        """
        position = int(self.series[symbol].index.searchsorted(when, side="right")) - 1
        return self._places(self._rows[symbol][max(position, 0)])


def read_series(source: Source, options: ReadOptions = DEFAULTS, *, returns: bool = False) -> FileSeries:
    """Read a wide, long or OHLC file, or a folder of them. Raises `InputError` if no series can be read.

    Args:
        source: A path, or a binary stream.
        options: What the reader is not to work out by itself.
        returns: Prefer a column called return to a price, never take a zero as missing, and screen nothing
            for splits.

    >>> import io
    >>> from bubblewatch.batch import read_series
    >>> file = read_series(io.BytesIO(b"Date;Gold\\n04.01.2021;1.943,20\\n05.01.2021;1.940,35\\n"))
    >>> file.series["Gold"].tolist()
    [1943.2, 1940.35]
    """
    name = source_name(source)
    with naming(name):
        found = gather(source, options, returns=returns)
        tracks = {}
        for symbol, track in found.tracks.items():
            try:
                tracks[symbol] = _one_value_a_time(found, track)
            except InputError as error:
                found.failures[symbol] = str(error)
        require_some(tracks, found.failures)
    _note_repeats(found, tracks)
    found.tracks = tracks
    if not returns:
        doubt_returns(found, refuse=False)
        screen_prices(found)
    series = {
        symbol: pd.Series(track.values, utc_index(track.times) if found.dated else track.times, name=symbol)
        for symbol, track in tracks.items()
    }
    rows = {symbol: track.rows for symbol, track in tracks.items()}
    notes = [f"{name}: {note}" for note in found.notes]
    return FileSeries(
        name, series, found.failures, notes, found.dated, rows, found.places, frozenset(found.adjusted)
    )


def _one_value_a_time(found: Observations, track: Points) -> Points:
    repeats = np.diff(track.times) == 0
    conflicts = np.flatnonzero(repeats & (np.diff(track.values) != 0))
    if len(conflicts) and found.options.duplicates is None:
        at, flag = conflicts[0], found.options.flag
        when = np.datetime_as_string(np.datetime64(int(track.times[at]), "us"), unit="auto")
        first, second = sorted(track.rows[at : at + 2])
        raise InputError(
            f"duplicate dates: {when if found.dated else track.times[at]} has different values on "
            f"{found.places(first)} and {found.places(second)}; give {flag('symbol-column')} if these are "
            f"different series, or else keep one with {flag('duplicates')} first or {flag('duplicates')} last"
        )
    return track.where(
        ~(np.append(repeats, False) if found.options.duplicates == "last" else np.append(False, repeats))
    )


def _note_repeats(found: Observations, after: dict[str, Points]) -> None:
    before = found.tracks
    dropped = [np.setdiff1d(before[name].rows, t.rows) for name, t in after.items() if t is not before[name]]
    if dropped:
        why = "duplicate dates" if found.options.duplicates else "duplicates of a date and its value"
        found.notes.append(f"left out as {why}: {found.places.several(np.unique(np.concatenate(dropped)))}")
