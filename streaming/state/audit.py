"""The audit trail: who changed what, and when. Any part of the service may add to it."""

import logging
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

import msgspec

log = logging.getLogger(__name__)

VERSION = 1
ENTRIES_KEPT = 100_000  # in Redis; the archive keeps them all
FIELD = "decision"
_LONGEST_DETAIL = 20_000
_ENTRIES_A_READ = 5000


class Decision(msgspec.Struct, frozen=True):
    """One thing that was decided or changed. `by` is the name that someone gave, which nothing verifies.

    It is about a `symbol`, one `episode` of that, a `book`, or with none of those the whole service. `note` is
    a person's own text, and `detail` says what changed. A `case` entry sets the `owner` (none, if empty), or
    the `status` with its `outcome`.
    """

    action: str
    symbol: str
    at: datetime
    by: str = ""
    note: str = ""
    episode: str | None = None
    until: datetime | None = None
    version: int = VERSION
    book: str = ""
    detail: str = ""
    owner: str | None = None
    status: str | None = None
    outcome: str | None = None


class AuditKeys(NamedTuple):
    """The trail is three streams, with a `Decision` as JSON in each entry.

    `decisions` has only the actions that release 0.2 knows, so that it can still read it. `cases` has the case
    work and is never trimmed, and `changes` has the rest.
    """

    decisions: str
    cases: str
    changes: str


def audit_keys(prefix: str) -> AuditKeys:
    return AuditKeys(*(f"{prefix}:{{desk}}:{name}" for name in ("audit", "cases", "changes")))


def write_audit(
    client: Any, prefix: str, action: str, detail: str, *, symbol: str = "", book: str = "", by: str = ""
) -> Decision:
    """Add a row to the audit trail. Raises the client's own errors.

    Args:
        client: A Redis client.
        prefix: That of the service's keys.
        action: What was done, such as `positions`, `limits`, `settings` or `set_level`.
        detail: What changed, from what to what, in words. Very long text is cut.
        symbol: The symbol that it is about, if any.
        book: The book that it is about, if any.
        by: The name of who did it, if known.
    """
    if len(detail) > _LONGEST_DETAIL:
        detail = f"{detail[:_LONGEST_DETAIL]}… ({len(detail) - _LONGEST_DETAIL:,} more characters)"
    decision = Decision(action, symbol, datetime.now(UTC), by.strip(), book=book, detail=detail)
    client.xadd(audit_keys(prefix).changes, {FIELD: msgspec.json.encode(decision)}, maxlen=ENTRIES_KEPT)
    return decision


def read_decisions(client: Any, key: str, after: str = "0-0") -> Iterator[tuple[str, Decision]]:
    """The entries of a stream of decisions after that id, oldest first. One that cannot be read is logged."""
    while entries := client.xrange(key, f"({after}", count=_ENTRIES_A_READ):
        for entry, fields in entries:
            after = entry.decode()
            try:
                yield after, msgspec.json.decode(fields.get(FIELD.encode(), b""), type=Decision)
            except ValueError as error:
                log.warning("Left out the unreadable entry %s of %s: %s", after, key, error)
        if len(entries) < _ENTRIES_A_READ:
            return
