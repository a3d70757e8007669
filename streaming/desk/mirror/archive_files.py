"""The archive's alerts, read from its Parquet files. It takes no lock, so a run may be writing."""

from collections.abc import Collection, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bubblewatch.schemas.alerts import Alert, Risk

# Stories need a tenth of an alert, and the desk holds those of the whole archive.
_OF_AN_EPISODE = (
    *("id", "symbol", "bar", "kind", "ts", "price", "severity", "desk", "started_at", "episode"),
    *("direction", "run_up", "peak_at", "peak_price", "outcome"),
)
_NO_RISK = Risk(0, None, None, None, None, None, None, None, None, None, None, None)


def alert_files(archive: Path) -> list[Path]:
    return sorted(archive.glob("alerts/date=*/*.parquet"))


def episode_alerts(path: Path) -> list[Alert]:
    """One file's alerts that belong to an episode or suspect a split, without their readings, risk and message."""
    rows = _rows(
        path, _OF_AN_EPISODE, pc.field("episode").is_valid() | (pc.field("kind") == "suspected_split")
    )
    return [Alert(**row, detectors=(), risk=_NO_RISK, message="") for row in rows]


def read_alerts(
    archive: Path, symbol: str | None, since: datetime | None, until: datetime | None
) -> list[Alert]:
    """Each once, those of one time as they were raised. If files are merged meanwhile, none is missed."""
    wanted = pc.scalar(True)
    wanted = wanted if symbol is None else wanted & (pc.field("symbol") == symbol)
    wanted = wanted if since is None else wanted & (pc.field("ts") >= since.astimezone(UTC))
    wanted = wanted if until is None else wanted & (pc.field("ts") <= until.astimezone(UTC))
    found: dict[str, Alert] = {}
    seen: set[Path] = set()
    while waiting := [path for path in alert_files(archive) if path not in seen]:
        seen.update(waiting)
        for path in (path for path in waiting if _may_hold(path, since, until)):
            found |= {row["id"]: msgspec.convert(row, Alert) for row in _rows(path, None, wanted)}
    return list(found.values())


def _may_hold(path: Path, since: datetime | None, until: datetime | None) -> bool:
    """A folder is named for a UTC day. That of 1 January also has the year's bars of a day or more."""
    try:
        day = datetime.fromisoformat(path.parent.name.removeprefix("date=")).replace(tzinfo=UTC)
    except ValueError:
        return True
    length = timedelta(days=366 if (day.month, day.day) == (1, 1) else 1)
    return (until is None or day <= until) and (since is None or since - day <= length)


def _rows(path: Path, columns: Collection[str] | None, wanted: Any) -> Iterator[dict[str, Any]]:
    """A damaged file is passed over: the nightly run reports it."""
    try:
        with pq.ParquetFile(path) as file:
            table = file.read(columns=columns and list(columns), use_threads=False)
        yield from table.filter(wanted).to_pylist()
    except (OSError, pa.ArrowException):
        return
