"""The worker and the desk in one process, on embedded servers or on the user's own."""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kafka.errors import KafkaError
from msgspec.structs import replace

from bubblewatch.schemas.nightly import ReadHistory
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.sections.serve import ServeSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import UnreachableError, kafka_consumer
from bubblewatch.streaming.desk import serving
from bubblewatch.streaming.feeds.posting import TickIntake
from bubblewatch.streaming.feeds.trading_hours import Hours
from bubblewatch.streaming.standalone.broker_upkeep import (
    delete_before,
    end_offsets,
    follow_lost_writes,
    stored_offsets,
)
from bubblewatch.streaming.standalone.servers import (
    EmbeddedBroker,
    EmbeddedValkey,
    embedded_broker,
    embedded_valkey,
    free_port,
    port_is_free,
)
from bubblewatch.streaming.state.registry import Registry, opened_registry
from bubblewatch.streaming.topics import ensure_topics
from bubblewatch.streaming.worker.loop import Worker
from bubblewatch.streaming.worker.shared_settings import Calibrator

_PARTITIONS = 2
_POLL_SECONDS = 0.05
_POST_PATIENCE_SECONDS = 30


@dataclass(frozen=True)
class Servers:
    """`settings` name them. `broker` and `valkey` are None where the user's own are used."""

    settings: ServiceSettings
    registry: Registry
    broker: EmbeddedBroker | None
    valkey: EmbeddedValkey | None
    _consumer: Any
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def ends(self, *topics: str) -> dict[Any, int]:
        try:
            with self._lock:
                return end_offsets(self._consumer, *topics)
        except KafkaError as error:
            raise UnreachableError(f"Kafka at {self.settings.kafka.servers}: {error!r}") from None

    def trim(self, archived: Mapping[Any, int]) -> int:
        """Let the embedded broker forget the ticks that are applied, and the records before these offsets.

        Returns how many tick records it has forgotten in all.
        """
        if self.broker is None:
            return 0
        ticks = stored_offsets(self.registry, self.ends(self.settings.kafka.ticks_topic))
        delete_before(self.settings.kafka, {**archived, **ticks})
        return sum(ticks.values())

    def check(self) -> None:
        for name, server in (("broker", self.broker), ("Valkey", self.valkey)):
            if server is not None and not server.is_running():
                raise OSError(
                    f"the embedded {name} has stopped, and its log may say why: start again to go on"
                )


@contextmanager
def started_servers(
    settings: ServiceSettings, folder: Path, *, own_kafka: bool = False, own_redis: bool = False
) -> Iterator[Servers]:
    """With the topics in place, and the stored offsets within them."""
    with ExitStack() as running:
        broker = None if own_kafka else running.enter_context(embedded_broker(folder / "broker"))
        valkey = None if own_redis else running.enter_context(embedded_valkey(folder / "valkey"))
        if broker is not None:
            kafka = replace(
                settings.kafka, servers=broker.address, partitions=_PARTITIONS, replication_factor=1
            )
            settings = replace(settings, kafka=kafka)
        if valkey is not None:
            settings = replace(settings, redis=RedisSettings(url=valkey.url))
        ensure_topics(settings.kafka)
        consumer = running.enter_context(closing(kafka_consumer(settings.kafka)))
        registry = running.enter_context(opened_registry(settings.redis))
        servers = Servers(settings, registry, broker, valkey, consumer)
        if broker is not None:
            follow_lost_writes(registry, servers.ends(settings.kafka.ticks_topic))
        yield servers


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
        registry, ends = self.servers.registry, self.servers.ends(self.servers.settings.kafka.ticks_topic)
        while self._worker.why_not_ready() or any(
            offset < ends[address] for address, offset in stored_offsets(registry, ends).items()
        ):
            if self._worker.view().halted:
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
) -> Iterator[Service]:
    """The desk answers at once; the worker may still be compiling. A post waits for `loaded`, since a
    tick that came before its symbol's history would cost the symbol its past episodes.
    """
    settings = servers.settings
    worker, failures = Worker(settings, calibrator, checkups=servers.broker is None), list[BaseException]()

    def work() -> None:
        try:
            worker.run()
        except Exception as error:
            failures.append(error)

    with ExitStack() as running:
        intake = running.enter_context(closing(TickIntake(settings.kafka, Hours(settings.hours))))

        def post(body: bytes) -> int:
            if loaded is not None and not loaded.wait(_POST_PATIENCE_SECONDS):
                raise UnreachableError("the history is still being loaded: try again in a moment")
            return intake.post(body)

        desk = serving(
            settings,
            metrics=worker.metrics,
            ready=lambda: worker.why_not_ready() is None and (loaded is None or loaded.is_set()),
            post_ticks=post,
            read_history=read_history,
            expects_ticks=expects_ticks,
        )
        port, host = running.enter_context(desk), settings.serve.host
        thread = threading.Thread(target=work, name="worker", daemon=True)
        thread.start()
        # A worker that is still compiling has nothing to save, so Ctrl-C does not wait for it.
        running.callback(lambda: thread.join(15 if worker.view().partitions else 0.5))
        running.callback(worker.stop)
        yield Service(servers, f"http://{f'[{host}]' if ':' in host else host}:{port}/", worker, failures)
