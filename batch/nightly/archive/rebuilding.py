"""A new manifest from the files themselves, for an archive that reads no topic and so has no offsets to lose."""

from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from bubblewatch.batch.nightly.archive.parquet import DATASETS, Manifest, files_of, write_manifest


def rebuild_manifest(folder: Path) -> Manifest:
    """Nothing counts as settled until the next nightly run."""
    rows, batches, fingerprints = dict.fromkeys(DATASETS, 0), 0, set[str]()
    for dataset in DATASETS:
        for path in files_of(folder, dataset):
            with suppress(OSError, ValueError, pa.ArrowException):  # the replay reports it
                batches = max(batches, int(path.name.partition("-")[0]))
                with pq.ParquetFile(path) as file:
                    rows[dataset] += file.metadata.num_rows
                    if dataset == "bars":
                        fingerprints.update(file.read(["settings"])["settings"].unique().to_pylist())
    manifest = Manifest(batches=batches, rows=rows, fingerprints=tuple(sorted(fingerprints)))
    write_manifest(folder, manifest)
    return manifest
