"""The Parquet archive of bars and alerts, which takes a batch wholly or not at all.

A batch's files are written to `staging`. Replacing the manifest, which names them and holds the topics'
next offsets, is the commit. They are then moved into place, by the next run if this one is killed.
"""

import fcntl
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from msgspec import Struct, field
from msgspec.structs import replace

from bubblewatch.batch.nightly.archive.tables import Table, brought_up_to_date, table_of
from bubblewatch.batch.nightly.findings import Finding
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.atomic_files import replace_file, sync
from bubblewatch.schemas.bars import Bar
from bubblewatch.schemas.stored_settings import StoredSettings

# Each version adds columns and kinds of alert. Earlier files stay as they are, and are read by column name.
FORMAT = 3
Dataset = Literal["bars", "alerts"]
DATASETS: tuple[Dataset, ...] = ("bars", "alerts")
RECORD_TYPES: dict[Dataset, type[Bar] | type[Alert]] = {"bars": Bar, "alerts": Alert}
_BOOKKEEPING = ("partition", "offset", "digest", "batch")
# Archiving every minute would leave thousands of files: so many small ones of a date are merged into one.
_SMALL_FILES, _SMALL_BYTES = 16, 2**20
_ROWS_A_ROW_GROUP = 16_384  # what a reader of one symbol must decode at least
_DEAD_LETTER_BYTES = 10_000_000
_FEW_VALUES = ["symbol", "bar", "settings", "detectors.list.element.name", "detectors.list.element.direction"]


class ArchiveBusyError(BlockingIOError):
    """Another run has the archive open."""


class LostManifestError(InputError):
    """The manifest is damaged or gone."""


class Position(Struct, frozen=True):
    """The next offset of each partition of a topic. `identity` changes if the topic is made again.

    `epochs` are the leader epochs of the last records read, by which the broker can tell if it has lost those.
    """

    topic: str
    identity: str
    offsets: dict[int, int] = field(default_factory=dict)
    epochs: dict[int, int] = field(default_factory=dict)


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
    merged: tuple[str, ...] = ()  # files whose rows a staged one has taken over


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


def write_manifest(folder: Path, manifest: Manifest) -> None:
    replace_file(folder / "manifest.json", msgspec.json.format(msgspec.json.encode(manifest)))


def files_of(folder: Path, dataset: Dataset) -> list[Path]:
    return sorted(folder.glob(f"{dataset}/date=*/*.parquet"))


def read_file(dataset: Dataset, path: Path) -> Table:
    """In this release's columns, whichever release wrote it."""
    with pq.ParquetFile(path, page_checksum_verification=True) as file:
        table = brought_up_to_date(RECORD_TYPES[dataset], file.read())
    if absent := set(_BOOKKEEPING) - set(table.column_names):
        raise pa.ArrowInvalid(f"the column {absent.pop()} is missing")
    return table.select([*table_of(RECORD_TYPES[dataset], []).column_names, *_BOOKKEEPING])


class Archive:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._staging = folder / "staging"
        self.manifest = self._read_manifest()
        self._place_staged()

    def files(self, dataset: Dataset) -> list[Path]:
        return files_of(self.folder, dataset)

    def append(
        self,
        dataset: Dataset,
        records: Table,
        position: Position | None,
        incidents: Sequence[Finding] = (),
        unreadable: Table | None = None,
    ) -> int:
        """Commit the records whose `digest` is not here yet, and return how many those were.

        Those that come from no topic have no `position`.
        """
        before = self.manifest
        batch = before.batches + 1
        name = f"{batch:08}-{uuid.uuid4().hex[:8]}.parquet"
        tables, merged, added = {}, list[str](), 0
        for date, part in _by_date(records):
            if len(fresh := self._unseen(partition := f"{dataset}/date={date}", part)):
                numbered = fresh.append_column("batch", pa.array(np.full(len(fresh), batch)))
                older = self._to_merge(dataset, partition)
                tables[f"{partition}/{name}"] = _by_symbol(pa.concat_tables([*older.values(), numbered]))
                merged += older
                added += len(fresh)
        if unreadable is not None:
            tables[f"unreadable/{name}"] = unreadable
        named = pc.unique(records["settings"]).to_pylist() if dataset == "bars" else []
        self._commit(
            replace(
                before,
                version=FORMAT,
                batches=batch,
                positions=before.positions | ({dataset: position} if position else {}),
                rows=before.rows | {dataset: before.rows[dataset] + added},
                fingerprints=tuple(sorted({*before.fingerprints, *named})),
                incidents=(*before.incidents, *incidents),
                staged=self._stage(tables),
                merged=tuple(merged),
            )
        )
        return added

    def keep_dead_letters(self, letters: Sequence[bytes]) -> None:
        """One on each line. A full file takes the place of the one before it, so the oldest go."""
        path = self.folder / "dead-letters.jsonl"
        if path.exists() and path.stat().st_size > _DEAD_LETTER_BYTES:
            path.replace(path.with_suffix(".1.jsonl"))
        with path.open("ab") as file:
            file.writelines(letter + b"\n" for letter in letters)

    def settle(self, batch: int, unsettled: Sequence[str]) -> None:
        self._commit(replace(self.manifest, settled=batch, unsettled=tuple(unsettled), staged={}, merged=()))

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
                raise LostManifestError(
                    f"the archive has records but no {path}: restore it, or use a new folder"
                )
            return Manifest()
        try:
            version = msgspec.json.decode(path.read_bytes(), type=dict).get("version")
            if version not in range(1, FORMAT + 1):
                raise InputError(f"{path} has version {version}, and this release reads up to {FORMAT}")
            return msgspec.json.decode(path.read_bytes(), type=Manifest)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise LostManifestError(f"{path} is damaged ({error}): restore it, or use a new folder") from None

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
        return records if first.all() else records.filter(first)

    def _to_merge(self, dataset: Dataset, partition: str) -> dict[str, Table]:
        """The partition's small files by their place, once there are enough of them."""
        paths = sorted((self.folder / partition).glob("*.parquet"))
        small, tables = [path for path in paths if path.stat().st_size < _SMALL_BYTES], {}
        for path in small if len(small) >= _SMALL_FILES else ():
            with suppress(OSError, pa.ArrowException):  # it stays, and the replay reports it
                tables[f"{partition}/{path.name}"] = read_file(dataset, path)
        return tables

    def _stage(self, tables: Mapping[str, Table]) -> dict[str, str]:
        self._staging.mkdir(exist_ok=True)
        staged = {uuid.uuid4().hex: place for place in tables}
        for name, place in staged.items():
            table = tables[place].replace_schema_metadata({"bubblewatch_archive": str(FORMAT)})
            pq.write_table(
                table,
                self._staging / name,
                row_group_size=_ROWS_A_ROW_GROUP,
                compression="zstd",
                use_dictionary=_FEW_VALUES,
                write_statistics=["symbol", "bar", "ts"],
                write_page_checksum=True,
            )
            sync(self._staging / name)
        sync(self._staging)
        return staged

    def _commit(self, manifest: Manifest) -> None:
        write_manifest(self.folder, manifest)
        self.manifest = manifest
        self._place_staged()

    def _place_staged(self) -> None:
        for name, place in self.manifest.staged.items():
            if (self._staging / name).exists():
                (self.folder / place).parent.mkdir(parents=True, exist_ok=True)
                (self._staging / name).replace(self.folder / place)
                sync((self.folder / place).parent)
        for place in self.manifest.merged:
            if (self.folder / place).exists():
                (self.folder / place).unlink()
                sync((self.folder / place).parent)
        shutil.rmtree(self._staging, ignore_errors=True)  # whatever is left was never committed


def _by_symbol(records: Table) -> Table:
    """A symbol's rows keep their order. Sorting the few names is much quicker than sorting the rows by name."""
    symbols = records["symbol"].combine_chunks().dictionary_encode()
    ranks = pc.rank(symbols.dictionary).to_numpy()[symbols.indices.to_numpy()]
    return records.take(np.argsort(ranks, kind="stable"))


def _by_date(records: Table) -> Iterator[tuple[str, Table]]:
    """By the UTC day of `ts`. Bars of a day or more go under 1 January, to keep files few."""
    times = records["ts"].to_numpy()
    daily = pc.or_(pc.ends_with(records["bar"], "d"), pc.ends_with(records["bar"], "w")).to_numpy()
    dates = np.where(daily, times.astype("M8[Y]").astype("M8[D]"), times.astype("M8[D]"))
    for date in np.unique(dates):
        own = dates == date
        yield str(date), records if own.all() else records.filter(own)
