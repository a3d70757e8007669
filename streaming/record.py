"""The record in the archive: when alerts were raised, what became of them, and the audit trail.

Each is a folder of Parquet files in `record/`. A file also holds how far the streams in Redis had been read, and
is replaced in one step, so a run that is killed loses nothing and repeats nothing.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq
from msgspec import inspect

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.schemas.atomic_files import replacing
from bubblewatch.schemas.books import BookKeys
from bubblewatch.streaming.feeds.history_marks import were_history
from bubblewatch.streaming.notify.cases import ACTIONS
from bubblewatch.streaming.notify.delivery_log import Delivery, read_deliveries
from bubblewatch.streaming.state.audit import Decision, audit_keys, read_decisions
from bubblewatch.streaming.state.raised import Raised, read_raised
from bubblewatch.streaming.state.registry import Registry, batches

VERSION = 1
_START = "0-0"
_ROWS_A_FILE = 20_000
_VERSION, _POSITIONS = b"bubblewatch_record", b"positions"
_TYPES = {
    inspect.StrType: pa.string(),
    inspect.IntType: pa.int64(),
    inspect.BoolType: pa.bool_(),
    inspect.DateTimeType: pa.timestamp("us", "UTC"),
}
Row = TypeVar("Row", bound=msgspec.Struct)
Source = Callable[[str], Iterable[tuple[str, Row]]]
"""From the id of a stream's entry to the rows after it, each with its own."""


class BookAlertRow(msgspec.Struct, frozen=True):
    """An alert on a book. Those are not among the archive's alerts, so the record has all of each, as `json`."""

    id: str
    book: str
    kind: str
    ts: datetime
    severity: str
    message: str
    raised_at: datetime | None = None
    json: str = ""


@dataclass(frozen=True)
class Dataset(Generic[Row]):
    name: str
    kind: type[Row]

    def files(self, archive: Path) -> list[Path]:
        return sorted(archive.glob(f"record/{self.name}/*.parquet"))

    def read(self, path: Path) -> list[Row]:
        """Raises OSError if the file is damaged."""
        try:
            return msgspec.convert(pq.read_table(path, use_threads=False).to_pylist(), list[self.kind])  # type: ignore[name-defined]
        except (pa.ArrowException, msgspec.ValidationError) as error:
            raise OSError(f"{path} is damaged ({error}): restore it, or move it away") from None

    def append(self, archive: Path, sources: dict[str, Source[Row]]) -> None:
        """The last file takes rows until it is full."""
        files = self.files(archive)
        positions = _positions(files[-1]) if files else {}
        number = int(files[-1].stem) if files else 1
        rows = None
        for name, source in sources.items():
            for part in batches(source(positions.get(name, _START)), _ROWS_A_FILE):
                if rows is None:
                    rows = self.read(files[-1]) if files else []
                if len(rows) >= _ROWS_A_FILE:
                    number, rows = number + 1, []
                rows += (row for _, row in part)
                positions[name] = part[-1][0]
                self._write(archive / "record" / self.name / f"{number:06}.parquet", rows, positions)

    def _write(self, path: Path, rows: Sequence[Row], positions: dict[str, str]) -> None:
        described = inspect.type_info(self.kind)
        assert isinstance(described, inspect.StructType)
        columns = [(field.name, _arrow_type(field.type)) for field in described.fields]
        schema = pa.schema(columns, {_VERSION: str(VERSION), _POSITIONS: msgspec.json.encode(positions)})
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            table = pa.Table.from_pylist(list(map(msgspec.structs.asdict, rows)), schema)
            pq.write_table(table, draft, compression="zstd")


RAISED, DELIVERIES = Dataset("raised", Raised), Dataset("deliveries", Delivery)
AUDIT, BOOK_ALERTS = Dataset("audit", Decision), Dataset("book_alerts", BookAlertRow)


def archive_record(registry: Registry, archive: Path) -> None:
    """Add what is new in Redis. The caller holds the archive's lock."""
    client, prefix = registry.client, registry.keys.prefix
    trail = audit_keys(prefix)
    RAISED.append(archive, {f"p{it}": partial(_raised, registry, it) for it in registry.partitions()})
    DELIVERIES.append(archive, {"deliveries": partial(_deliveries, client, prefix)})
    AUDIT.append(
        archive,
        {
            "decisions": partial(read_decisions, client, trail.decisions),
            "cases": partial(_case_work, client, trail.cases),
            "changes": partial(read_decisions, client, trail.changes),
        },
    )
    BOOK_ALERTS.append(archive, {"books": partial(read_book_alerts, client, prefix)})


def _raised(registry: Registry, partition: int, after: str) -> Iterator[tuple[str, Raised]]:
    for part in batches(read_raised(registry.client, registry.keys.partition(partition), after), 5000):
        flags = were_history(registry.client, registry.keys.prefix, [alert for _, alert in part])
        for (entry, alert), flag in zip(part, flags, strict=True):
            yield entry, msgspec.structs.replace(alert, from_history=flag)


def _deliveries(client: Any, prefix: str, after: str) -> Iterator[tuple[str, Delivery]]:
    while entries := read_deliveries(client, prefix, after):
        yield from entries
        after = entries[-1][0]


def _case_work(client: Any, key: str, after: str) -> Iterator[tuple[str, Decision]]:
    """An acknowledgement or a mute with a note stands among the decisions as well."""
    return (it for it in read_decisions(client, key, after) if it[1].action in ACTIONS)


def read_book_alerts(client: Any, prefix: str, after: str) -> Iterator[tuple[str, BookAlertRow]]:
    for entry, fields in client.xrange(BookKeys(prefix).alerts, f"({after}"):
        with suppress(ValueError):
            text, raised_at = fields.get(b"alert", b"").decode(), to_datetime(int(entry.split(b"-")[0]))
            row = msgspec.json.decode(text, type=BookAlertRow)
            yield entry.decode(), msgspec.structs.replace(row, raised_at=raised_at, json=text)


def _positions(path: Path) -> dict[str, str]:
    try:
        metadata = pq.read_schema(path).metadata or {}
        version, positions = int(metadata[_VERSION]), metadata[_POSITIONS]
    except (pa.ArrowException, KeyError) as error:
        raise OSError(f"{path} is damaged ({error}): restore it, or move it away") from None
    if version > VERSION:
        raise InputError(f"{path} has version {version}, and this release reads up to {VERSION}")
    return msgspec.json.decode(positions, type=dict[str, str])


def _arrow_type(kind: inspect.Type) -> Any:
    return _TYPES[type(kind.types[0] if isinstance(kind, inspect.UnionType) else kind)]
