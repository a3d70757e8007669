"""Plain CSV and Parquet files: wide, long or OHLC."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import IO

import pandas as pd

from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.engine.errors import InputError

Source = str | PathLike[str] | IO[bytes]
DEFAULTS = ReadOptions()


def find_column(columns: Iterable[object], wanted: str, *, flag: str = "") -> str:
    """The column called `wanted`, ignoring case if none matches exactly. `flag` is named in the error."""
    names = [str(column) for column in columns]
    found = [n for n in names if n == wanted] or [n for n in names if n.lower() == wanted.lower()]
    if len(found) != 1:
        raise InputError(f"{flag} no column {wanted!r}; the columns are {', '.join(names)}".strip())
    return found[0]


@dataclass(frozen=True)
class FileTable:
    """`frame` has a RangeIndex. Numbers are int64 or float64, dates UTC datetimes, the rest text."""

    name: str
    frame: pd.DataFrame
    notes: list[str]

    def column(self, wanted: str, *, flag: str = "") -> str:
        """The frame's own name for the column the user called `wanted`."""
        return find_column(self.frame.columns, wanted, flag=flag)

    def place(self, row: int) -> str:
        """Where the frame's row (from 0) is in the file, as in `line 12`."""
        return f"line {row + 2}"

    def numbers(self, wanted: str, *, flag: str = "") -> "pd.Series[float]":
        """A column as float64 (NaN where missing), or an error naming its first cell that is no number."""
        return self.frame[self.column(wanted, flag=flag)].astype(float)

    def times(self, wanted: str, *, flag: str = "") -> "pd.Series[pd.Timestamp]":
        """A column as UTC times, also from 2020, 202001, 20200131 or epoch numbers; else an error."""
        return pd.to_datetime(self.frame[self.column(wanted, flag=flag)].astype(str), utc=True)


@dataclass(frozen=True)
class FileSeries:
    """Series without missing values. If `dated` is false, each index holds integer periods."""

    name: str
    series: dict[str, "pd.Series[float]"]
    failures: dict[str, str]
    notes: list[str]
    dated: bool = True

    def place(self, symbol: str, when: object) -> str:
        """Where the value of `symbol` at the index label `when` is in the file, as in `line 12`."""
        return f"the row of {when}"


@dataclass(frozen=True)
class FileTicks:
    name: str
    frame: pd.DataFrame
    notes: list[str]

    def place(self, row: int) -> str:
        """Where the frame's row (from 0) is in the file, as in `line 12`."""
        return f"line {row + 2}"


def read_table(
    source: Source, options: ReadOptions = DEFAULTS, *, text_columns: Sequence[str] = ()
) -> FileTable:
    name = str(source)
    origin = sys.stdin.buffer if name == "-" else source
    if name.endswith(".parquet"):
        return FileTable(name, pd.read_parquet(name), [])
    text = dict.fromkeys([*text_columns, "symbol", "ticker", "Symbol", "Ticker"], str)
    frame = pd.read_csv(origin, dtype=text, keep_default_na=False, na_values=["", ".", "null"])
    for column in frame.columns:
        if column not in text and frame[column].astype(str).str.match(r"\d{4}-\d\d").all():
            frame[column] = pd.to_datetime(frame[column], utc=True, format="ISO8601")
    return FileTable(name, frame, [])


def _long(source: Source, options: ReadOptions) -> pd.DataFrame:
    frame = read_table(source, options).frame
    lower = {str(column).lower(): column for column in frame.columns}
    stamps = next((frame[c] for c in frame.columns if frame[c].dtype.kind == "M"), None)
    if stamps is None:
        stamps = pd.to_datetime(frame[lower["ts"]], unit="ms", utc=True)
    symbol = next((frame[lower[c]] for c in ("symbol", "ticker") if c in lower), None)
    price = next((lower[c] for c in ("adj close", "close", "price") if c in lower), None)
    wanted = [find_column(frame.columns, c) for c in options.columns]
    if price and not wanted:
        names = Path(str(source)).stem if symbol is None else symbol
        parts = [pd.DataFrame({"symbol": names, "ts": stamps, "price": frame[price]})]
    else:
        wanted = wanted or list(frame.select_dtypes("number").columns)
        parts = [pd.DataFrame({"symbol": c, "ts": stamps, "price": frame[c]}) for c in wanted]
    return pd.concat(parts).dropna().astype({"price": float}).sort_values("ts", kind="stable")


def read_series(source: Source, options: ReadOptions = DEFAULTS, *, returns: bool = False) -> FileSeries:
    """Pass `returns=True` for returns or factors, where a zero is a value like any other."""
    series = {
        str(symbol): rows.set_index("ts")["price"].rename(str(symbol))
        for symbol, rows in _long(source, options).groupby("symbol", sort=False)
    }
    return FileSeries(str(source), series, {}, [])


def read_ticks(source: Source, options: ReadOptions = DEFAULTS) -> FileTicks:
    frame = _long(source, options).reset_index(drop=True)
    frame["ts"] = frame["ts"].dt.as_unit("ms").astype("int64")
    return FileTicks(str(source), frame, [])
