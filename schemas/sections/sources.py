"""`[sources.VENUE]`: how to reach a venue. `[hours.PATTERN]`: when its symbols trade."""

from typing import Annotated, Any, Literal

from msgspec import Meta, field

from bubblewatch.schemas.sections import Seconds, Section

_TimeOfDay = Annotated[str, Meta(pattern=r"^(([01]\d|2[0-3]):[0-5]\d(:[0-5]\d)?|24:00)$")]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


class SourceSettings(Section, frozen=True):
    """docs/feeds.md explains each."""

    key: str | None = None
    key_file: str | None = None
    secret: str | None = None
    secret_file: str | None = None
    feed: Annotated[str, Meta(pattern=r"^\w+$")] | None = None
    url: Annotated[str, Meta(pattern=r"^https?://")] | None = None
    socket_url: Annotated[str, Meta(pattern=r"^wss?://")] | None = None
    history_bars: Annotated[int, Meta(ge=0, le=15_000)] = 2600
    silence_seconds: Seconds = 60.0
    options: dict[str, Any] = field(default_factory=dict)


class TradingHours(Section, frozen=True):
    """A session that opens on each of `days`. If `close` is not after `open`, it is on the next day."""

    open: _TimeOfDay
    close: _TimeOfDay
    timezone: str
    days: Annotated[tuple[Weekday, ...], Meta(min_length=1)] = ("mon", "tue", "wed", "thu", "fri")
