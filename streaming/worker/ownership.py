"""Which partitions this worker applies. Kafka's group assigns them; the claim in Redis is what counts."""

import contextlib
import logging
import socket
import time
from collections.abc import Callable, Collection
from typing import Any

from kafka import ConsumerRebalanceListener, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError
from redis.exceptions import ResponseError

from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.schemas.stored_settings import StoredSettings
from bubblewatch.streaming.state.format import StateError, corrupt
from bubblewatch.streaming.state.registry import Registry
from bubblewatch.streaming.state.store import PartitionStore
from bubblewatch.streaming.topics import BrokerWatch
from bubblewatch.streaming.wire import BatchReader
from bubblewatch.streaming.wire.records import NO_EPOCH
from bubblewatch.streaming.worker.metrics import Counters
from bubblewatch.streaming.worker.outages import RETRY_SECONDS
from bubblewatch.streaming.worker.output.outbox import Outbox
from bubblewatch.streaming.worker.owned_partition import LogFacts, OwnedPartition, check_offsets
from bubblewatch.streaming.worker.partition import Partition

log = logging.getLogger(__name__)

_BROKER_TIMEOUT_MS = 3000


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's I/O thread, where nothing may block: it only stops the flow and leaves a note."""

    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer
        self.rebalancing = True
        self.reassigned = False

    def on_partitions_revoked(self, revoked: Collection[Any]) -> None:
        self.rebalancing = True

    def on_partitions_lost(self, lost: Collection[Any]) -> None:
        self.rebalancing = True

    def on_partitions_assigned(self, assigned: Collection[Any]) -> None:
        for partition in assigned:
            self._consumer.pause(partition)
            self._consumer.seek(partition, 0)  # any position, so that the client does not look for one
        self.rebalancing, self.reassigned = False, True


class Ownership:
    """Every assigned partition is owned, halted or waiting to be claimed. Only owned ones are read."""

    def __init__(
        self,
        settings: ServiceSettings,
        consumer: Any,
        reader: BatchReader,
        registry: Registry,
        watch: BrokerWatch,
        counters: Counters,
        new_outbox: Callable[[int], Outbox],
    ) -> None:
        self.partitions: dict[int, OwnedPartition] = {}
        self.halted: dict[int, tuple[PartitionStore, StateError]] = {}
        self._waiting: dict[int, float] = {}  # when to try next
        self._doubted: dict[int, int] = {}  # fenced partitions, and their last stored offsets
        self._reading: set[int] = set()
        self._settings, self._consumer, self._registry = settings, consumer, registry
        self._watch, self._counters, self._new_outbox = watch, counters, new_outbox
        self._reader, self._listener = reader, _Listener(consumer)
        consumer.subscribe([settings.kafka.ticks_topic], listener=self._listener)

    @property
    def rebalancing(self) -> bool:
        return self._listener.rebalancing

    @property
    def is_settled(self) -> bool:
        return not (self.rebalancing or self._listener.reassigned or self._waiting or self.halted)

    def address(self, number: int) -> Any:
        return TopicPartition(self._settings.kafka.ticks_topic, number)

    def note_lag(self, owned: OwnedPartition) -> None:
        fetched_end = 0
        with contextlib.suppress(KafkaError, KeyError):  # the partition may be revoked at any moment
            fetched_end = self._consumer.highwater(self.address(owned.partition.number)) or 0
        owned.note_ends(self._watch.ends, fetched_end)

    def see_join_through(self) -> None:
        if self._reader.has_forgotten_join():
            self._listener.rebalancing = True

    def follow_assignment(self) -> None:
        """A partition that stays keeps its state in memory. What is lost of one that goes is done again."""
        if not self._listener.reassigned:
            return
        assigned = {partition.partition for partition in self._consumer.assignment()}
        self._forget(self.partitions.keys() - assigned)
        self.halted, self._doubted = {}, {}
        self._waiting = dict.fromkeys(assigned - self.partitions.keys(), 0.0)
        self._reading.clear()
        self._listener.reassigned = False
        log.info("assigned partitions %s", sorted(assigned))

    def steer(self, *, may_read: bool) -> None:
        """Pause and resume partitions. Reading always resumes at the partition's own offset."""
        if self.rebalancing:
            return
        wanted = {
            number for number, it in self.partitions.items() if may_read and it.can_read and not it.is_resting
        }
        for number in self._reading - wanted:
            self._consumer.pause(self.address(number))
        for number in wanted - self._reading:
            progress = self.partitions[number].partition.progress
            self._reader.seek(self.address(number), progress.offset or 0, progress.leader_epoch)
            self._consumer.resume(self.address(number))
        self._reading = wanted

    def stop_reading(self, number: int) -> None:
        if number in self._reading and not self.rebalancing:
            self._consumer.pause(self.address(number))
        self._reading.discard(number)

    def reload(self, number: int, *, doubted: bool = False) -> None:
        """Forget the partition's memory, and claim it afresh."""
        self.stop_reading(number)
        owned = self.partitions[number]
        self._forget([number])
        self._waiting[number] = time.monotonic() + (2 * RETRY_SECONDS if doubted else 0)
        if doubted:
            self._doubted[number] = owned.stored_offset or 0

    def _forget(self, numbers: Collection[int]) -> None:
        for number in numbers:
            self.partitions[number].close()
        self.partitions = {number: it for number, it in self.partitions.items() if number not in numbers}

    def claim_waiting(self, current: Callable[[], StoredSettings]) -> None:
        """Claim the partitions whose turn it is. May raise Kafka's and Redis's errors; call again later."""
        for number in [number for number, at in self._waiting.items() if at <= time.monotonic()]:
            if self.rebalancing or not self._watch.is_up:
                return
            self._waiting[number] = time.monotonic() + RETRY_SECONDS
            if number in self._doubted:
                # A worker that was frozen still believes in its old assignment, and would take the
                # partition back from its new owner. The broker accepts a commit from current members only.
                offset = OffsetAndMetadata(self._doubted[number], "", -1)
                self._consumer.commit({self.address(number): offset}, timeout_ms=_BROKER_TIMEOUT_MS)
            if self._claim(number, current):
                del self._waiting[number]
                self._doubted.pop(number, None)

    def retry_halted(self) -> None:
        """A `state` command claims the partition that it repairs, which is the sign to look again."""
        for number in [number for number, (store, _) in self.halted.items() if not store.is_owner()]:
            self.halted = {other: it for other, it in self.halted.items() if other != number}
            self._waiting[number] = 0.0

    def _claim(self, number: int, current: Callable[[], StoredSettings]) -> bool:
        store = PartitionStore(
            self._registry.client, self._registry.keys, number, self._settings.worker.alerts_kept
        )
        if not store.claim():
            return False
        try:
            owned = self._load(store, current)
        except StateError as error:
            log.error("partition %d is halted: %s", number, error)
            store.halt(error)
            self.halted = self.halted | {number: (store, error)}
        else:
            self.partitions = self.partitions | {number: owned}
        return True

    def _load(self, store: PartitionStore, current: Callable[[], StoredSettings]) -> OwnedPartition:
        address, worker = self.address(store.number), self._settings.worker
        try:
            meta = store.meta()
            first = self._consumer.beginning_offsets([address], timeout_ms=_BROKER_TIMEOUT_MS)[address]
            end = self._consumer.end_offsets([address], timeout_ms=_BROKER_TIMEOUT_MS)[address]
            facts, progress = LogFacts(self._watch.ticks.identity, first, end), meta.progress
            is_lost = (
                meta.fingerprint is None
                and end
                and self._consumer.committed(address, timeout_ms=_BROKER_TIMEOUT_MS)
            )
            if is_lost:
                log.warning(
                    "Redis has lost the state of partition %d: rebuilding it from the topic", store.number
                )
                progress.offset = 0
            check_offsets(store.number, progress, facts)
            if progress.topic_id is None:  # it may be another log, which would refuse that epoch
                progress.leader_epoch = NO_EPOCH
            progress.offset = first if progress.offset is None else progress.offset
            progress.topic_id, progress.lag = facts.identity, end - progress.offset
            progress.worker = worker.instance_id or f"{socket.gethostname()}:{worker.port}"
            partition = Partition.recovered(store, meta, self._registry, current(), address.topic)
            owned = OwnedPartition(
                partition, store, self._new_outbox(store.number), self._registry, self._counters, worker
            )
            if is_lost:
                owned.symptoms.note_state_loss()
        except ResponseError as error:
            if "WRONGTYPE" not in str(error):
                raise
            raise corrupt(f"a key of partition {store.number} holds the wrong type") from None
        log.info(
            "partition %d: %d symbols, from offset %d",
            store.number,
            len(partition.pipeline.table.slots),
            progress.offset,
        )
        return owned
