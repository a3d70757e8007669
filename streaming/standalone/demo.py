"""The whole service in one process, on embedded servers."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
from kafka import TopicPartition

from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import kafka_consumer
from bubblewatch.streaming.desk import serving
from bubblewatch.streaming.standalone.servers import embedded_broker, embedded_valkey
from bubblewatch.streaming.state.registry import Registry, opened_registry
from bubblewatch.streaming.state.store import PartitionStore
from bubblewatch.streaming.worker.loop import Worker
from bubblewatch.streaming.worker.shared_settings import Calibrator


@dataclass(frozen=True)
class EmbeddedService:
    settings: ServiceSettings
    port: int
    registry: Registry
    _worker: threading.Thread
    _alerts: Any

    def check(self) -> None:
        if not self._worker.is_alive():
            raise OSError("the worker has stopped")

    def new_alerts(self, wait_ms: int = 0) -> list[Alert]:
        """Those that have reached the alert topic since the last call."""
        self.check()
        records = (record for part in self._alerts.poll(timeout_ms=wait_ms).values() for record in part)
        return sorted(
            (msgspec.json.decode(record.value, type=Alert) for record in records), key=lambda it: it.ts
        )

    def is_drained(self) -> bool:
        """Whether every tick is applied and stored, and every alert has been through `new_alerts`."""
        topic = self.settings.kafka.ticks_topic
        ticks = [TopicPartition(topic, number) for number in range(self.settings.kafka.partitions)]
        for address, end in self._alerts.end_offsets(ticks).items():
            store = PartitionStore(self.registry.client, self.registry.keys, address.partition)
            if (store.meta().progress.offset or 0) < end or self.registry.client.hlen(store.keys.outbox):
                return False
        ends = self._alerts.end_offsets(list(self._alerts.assignment()))
        return all(self._alerts.position(address) >= end for address, end in ends.items())


@contextmanager
def embedded_service(
    base: ServiceSettings, folder: Path, calibrator: Calibrator
) -> Iterator[EmbeddedService]:
    """A broker, Valkey, a ready worker and the desk, whose port also serves the worker's metrics."""
    with ExitStack() as running:
        broker = running.enter_context(embedded_broker(folder / "broker"))
        valkey = running.enter_context(embedded_valkey(folder / "valkey"))
        kafka = KafkaSettings(servers=broker.address, partitions=2, replication_factor=1)
        settings = msgspec.structs.replace(base, kafka=kafka, redis=RedisSettings(url=valkey.url))
        worker = Worker(settings, calibrator)
        desk = serving(settings, metrics=worker.metrics, ready=lambda: worker.why_not_ready() is None)
        port = running.enter_context(desk)
        thread = threading.Thread(target=worker.run, name="worker", daemon=True)
        thread.start()
        # A worker that is still compiling has nothing to save, so Ctrl-C does not wait for it.
        running.callback(lambda: thread.join(15 if worker.view().partitions else 0.5))
        running.callback(worker.stop)
        while worker.why_not_ready() and thread.is_alive():
            time.sleep(0.05)
        alerts = running.enter_context(closing(kafka_consumer(kafka, auto_offset_reset="earliest")))
        alerts.assign([TopicPartition(kafka.alerts_topic, number) for number in range(kafka.partitions)])
        registry = running.enter_context(opened_registry(settings.redis))
        yield EmbeddedService(settings, port, registry, thread, alerts)
