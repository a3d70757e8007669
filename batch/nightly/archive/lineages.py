"""A symbol's archived bars by lineage, which is one unbroken run of a monitor."""

from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bubblewatch.batch.nightly.archive.tables import Column, Table
from bubblewatch.engine.numerics.periods import NEVER
from bubblewatch.engine.numerics.rows import Flags, Integers, Rows
from bubblewatch.engine.ticks.buffers import CLOSED

ORDER = ("symbol", "bar", "lineage", "index", "batch", "offset")


def lineages_of(bars: Table | None) -> list[Table]:
    """In the order in which they reached the archive. `bars` are of one symbol and width, sorted by `ORDER`."""
    if bars is None:
        return []
    edges = [0, *(np.flatnonzero(np.diff(bars["lineage"].to_numpy())) + 1).tolist(), len(bars)]
    lineages = [bars[first:stop] for first, stop in pairwise(edges)]
    return sorted(lineages, key=lambda each: (each["batch"][0].as_py(), each["offset"][0].as_py()))


def first_versions(lineage: Table) -> Table:
    """One bar an index: the first to have been archived."""
    repeated = np.diff(lineage["index"].to_numpy(), prepend=NEVER) == 0
    return lineage.filter(~repeated) if repeated.any() else lineage


def are_early(bars: Table) -> Flags:
    """Whether each was made by release 0.1, which had no tail risk and no large moves."""
    return np.asarray(pc.struct_field(bars["risk"], "var_level").is_null())


def milliseconds(column: Column) -> Integers:
    return np.asarray(column.cast(pa.int64()).to_numpy() // 1000)


def bar_rows(bars: Table) -> Rows:
    """The engine's `BAR` rows. A field that is null or has no column is zero, but a volume is NaN."""
    rows = np.zeros(len(bars), CLOSED["bar"])
    rows["volume"] = np.nan
    for name in set(rows.dtype.names or ()) & set(bars.column_names):
        column = bars[name]
        timed = pa.types.is_timestamp(column.type)
        unknown = np.nan if name == "volume" else 0
        rows[name] = milliseconds(column) if timed else column.fill_null(pa.scalar(unknown).cast(column.type))
    return rows
