"""Prices as one stream of ticks."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bubblewatch.batch.presentation import Result, Summary
from bubblewatch.batch.reading.cells.days import DAY
from bubblewatch.batch.reading.cells.grid import Places, Rows
from bubblewatch.batch.reading.formats.source import Source, naming, source_name
from bubblewatch.batch.reading.names import quote
from bubblewatch.batch.reading.options import DEFAULTS, NO_COLUMN, ReadOptions
from bubblewatch.batch.reading.prices.daily_rows import doubt_utc_days, drop_closed_days
from bubblewatch.batch.reading.prices.gathering import gather
from bubblewatch.batch.reading.prices.jumps import Jump, screen_prices
from bubblewatch.batch.reading.prices.observations import (
    Observations,
    doubt_returns,
    joined_volumes,
    require_some,
)
from bubblewatch.batch.reading.summaries import summarise_series
from bubblewatch.engine.errors import InputError


class Screened(NamedTuple):
    """By series: its jumps by epoch milliseconds, and the number of its repeated prices that were left out."""

    jumps: dict[str, dict[int, Jump]]
    is_repaired: bool
    repeats: dict[str, int]


@dataclass(frozen=True)
class FileTicks(Result):
    """`frame` has `symbol` (text), `ts` (int64 epoch milliseconds) and `price` (finite float64).

    If the file has volumes or sizes, it also has `size` (float64, NaN where unknown).
    Rows are in time order, and equal times are all kept. A price may be zero or negative. The series in
    `failures` could not be read, which `notes` also says. Those in `adjusted` are known to be adjusted
    for splits, and should not be screened for them.
    """

    name: str
    frame: pd.DataFrame
    notes: list[str]
    failures: dict[str, str]
    _rows: Rows = field(repr=False)
    _places: Places = field(repr=False)
    adjusted: frozenset[str] = frozenset()
    _screened: Screened = field(default=Screened({}, False, {}), repr=False)

    def to_frame(self) -> pd.DataFrame:
        """`frame`, with `ts` as UTC times."""
        return self.frame.assign(ts=pd.to_datetime(self.frame["ts"], unit="ms", utc=True))

    def summary(self) -> Summary:
        prices = self.to_frame().set_index("ts").groupby("symbol", observed=True)["price"]
        return summarise_series(self.name, {str(symbol): it for symbol, it in prices}, self.notes)

    def place(self, row: int) -> str:
        """Where the frame's `row` (from 0) is in the file, as in `line 12`."""
        return self._places(self._rows[row])


def screened(ticks: FileTicks) -> Screened:
    return ticks._screened


def read_ticks(source: Source, options: ReadOptions = DEFAULTS, *, levels: bool = True) -> FileTicks:
    """Read a wide, long or OHLC file, or a folder of them.

    Without dates it needs consent to take period n as second n of 1970.

    Args:
        source: A path, or a binary stream.
        options: What the reader is not to work out by itself.
        levels: If false, the values must be prices: a series that is evidently returns is then a failure, and
            not only warned of.

    >>> import io
    >>> from bubblewatch.batch import read_ticks
    >>> read_ticks(io.BytesIO(b"time,symbol,price\\n2021-01-04T14:30Z,ACME,150.1\\n")).frame
      symbol             ts  price
    0   ACME  1609770600000  150.1
    """
    name = source_name(source)
    with naming(name):
        found = gather(source, options, returns=False)
        doubt_returns(found, refuse=not levels)
        require_some(found.tracks, found.failures)
        if not found.dated and options.date_column != NO_COLUMN and options.date_format != "period":
            flag = options.flag
            raise InputError(
                f"ticks need times, and no column has dates; give {flag('date-column')} and "
                f"{flag('date-format')} (such as epoch-ms or period), or {flag('date-column')} none to put "
                "the rows one second apart"
            )
    _doubt_repeated_dates(found)
    repeats = drop_closed_days(found)
    doubt_utc_days(found)
    jumps = screen_prices(found)
    found.notes += [f"left out {quote(symbol)}: {reason}" for symbol, reason in found.failures.items()]
    tracks = found.tracks.values()
    times = np.concatenate([track.times for track in tracks])
    order = np.argsort(times, kind="stable")
    codes = np.repeat(np.arange(len(tracks), dtype=np.int32), [len(track.times) for track in tracks])
    columns = {
        "symbol": pa.array(list(found.tracks), pa.string()).take(codes[order]).to_pandas(),
        "ts": times[order] // 1000 if found.dated else times[order] * 1000,
        "price": np.concatenate([track.values for track in tracks])[order],
    }
    if (volumes := joined_volumes(tracks)) is not None:
        columns["size"] = volumes[order]
    rows = np.concatenate([track.rows for track in tracks])[order]
    notes = [f"{name}: {note}" for note in found.notes]
    frame = pd.DataFrame(columns, copy=False)
    jumps = {
        symbol: {at // 1000 if found.dated else at * 1000: jump for at, jump in own.items()}
        for symbol, own in jumps.items()
    }
    findings = Screened(jumps, options.repair, repeats)
    return FileTicks(
        name, frame, notes, found.failures, rows, found.places, frozenset(found.adjusted), findings
    )


def _doubt_repeated_dates(found: Observations) -> None:
    """Ticks may share a time, but several prices for one plain date are likely of several series."""
    for name, track in found.tracks.items() if found.dated else ():
        times = track.times[:500]
        repeats = np.flatnonzero((times[1:] == times[:-1]) & (np.diff(track.values[:500]) != 0))
        if len(repeats) > len(times) / 10 and not np.any(times % DAY):
            found.notes.append(
                f"warning: {quote(name)} has several prices for one date, as on "
                f"{found.places.several(np.sort(track.rows[repeats[0] :][:2]))}; if they are of different "
                f"series, give {found.options.flag('symbol-column')}"
            )
            return
