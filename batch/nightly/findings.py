"""Findings: signs that the live record is wrong or incomplete. A statistical result is never one."""

import contextlib
import hashlib
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from bubblewatch.schemas.atomic_files import replace_file

Kind = Literal[
    "missing_alert",
    "unexpected_alert",
    "different_alert",
    "different_readings",
    "missing_bars",
    "conflicting_bars",
    "unknown_settings",
    "expired_offsets",
    "topic_recreated",
    "unreadable_records",
    "damaged_archive",
]
# Long enough that running a night again gives the same answer, and short enough to spare the next night.
NEW_FOR = timedelta(hours=20)


class Finding(Struct, frozen=True):
    """`detail` must read the same every night, since that is how a finding is recognised."""

    kind: Kind
    detail: str
    symbol: str | None = None
    bar: str | None = None
    first_seen: datetime | None = None
    new: bool = True

    @property
    def key(self) -> str:
        named = msgspec.json.encode([self.kind, self.symbol, self.bar, self.detail])
        return hashlib.sha256(named).hexdigest()[:24]


class _Seen(Struct):
    first_seen: dict[str, datetime]
    version: Literal[1] = 1


class Ledger:
    """When each finding was first reported. A gap is there for ever, and must not page every night."""

    def __init__(self, path: Path) -> None:
        self._path, self._seen = path, _Seen({})
        with contextlib.suppress(OSError, msgspec.DecodeError):  # without it everything is new, which is safe
            self._seen = msgspec.json.decode(path.read_bytes(), type=_Seen)

    def dated(self, findings: Sequence[Finding], now: datetime) -> list[Finding]:
        """The findings, each once, with the new ones first."""
        dated = []
        for key, finding in {finding.key: finding for finding in findings}.items():
            first_seen = self._seen.first_seen.get(key, now)
            dated.append(replace(finding, first_seen=first_seen, new=now - first_seen < NEW_FOR))
        return sorted(dated, key=lambda finding: not finding.new)

    def remember(self, findings: Sequence[Finding]) -> None:
        """Call this once they have been reported, and not before."""
        self._seen.first_seen |= {each.key: each.first_seen for each in findings if each.first_seen}
        replace_file(self._path, msgspec.json.encode(self._seen))
