"""One symbol's whole history out of the archive, for the desk. It takes no lock, so a run may be writing."""

from pathlib import Path

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bubblewatch.batch.nightly.archive.lineages import ORDER, bar_rows, first_versions, lineages_of
from bubblewatch.batch.nightly.archive.parquet import Dataset, files_of
from bubblewatch.batch.nightly.archive.tables import Table, brought_up_to_date
from bubblewatch.batch.replay.series import adjusted_series, closes_of
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.nightly import ArchivedHistory

_BAR_COLUMNS = [*ORDER, "start", "end", "ts", "close", "adjustment"]


def read_history(folder: Path, symbol: str, bar: str) -> ArchivedHistory | None:
    """None if the archive in `folder` has no such bars, or does not exist. Damaged files are passed over."""
    parts = _rows_of(folder, "bars", symbol, bar, _BAR_COLUMNS)
    if not parts:
        return None
    bars = pa.concat_tables(parts).sort_by([(name, "ascending") for name in ORDER])
    lineages = map(first_versions, lineages_of(bars))
    series = adjusted_series([closes_of(bar_rows(each), np.zeros(len(each), np.bool_)) for each in lineages])
    alerts = {
        row["id"]: msgspec.convert(row, Alert)
        for part in _rows_of(folder, "alerts", symbol, bar, None)
        for row in brought_up_to_date(Alert, part).to_pylist()
    }
    return ArchivedHistory(
        symbol,
        bar,
        series["ts"].tolist(),
        series["close"].tolist(),
        sorted(alerts.values(), key=lambda a: a.ts),
    )


def _rows_of(folder: Path, dataset: Dataset, symbol: str, bar: str, columns: list[str] | None) -> list[Table]:
    """If files are merged meanwhile, some rows come twice, and none is missed."""
    parts, seen = [], set[Path]()
    while waiting := [path for path in files_of(folder, dataset) if path not in seen]:
        seen.update(waiting)
        for path in waiting:
            try:
                with pq.ParquetFile(path) as file:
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
