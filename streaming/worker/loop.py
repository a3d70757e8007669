"""The live worker: poll, apply, checkpoint, publish."""

import contextlib
import gc
import logging
import sys
import threading
import time
from typing import Any

from kafka import OffsetAndMetadata
from kafka.errors import KafkaError
from prometheus_client import CollectorRegistry, generate_latest

from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.findings import Finding
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.schemas.stored_settings import StoredSettings
from bubblewatch.streaming.connections import (
    UnreachableError,
    kafka_consumer,
    redis_client,
)
from bubblewatch.streaming.doctor import Checkups
from bubblewatch.streaming.lulls import LULLS
from bubblewatch.streaming.state.format import StateError
from bubblewatch.streaming.state.inbox import PipedKafka
from bubblewatch.streaming.state.registry import Registry, engine_settings
from bubblewatch.streaming.state.troubles import BLOCKING
from bubblewatch.streaming.topics import BrokerWatch, TopicFacts, ensure_topics
from bubblewatch.streaming.wire import BatchReader, Records
from bubblewatch.streaming.worker.checkpointing import Checkpointing
from bubblewatch.streaming.worker.fetching import fetch
from bubblewatch.streaming.worker.markets.reviews import MarketReviews
from bubblewatch.streaming.worker.metrics import Counters, Gauges, WorkerView
from bubblewatch.streaming.worker.outages import Outages, StoppedError
from bubblewatch.streaming.worker.output.outbox import KeptOutbox, Outbox
from bubblewatch.streaming.worker.output.writers import Writers
from bubblewatch.streaming.worker.owned_partition import HEARTBEAT_SECONDS, OwnedPartition
from bubblewatch.streaming.worker.ownership import Ownership
from bubblewatch.streaming.worker.reading.schema_registry import RegistryError, SchemaRegistry
from bubblewatch.streaming.worker.shared_settings import Calibrator, agree, false_alert_budget, follow
from bubblewatch.streaming.worker.warm_up import warm_up

log = logging.getLogger(__name__)

_RUSH_SECONDS = 0.2  # after a bar has closed, more are likely to
# A fetch costs the client about a millisecond however little it brings, so a busy loop would fill a core.
_SHORTEST_TURN_SECONDS = 0.008
_BARS_YIELD_SECONDS = 0.75
_REVIEW_SECONDS = 0.25
_LULL_SECONDS = 0.5  # as often as the clock is checked for bars to close
_UNREADY_SECONDS, _STUCK_SECONDS = 30.0, 300.0  # without a turn of the main loop
_SHUTDOWN_SECONDS = 10.0


def tune_interpreter() -> None:
    """For a process that is a worker and nothing else."""
    # A poll makes thousands of tuples and no cycles, so collecting often is waste.
    gc.freeze()
    gc.set_threshold(50_000)
    # Each step of the Kafka clients' I/O threads waits this long for a busy main thread: 5 ms by default.
    sys.setswitchinterval(0.001)


class Worker:
    """`run` blocks until `stop`. The other methods are for other threads and signal handlers."""

    def __init__(self, settings: ServiceSettings, calibrator: Calibrator, *, checkups: bool = True) -> None:
        """Without `checkups` the servers' settings go unchecked, as suits servers that we started ourselves."""
        self._wants_checkups = checkups
        self._checkups: Checkups | None = None
        self._settings, self._calibrator = settings, calibrator
        self._monitor = Settings.from_dict(settings.engine)
        self._stop = threading.Event()
        self._turned_at = time.monotonic()
        self._outages = Outages(settings.redis, self._stop, self._show_life)
        self._housekept_at = self._reviewed_at = self._rush_until = 0.0
        self._waits: dict[str, float] = {}
        self._findings: list[Finding] = []
        self._schemas = SchemaRegistry(settings.kafka) if settings.kafka.registry_url else None
        self._service: tuple[Ownership, BrokerWatch] | None = None
        self._prometheus = CollectorRegistry()
        self._counters = Counters(self._prometheus, self._monitor.bars, settings.kafka)
        self._prometheus.register(Gauges(self.view, settings.worker))

    def stop(self) -> None:
        self._stop.set()

    def is_alive(self) -> bool:
        return time.monotonic() - self._turned_at < _STUCK_SECONDS

    def why_not_ready(self) -> str | None:
        if self._service is None or self._stop.is_set():
            return "stopping" if self._stop.is_set() else "starting"
        ownership, watch = self._service
        if not (watch.is_up and self._outages.redis_up):
            return f"{'Redis' if watch.is_up else 'Kafka'} is not available"
        for number, (_, error) in ownership.halted.items():
            return f"partition {number} is halted: {error}"
        for owned in ownership.partitions.values():
            for trouble in owned.partition.progress.troubles:
                if trouble.kind in BLOCKING:
                    return trouble.detail
        if time.monotonic() - self._turned_at > _UNREADY_SECONDS:
            return "the main loop is held up"
        return None if ownership.is_settled else "partitions are being assigned"

    def metrics(self) -> bytes:
        return generate_latest(self._prometheus)

    def view(self) -> WorkerView:
        ownership, watch = self._service or (None, None)
        partitions = list(ownership.partitions.values()) if ownership else []
        return WorkerView(
            ready=self.why_not_ready() is None,
            dependencies={"kafka": watch is not None and watch.is_up, "redis": self._outages.redis_up},
            topic_partitions=watch.ticks.partitions if watch else None,
            halted={number: error.reason for number, (_, error) in ownership.halted.items()}
            if ownership
            else {},
            partitions=[owned.partition for owned in partitions],
            lingering=[series for owned in partitions for series in owned.recent.series()],
            outbox_records=sum(len(owned.outbox) for owned in partitions),
            log_ends=watch.ends.offsets if watch else {},
            output_waits=self._waits,
            findings=self._findings,
        )

    def run(self) -> None:
        with contextlib.suppress(StoppedError), contextlib.ExitStack() as resources:
            self._start(resources)
            while not self._stop.is_set():
                self._turn()
                if self._has_work():
                    LULLS.stir()
                if not (self._has_more_to_send or LULLS.sleep(_LULL_SECONDS)):
                    time.sleep(max(0.0, self._turned_at + _SHORTEST_TURN_SECONDS - time.monotonic()))
            self._finish()

    def _start(self, resources: contextlib.ExitStack) -> None:
        kafka, worker = self._settings.kafka, self._settings.worker
        self._stored = self._outages.outlast(self._agree)
        self._outages.redis_up = True
        resources.callback(self._registry.client.close)
        for sentence in false_alert_budget(self._monitor, 1000):
            log.info("%s", sentence)
        warm_up(self._stored)  # before joining: the group does not wait for a member that is compiling
        self._watch = BrokerWatch(kafka, self._outages.outlast(self._ensure_topics))
        resources.callback(self._watch.close)
        if self._wants_checkups:
            self._checkups = resources.enter_context(contextlib.closing(Checkups(self._settings)))
        self._writers = resources.enter_context(
            contextlib.closing(Writers(self._settings, self._counters.alert_sent))
        )
        session_ms = int(kafka.session_timeout_seconds * 1000)
        group = {
            "group_id": kafka.group,
            "group_instance_id": worker.instance_id,
            "session_timeout_ms": session_ms,
            "heartbeat_interval_ms": min(1000, session_ms // 4),
            "metadata_max_age_ms": 3000,  # how soon added partitions are noticed
        }
        self._consumer = self._outages.outlast(lambda: kafka_consumer(kafka, **group))
        resources.callback(self._consumer.close, autocommit=False, timeout_ms=2000)
        self._reader = BatchReader(self._consumer)
        outbox = KeptOutbox if isinstance(kafka, PipedKafka) else Outbox
        self._ownership = Ownership(
            self._settings,
            self._consumer,
            self._reader,
            self._registry,
            self._watch,
            self._counters,
            lambda number: outbox(number, self._writers, worker),
        )
        self._markets = MarketReviews(worker, self._registry, self._writers)
        self._checkpointing = Checkpointing(self._ownership, self._outages, worker)
        resources.callback(self._checkpointing.close)
        self._service = self._ownership, self._watch
        self._has_more_to_send = False

    def _ensure_topics(self) -> TopicFacts:
        """Only the tick topic is waited for. Another that is missing shows as stuck output."""
        kafka = self._settings.kafka
        ticks = ensure_topics(kafka, [kafka.ticks_topic])
        for name in (kafka.alerts_topic, kafka.bars_topic, kafka.dead_letters_topic):
            try:
                ensure_topics(kafka, [name])
            except UnreachableError as error:
                log.error("%s", error)
        return ticks

    def _agree(self) -> StoredSettings:
        self._registry = Registry(redis_client(self._settings.redis), self._settings.redis.prefix)
        return agree(self._registry, self._monitor, self._calibrator)

    def _show_life(self) -> None:
        self._turned_at = time.monotonic()

    def _has_work(self) -> bool:
        return not self._ownership.is_settled or any(
            it.partition.progress.lag
            or it.partition.progress.offset != it.stored_offset
            or it.partition.outdated
            for it in self._ownership.partitions.values()
        )

    def _turn(self) -> None:
        self._show_life()
        ownership, may_wait = self._ownership, not (self._has_more_to_send or LULLS.is_on)
        for address, records in fetch(self._reader, ownership, self._stop, wait=may_wait).items():
            if owned := ownership.partitions.get(address.partition):
                self._apply(owned, records)
        ownership.follow_assignment()
        self._outages.probe_redis(lambda: self._registry.put_settings(self._stored, replace=False))
        if time.monotonic() - self._reviewed_at >= _REVIEW_SECONDS:
            self._writers.pump()  # or after a long turn, acknowledged records would seem to have waited
            self._review()
        self._checkpointing.take_turn()
        self._publish()
        if self._outages.redis_up:
            with self._outages.tolerated():
                ownership.claim_waiting(self._current_settings)
                if time.monotonic() - self._housekept_at >= HEARTBEAT_SECONDS:
                    self._keep_house()
                if self._watch.is_up and time.monotonic() >= self._rush_until:
                    self._markets.take_turn(ownership.partitions.values(), may_close=self._may_close_bars())
        ownership.steer(may_read=self._outages.redis_up)

    def _apply(self, owned: OwnedPartition, records: Records) -> None:
        number, progress = owned.partition.number, owned.partition.progress
        before, offset = len(owned.partition.pipeline.output.bar_symbols), progress.offset
        if self._outages.redis_up:
            with self._outages.tolerated():
                try:
                    owned.consume(records, self._schemas)
                except RegistryError as error:
                    owned.rest(str(error))
        if closed := len(owned.partition.pipeline.output.bar_symbols) - before:
            self._rush_until = time.monotonic() + _RUSH_SECONDS
            self._checkpointing.note_closed(closed)
        if progress.offset != offset:
            LULLS.stir()
        if progress.offset != records.next_offset:
            self._ownership.stop_reading(number)  # and so read these records again
        elif owned.has_alerts:
            self._checkpointing.make_safe(owned)  # an alert does not wait for the other partitions' records

    def _may_close_bars(self) -> bool:
        """After an outage, producers get time to deliver what they held before silence closes any bar."""
        return self._watch.seconds_up >= self._settings.worker.mark_delay_seconds

    def _publish(self) -> None:
        may_mark = self._may_close_bars()
        partitions = self._ownership.partitions
        for number, owned in partitions.items():
            if may_mark and owned.can_read and (clock := owned.clock_to_mark()) is not None:
                self._writers.mark_clock(number, clock)
        self._writers.pump()
        if time.monotonic() >= self._rush_until:
            self._has_more_to_send = sum(it.outbox.send_bars() for it in partitions.values()) > 0
            return
        # Bars are closing, and more alerts may be on their way. Only a short turn has time for old bars.
        self._has_more_to_send = False
        for owned in partitions.values():
            has_time = time.monotonic() - self._turned_at < _SHORTEST_TURN_SECONDS
            is_quiet = has_time and not any(it.is_writing for it in partitions.values())
            owned.outbox.send_bars(older_than=_BARS_YIELD_SECONDS * (1 if is_quiet else 2))

    def _review(self) -> None:
        self._reviewed_at, stuck = time.monotonic(), self._writers.stuck()
        self._waits = {it.topic: it.seconds_waiting for it in self._writers.topics.values()}
        self._findings = self._checkups.findings if self._checkups else []
        may_read = self._outages.redis_up and self._watch.is_up and not self._ownership.rebalancing
        for owned in self._ownership.partitions.values():
            owned.symptoms.review(
                stuck, is_reading=may_read and owned.can_read, kafka_is_up=self._watch.is_up
            )
            owned.partition.progress.findings = self._findings

    def _current_settings(self) -> StoredSettings:
        stored = follow(self._registry, self._stored)
        if stored.fingerprint != self._stored.fingerprint:
            log.info("following the new settings %s", stored.fingerprint)
            for sentence in false_alert_budget(engine_settings(stored)[0], 1000):
                log.info("%s", sentence)
            self._stored = stored
        return stored

    def _keep_house(self) -> None:
        self._housekept_at = time.monotonic()
        ownership = self._ownership
        ownership.retry_halted()
        with contextlib.suppress(StateError):  # unreadable settings halt each partition when it is claimed
            self._current_settings()
        for number, owned in ownership.partitions.items():
            identity = self._watch.ticks.identity
            if (
                owned.partition.fingerprint != self._stored.fingerprint
                or owned.partition.progress.topic_id != identity
            ):
                ownership.reload(number)
        if ownership.partitions and not ownership.rebalancing and self._watch.is_up:
            self._consumer.commit_async(self._stored_offsets(), callback=lambda *_: None)

    def _stored_offsets(self) -> dict[Any, Any]:
        """Kafka's committed offsets are for lag tools. Nothing resumes from them."""
        partitions = self._ownership.partitions.items()
        return {
            self._ownership.address(number): OffsetAndMetadata(it.stored_offset, "", -1)
            for number, it in partitions
        }

    def _finish(self) -> None:
        """Store what is in memory, and publish it if Kafka allows. Whatever is left stays in the outbox."""
        deadline = time.monotonic() + _SHUTDOWN_SECONDS
        partitions = self._ownership.partitions.values()
        self._checkpointing.store_all()
        while (
            any(it.outbox.is_moving for it in partitions)
            and self._watch.is_up
            and time.monotonic() < deadline
        ):
            self._writers.pump()
            if not [it for it in partitions if it.outbox.send_bars()]:
                time.sleep(0.002)
        self._checkpointing.store_all()
        if self._ownership.partitions and self._watch.is_up:
            with contextlib.suppress(KafkaError):
                self._consumer.commit(self._stored_offsets(), timeout_ms=1000)
        log.info("stopped")
