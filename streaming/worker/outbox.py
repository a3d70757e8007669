"""Publishing what checkpoints have stored: at least once, alerts first, bars in the gaps."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kafka.errors import KafkaError

from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.streaming.state.outbox_records import ORIGIN_HEADER, OutboxBatch, OutboxRecord

log = logging.getLogger(__name__)

# Sending a bar takes some tens of microseconds, so a slice keeps the next alert waiting a few milliseconds.
_BARS_A_SLICE = 100
_BARS_OF_SLACK = 10_000  # beyond this many waiting, keeping up matters more than that
_BARS_YIELD_SECONDS = 1.5
_MOST_IN_FLIGHT = 20_000
FULL = 50_000  # records; a partition stops reading until it is below this again
_FULL_BYTES = 64 * 1024 * 1024
_RETRY_SECONDS = 1.0


class Producers(NamedTuple):
    """Bars have a producer of their own, which lingers to fill its batches and never queues ahead of an alert."""

    urgent: Any
    bars: Any


@dataclass
class _Delivery:
    sequence: int
    outgoing: OutboxBatch
    size: int
    stored_at: float
    records_sent: int = 0
    bars_sent: int = 0
    futures: deque[Any] = field(default_factory=deque)


class Outbox:
    """The stored batches of one partition that Kafka has not yet acknowledged."""

    def __init__(
        self, number: int, producers: Producers, topics: KafkaSettings, on_alert_sent: Callable[[int], None]
    ) -> None:
        self._producers, self._topics, self._on_alert_sent = producers, topics, on_alert_sent
        self._number = number
        self._queue: deque[_Delivery] = deque()
        self._retry_at = 0.0
        self.delivered: list[int] = []  # for the next checkpoint to delete

    def __len__(self) -> int:
        return sum(len(delivery.outgoing) for delivery in tuple(self._queue))

    @property
    def is_full(self) -> bool:
        return len(self) >= FULL or sum(delivery.size for delivery in self._queue) >= _FULL_BYTES

    def add(self, sequence: int, outgoing: OutboxBatch) -> None:
        if len(outgoing):
            size = sum(len(record.value) for record in outgoing.unsent)
            self._queue.append(_Delivery(sequence, outgoing, size, time.monotonic()))

    def pump(self, *, rush: bool = False) -> bool:
        """Send all other records and some bars, and note acknowledgements. True if more could be sent at once.

        In a `rush`, while bars are closing and more alerts may be on their way, fresh bars wait.
        """
        if not self._queue or time.monotonic() < self._retry_at:
            return False
        try:
            self._collect()
            for delivery in self._queue:
                for record in delivery.outgoing.unsent[delivery.records_sent :]:
                    self._send(delivery, [record])
                    delivery.records_sent += 1
            return self._send_bars(time.monotonic() - _BARS_YIELD_SECONDS * rush)
        except KafkaError as error:
            log.warning("Kafka did not take a record, which will be sent again: %r", error)
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            return False

    def _send_bars(self, stored_by: float) -> bool:
        waiting = sum(len(delivery.outgoing.symbols) - delivery.bars_sent for delivery in self._queue)
        room = _MOST_IN_FLIGHT - sum(len(delivery.futures) for delivery in self._queue)
        due = next(
            (it.stored_at <= stored_by for it in self._queue if it.bars_sent < len(it.outgoing.symbols)),
            False,
        )
        budget = min(room, max(_BARS_A_SLICE * due, waiting - _BARS_OF_SLACK))
        more = due and budget < min(waiting, room)
        for delivery in self._queue:
            count = min(budget, len(delivery.outgoing.symbols) - delivery.bars_sent)
            if count > 0:
                # Following the ticks' partition keeps a symbol's bars together without hashing each key.
                partition = self._number % len(self._producers.bars.partitions_for(self._topics.bars_topic))
                self._send(delivery, delivery.outgoing.bar_records(delivery.bars_sent, count, partition))
                delivery.bars_sent += count
                budget -= count
        return more

    def _send(self, delivery: _Delivery, unsent: Iterable[OutboxRecord]) -> None:
        for record in unsent:
            topic = getattr(self._topics, f"{record.topic}_topic")
            headers = [(ORIGIN_HEADER, record.origin)] if record.origin else None
            producer = self._producers.bars if record.topic == "bars" else self._producers.urgent
            future = producer.send(topic, record.value, record.key, headers, record.partition)
            if record.received is not None:
                future.add_callback(lambda _, received=record.received: self._on_alert_sent(received))
            delivery.futures.append(future)

    def _collect(self) -> None:
        """Batches count as delivered oldest first, and a failure sends them all again, so order holds."""
        while self._queue:
            oldest = self._queue[0]
            while oldest.futures and oldest.futures[0].is_done:
                if failure := oldest.futures.popleft().exception:
                    self._queue = deque(
                        _Delivery(it.sequence, it.outgoing, it.size, it.stored_at) for it in self._queue
                    )
                    raise KafkaError(repr(failure))
            if oldest.futures or oldest.records_sent + oldest.bars_sent < len(oldest.outgoing):
                return
            self.delivered.append(self._queue.popleft().sequence)
