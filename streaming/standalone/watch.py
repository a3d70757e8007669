"""From sources to people in one process: `bubblewatch watch`."""

import dataclasses
import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import parse_duration
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.status import Status
from bubblewatch.schemas.books import Position
from bubblewatch.schemas.nightly import ReadHistory
from bubblewatch.schemas.sections.worker import WorkerSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.connections import REDIS_ERRORS
from bubblewatch.streaming.feeds.history import PriceFile, Trainer
from bubblewatch.streaming.feeds.live.sources import Source, following
from bubblewatch.streaming.feeds.publishing import publisher
from bubblewatch.streaming.feeds.source_status import forget_statuses, source_statuses
from bubblewatch.streaming.notify.alert_streams import AlertStreams, AnyAlert
from bubblewatch.streaming.notify.delivery_status import statuses_key
from bubblewatch.streaming.notify.destinations import Destination
from bubblewatch.streaming.notify.notifier import notifying
from bubblewatch.streaming.standalone.chores import Chores, doing
from bubblewatch.streaming.standalone.data_folder import DataFolder, Holder, opened_folder
from bubblewatch.streaming.standalone.service import Servers, Service, running_service, started_servers
from bubblewatch.streaming.state.maintenance.inspection import inspect_symbol
from bubblewatch.streaming.state.registry import engine_settings, opened_registry
from bubblewatch.streaming.state.settings_change import compare_settings
from bubblewatch.streaming.worker.shared_settings import Calibrator

log = logging.getLogger(__name__)

_CHECKPOINT_SECONDS = 0.25
_LONGEST_MARK_DELAY_SECONDS = 120.0
_TURN_SECONDS = 0.1
_MOST_INSPECTED = 1000


@dataclass(frozen=True)
class Library:
    """What the batch library does for the service. The settings that it is given name the archive."""

    calibrator: Calibrator
    archive: Callable[[ServiceSettings], object]
    read_history: ReadHistory
    nightly: Sequence[str]
    """The nightly run's command, less its `--out`."""


@dataclass(frozen=True)
class Plan:
    """`default_bar` counts if neither the settings nor the stored state name a width."""

    settings: ServiceSettings
    data_dir: Path
    files: Sequence[PriceFile]
    sources: Sequence[Source]
    destinations: Sequence[Destination]
    positions: Sequence[Position] | None
    default_bar: str
    own_kafka: bool
    own_redis: bool


class Watch:
    """Call `load_files`, then `alerts`."""

    def __init__(self, plan: Plan, service: Service, loaded: threading.Event) -> None:
        self.service, self._plan, self._loaded = service, plan, loaded
        self._settings, self._registry = service.servers.settings, service.servers.registry
        self._trainer = Trainer(Settings.from_dict(self._settings.engine), self._registry, past_alerts=True)
        self.bars = self._trainer.settings.bars
        self._streams = AlertStreams(self._registry)
        self._place = self._streams.ends()

    def load_files(self) -> list[Status]:
        """Returns those of their symbols that are in an episode."""
        for file in self._plan.files:
            if any(self.service.servers.ends(self._settings.kafka.ticks_topic).values()):
                self._catch_up()  # what the workers hold decides what is sent
            with publisher(self._settings.kafka) as topic:
                self._trainer.send_file(topic, file)
        self._catch_up()
        self._loaded.set()
        if self._plan.positions is not None:
            BookStore(self._registry.client, self._registry.keys.prefix).replace(self._plan.positions)
        symbols = list(dict.fromkeys(it for file in self._plan.files for it in file.ticks["symbol"].unique()))
        stored = (it for it in symbols[:_MOST_INSPECTED] if self._registry.location(it) is not None)
        return [it for symbol in stored for it in inspect_symbol(self._registry, symbol) if it.story]

    def alerts(self) -> Iterator[AnyAlert]:
        """Follow the live sources for ever, and yield each alert that is news."""
        with following(self._plan.sources, self._settings, self._trainer) as sources:
            while True:
                self.service.check()
                sources.check()
                with suppress(*REDIS_ERRORS):  # the worker reports an outage
                    alerts, self._place = self._streams.read(self._place)
                    yield from alerts
                time.sleep(_TURN_SECONDS)

    def _catch_up(self) -> None:
        for _ in self.service.catch_up():
            pass


@contextmanager
def watching(plan: Plan, library: Library) -> Iterator[Watch]:
    """The servers, the worker, the desk and the notifier. Leaving the block stops them, last started first."""
    with ExitStack() as running:
        folder = running.enter_context(opened_folder(plan.data_dir))
        is_new = not (folder.path / "broker").exists()
        if is_new and plan.own_redis and not plan.own_kafka:
            _refuse_foreign_state(plan.settings)
        own = {"own_kafka": plan.own_kafka, "own_redis": plan.own_redis}
        servers = running.enter_context(started_servers(_tuned(plan.settings, folder), folder.path, **own))
        servers = dataclasses.replace(servers, settings=_with_monitor(servers, plan, library.calibrator))
        kafka, redis = servers.broker and servers.broker.address, servers.valkey and servers.valkey.url
        folder.announce(Holder(is_watch=True, is_ready=True, kafka=kafka, redis=redis))
        settings, loaded = servers.settings, threading.Event()
        nightly = [*library.nightly, "--out", str(folder.path / "report")]
        chores = Chores(servers, folder.path, lambda: library.archive(settings), nightly)
        if not is_new:
            chores.archive_quietly()  # while the topics still show whether they have been cut short
        if not plan.own_redis:
            _forget_others(servers, plan.destinations)
        service = running.enter_context(
            running_service(
                servers,
                library.calibrator,
                library.read_history,
                expects_ticks=bool(plan.sources),
                loaded=loaded,
            )
        )
        running.enter_context(notifying(plan.destinations, settings, service.address, folder.name))
        running.enter_context(doing(chores, loaded))
        yield Watch(plan, service, loaded)


def _tuned(settings: ServiceSettings, folder: DataFolder) -> ServiceSettings:
    worker, nightly = settings.worker, settings.nightly
    if worker.checkpoint_seconds == WorkerSettings().checkpoint_seconds:
        worker = replace(worker, checkpoint_seconds=_CHECKPOINT_SECONDS)
    return replace(
        settings,
        worker=replace(worker, instance_id=worker.instance_id or folder.name),
        nightly=replace(nightly, archive=nightly.archive or str(folder.path / "archive")),
    )


def _with_monitor(servers: Servers, plan: Plan, calibrator: Calibrator) -> ServiceSettings:
    """Stored widths stay unless others are given. A Redis of our own takes whatever has changed."""
    settings, stored = servers.settings, servers.registry.current_settings()
    bars = list(engine_settings(stored)[0].bars) if stored else [plan.default_bar]
    settings = replace(settings, monitor={"bars": bars} | settings.monitor)
    if stored and not plan.own_redis:
        for change in compare_settings(servers.registry, Settings.from_dict(settings.engine), calibrator)[1]:
            log.warning("a setting has changed since the last run: %s", change)
    if plan.sources and settings.worker.mark_delay_seconds == WorkerSettings().mark_delay_seconds:
        # After a stop, the bar that was open must get its real close from the venue before the clock closes it.
        narrowest = parse_duration(Settings.from_dict(settings.engine).bars[0], "bar") / 1000
        delay = max(settings.worker.mark_delay_seconds, min(narrowest / 12, _LONGEST_MARK_DELAY_SECONDS))
        settings = replace(settings, worker=replace(settings.worker, mark_delay_seconds=delay))
    return settings


def _refuse_foreign_state(settings: ServiceSettings) -> None:
    with opened_registry(settings.redis) as registry:
        if registry.partitions():
            raise InputError("that Redis holds the state of another Kafka's ticks: give its --kafka too")


def _forget_others(servers: Servers, destinations: Sequence[Destination]) -> None:
    """The last run's sources and destinations are not to be shown as lost."""
    client, prefix = servers.registry.client, servers.registry.keys.prefix
    forget_statuses(client, prefix, [status.name for status in source_statuses(client, prefix)])
    if gone := set(client.hkeys(statuses_key(prefix))) - {it.id.encode() for it in destinations}:
        client.hdel(statuses_key(prefix), *gone)
