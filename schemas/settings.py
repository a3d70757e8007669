"""The service's settings, a class a section of the TOML file. docs/settings.md explains each."""

from typing import Any, Literal

from msgspec import field

from bubblewatch.engine.derived.formulas import parse_formulas, with_spreads
from bubblewatch.schemas.feeds import FeedMapping
from bubblewatch.schemas.sections import Section
from bubblewatch.schemas.sections.books import BookSettings
from bubblewatch.schemas.sections.groups import GroupSettings
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.sections.keeper import KeeperSettings
from bubblewatch.schemas.sections.nightly import NightlySettings
from bubblewatch.schemas.sections.notify import NotifySettings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.sections.serve import ServeSettings
from bubblewatch.schemas.sections.sources import SourceSettings, TradingHours
from bubblewatch.schemas.sections.worker import WorkerSettings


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
    notify: NotifySettings = NotifySettings()
    books: BookSettings = field(default_factory=BookSettings)
    log: LogSettings = LogSettings()
    feeds: dict[str, FeedMapping] = field(default_factory=dict)
    sources: dict[str, SourceSettings] = field(default_factory=dict)
    hours: dict[str, TradingHours] = field(default_factory=dict)
    keeper: KeeperSettings = KeeperSettings()
    derived: dict[str, str] = field(default_factory=dict)
    groups: GroupSettings = GroupSettings()

    @property
    def engine(self) -> dict[str, Any]:
        """What `bubblewatch.engine.Settings.from_dict` takes."""
        rules = with_spreads(self.symbols, parse_formulas(self.derived))
        return self.monitor | ({"symbols": rules} if rules else {})
