"""All that touches kafka-python's private parts.

The client keeps the group, the connections, the security, leader changes and retries. We only take each
fetch's bytes before it parses them, and hand it batches that are already filled. On a version that is not
listed here the same functions use its public interface, at about a tenth of the speed.
"""

import contextlib
import logging
import ssl
import threading
import time
from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any

import kafka
from kafka import OffsetAndMetadata, TopicPartition
from kafka.errors import CorruptRecordError, KafkaError, KafkaTimeoutError

from bubblewatch.streaming.wire.batch_building import batch_contents
from bubblewatch.streaming.wire.compression import Decompressor
from bubblewatch.streaming.wire.record_batches import (
    AbortedTransaction,
    DamagedBatchError,
    OldFormatError,
    split_batches,
)
from bubblewatch.streaming.wire.records import NO_EPOCH, Records

log = logging.getLogger(__name__)

TESTED_VERSIONS = ("3.0.13",)
_BATCH_HEADER_BYTES = 61
_READ_BYTES = 1 << 20
# A broker holds an empty fetch for a while. The embedded one does not, nor one that answers with an error, and
# the client then asks again at once, which fills a core. After this many fetches from one broker in one empty
# poll, we do the waiting.
_HASTY_FETCHES, _PACED_SECONDS, _PACE_MS = 5, 5.0, 25
_ASK_AGAIN_MS = 100  # where nothing could be asked for, as while a leader is unknown
_PATIENT_POLL_MS = 1000  # a poll this long is waiting for a rebalance, which must not be cut short


@cache
def _is_tested(version: str) -> bool:
    if version not in TESTED_VERSIONS:
        log.warning(
            "kafka-python %s was not tested with this release, so records are read with poll() and sent one by "
            "one, at about a tenth of the speed: install kafka-python==%s",
            version,
            TESTED_VERSIONS[-1],
        )
    return version in TESTED_VERSIONS


class BatchReader:
    """Takes over a consumer's `poll`. The consumer must yield bytes and read only committed records."""

    def __init__(self, consumer: Any) -> None:
        self._consumer, self._in_bulk = consumer, _is_tested(kafka.__version__)
        self._positions: dict[Any, int] = {}
        self._fetches: Counter[int] = Counter()  # sent to each broker in this poll
        self._paced_until = 0.0
        self._answered, self._taking = threading.Event(), threading.Lock()
        if self._in_bulk:
            self._fetcher, coordinator = consumer._fetcher, consumer._coordinator
            self._fetcher.PartitionRecords = _unparsed(self._fetcher.PartitionRecords, consumer._subscription)
            # The client's poll waits for its I/O thread three times, which takes longer than all the rest.
            self._fetcher.fetch_records, find = self._fetch_records, coordinator.ensure_coordinator_ready
            coordinator.ensure_coordinator_ready = lambda timeout_ms=None: (
                coordinator.coordinator_id is not None or find(timeout_ms)
            )

    def poll(self, timeout_ms: int) -> dict[Any, Records]:
        """By `TopicPartition`. Records may be empty, and still tell that the offset has moved on.

        A batch that fails its checksum raises `CorruptRecordError`, with a message and the partition.
        """
        if not self._in_bulk:
            return self._poll_objects(timeout_ms)
        # One fetch is one element of its partition's list, and the next is not sent while they are taken.
        fetched = {address: records for address, [records] in self._poll_calmly(timeout_ms).items()}
        assignment = self._consumer._subscription.assignment
        if any(
            it.next_offset < (getattr(assignment.get(at), "highwater", 0) or 0) for at, it in fetched.items()
        ):
            self._ask()  # with a backlog, the broker works while we do
        return fetched

    def seek(self, address: Any, offset: int, leader_epoch: int = NO_EPOCH) -> None:
        """With the epoch of the last `Records`, a poll raises `LogTruncationError` if the broker has lost them."""
        self._consumer.seek(address, offset)
        if self._in_bulk:
            self._consumer._subscription.seek(address, OffsetAndMetadata(offset, "", leader_epoch))
        self._positions[address] = offset

    def has_forgotten_join(self) -> bool:
        """Call between polls. kafka-python forgets a join that new metadata began and a poll's time-out cut
        short, and then neither reads nor rejoins. Nothing public tells of it. This takes it up again."""
        coordinator = getattr(self._consumer, "_coordinator", None)
        if coordinator is None or not getattr(coordinator, "rejoining", False):
            return False
        coordinator.request_rejoin()
        return True

    def _fetch_records(self, most: int, update_offsets: bool, timeout_ms: float) -> tuple[Any, bool]:
        """Like the client's own, but it asks and waits in one step, and only if nothing has arrived yet."""
        self._answered.clear()
        if not (fetched := self._take(most, update_offsets)):
            self._ask()
            if self._answered.wait(min(timeout_ms, _ASK_AGAIN_MS) / 1000):
                fetched = self._take(most, update_offsets)
        return fetched, False

    def _take(self, most: int, update_offsets: bool) -> Any:
        with self._taking:
            return self._fetcher.fetched_records(most, update_offsets)[0]

    def _ask(self) -> None:
        self._fetcher._net.call_soon_threadsafe(self._send_fetches)

    async def _send_fetches(self) -> None:
        """On the I/O thread, which must not wait. While positions move it leaves the asking to the next poll."""
        if not self._taking.acquire(blocking=False):
            return
        try:
            busy = set(self._fetcher._nodes_with_pending_fetch_requests)
            futures = await self._fetcher._send_fetches_async()
        finally:
            self._taking.release()
        for broker in self._fetcher._nodes_with_pending_fetch_requests - busy:
            self._fetches[broker] += 1
            _widen_reads(self._fetcher._manager._conns.get(broker))
        for future in futures:
            future.add_both(lambda _: self._answered.set())

    def _poll_calmly(self, timeout_ms: int) -> Any:
        if time.monotonic() < self._paced_until and timeout_ms < _PATIENT_POLL_MS:
            if not (polled := self._consumer.poll(0)):
                time.sleep(min(timeout_ms, _PACE_MS) / 1000)
            return polled
        self._fetches = Counter()
        polled = self._consumer.poll(timeout_ms)
        if not polled and max(self._fetches.copy().values(), default=0) >= _HASTY_FETCHES + timeout_ms // 100:
            self._paced_until = time.monotonic() + _PACED_SECONDS
        return polled

    def _poll_objects(self, timeout_ms: int) -> dict[Any, Records]:
        polled = self._consumer.poll(timeout_ms)
        fetched = {
            address: _as_columns(records, records[-1].offset + 1) for address, records in polled.items()
        }
        for address in self._consumer.assignment() - self._consumer.paused() - fetched.keys():
            with contextlib.suppress(KafkaError):  # as when the partition is revoked this very moment
                position = self._consumer.position(address, timeout_ms=0)
                if position is not None and position > self._positions.get(address, position):
                    fetched[address] = Records.of([], position)
        self._positions |= {address: records.next_offset for address, records in fetched.items()}
        return fetched


def _widen_reads(connection: Any) -> None:
    """The client reads 4 KB at a time, and after each read its thread waits its turn for the interpreter."""
    transport = getattr(connection, "transport", None)
    if transport is None or "_sock_recv" in vars(transport):
        return
    socket, read_rest, room = transport._sock, transport._sock_recv, memoryview(bytearray(_READ_BYTES))

    def read() -> tuple[bytes | memoryview, Exception | None]:
        size = 0
        with contextlib.suppress(OSError):  # the client's own reading then finds out what is the matter
            while size < len(room) and (more := socket.recv_into(room[size:])):
                size += more
                if not isinstance(socket, ssl.SSLSocket):  # which may hold bytes that no selector knows of
                    return room[:size], None
        rest, error = read_rest()
        return b"".join([room[:size], rest]), error

    transport._sock_recv = read


def _as_columns(records: Sequence[Any], next_offset: int) -> Records:
    return Records.of(records, next_offset, stamped_by_broker=all(it.timestamp_type for it in records))


def _unparsed(parsed: Any, subscription: Any) -> Any:
    decompress = Decompressor()

    class Unparsed(parsed):  # type: ignore[misc]
        def __init__(self, offset: int, address: Any, batches: Any, **options: Any) -> None:
            super().__init__(offset, address, batches, **options)
            self._data = batches._buffer
            # The client would forget it with every empty fetch, and then read on past a truncation.
            self.leader_epoch = subscription.position(address).leader_epoch

        def take(self, _: int) -> list[Records]:
            aborted = [
                AbortedTransaction(it.first_offset, it.producer_id) for it in self.aborted_transactions
            ]
            try:
                if not len(self._data):
                    return []
                records = split_batches(self._data, self.fetch_offset, aborted, decompress)
                self.next_fetch_offset = records.next_offset
                self.leader_epoch = max(self.leader_epoch, records.leader_epoch)
            except OldFormatError:
                records = _as_columns(super().take(), self.next_fetch_offset)
            except DamagedBatchError as error:
                raise CorruptRecordError(str(error), self.topic_partition) from None
            finally:
                self.bytes_read = len(self._data)
                self.drain()
            return [records] if records.next_offset > self.fetch_offset else []

    return Unparsed


class Receipt:
    """What became of records that were sent together. A partition's records are acknowledged in order."""

    def __init__(self, count: int) -> None:
        self.count, self.acknowledged = count, 0
        self.error: Exception | None = None
        self._done = threading.Event()
        self._lock = threading.Lock()
        self._note(0)

    @property
    def is_done(self) -> bool:
        return self._done.is_set()

    def wait(self, seconds: float | None = None) -> None:
        """Raises the client's error, if there was one."""
        if not self._done.wait(seconds):
            raise KafkaTimeoutError(f"no acknowledgement within {seconds} s")
        if self.error:
            raise self.error

    def follow(self, future: Any) -> None:
        """The future of one record, from the producer's `send`."""
        future.add_callback(lambda _: self._note(1)).add_errback(lambda error: self._note(0, error))

    def follow_batch(self, future: Any, count: int) -> None:
        future.add_callback(lambda result: self._note(count, result[2] and result[2](0)))

    def rebind(self, future: Any, _: int) -> None:
        """The client calls this for each record of a batch that it splits as too large for the broker."""
        self.follow_batch(future, 1)

    def _note(self, count: int, error: Exception | None = None) -> None:
        with self._lock:
            self.error = self.error or error
            self.acknowledged += 0 if self.error else count
            if self.error or self.acknowledged == self.count:
                self._done.set()


def send_many(
    producer: Any, topic: str, partition: int, keys: Sequence[bytes], values: Sequence[bytes]
) -> Receipt:
    """Like `producer.send` for each, which may raise the same errors. Nothing bounds what is in flight."""
    receipt = Receipt(len(values))
    if not _is_tested(kafka.__version__):
        for key, value in zip(keys, values, strict=True):
            receipt.follow(producer.send(topic, value, key, None, partition))
        return receipt
    from kafka.producer.producer_batch import ProducerBatch
    from kafka.record.memory_records import MemoryRecordsBuilder

    if partition not in producer.partitions_for(topic):
        raise ValueError(f"the topic {topic} has no partition {partition}")
    queues, address, config = producer._accumulator, TopicPartition(topic, partition), producer.config
    for count, content in batch_contents(keys, values, config["batch_size"] - _BATCH_HEADER_BYTES):
        producer._ensure_valid_record_size(_BATCH_HEADER_BYTES + len(content))
        records = MemoryRecordsBuilder(2, config["compression_attrs"], config["batch_size"])
        builder, batch = records._builder, ProducerBatch(address, records)
        builder._buffer += content
        builder._first_timestamp = builder._max_timestamp = int(time.time() * 1000)
        builder._last_offset, builder._num_records, records._next_offset = count - 1, count, count
        batch._record_futures = [receipt] * count
        receipt.follow_batch(batch.produce_future, count)
        with queues._tp_lock(address):
            queues._batches[address].append(batch)
            queues._incomplete.add(batch)
    producer._sender.wakeup()
    return receipt


def abandon(producer: Any) -> None:
    """Close a producer now. Its own `close` gives up, and leaves it running, if a record is unacknowledged."""
    try:
        producer.close(0.05)
    except KafkaError:
        if _is_tested(kafka.__version__):
            producer._sender.force_close()
            producer._closed = True
