"""Noticing that Redis has come back empty, or from an older copy, and saying which decisions went with that."""

import logging
import time
from collections.abc import Callable, Collection
from datetime import UTC, datetime
from typing import Any

from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.streaming.notify.decisions import Decisions
from bubblewatch.streaming.state.audit import audit_keys

log = logging.getLogger(__name__)

_SHOWN_SECONDS = 86_400
_MOST_NAMED = 20


class LostDecisions:
    """The audit trail only grows, so one that ends earlier than it did shows a loss."""

    def __init__(self, prefix: str) -> None:
        self._keys = audit_keys(prefix)
        self._ends, self._known = [(0, 0)] * len(self._keys), Decisions()
        self._text, self._found_at = "", 0.0

    @property
    def text(self) -> str | None:
        return self._text if self._text and time.monotonic() - self._found_at < _SHOWN_SECONDS else None

    def follow(self, client: Any, just_read: Decisions, read: Callable[[], Decisions]) -> None:
        """Call after each reading of the decisions. A loss may have come since, so then they are `read` again."""
        ends = [_end(client, key) for key in self._keys]
        went_back = any(new < old for new, old in zip(ends, self._ends, strict=True))
        before, now = self._known, read() if went_back else just_read
        self._ends, self._known = ends, now
        if went_back:
            self._tell(before, now, max(ends)[0])

    def _tell(self, before: Decisions, now: Decisions, kept_until: int) -> None:
        gone = [
            _named("the mutes of", before.muted.keys() - now.muted.keys()),
            _named("the watchlist's", before.watchlist.keys() - now.watchlist.keys()),
            _named(
                "the acknowledgements on",
                {it.symbol for key, it in before.acknowledged.items() if key not in now.acknowledged},
            ),
        ]
        since = f"since {to_datetime(kept_until):%Y-%m-%d %H:%M} UTC " if kept_until else ""
        among = f", among it {'; '.join(filter(None, gone))}" if any(gone) else ""
        self._found_at = time.monotonic()
        self._text = (
            f"At {datetime.now(UTC):%Y-%m-%d %H:%M} UTC Redis was found to have lost data. What people had "
            f"decided or loaded {since}is gone{among}. Check positions and price levels too. Set them again, or "
            "restore a backup; and run Redis with `appendonly yes`."
        )
        log.error("%s", self._text)


def _end(client: Any, key: str) -> tuple[int, int]:
    last = client.xrevrange(key, count=1)
    milliseconds, _, count = (last[0][0] if last else b"0-0").partition(b"-")
    return int(milliseconds), int(count)


def _named(what: str, symbols: Collection[str]) -> str:
    more = f" and {len(symbols) - _MOST_NAMED:,} more" if len(symbols) > _MOST_NAMED else ""
    return f"{what} {', '.join(sorted(symbols)[:_MOST_NAMED])}{more}" if symbols else ""
