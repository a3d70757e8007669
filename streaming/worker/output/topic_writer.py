"""Writing to one topic, in order and at least once, whatever the broker refuses on the way."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from kafka import errors

from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.streaming.connections import kafka_producer
from bubblewatch.streaming.state.outbox_records import ORIGIN_HEADER
from bubblewatch.streaming.wire import Receipt, abandon, send_many
from bubblewatch.streaming.worker.output.deliveries import OutgoingRecords

log = logging.getLogger(__name__)

MOST_IN_FLIGHT = 4000  # records
_BATCH_BYTES = 1_000_000  # each is a request, which costs the client about a millisecond
_TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
_RETRY_SECONDS = 1.0
_RETRY_REFUSED_SECONDS = 5.0
_REPLACE_AFTER_SECONDS = 60.0  # a producer that neither delivers nor fails
_LIMIT_KEPT_SECONDS = 600.0


class _AwaitedSend(NamedTuple):
    records: OutgoingRecords
    receipt: Receipt
    sent_at: float


def _blames_a_record(error: Exception) -> bool:
    """The client gives a bare `KafkaError` to the other records of a batch with an invalid one."""
    return isinstance(error, (*_TOO_LARGE, errors.InvalidRecordError)) or type(error) is errors.KafkaError


class Producer:
    """A client for one topic. It is built on a thread, since that takes as long as the broker likes.

    After one refusal an idempotent client never sends again, so every failure is met with a new one.
    """

    def __init__(self, settings: KafkaSettings, topic: str) -> None:
        self.client: Any = None
        self.error: Exception | None = None  # why there is no client
        self._settings, self._topic = settings, topic
        self._closed, self._lock = threading.Event(), threading.Lock()
        self.replace(0.0)

    def replace(self, delay: float) -> None:
        old, self.client = self.client, None
        threading.Thread(target=self._build, args=(old, delay), name=f"to-{self._topic}", daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            if self.client is not None:
                abandon(self.client)

    def _build(self, client: Any, delay: float) -> None:
        while True:
            if client is not None:
                abandon(client)
            if self._closed.wait(delay):
                return
            client, delay = None, _RETRY_SECONDS
            try:
                client = kafka_producer(self._settings, batch_bytes=_BATCH_BYTES, linger_ms=0)
                client.partitions_for(self._topic)
            except (errors.KafkaError, OSError, SettingsError) as error:
                self.error = error
                continue
            client.config["max_block_ms"] = 50  # from here on it is the main loop that would wait
            with self._lock:
                if not self._closed.is_set():
                    self.client, self.error = client, None
                    return


class TopicWriter:
    """A refusal fails all that is in flight. To find the record at fault, the largest is next sent alone.

    `on_too_large` may change such a record, or see to it in another way, and says whether it has. Otherwise
    the record is set aside and tried now and then, while the others go on.
    """

    def __init__(
        self,
        settings: KafkaSettings,
        topic: str,
        *,
        in_bulk: bool = False,
        on_too_large: Callable[[OutgoingRecords], bool] = lambda _: False,
        on_sent: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.topic, self.producer = topic, Producer(settings, topic)
        self._in_bulk, self._on_too_large, self._on_sent = in_bulk, on_too_large, on_sent
        self._waiting: deque[OutgoingRecords] = deque()
        self._flights: list[_AwaitedSend] = []
        self._refused: deque[OutgoingRecords] = deque()
        self._error: Exception | None = None
        self._doubted_size = self._refused_size = math.inf
        self._is_alone = self._needs_keys = False
        self._acknowledged_at = self._refused_at = time.monotonic()

    def add(self, records: OutgoingRecords) -> None:
        self._waiting.append(records)

    @property
    def room(self) -> int:
        """For how many more records to be sent at once."""
        return 0 if self._waiting else MOST_IN_FLIGHT - sum(len(it.records) for it in self._flights)

    @property
    def seconds_waiting(self) -> float:
        """Of the record that has waited longest."""
        heads = [queue[0] for queue in (self._waiting, self._refused) if queue] + [
            it.records for it in self._flights[:1]
        ]
        return max((time.monotonic() - it.queued_at for it in heads), default=0.0)

    @property
    def seconds_blocked(self) -> float:
        """For how long records have waited and none at all has been acknowledged."""
        return min(self.seconds_waiting, time.monotonic() - self._acknowledged_at)

    @property
    def cause(self) -> str:
        """Why records wait, and the cure."""
        error = self.producer.error or self._error
        if isinstance(error, errors.AuthorizationError):
            return "Kafka's ACLs refuse it; allow this user to Write to the topic"
        if isinstance(error, _TOO_LARGE):
            return "a record is too large; raise the topic's max.message.bytes, or kafka.max_request_bytes"
        if error is None or isinstance(error, errors.RetriableError):
            return "no broker acknowledges; see that the topic exists, and has leaders and enough replicas in sync"
        return f"{error}; `bubblewatch doctor` checks the topic"

    def pump(self) -> None:
        """Note what has been acknowledged, and send what can be sent. Never waits for the broker."""
        self._collect()
        for queue in (self._waiting, self._refused):
            while queue and not queue[0].is_wanted:
                queue.popleft()
        if (
            self._refused
            and not self._flights
            and time.monotonic() - self._refused_at > _RETRY_REFUSED_SECONDS
        ):
            self._waiting.appendleft(again := self._refused.popleft())
            self._doubted_size, self._refused_at = again.size, time.monotonic()
        room = MOST_IN_FLIGHT - sum(len(it.records) for it in self._flights) if self._waiting else 0
        while self._waiting and room > 0 and self.producer.client and not (self._is_alone and self._flights):
            records = self._waiting[0]
            while records.is_wanted and self._is_known_too_large(records) and self._on_too_large(records):
                pass
            if not records.is_wanted:
                self._waiting.popleft()
            elif records.size >= self._doubted_size and self._flights:
                return
            else:
                room -= len(records)
                self._send(self._waiting.popleft())

    def _is_known_too_large(self, records: OutgoingRecords) -> bool:
        return (
            records.size >= self._refused_size and time.monotonic() - self._refused_at < _LIMIT_KEPT_SECONDS
        )

    def _send(self, records: OutgoingRecords) -> None:
        self._is_alone = records.size >= self._doubted_size
        if self._is_alone and len(records) > 1:
            self._waiting.appendleft(records.part(1))
            records = records.part(0, 1)
        try:
            self._flights.append(_AwaitedSend(records, self._hand_over(records), time.monotonic()))
        except _TOO_LARGE as error:  # by the client's own limit, which does it no harm
            self._refuse(records, error)
        except (errors.KafkaError, ValueError) as error:  # ValueError: a partition that it does not know yet
            if records.delivery or isinstance(
                error, errors.KafkaError
            ):  # a mark's partition may be gone for good
                self._waiting.appendleft(records)
            self._fail(error)

    def _hand_over(self, records: OutgoingRecords) -> Receipt:
        client = self.producer.client
        if self._in_bulk:
            # Following the ticks' partition keeps a symbol's bars together without hashing each key.
            partition = (records.partition or 0) % len(client.partitions_for(self.topic))
            return send_many(client, self.topic, partition, records.keys, records.values)  # type: ignore[arg-type]
        key = b"" if records.keys[0] is None and self._needs_keys else records.keys[0]
        headers = [(ORIGIN_HEADER, records.origin)] if records.origin else None
        future = client.send(self.topic, records.values[0], key, headers, records.partition)
        if (received := records.received) is not None:
            future.add_callback(lambda _: self._on_sent(received))
        (receipt := Receipt(1)).follow(future)
        return receipt

    def _collect(self) -> None:
        error, flights, self._flights = None, self._flights, []
        for flight in flights:
            if flight.receipt.acknowledged == len(flight.records):
                self._settle(flight.records, len(flight.records))
            else:
                self._flights.append(flight)
                error = error or flight.receipt.error
        if flights and not self._flights and self._is_alone:  # it was not at fault, or is no longer
            self._doubted_size, self._refused_at = math.inf, self._refused_at - _RETRY_REFUSED_SECONDS
        if error:
            self._fail(error)
        elif self._flights and time.monotonic() - self._flights[0].sent_at > _REPLACE_AFTER_SECONDS:
            self._fail(errors.KafkaTimeoutError("no acknowledgement"))
        elif flights and self._error and not (self._flights or self._refused):
            log.info("records reach %s again", self.topic)
            self._error = None

    def _settle(self, records: OutgoingRecords, count: int) -> None:
        self._acknowledged_at = time.monotonic()
        if records.delivery:
            records.delivery.settle(records.place, count)

    def _fail(self, error: Exception) -> None:
        """Only what was not acknowledged is sent again."""
        failed = []
        for flight in self._flights:
            if done := flight.receipt.acknowledged:
                self._settle(flight.records, done)
            failed += [flight.records.part(done)] if done < len(flight.records) else []
        self._flights, is_record_fault = [], _blames_a_record(error) and bool(failed)
        self.producer.replace(0.1 if is_record_fault or self._error is None else _RETRY_SECONDS)
        if is_record_fault and sum(map(len, failed)) == 1:
            return self._refuse(failed[0], error)
        if is_record_fault:
            self._doubted_size = max(it.size for it in failed)
        self._waiting.extendleft(reversed(failed))
        return self._complain(error)

    def _refuse(self, records: OutgoingRecords, error: Exception) -> None:
        self._complain(error)
        self._refused_at = time.monotonic()
        if is_too_large := isinstance(error, _TOO_LARGE):
            self._refused_size = records.size
        lacks_key = not is_too_large and records.keys[0] is None and not self._needs_keys
        self._needs_keys |= lacks_key  # as a compacted topic does
        if lacks_key or (is_too_large and self._on_too_large(records)):
            self._waiting.appendleft(records)
        else:
            self._refused = deque(sorted([*self._refused, records], key=lambda it: it.queued_at))

    def _complain(self, error: Exception) -> None:
        is_news, self._error = type(error) is not type(self._error), error
        if is_news:
            log.warning("a write to %s failed (%s): %s", self.topic, type(error).__name__, self.cause)
