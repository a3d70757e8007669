"""`[nightly]`: the archive and the revalidation."""

from typing import Annotated, Literal

from msgspec import Meta, field

from bubblewatch.schemas.sections import Seconds, Section


class NightlySettings(Section, frozen=True):
    """docs/nightly.md explains each."""

    archive: str | None = None
    settle_seconds: Seconds = 30.0
    draws: Annotated[int, Meta(ge=99, le=100_000)] = 499
    seed: Annotated[int, Meta(ge=0)] = 0
    false_discovery_rate: Annotated[float, Meta(ge=0.001, le=0.5)] = 0.1
    window_bars: Annotated[int, Meta(ge=100, le=10_000)] = 1000
    episode_bars: Annotated[int, Meta(ge=100, le=10_000)] = 500
    history_bars: Annotated[int, Meta(ge=100)] = 10_000
    episode_test: Literal["gsadf", "sup_dfc"] = "gsadf"
    market: str | None = None
    market_file: str | None = None
    holdings: str | None = None
    holdings_symbols: dict[str, str] = field(default_factory=dict)
    threads: Annotated[int, Meta(ge=1, le=1024)] | None = None
    scheduler: str | None = None
    retry_seconds: Seconds = 30.0
