"""The embedded broker as a pipe from the inbox to the worker. Nothing is only in it, so it always begins empty."""

import logging
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from kafka import TopicPartition
from kafka.errors import KafkaError
from msgspec.structs import replace

from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.connections import REDIS_ERRORS, UnreachableError, kafka_admin, kafka_producer
from bubblewatch.streaming.lulls import LULLS
from bubblewatch.streaming.standalone.background import in_background
from bubblewatch.streaming.standalone.servers import LOOPBACK, embedded_broker, free_port
from bubblewatch.streaming.state.format import StateError
from bubblewatch.streaming.state.inbox import INBOX, Entry, Inbox, PipedKafka
from bubblewatch.streaming.state.registry import Registry, batches
from bubblewatch.streaming.state.store import Meta, PartitionStore
from bubblewatch.streaming.state.troubles import BLOCKING
from bubblewatch.streaming.topics import ensure_topics
from bubblewatch.streaming.wire import abandon
from bubblewatch.streaming.wire.records import NO_EPOCH, ORIGIN_HEADER

log = logging.getLogger(__name__)

FOLDER = "pipe"
OFFSET_HALTS = ("topic_recreated", "offsets_expired")
"""The reasons for a halt that a new broker mends."""
_PARTITIONS = 2
_ENTRIES_A_TURN, _WAIT_MS, _WAIT_IN_A_LULL_MS = 500, 100, 500
_REVIEW_SECONDS, _RETRY_SECONDS = 0.1, 1.0
_DELIVERY_MS = 30_000
_HOLD_SECONDS = 10
# The broker writes all its records to one file several times a second, so it is told to forget them.
_MOST_KEPT_BYTES, _FORGET_SECONDS = 1_000_000, 60.0
_MOST_RENEWALS, _RENEWAL_MEMORY_SECONDS = 5, 300.0


class _Sent(NamedTuple):
    id: bytes
    number: int
    partition: int


class _BrokenPipeError(Exception):
    """The broker no longer passes records on."""


class Pipe:
    """A broker that dies, refuses a record or stops handing records out is replaced by a new one.

    `failure` is set if that does not help.
    """

    def __init__(self, settings: ServiceSettings, registry: Registry, folder: Path) -> None:
        self._port, self._folder = free_port(), folder / FOLDER
        partitions = max([_PARTITIONS, *(number + 1 for number in registry.partitions())])
        kafka = replace(settings.kafka, partitions=partitions)
        self.kafka = PipedKafka.of(kafka, f"{LOOPBACK}:{self._port}", settings.redis)
        self.failure: Exception | None = None
        self._registry, self._inbox = registry, Inbox(registry)
        self._stores = [
            PartitionStore(registry.client, registry.keys, it) for it in range(self.kafka.partitions)
        ]
        self._running = ExitStack()
        self._sent: list[_Sent] = []  # and not yet applied
        self._last_id, self._kept_bytes = b"0", 0
        self._reviewed_at = self._forgot_at = time.monotonic()
        self._renewals: list[float] = []

    def open(self) -> None:
        """Start a broker, and give it all that the inbox holds before the worker's clock can close a bar."""
        self.close()
        shutil.rmtree(self._folder, ignore_errors=True)
        for number in self._registry.partitions():
            rewind(PartitionStore(self._registry.client, self._registry.keys, number))
        # Out of the worker's reach, whose first request would make the topic with a single partition.
        with embedded_broker(self._folder) as aside:
            ensure_topics(replace(self.kafka, servers=aside.address))
        self._broker = self._running.enter_context(embedded_broker(self._folder, self._port, keeps=False))
        self._producer = kafka_producer(
            self.kafka,
            linger_ms=0,
            max_request_size=2 * self.kafka.max_request_bytes,
            delivery_timeout_ms=_DELIVERY_MS,
            request_timeout_ms=_DELIVERY_MS // 2,
        )
        self._running.callback(abandon, self._producer)
        self._sent, self._last_id, self._kept_bytes = [], b"0", 0
        while entries := self._inbox.after(self._last_id, _ENTRIES_A_TURN):
            self._send(entries)

    def close(self) -> None:
        self._running.close()

    def run(self, stop: threading.Event) -> None:
        fault = ""
        while not stop.is_set() and self.failure is None:
            try:
                if fault:
                    self._renew(fault)
                    fault = ""
                self._turn()
            except REDIS_ERRORS:  # the worker and the desk report an outage
                stop.wait(_RETRY_SECONDS)
            except (_BrokenPipeError, KafkaError, OSError) as error:
                fault = "it does not take records" if isinstance(error, KafkaError) else str(error)
                stop.wait(_RETRY_SECONDS)
            except Exception as error:
                self.failure = error

    def _renew(self, fault: str) -> None:
        now = time.monotonic()
        self._renewals = [*(at for at in self._renewals if now - at < _RENEWAL_MEMORY_SECONDS), now]
        if len(self._renewals) > _MOST_RENEWALS:
            self.failure = OSError(
                f"the embedded broker keeps failing ({fault}). No tick is lost: start again"
            )
            return
        log.warning("the embedded broker is replaced, and no tick is lost: %s", fault)
        self.open()

    def _turn(self) -> None:
        self._check_running()
        wait_ms = _WAIT_IN_A_LULL_MS if LULLS.is_on else _WAIT_MS
        self._send(self._inbox.after(self._last_id, _ENTRIES_A_TURN, wait_ms))
        if time.monotonic() - self._reviewed_at >= _REVIEW_SECONDS:
            self._reviewed_at, metas = time.monotonic(), self._metas()
            self._release(metas)
            self._forget(metas)
            for meta in metas.values():
                if meta.halted.startswith(OFFSET_HALTS):
                    raise _BrokenPipeError("it lacks the records with which the stored state goes on")
                for trouble in meta.progress.troubles:
                    if trouble.kind == "input_stuck":
                        raise _BrokenPipeError("it does not hand out the records that it lists")
                    if trouble.kind == "kafka_down" and now_ms() - trouble.since > _DELIVERY_MS:
                        raise _BrokenPipeError("it does not answer")

    def _send(self, entries: list[Entry]) -> None:
        if not entries:
            return
        # A symbol that came in by `state import` may live elsewhere than its key would put it.
        homes = self._registry.client.hmget(self._registry.keys.locations, [it.key or b"" for it in entries])
        receipts: list[Any] = []
        for entry, home in zip(entries, homes, strict=True):
            origin = [(ORIGIN_HEADER, b"%d:%d" % (INBOX, entry.number))]
            partition = int(home) if home and int(home) < self.kafka.partitions else None
            receipts.append(
                self._producer.send(self.kafka.ticks_topic, entry.value, entry.key, origin, partition)
            )
        for entry, receipt in zip(entries, receipts, strict=True):
            self._sent.append(_Sent(entry.id, entry.number, self._partition_of(receipt)))
            self._kept_bytes += len(entry.value)
        self._last_id = entries[-1].id
        LULLS.stir()

    def _partition_of(self, receipt: Any) -> int:
        """Once the record is acknowledged. The client would go on trying a broker that has died."""
        done = threading.Event()
        receipt.add_both(lambda _: done.set())
        while not done.wait(_REVIEW_SECONDS):
            self._check_running()
        return int(receipt.get().partition)

    def _check_running(self) -> None:
        if not self._broker.is_running():
            raise _BrokenPipeError("it has stopped")

    def _metas(self) -> dict[int, Meta]:
        metas = {}
        for store in self._stores:
            with suppress(StateError):  # its worker says what is wrong, and its records wait
                metas[store.number] = store.meta()
        return metas

    def _release(self, metas: dict[int, Meta]) -> None:
        applied = {number: meta.progress.forwarded.get(INBOX, -1) for number, meta in metas.items()}
        for done in batches((it.id for it in self._sent if it.number <= applied.get(it.partition, -1)), 1000):
            self._inbox.remove(done)
        self._sent = [it for it in self._sent if it.number > applied.get(it.partition, -1)]

    def _forget(self, metas: dict[int, Meta]) -> None:
        patience = _RETRY_SECONDS if self._kept_bytes > _MOST_KEPT_BYTES else _FORGET_SECONDS
        if time.monotonic() - self._forgot_at < patience:
            return
        self._forgot_at, self._kept_bytes = time.monotonic(), self._kept_bytes if self._sent else 0
        topic = self.kafka.ticks_topic
        offsets = {
            TopicPartition(topic, n): it.progress.offset for n, it in metas.items() if it.progress.offset
        }
        # A broker that fails at this alone still serves.
        with suppress(KafkaError, UnreachableError), closing(kafka_admin(self.kafka)) as admin:
            admin.delete_records(offsets)


def rewind(store: PartitionStore) -> None:
    """Make the partition go on from the start of a new log, and fence out whoever was reading the old one."""
    while not store.claim(_HOLD_SECONDS):  # a command is at work on it, and every hold lapses
        time.sleep(_RETRY_SECONDS)
    with suppress(StateError):  # the worker will halt it, and name the cure
        if (meta := store.meta()).fingerprint is not None:
            progress = meta.progress
            progress.offset, progress.leader_epoch, progress.topic_id, progress.lag = 0, NO_EPOCH, None, 0
            progress.forwarded = {source: at for source, at in progress.forwarded.items() if source == INBOX}
            progress.ahead = {}
            progress.troubles = [it for it in progress.troubles if it.kind not in BLOCKING]
            store.client.hset(store.keys.meta, "progress", msgspec.json.encode(progress))
    store.client.hset(store.keys.meta, "halted", "")
    store.release_hold()


@contextmanager
def running_pipe(settings: ServiceSettings, registry: Registry, folder: Path) -> Iterator[Pipe]:
    with closing(Pipe(settings, registry, folder)) as pipe:
        pipe.open()
        with in_background("pipe", pipe.run, patience=5):
            yield pipe
