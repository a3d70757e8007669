"""The archive by symbol instead of by date, read once and in bounded memory."""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
import pyarrow as pa

from bubblewatch.batch.nightly.archive.lineages import ORDER
from bubblewatch.batch.nightly.archive.parquet import DATASETS, Archive, Dataset, read_file
from bubblewatch.batch.nightly.archive.tables import Table
from bubblewatch.batch.nightly.findings import Finding
from bubblewatch.schemas.alerts import Alert

ROWS_A_GROUP = 250_000
_MOST_GROUPS = 200  # each is an open file


@dataclass(frozen=True)
class Recorded:
    """All that the archive holds of a symbol at one width: bars by lineage and index, alerts by batch."""

    symbol: str
    bar: str
    bars: Table | None
    alerts: list[tuple[int, Alert]]


class Regrouped:
    """Deals the archive's rows into files in `scratch`, so that each holds all of some symbols."""

    def __init__(self, archive: Archive, scratch: Path) -> None:
        self.findings: list[Finding] = []
        self._archive, self._scratch = archive, scratch
        self._groups = min(_MOST_GROUPS, math.ceil(archive.manifest.rows["bars"] / ROWS_A_GROUP) or 1)
        for dataset in DATASETS:
            self._deal(dataset)

    def __iter__(self) -> Iterator[Recorded]:
        for group in range(self._groups):
            alerts = defaultdict(list)
            if (table := self._load("alerts", group)) is not None:
                for row in table.sort_by([("batch", "ascending"), ("offset", "ascending")]).to_pylist():
                    alerts[row["symbol"], row["bar"]].append((row["batch"], msgspec.convert(row, Alert)))
            if (table := self._load("bars", group)) is not None:
                table = table.sort_by([(name, "ascending") for name in ORDER]).combine_chunks()
                sizes = table.group_by(["symbol", "bar"], use_threads=False).aggregate([([], "count_all")])
                first = 0
                for row in sizes.sort_by([("symbol", "ascending"), ("bar", "ascending")]).to_pylist():
                    symbol, bar, size = row["symbol"], row["bar"], row["count_all"]
                    yield Recorded(symbol, bar, table.slice(first, size), alerts.pop((symbol, bar), []))
                    first += size
            yield from (Recorded(symbol, bar, None, found) for (symbol, bar), found in alerts.items())

    def _path(self, dataset: Dataset, group: int) -> Path:
        return self._scratch / f"{dataset}-{group}.arrows"

    def _load(self, dataset: Dataset, group: int) -> Table | None:
        path = self._path(dataset, group)
        if not path.exists():
            return None
        with pa.OSFile(str(path)) as source:
            return pa.ipc.open_stream(source).read_all()

    def _deal(self, dataset: Dataset) -> None:
        options, writers, rows = pa.ipc.IpcWriteOptions(compression="lz4"), {}, 0
        with ExitStack() as stack:
            for table in self._read(dataset):
                rows += len(table)
                symbols = table["symbol"].combine_chunks().dictionary_encode()
                hashes = np.array([zlib.crc32(name.encode()) for name in symbols.dictionary.to_pylist()])
                groups = (hashes % self._groups)[symbols.indices.to_numpy()]
                for group in np.unique(groups).tolist():
                    if group not in writers:
                        sink = stack.enter_context(pa.OSFile(str(self._path(dataset, group)), "wb"))
                        writer = pa.ipc.new_stream(sink, table.schema, options=options)
                        writers[group] = stack.enter_context(writer)
                    writers[group].write_table(table.filter(groups == group))
        if surplus := rows - self._archive.manifest.rows[dataset]:
            detail = (
                f"it has {abs(surplus):,} {'more' if surplus > 0 else 'fewer'} {dataset} than were put in"
            )
            self.findings.append(Finding("damaged_archive", detail))

    def _read(self, dataset: Dataset) -> Iterator[Table]:
        """Small files are joined, as dealing out each by itself would take longer than reading it."""
        tables: list[Table] = []
        for path in self._archive.files(dataset):
            try:
                tables.append(read_file(dataset, path))
            except (OSError, pa.ArrowException):
                detail = f"{path.relative_to(self._archive.folder)} cannot be read"
                self.findings.append(Finding("damaged_archive", detail))
            if len(tables) >= 500 or sum(map(len, tables)) >= ROWS_A_GROUP:
                yield pa.concat_tables(tables).combine_chunks()
                tables = []
        if tables:
            yield pa.concat_tables(tables).combine_chunks()
