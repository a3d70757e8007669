"""The whole service in one process, on embedded servers."""

import importlib.util
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import pandas as pd
from kafka import TopicPartition

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.sections.nightly import NightlySettings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.sections.serve import ServeSettings
from bubblewatch.schemas.sections.worker import WorkerSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import kafka_consumer
from bubblewatch.streaming.desk import serving
from bubblewatch.streaming.feeds.publishing import Pace, close_bars, publisher, send_ticks
from bubblewatch.streaming.standalone.servers import embedded_broker, embedded_valkey, free_port, port_is_free
from bubblewatch.streaming.state.registry import Registry, opened_registry
from bubblewatch.streaming.state.store import PartitionStore
from bubblewatch.streaming.worker.loop import Worker
from bubblewatch.streaming.worker.shared_settings import Calibrator

SERIES = {"NASDAQ": "nasdaq", "SP500": "sp500", "WTI": "wti"}  # symbol: the arch package's data set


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


@contextmanager
def demo_service(port: int | None, calibrator: Calibrator) -> Iterator[EmbeddedService]:
    """On daily and weekly bars, in a folder that goes with it. The default port is the desk's, if free."""
    usual = ServeSettings().port
    port = port if port is not None else usual if port_is_free(usual) else free_port()
    with tempfile.TemporaryDirectory(prefix="bubblewatch-") as folder:
        settings = ServiceSettings(
            monitor={"bars": ["1d", "1w"]},
            worker=WorkerSettings(checkpoint_seconds=0.25, instance_id="demo"),
            serve=ServeSettings(port=port),
            nightly=NightlySettings(archive=f"{folder}/archive", market="SP500"),
        )
        with embedded_service(settings, Path(folder), calibrator) as service:
            yield service


def demo_ticks(read: Callable[[Path], pd.DataFrame]) -> pd.DataFrame:
    """The three series in time order. `read` gives a price file's ticks."""
    # Found without importing arch, which would load statsmodels for nothing.
    spec = importlib.util.find_spec("arch")
    if spec is None or spec.origin is None:
        raise InputError('the demo needs its extra: run `pip install ".[demo]"` in a clone of bubblewatch')
    data = Path(spec.origin).parent / "data"
    frames = [read(data / name / f"{name}.csv.gz").assign(symbol=symbol) for symbol, name in SERIES.items()]
    return pd.concat(frames).sort_values("ts", kind="stable")


def stream(service: EmbeddedService, ticks: pd.DataFrame, seconds: float) -> Iterator[Alert]:
    """Publish the ticks over that many seconds, yielding alerts as they come, up to the last."""
    ts = ticks["ts"].to_numpy()
    pace = Pace((ts[-1] - ts[0]) / 1000 / seconds) if seconds else None
    with publisher(service.settings.kafka) as topic:
        for _ in send_ticks(topic, ticks, pace):
            yield from service.new_alerts()
        close_bars(topic, SERIES)
    while not service.is_drained():
        yield from service.new_alerts(100)
