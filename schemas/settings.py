"""The service's settings, a class a section of the TOML file. docs/settings.md explains each."""

from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.feeds import FeedMapping

Port = Annotated[int, Meta(ge=0, le=65535)]
Seconds = Annotated[float, Meta(gt=0, le=86_400)]
Name = Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,200}$")]


class Section(Struct, frozen=True, forbid_unknown_fields=True):
    def __repr__(self) -> str:  # some sections hold secrets
        return f"{type(self).__name__}(...)"


class KafkaSettings(Section, frozen=True):
    servers: str = "127.0.0.1:9092"
    group: Name = "bubblewatch"
    ticks_topic: Name = "ticks"
    alerts_topic: Name = "alerts"
    bars_topic: Name = "bars"
    dead_letters_topic: Name = "dead-letters"
    partitions: Annotated[int, Meta(ge=1, le=1024)] = 4
    replication_factor: Annotated[int, Meta(ge=1)] | None = None
    session_timeout_seconds: Seconds = 10.0
    connect_timeout_seconds: Seconds = 10.0
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "SCRAM-SHA-512"
    username: str | None = None
    password: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


class RedisSettings(Section, frozen=True):
    url: str = "redis://127.0.0.1:6379"
    cluster: bool = False
    prefix: Name = "bubblewatch"
    timeout_seconds: Seconds = 5.0
    username: str | None = None
    password: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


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


class ServeSettings(Section, frozen=True):
    host: str = "127.0.0.1"
    port: Port = 8080
    token: str | None = None
    token_file: str | None = None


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


class LogSettings(Section, frozen=True):
    format: Literal["text", "json"] = "text"
    level: Literal["debug", "info", "warning", "error"] = "info"


class ServiceSettings(Section, frozen=True):
    """`monitor` and `symbols` are checked by the engine's `Settings`, which defines them."""

    monitor: dict[str, Any] = field(default_factory=dict)
    symbols: list[dict[str, Any]] = field(default_factory=list)
    kafka: KafkaSettings = KafkaSettings()
    redis: RedisSettings = RedisSettings()
    worker: WorkerSettings = WorkerSettings()
    serve: ServeSettings = ServeSettings()
    nightly: NightlySettings = NightlySettings()
    log: LogSettings = LogSettings()
    feeds: dict[str, FeedMapping] = field(default_factory=dict)

    @property
    def engine(self) -> dict[str, Any]:
        """What `bubblewatch.engine.Settings.from_dict` takes."""
        return self.monitor | ({"symbols": self.symbols} if self.symbols else {})


def read_secret(value: str | None, file: str | None, name: str) -> str | None:
    """A secret given directly, or else the first line of its file."""
    if value is not None or file is None:
        return value
    try:
        return Path(file).read_text(encoding="utf-8-sig").partition("\n")[0]
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise SettingsError(f"cannot read {name}_file {file}: {cause}") from None
