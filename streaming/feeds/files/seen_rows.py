"""The rows of a followed file as they were last read, and how a new reading differs from them."""

import hashlib
import logging
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bubblewatch.schemas.atomic_files import replacing

log = logging.getLogger(__name__)

VERSION = 1
COLUMNS = ["symbol", "ts", "price", "size"]
EARLIER_ROW = -1
"""The index of a row that the file no longer has."""
_MOST_EARLIER_ROWS = 15_000
# Adjusted closes differ in their last digits from one download to the next.
_ROUNDING = 2e-5


@dataclass
class SeenRows:
    """By symbol, in time order. A file that is `open_ended` never ends its last line."""

    by_symbol: dict[str, pd.DataFrame] = field(default_factory=dict)
    open_ended: bool = False


class Difference(NamedTuple):
    """`rows` are a symbol's rows now, after those that have dropped off the file's start.

    The first `old` of them are no news. `changed_from` is the time of the first that is not as it was, and
    `factor` is how many times higher that price had been. If only the last differs, it is `revised`, and news.
    """

    rows: pd.DataFrame
    old: int
    changed_from: int | None = None
    factor: float = 1.0
    revised: bool = False


def compare(seen: pd.DataFrame, read: pd.DataFrame) -> Difference:
    """Both have rows, and `read` reaches at least as far."""
    ts, prices = read["ts"].to_numpy(), read["price"].to_numpy()
    dropped = int(np.searchsorted(seen["ts"].to_numpy(), ts[0]))
    seen_ts, seen_prices = seen["ts"].to_numpy()[dropped:], seen["price"].to_numpy()[dropped:]
    both = min(len(seen_ts), len(ts))
    same_time = seen_ts[:both] == ts[:both]
    differing = np.flatnonzero(~(same_time & is_same_price(seen_prices[:both], prices[:both])))
    first = int(differing[0]) if len(differing) else both
    revised = first == len(seen_ts) - 1 < both and bool(same_time[first])
    is_changed = first < len(seen_ts) and not revised
    factor = 1.0
    if is_changed:
        _, was, now = np.intersect1d(seen_ts, ts, return_indices=True)
        factor = basis_factor(seen_prices[was[:5]], prices[now[:5]])
    earlier = seen.iloc[max(dropped - _MOST_EARLIER_ROWS, 0) : dropped]
    if len(earlier):
        earlier = earlier.assign(price=earlier["price"] / factor).set_axis([EARLIER_ROW] * len(earlier))
        read = pd.concat([earlier, read])
    if not is_changed:
        return Difference(read, len(earlier) + first, revised=revised)
    old = len(earlier) + int(np.searchsorted(ts, seen_ts[-1], side="right"))
    return Difference(read, old, int(np.minimum(seen_ts[first], ts[min(first, len(ts) - 1)])), factor)


def is_same_price(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.asarray(np.isclose(one, other, rtol=_ROUNDING, atol=0))


def basis_factor(before: np.ndarray, after: np.ndarray) -> float:
    """How many times higher the same rows' prices were before, as after a split. 1 if that cannot be told."""
    is_known = len(before) > 0 and (before > 0).all() and (after > 0).all()
    return float(np.clip(np.median(before / after), 1e-6, 1e6)) if is_known else 1.0


def place_of(path: Path, folder: Path) -> Path:
    return folder / f"{hashlib.sha256(os.fsencode(path)).hexdigest()[:16]}.parquet"


def read_seen(place: Path) -> SeenRows | None:
    """None if there are none, or they cannot be read: the workers' last tick then tells what is new."""
    try:
        table = pq.read_table(place, columns=COLUMNS)
        notes = table.schema.metadata
        if int(notes[b"version"]) != VERSION:
            raise ValueError("a newer release wrote it")
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException) as error:
        log.warning("%s cannot be read (%s), so changes to old rows may go unnoticed once", place, error)
        return None
    return SeenRows(by_symbol(table.to_pandas()), notes.get(b"open_ended") == b"True")


def write_seen(place: Path, seen: SeenRows) -> None:
    if seen.by_symbol:
        table = pa.Table.from_pandas(pd.concat(seen.by_symbol.values()), preserve_index=False)
        notes = {"version": str(VERSION), "open_ended": str(seen.open_ended)}
        place.parent.mkdir(exist_ok=True)
        with replacing(place) as draft:
            pq.write_table(table.replace_schema_metadata(notes), draft)


def by_symbol(ticks: pd.DataFrame) -> dict[str, pd.DataFrame]:
    groups = ticks.reindex(columns=COLUMNS).groupby("symbol", sort=False, observed=True)
    return {str(symbol): rows for symbol, rows in groups}
