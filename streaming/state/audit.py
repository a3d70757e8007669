"""The audit trail: who changed what, and when. Any part of the service may add to it."""

from datetime import UTC, datetime
from typing import Any

import msgspec

VERSION = 1
ENTRIES_KEPT = 100_000  # in Redis; the archive keeps them all
FIELD = "decision"
_LONGEST_DETAIL = 20_000


class Decision(msgspec.Struct, frozen=True):
    """One thing that was decided or changed. `by` is the name that someone gave, which nothing verifies.

    It is about a `symbol`, one `episode` of that, a `book`, or with none of those the whole service. `note` is
    a person's own text, and `detail` says what changed.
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


def audit_key(prefix: str) -> str:
    """Stream: a `Decision` as JSON in each entry."""
    return f"{prefix}:{{desk}}:audit"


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
    client.xadd(audit_key(prefix), {FIELD: msgspec.json.encode(decision)}, maxlen=ENTRIES_KEPT)
    return decision
