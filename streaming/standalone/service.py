"""The worker and the desk in one process, on embedded servers or on the user's own."""

import dataclasses
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from kafka import TopicPartition
from kafka.errors import KafkaError
from msgspec.structs import replace

from bubblewatch.schemas.nightly import ReadHistory
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.sections.serve import ServeSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import UnreachableError, kafka_consumer
from bubblewatch.streaming.desk import serving
from bubblewatch.streaming.desk.host import HostReport
from bubblewatch.streaming.desk.records import NightlySchedule, Notice
from bubblewatch.streaming.feeds.posting import Posted, TickIntake
from bubblewatch.streaming.groups.closed_bars import Past, no_past
from bubblewatch.streaming.groups.keeper import LoadedHistory
from bubblewatch.streaming.standalone.pipe import OFFSET_HALTS, Pipe, running_pipe
from bubblewatch.streaming.standalone.posted_feed import PostedFeedMemory
from bubblewatch.streaming.standalone.servers import EmbeddedValkey, free_port, port_is_free
from bubblewatch.streaming.standalone.valkey_recovery import recovered_valkey
from bubblewatch.streaming.state.inbox import Inbox, patient
from bubblewatch.streaming.state.registry import Registry, opened_registry
from bubblewatch.streaming.state.store import PartitionStore
from bubblewatch.streaming.topics import ensure_topics
from bubblewatch.streaming.worker.loop import Worker
from bubblewatch.streaming.worker.output.keeper_alerts import forwarding_keeper_alerts
from bubblewatch.streaming.worker.shared_settings import Calibrator

_POLL_SECONDS = 0.05
_POST_PATIENCE_SECONDS = 30


@dataclass(frozen=True)
class Store:
    """Redis, which `settings` name. `valkey` is None where it is the user's own.

    `registry` waits out a stall. `loss` says what damaged files have cost.
    """

    settings: ServiceSettings
    registry: Registry
    valkey: EmbeddedValkey | None
    loss: str | None


@contextmanager
def started_store(settings: ServiceSettings, folder: Path, *, own_redis: bool = False) -> Iterator[Store]:
    with ExitStack() as running:
        valkey, loss = (None, None) if own_redis else running.enter_context(recovered_valkey(folder))
        if valkey is not None:
            settings = replace(settings, redis=RedisSettings(url=valkey.url))
        else:
            with opened_registry(settings.redis) as impatient:  # one that never answers is an error
                impatient.partitions()
        registry = running.enter_context(opened_registry(patient(settings.redis)))
        for number in registry.partitions() if valkey else ():  # whoever held one was killed
            registry.client.hset(registry.keys.partition(number).meta, "held_until", 0)
        yield Store(settings, registry, valkey, loss)


@dataclass(frozen=True)
class Servers:
    """`settings` name them. `pipe` and `valkey` are None where the user's own are used."""

    settings: ServiceSettings
    registry: Registry
    pipe: Pipe | None
    valkey: EmbeddedValkey | None

    def applied_test(self) -> Callable[[], bool]:
        """A test of whether all that has been published until now is applied and stored."""
        registry, kafka = self.registry, self.settings.kafka
        if self.pipe is not None:
            last = (inbox := Inbox(registry)).last_id()
            return lambda: last is None or not inbox.holds_up_to(last)
        try:
            with closing(kafka_consumer(kafka)) as consumer:
                numbers = consumer.partitions_for_topic(kafka.ticks_topic)
                ends = consumer.end_offsets([TopicPartition(kafka.ticks_topic, it) for it in numbers])
        except KafkaError as error:
            raise UnreachableError(f"Kafka at {kafka.servers}: {error!r}") from None
        stores = {
            PartitionStore(registry.client, registry.keys, it.partition): end for it, end in ends.items()
        }
        return lambda: all((store.meta().progress.offset or 0) >= end for store, end in stores.items())

    def check(self) -> None:
        if self.valkey is not None and not self.valkey.is_running():
            raise OSError("the embedded Valkey has stopped, and its log may say why: start again to go on")
        if self.pipe is not None and self.pipe.failure is not None:
            raise self.pipe.failure


@contextmanager
def started_servers(store: Store, folder: Path, *, own_kafka: bool = False) -> Iterator[Servers]:
    """With the topics in place."""
    settings, registry = store.settings, store.registry
    if own_kafka:
        ensure_topics(settings.kafka)
        yield Servers(settings, registry, None, store.valkey)
        return
    with running_pipe(settings, registry, folder) as pipe:
        yield Servers(replace(settings, kafka=pipe.kafka), registry, pipe, store.valkey)


def usual_port(settings: ServeSettings) -> int:
    """The port of the settings; but any free one, if that is the default and is taken."""
    return (
        settings.port if settings.port != ServeSettings().port or port_is_free(settings.port) else free_port()
    )


@dataclass(frozen=True)
class Service:
    """`address` is the desk's, whose port also serves the worker's metrics."""

    servers: Servers
    address: str
    _worker: Worker
    _failures: list[BaseException]

    def check(self) -> None:
        """Raises whatever has ended the worker or a server."""
        for failure in self._failures:
            raise failure
        self.servers.check()

    def catch_up(self) -> Iterator[None]:
        """Yields a few times a second until the ticks published so far are applied and stored."""
        is_applied = self.servers.applied_test()
        while self._worker.why_not_ready() or not is_applied():
            mended = OFFSET_HALTS if self.servers.pipe else ()
            if any(reason not in mended for reason in self._worker.view().halted.values()):
                raise OSError(self._worker.why_not_ready())
            self.check()
            time.sleep(_POLL_SECONDS)
            yield


@contextmanager
def running_service(
    servers: Servers,
    calibrator: Calibrator,
    read_history: ReadHistory,
    *,
    expects_ticks: bool,
    loaded: threading.Event | None = None,
    notices: Callable[[], list[Notice]] = list,
    nightly: Callable[[], NightlySchedule | None] = lambda: None,
    compiling: Callable[[], str | None] = lambda: None,
    group_past: Past = no_past,
) -> Iterator[Service]:
    """The desk answers at once; the worker may still be compiling. A post waits for `loaded`, since a
    tick that came before its symbol's history would cost the symbol its past episodes.
    """
    settings = servers.settings
    worker, failures = Worker(settings, calibrator, checkups=servers.pipe is None), list[BaseException]()

    def work() -> None:
        try:
            worker.run()
        except Exception as error:
            failures.append(error)

    with ExitStack() as running:
        intake = running.enter_context(closing(TickIntake.of(settings)))
        memory = PostedFeedMemory(servers.registry, intake)

        def post(body: bytes) -> Posted:
            if loaded is not None and not loaded.wait(_POST_PATIENCE_SECONDS):
                raise UnreachableError("the history is still being loaded: try again in a moment")
            answer = intake.post(body)
            memory.store()
            return answer

        def report() -> HostReport:
            starting = None
            if worker.why_not_ready() == "starting":
                starting = compiling() or "The worker is starting."
            elif loaded is not None and not loaded.is_set():
                starting = "History is being loaded. Live prices and posted ticks follow."
            return dataclasses.replace(
                HostReport.of_intake(intake), notices=notices(), nightly=nightly(), starting=starting
            )

        desk = serving(
            settings,
            metrics=worker.metrics,
            ready=lambda: worker.why_not_ready() is None and (loaded is None or loaded.is_set()),
            post_ticks=post,
            read_history=read_history,
            expects_ticks=expects_ticks,
            host=report,
            history=LoadedHistory(lambda: loaded is not None and not loaded.is_set(), group_past),
        )
        port, host = running.enter_context(desk), settings.serve.host
        running.enter_context(forwarding_keeper_alerts(settings))
        thread = threading.Thread(target=work, name="worker", daemon=True)
        thread.start()
        # A worker that is still compiling has nothing to save, so Ctrl-C does not wait for it.
        running.callback(lambda: thread.join(15 if worker.view().partitions else 0.5))
        running.callback(worker.stop)
        yield Service(servers, f"http://{f'[{host}]' if ':' in host else host}:{port}/", worker, failures)
