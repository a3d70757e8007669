"""The Parquet archive of bars and alerts, which takes a batch wholly or not at all.

A batch's files are written to `staging`. Replacing the manifest, which names them and holds the topics'
next offsets, is the commit. They are then moved into place, by the next run if this one is killed.
"""

import fcntl
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from msgspec import Struct, field
from msgspec.structs import replace

from bubblewatch.batch.nightly.archive.tables import Table
from bubblewatch.batch.nightly.findings import Finding
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.atomic_files import replace_file, sync
from bubblewatch.schemas.stored_settings import StoredSettings

FORMAT = 1
Dataset = Literal["bars", "alerts"]
DATASETS: tuple[Dataset, ...] = ("bars", "alerts")


class ArchiveBusyError(OSError):
    """Another run has the archive open."""


class Position(Struct, frozen=True):
    """The next offset of each partition of a topic. `identity` changes if the topic is made again."""

    topic: str
    identity: str
    offsets: dict[int, int] = field(default_factory=dict)


class Manifest(Struct, frozen=True):
    """Every record up to batch `settled` has all its counterparts here, unless its symbol is `unsettled`.

    `fingerprints` are those of the settings that the bars name, and `incidents` what went wrong on the topics.
    """

    version: int = FORMAT
    batches: int = 0
    settled: int = 0
    unsettled: tuple[str, ...] = ()
    positions: dict[Dataset, Position] = field(default_factory=dict)
    rows: dict[Dataset, int] = field(default_factory=lambda: dict.fromkeys(DATASETS, 0))
    fingerprints: tuple[str, ...] = ()
    incidents: tuple[Finding, ...] = ()
    staged: dict[str, str] = field(default_factory=dict)  # a file in staging, to its place


@contextmanager
def open_archive(folder: Path) -> Iterator["Archive"]:
    """Create or recover the archive, and keep other runs out of it."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ArchiveBusyError(f"another nightly run is using the archive {folder}") from None
        yield Archive(folder)


class Archive:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._staging = folder / "staging"
        self.manifest = self._read_manifest()
        self._place_staged()

    def files(self, dataset: Dataset) -> list[Path]:
        return sorted(self.folder.glob(f"{dataset}/date=*/*.parquet"))

    def append(
        self,
        dataset: Dataset,
        records: Table,
        position: Position,
        incidents: Sequence[Finding] = (),
        unreadable: Table | None = None,
    ) -> int:
        """Commit the records whose `digest` is not here yet, and return how many those were."""
        before = self.manifest
        batch = before.batches + 1
        name = f"{batch:08}-{uuid.uuid4().hex[:8]}.parquet"
        tables = {}
        for date, part in _by_date(records):
            if len(fresh := self._unseen(f"{dataset}/date={date}", part)):
                numbered = fresh.append_column("batch", pa.array(np.full(len(fresh), batch)))
                tables[f"{dataset}/date={date}/{name}"] = numbered
        added = sum(map(len, tables.values()))
        if unreadable is not None:
            tables[f"unreadable/{name}"] = unreadable
        named = pc.unique(records["settings"]).to_pylist() if dataset == "bars" else []
        self._commit(
            replace(
                before,
                batches=batch,
                positions=before.positions | {dataset: position},
                rows=before.rows | {dataset: before.rows[dataset] + added},
                fingerprints=tuple(sorted({*before.fingerprints, *named})),
                incidents=(*before.incidents, *incidents),
                staged=self._stage(tables),
            )
        )
        return added

    def settle(self, batch: int, unsettled: Sequence[str]) -> None:
        self._commit(replace(self.manifest, settled=batch, unsettled=tuple(unsettled), staged={}))

    def settings(self, fingerprint: str) -> StoredSettings | None:
        try:
            return msgspec.json.decode(self._settings_path(fingerprint).read_bytes(), type=StoredSettings)
        except (OSError, msgspec.DecodeError):
            return None

    def keep_settings(self, stored: StoredSettings) -> None:
        path = self._settings_path(stored.fingerprint)
        path.parent.mkdir(exist_ok=True)
        replace_file(path, msgspec.json.format(msgspec.json.encode(stored)))

    def _settings_path(self, fingerprint: str) -> Path:
        return self.folder / "settings" / f"{fingerprint}.json"

    def _read_manifest(self) -> Manifest:
        path = self.folder / "manifest.json"
        if not path.exists():
            if any(self.files(dataset) for dataset in DATASETS):
                raise InputError(f"the archive has records but no {path}: restore it, or use a new folder")
            return Manifest()
        try:
            version = msgspec.json.decode(path.read_bytes(), type=dict).get("version")
            if version != FORMAT:
                raise InputError(f"{path} has version {version}, and this release reads version {FORMAT}")
            return msgspec.json.decode(path.read_bytes(), type=Manifest)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise InputError(f"{path} is damaged ({error}): restore it, or use a new folder") from None

    def _unseen(self, partition: str, records: Table) -> Table:
        """A record sent twice has the same date, so one partition is all there is to search."""
        digests = records["digest"].combine_chunks()
        first = pc.index_in(digests, digests).to_numpy() == np.arange(len(records))
        for path in (self.folder / partition).glob("*.parquet"):
            try:
                known = pq.ParquetFile(path).read(["digest"])["digest"]
            except (OSError, pa.ArrowException):
                continue  # the replay reports it
            first[pc.index_in(known, digests).drop_null().to_numpy()] = False
        return records.filter(first).sort_by([("symbol", "ascending"), ("offset", "ascending")])

    def _stage(self, tables: Mapping[str, Table]) -> dict[str, str]:
        self._staging.mkdir(exist_ok=True)
        staged = {uuid.uuid4().hex: place for place in tables}
        for name, place in staged.items():
            table = tables[place].replace_schema_metadata({"bubblewatch_archive": str(FORMAT)})
            pq.write_table(table, self._staging / name, compression="zstd", write_page_checksum=True)
            sync(self._staging / name)
        sync(self._staging)
        return staged

    def _commit(self, manifest: Manifest) -> None:
        replace_file(self.folder / "manifest.json", msgspec.json.format(msgspec.json.encode(manifest)))
        self.manifest = manifest
        self._place_staged()

    def _place_staged(self) -> None:
        for name, place in self.manifest.staged.items():
            if (self._staging / name).exists():
                (self.folder / place).parent.mkdir(parents=True, exist_ok=True)
                (self._staging / name).replace(self.folder / place)
                sync((self.folder / place).parent)
        shutil.rmtree(self._staging, ignore_errors=True)  # whatever is left was never committed


def _by_date(records: Table) -> Iterator[tuple[str, Table]]:
    """By the UTC day of `ts`. Bars of a day or more go under 1 January, to keep files few."""
    times = records["ts"].to_numpy()
    daily = pc.match_substring_regex(records["bar"], "[dw]$").to_numpy()
    dates = np.where(daily, times.astype("M8[Y]").astype("M8[D]"), times.astype("M8[D]"))
    for date in np.unique(dates):
        yield str(date), records.filter(dates == date)
