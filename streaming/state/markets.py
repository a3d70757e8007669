"""What a worker knows of its symbols' markets, stored with each partition's progress."""

from datetime import UTC, datetime

from msgspec import Struct, field

MOST_LISTED = 100


class SilentSymbol(Struct, frozen=True):
    """It has had no tick since `last_tick_at`, though its market is open."""

    symbol: str
    calendar: str
    last_tick_at: datetime


class Markets(Struct):
    """`closed_until` is set once every symbol's market is closed, and stays after one has opened again.

    `silent` are the first `MOST_LISTED` of `silent_count`.
    """

    closed_until: datetime | None = None
    silent: list[SilentSymbol] = field(default_factory=list)
    silent_count: int = 0

    def are_closed(self) -> bool:
        return self.closed_until is not None and self.closed_until > datetime.now(UTC)
