"""`[worker]`: one process of `bubblewatch run`."""

from typing import Annotated

from msgspec import Meta

from bubblewatch.schemas.sections import Name, Port, Seconds, Section


class WorkerSettings(Section, frozen=True):
    host: str = "127.0.0.1"
    port: Port = 9108
    instance_id: Name | None = None
    checkpoint_seconds: Seconds = 1.0
    mark_delay_seconds: Seconds = 5.0
    alerts_kept: Annotated[int, Meta(ge=100)] = 25_000
    watchlist: tuple[str, ...] = ()
    top_symbols: Annotated[int, Meta(ge=0, le=10_000)] = 20
    linger_seconds: Seconds = 120.0
    stuck_seconds: Seconds = 10.0
    silence_seconds: Seconds = 600.0
    backlog_megabytes: Annotated[float, Meta(gt=0)] = 128.0
