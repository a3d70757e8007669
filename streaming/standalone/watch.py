"""From sources to people in one process: `bubblewatch watch`."""

import dataclasses
import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import msgspec
from msgspec.structs import replace

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import parse_duration
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.status import Status
from bubblewatch.schemas.nightly import ReadHistory
from bubblewatch.schemas.sections.worker import WorkerSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import REDIS_ERRORS, kafka_admin
from bubblewatch.streaming.desk.records import Notice
from bubblewatch.streaming.desk.server import check_serving
from bubblewatch.streaming.feeds.files.followed_path import FollowedPath
from bubblewatch.streaming.feeds.files.follower import FileFollower
from bubblewatch.streaming.feeds.history import PriceFile, Trainer
from bubblewatch.streaming.feeds.live.follower import Source
from bubblewatch.streaming.feeds.live.sources import following
from bubblewatch.streaming.feeds.source_status import forget_statuses, source_statuses
from bubblewatch.streaming.groups.closed_bars import Past
from bubblewatch.streaming.lulls import LULLS
from bubblewatch.streaming.notify.alert_streams import AlertStreams, AnyAlert
from bubblewatch.streaming.notify.delivery_status import DeliveryStatus, statuses_key
from bubblewatch.streaming.notify.destinations import Destination
from bubblewatch.streaming.notify.notifier import notifying
from bubblewatch.streaming.standalone import old_broker, pipe
from bubblewatch.streaming.standalone.changes import PositionsFile, apply_settings, load_positions
from bubblewatch.streaming.standalone.data_folder import DataFolder, Holder, opened_folder
from bubblewatch.streaming.standalone.last_start import (
    Start,
    check_servers,
    lost_last_start,
    omissions,
    read_last_start,
    record_start,
)
from bubblewatch.streaming.standalone.service import (
    Servers,
    Service,
    Store,
    running_service,
    started_servers,
    started_store,
)
from bubblewatch.streaming.standalone.upkeep import Archiver, NightlyRuns, keeping_up
from bubblewatch.streaming.state.maintenance.inspection import inspect_symbol
from bubblewatch.streaming.state.registry import Registry, engine_settings
from bubblewatch.streaming.worker.shared_settings import Calibrator, agree

log = logging.getLogger(__name__)

_CHECKPOINT_SECONDS = 0.25
_LONGEST_MARK_DELAY_SECONDS = 120.0
_TURN_SECONDS = 0.1
_MOST_INSPECTED = 1000
_WARNING_SHOWN_SECONDS, _LOSS_SHOWN_SECONDS = 3600, 86_400


@dataclass(frozen=True)
class BatchJobs:
    """What the batch library does for the service. The settings that it is given name the archive."""

    calibrator: Calibrator
    archive: Callable[[ServiceSettings], object]
    read_history: ReadHistory
    check_files: Callable[[Settings], None]
    """Raises `InputError` if the price files cannot be loaded under these settings."""
    nightly: Sequence[str]
    """The nightly run's command, less its `--out` and `--data-dir`."""
    compiling: Callable[[], str | None]
    """How far a first run has come, in words."""
    group_past: Past


@dataclass(frozen=True)
class WatchOptions:
    """`default_bar` counts if neither the settings nor the stored state name a width."""

    settings: ServiceSettings
    data_dir: Path
    files: Mapping[FollowedPath, PriceFile]
    """Each with its first reading."""
    sources: Sequence[Source]
    destinations: Sequence[Destination]
    positions: PositionsFile | None
    default_bar: str
    start: Start
    resets_settings: bool = False


class Watch:
    """Call `load_files`, then `alerts`."""

    def __init__(
        self, options: WatchOptions, service: Service, loaded: threading.Event, *, is_upgrade: bool
    ) -> None:
        self.service, self._options, self._loaded, self._is_upgrade = service, options, loaded, is_upgrade
        self._settings, self._registry = service.servers.settings, service.servers.registry
        self._trainer = Trainer(Settings.from_dict(self._settings.engine), self._registry, past_alerts=True)
        self._live = [name for source in options.sources for name in source.names.values()]
        self._files = FileFollower(self._settings.kafka, self._trainer, options.data_dir, self._live)
        self.bars = self._trainer.settings.bars
        self._streams = AlertStreams(self._registry)
        self._place = self._streams.ends()

    def load_files(self) -> list[Status]:
        """Returns those of their symbols that are in an episode."""
        options = self._options
        for path, file in options.files.items():
            self._catch_up()  # what the workers hold decides what is sent
            self._files.load(path, file)
        self._catch_up()
        self._loaded.set()
        if options.positions is not None and (
            note := load_positions(
                self._registry, options.positions, options.data_dir, is_upgrade=self._is_upgrade
            )
        ):
            log.warning("%s", note)
        named = (it for file in options.files.values() for it in file.ticks["symbol"].unique())
        symbols = list(dict.fromkeys(named))
        if left_out := sorted(self._files.unwatched.intersection([*symbols, *self._live])):
            log.warning("Not following %s: `bubblewatch unwatch --undo` takes one back.", ", ".join(left_out))
        stored = (it for it in symbols[:_MOST_INSPECTED] if self._registry.location(it) is not None)
        return [it for symbol in stored for it in inspect_symbol(self._registry, symbol) if it.story]

    def alerts(self) -> Iterator[AnyAlert]:
        """Follow the files and the live sources for ever, and yield each alert that is news."""
        files = [self._files] if self._files.paths else []
        with following(self._options.sources, self._settings, self._trainer, *files) as sources:
            while True:
                self.service.check()
                sources.check()
                with suppress(*REDIS_ERRORS):  # the worker reports an outage
                    alerts, self._place = self._streams.read(self._place)
                    yield from alerts
                if not LULLS.sleep():
                    time.sleep(_TURN_SECONDS)

    def _catch_up(self) -> None:
        for _ in self.service.catch_up():
            pass


@contextmanager
def watching(options: WatchOptions, jobs: BatchJobs) -> Iterator[Watch]:
    """The servers, the worker, the desk and the notifier. Leaving the block stops them, last started first.

    All that can refuse the start is checked before anything is stored.
    """
    start, loaded = options.start, threading.Event()
    with ExitStack() as running:
        folder = running.enter_context(opened_folder(options.data_dir))
        last = read_last_start(folder.path)
        if last is not None and not options.resets_settings:
            check_servers(last, start)
        check_serving(options.settings.serve)
        store = running.enter_context(
            started_store(_tuned(options.settings, folder), folder.path, own_redis=start.own_redis)
        )
        store = dataclasses.replace(store, settings=_with_monitor(store, options))
        _check(store, options, jobs, folder)

        is_upgrade = last is None and store.registry.current_fingerprint() is not None
        warnings, losses = _store_changes(store, options, jobs, folder, last)
        for warning in warnings:
            log.warning("%s", warning)
        servers = running.enter_context(started_servers(store, folder.path, own_kafka=start.own_kafka))
        settings, registry = servers.settings, servers.registry
        kafka = settings.kafka.servers if servers.pipe else None
        redis = settings.redis.url if servers.valkey else None
        folder.announce(Holder(is_watch=True, is_ready=True, kafka=kafka, redis=redis))
        archiver = Archiver(registry, lambda: jobs.archive(settings), from_outboxes=not start.own_kafka)
        nightly = _nightly_runs(servers, jobs, folder)
        running.enter_context(keeping_up(archiver, nightly, loaded))
        service = running.enter_context(
            running_service(
                servers,
                jobs.calibrator,
                jobs.read_history,
                expects_ticks=bool(options.sources),
                loaded=loaded,
                notices=partial(_notices, time.monotonic(), warnings, losses, archiver),
                nightly=lambda: nightly.schedule,
                compiling=jobs.compiling,
                group_past=jobs.group_past,
            )
        )
        running.enter_context(notifying(options.destinations, settings, service.address, folder.name))
        if servers.pipe is not None:
            running.enter_context(LULLS.allowed())
        yield Watch(options, service, loaded, is_upgrade=is_upgrade)


def _check(store: Store, options: WatchOptions, jobs: BatchJobs, folder: DataFolder) -> None:
    start, monitor = options.start, Settings.from_dict(store.settings.engine)
    is_new = not any((folder.path / it).exists() for it in (pipe.FOLDER, old_broker.FOLDER))
    if is_new and start.own_redis and not start.own_kafka and store.registry.partitions():
        raise InputError("that Redis holds the state of another Kafka's ticks: give its --kafka too")
    stored = store.registry.current_settings()
    if stored is None or engine_settings(stored)[0].bars != monitor.bars:
        jobs.check_files(monitor)
    if stored is not None and start.own_redis:
        agree(store.registry, monitor, jobs.calibrator)
    if start.own_kafka:
        kafka_admin(store.settings.kafka).close()


def _store_changes(
    store: Store, options: WatchOptions, jobs: BatchJobs, folder: DataFolder, last: Start | None
) -> tuple[list[str], list[str]]:
    """Returns what the user must be warned of, and what damaged files have cost."""
    start = options.start
    notes = [*lost_last_start(folder.path), *omissions(last or Start(destinations=_told_last(store)), start)]
    if not start.own_redis:
        monitor = Settings.from_dict(store.settings.engine)
        notes += apply_settings(store.registry, monitor, jobs.calibrator, folder.path)
        _forget_others(store.registry, options.destinations)
    folder.raise_version()
    losses = [store.loss]
    if not start.own_kafka:
        losses.append(old_broker.empty_old_broker(store.settings, store.registry, folder.path, jobs.archive))
    record_start(folder.path, start)
    return notes, list(filter(None, losses))


def _notices(started_at: float, warnings: list[str], losses: list[str], archiver: Archiver) -> list[Notice]:
    """Nobody reads the terminal of a `watch` that starts at boot, so what its start said is also on the page."""
    age = time.monotonic() - started_at
    critical = [*(losses if age < _LOSS_SHOWN_SECONDS else ()), *filter(None, [archiver.problem])]
    return [
        *(Notice("critical", "feed", text) for text in critical),
        *(Notice("warning", "feed", text) for text in warnings if age < _WARNING_SHOWN_SECONDS),
    ]


def _nightly_runs(servers: Servers, jobs: BatchJobs, folder: DataFolder) -> NightlyRuns:
    settings = servers.settings
    places = {"BUBBLEWATCH_NIGHTLY_ARCHIVE": str(settings.nightly.archive)}
    if servers.pipe is None:
        places["BUBBLEWATCH_KAFKA_SERVERS"] = settings.kafka.servers
    if servers.valkey is None:
        places["BUBBLEWATCH_REDIS_URL"] = settings.redis.url
    command = [*jobs.nightly, "--out", str(folder.path / "report"), "--data-dir", str(folder.path)]
    return NightlyRuns(servers.registry, folder.path, command, places)


def _tuned(settings: ServiceSettings, folder: DataFolder) -> ServiceSettings:
    worker, nightly = settings.worker, settings.nightly
    if worker.checkpoint_seconds == WorkerSettings().checkpoint_seconds:
        worker = replace(worker, checkpoint_seconds=_CHECKPOINT_SECONDS)
    return replace(
        settings,
        worker=replace(worker, instance_id=worker.instance_id or folder.name),
        nightly=replace(nightly, archive=nightly.archive or str(folder.path / "archive")),
    )


def _with_monitor(store: Store, options: WatchOptions) -> ServiceSettings:
    """Stored widths stay unless others are given."""
    settings, stored = store.settings, store.registry.current_settings()
    bars = list(engine_settings(stored)[0].bars) if stored else [options.default_bar]
    settings = replace(settings, monitor={"bars": bars} | settings.monitor)
    if options.sources and settings.worker.mark_delay_seconds == WorkerSettings().mark_delay_seconds:
        # After a stop, the bar that was open must get its real close from the venue before the clock closes it.
        narrowest = parse_duration(Settings.from_dict(settings.engine).bars[0], "bar") / 1000
        delay = max(settings.worker.mark_delay_seconds, min(narrowest / 12, _LONGEST_MARK_DELAY_SECONDS))
        settings = replace(settings, worker=replace(settings.worker, mark_delay_seconds=delay))
    return settings


def _told_last(store: Store) -> dict[str, str]:
    """The destinations of a start that left no record, as in a folder of format 1."""
    names, registry = {}, store.registry
    for key, value in (
        registry.client.hgetall(statuses_key(registry.keys.prefix)).items() if store.valkey else ()
    ):
        with suppress(ValueError):
            names[key.decode()] = msgspec.json.decode(value, type=DeliveryStatus).name
    return names


def _forget_others(registry: Registry, destinations: Sequence[Destination]) -> None:
    """The last run's sources and destinations are not to be shown as lost."""
    client, prefix = registry.client, registry.keys.prefix
    forget_statuses(client, prefix, [status.name for status in source_statuses(client, prefix)])
    if gone := set(client.hkeys(statuses_key(prefix))) - {it.id.encode() for it in destinations}:
        client.hdel(statuses_key(prefix), *gone)
