"""One symbol's whole history out of the archive, for the desk. It takes no lock, so a run may be writing."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bubblewatch.batch.nightly.archive.lineages import ORDER, bar_rows, first_versions, lineages_of
from bubblewatch.batch.nightly.archive.parquet import files_of
from bubblewatch.batch.nightly.archive.tables import Table
from bubblewatch.batch.replay.series import adjusted_series, closes_of
from bubblewatch.engine.suspected_splits import without_overruled
from bubblewatch.engine.volumes import adjusted_volumes
from bubblewatch.schemas.nightly import ArchivedHistory

_BAR_COLUMNS = [*ORDER, "start", "end", "ts", "close", "adjustment", "volume"]


def read_history(folder: Path, symbol: str, bar: str) -> ArchivedHistory | None:
    """None if the archive in `folder` has no such bars, or does not exist. Damaged files are passed over."""
    parts = _bars_of(folder, symbol, bar)
    if not parts:
        return None
    bars = pa.concat_tables(parts, promote_options="default").sort_by([(name, "ascending") for name in ORDER])
    lineages = [bar_rows(first_versions(each)) for each in lineages_of(bars)]
    for each in lineages:
        each["adjustment"] = without_overruled(each["close"], each["adjustment"])
    series = adjusted_series([closes_of(each, np.zeros(len(each), np.bool_)) for each in lineages])
    traded = np.concatenate(lineages[::-1])  # of two with one time, the newer lineage's is found first
    times, places = np.unique(traded["ts"], return_index=True)
    traded = traded[places[np.searchsorted(times, series["ts"])]]
    volumes = adjusted_volumes(traded["volume"], traded["close"], series["close"])
    return ArchivedHistory(symbol, bar, series["ts"].tolist(), series["close"].tolist(), volumes.tolist())


def _bars_of(folder: Path, symbol: str, bar: str) -> list[Table]:
    """If files are merged meanwhile, some rows come twice, and none is missed."""
    parts, seen = [], set[Path]()
    while waiting := [path for path in files_of(folder, "bars") if path not in seen]:
        seen.update(waiting)
        for path in waiting:
            try:
                with pq.ParquetFile(path) as file:
                    columns = [name for name in _BAR_COLUMNS if name in file.schema_arrow.names]
                    rows = file.read_row_groups(
                        _groups_with(file.metadata, symbol), columns, use_threads=False
                    )
            except (OSError, pa.ArrowException):
                continue
            parts.append(rows.filter(pc.and_(pc.equal(rows["symbol"], symbol), pc.equal(rows["bar"], bar))))
    return [part for part in parts if len(part)]


def _groups_with(metadata: pq.FileMetaData, symbol: str) -> list[int]:
    """A file is sorted by symbol, so the range that each group of rows states rules most of them out."""
    place = metadata.schema.names.index("symbol")
    ranges = [metadata.row_group(group).column(place).statistics for group in range(metadata.num_row_groups)]
    return [
        group
        for group, known in enumerate(ranges)
        if known is None or not known.has_min_max or known.min <= symbol <= known.max
    ]
