"""The stored batches of one partition that Kafka has not yet acknowledged: alerts first, bars in the gaps."""

import time
from collections import Counter, deque

from bubblewatch.schemas.sections.worker import WorkerSettings
from bubblewatch.streaming.state.outbox_records import OutboxBatch, Topic
from bubblewatch.streaming.worker.output.deliveries import Delivery, OutgoingRecords
from bubblewatch.streaming.worker.output.writers import Writers

# Spelling out a slice keeps the next alert waiting a few milliseconds.
_BARS_A_SLICE = 1500
_BARS_OF_SLACK = 10_000  # beyond this many waiting, keeping up matters more than that
FULL = 50_000  # records; a partition stops reading until it is below this again
_FULL_BYTES = 64 * 1024 * 1024
_BLOCKED_SECONDS = 2.0
_EXPENDABLE: tuple[Topic, ...] = ("bars", "dead_letters")


class Outbox:
    """A slow topic slows the reading of ticks. A blocked one does not: its records collect in Redis."""

    def __init__(self, number: int, writers: Writers, settings: WorkerSettings) -> None:
        self._number, self._writers, self._settings = number, writers, settings
        self._deliveries: dict[int, Delivery] = {}
        self._with_bars: deque[Delivery] = deque()  # those whose bars are not all with a writer yet
        self._begun: set[int] = set()  # of which Redis holds more than is left
        self._records: Counter[Topic] = Counter(dict.fromkeys(writers.topics, 0))
        self._bytes: Counter[Topic] = Counter()
        self.delivered: list[int] = []  # for the next checkpoint to delete

    def __len__(self) -> int:
        return self._records.total()

    @property
    def is_full(self) -> bool:
        if self._bytes["alerts"] + self._bytes["ticks"] > self._most_bytes:
            return True
        if len(self) < FULL and self._bytes.total() < _FULL_BYTES:
            return False
        moving = self._writers.topics.keys() - self._blocked(_BLOCKED_SECONDS)
        return (
            sum(self._records[it] for it in moving) >= FULL
            or sum(self._bytes[it] for it in moving) >= _FULL_BYTES
        )

    @property
    def is_moving(self) -> bool:
        """Whether any records are on their way to a topic that takes them."""
        return any(self._records[it] for it in self._writers.topics.keys() - self._blocked(_BLOCKED_SECONDS))

    def add(self, sequence: int, outgoing: OutboxBatch) -> None:
        if not len(outgoing):
            return
        self._deliveries[sequence] = delivery = Delivery(sequence, outgoing, self._settled)
        for place, it in enumerate(outgoing.unsent):
            records = OutgoingRecords(
                [it.key], [it.value], it.partition, it.origin, it.received, delivery, place
            )
            self._writers.topics[it.topic].add(records)
            self._records[it.topic] += 1
            self._bytes[it.topic] += len(it.value)
        if outgoing.symbols:
            self._with_bars.append(delivery)
            self._records["bars"] += len(outgoing.symbols)
            self._bytes["bars"] += len(outgoing.bars)
        self._writers.topics["alerts"].pump()

    def send_bars(self, *, older_than: float = 0.0) -> bool:
        """Some of those that were stored so many seconds ago. True if more could be sent at once."""
        writer = self._writers.topics["bars"]
        while self._with_bars and writer.room > 0:
            delivery, is_behind = self._with_bars[0], self._records["bars"] > _BARS_OF_SLACK
            if not is_behind and time.monotonic() - delivery.stored_at < older_than:
                return False
            place, outgoing = delivery.next_bar, delivery.outgoing
            keys, values = outgoing.spelled_bars(place - len(outgoing.unsent), _BARS_A_SLICE)
            delivery.next_bar += len(values)
            if delivery.next_bar == len(outgoing):
                self._with_bars.popleft()
            if values:
                writer.add(OutgoingRecords(keys, values, self._number, delivery=delivery, place=place))
                writer.pump()
            if not is_behind:
                return bool(self._with_bars)
        return False

    def take_remainders(self) -> dict[int, OutboxBatch]:
        """What is left of the batches that a blocked topic holds up. Stored so, a restart repeats nothing."""
        waits = (it.seconds_waiting > _BLOCKED_SECONDS for it in self._writers.topics.values())
        if not (self._begun and any(waits)):
            return {}
        begun, self._begun = [self._deliveries[it] for it in self._begun], set()
        return {it.sequence: it.outgoing.only(it.left) for it in begun}

    def shed(self) -> Counter[str]:
        """Rather than fill Redis or hold up alerts, give up the oldest bars and dead letters of a stuck topic.

        Returns how many, by the topic's name.
        """
        dropped: Counter[str] = Counter()
        for topic in _EXPENDABLE:
            if self._bytes[topic] <= self._most_bytes or topic not in self._blocked(
                self._settings.stuck_seconds
            ):
                continue
            for delivery in list(self._deliveries.values()):
                if self._bytes[topic] <= self._most_bytes:
                    break
                dropped[self._writers.topics[topic].topic] += _give_up(delivery, topic)
        while self._with_bars and self._with_bars[0].next_bar == len(self._with_bars[0].outgoing):
            self._with_bars.popleft()
        return dropped

    def close(self) -> None:
        """Send no more. Whoever has the partition next finds the rest in Redis."""
        for delivery in self._deliveries.values():
            delivery.left[:] = False

    @property
    def _most_bytes(self) -> float:
        return self._settings.backlog_megabytes * 1e6

    def _blocked(self, seconds: float) -> set[Topic]:
        return {topic for topic, it in self._writers.topics.items() if it.seconds_blocked > seconds}

    def _settled(self, delivery: Delivery, topic: Topic, count: int, size: int) -> None:
        self._records[topic] -= count
        self._bytes[topic] -= size
        self._begun.add(delivery.sequence)
        if delivery.count_left == 0:
            self._begun.remove(delivery.sequence)
            self.delivered.append(self._deliveries.pop(delivery.sequence).sequence)


class KeptOutbox(Outbox):
    """Beside a broker that keeps nothing. The batches stay in Redis, and the archive takes them from there."""

    def add(self, sequence: int, outgoing: OutboxBatch) -> None:
        for record in outgoing.unsent:
            if record.received is not None:
                self._writers.on_alert_sent(record.received)


def _give_up(delivery: Delivery, topic: Topic) -> int:
    unsent = delivery.outgoing.unsent
    if topic == "bars":
        delivery.next_bar = len(delivery.outgoing)
        return delivery.settle(len(unsent), len(delivery.outgoing.symbols))
    return sum(delivery.settle(place) for place, it in enumerate(unsent) if it.topic == topic)
