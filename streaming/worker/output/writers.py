"""A worker's four topics, and what is done about records that are too large for them."""

import logging
from collections.abc import Callable
from dataclasses import replace

import msgspec

from bubblewatch.schemas.dead_letters import DeadLetter
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.schemas.ticks import Clock, SessionClose
from bubblewatch.streaming.lulls import LULLS
from bubblewatch.streaming.state.outbox_records import Topic
from bubblewatch.streaming.worker.output.deliveries import OutgoingRecords
from bubblewatch.streaming.worker.output.topic_writer import TopicWriter

log = logging.getLogger(__name__)

CLOCK_KEY = b"bubblewatch-clock"  # a compacted topic refuses a record without a key


class Writers:
    def __init__(self, settings: ServiceSettings, on_alert_sent: Callable[[int], None]) -> None:
        kafka, self._stuck_seconds = settings.kafka, settings.worker.stuck_seconds
        self._ticks_topic, self.on_alert_sent = kafka.ticks_topic, on_alert_sent
        self.topics: dict[Topic, TopicWriter] = {
            "alerts": TopicWriter(kafka, kafka.alerts_topic, on_sent=on_alert_sent),
            "ticks": TopicWriter(kafka, kafka.ticks_topic, on_too_large=self._dead_letter),
            "dead_letters": TopicWriter(kafka, kafka.dead_letters_topic, on_too_large=_shorten),
            "bars": TopicWriter(kafka, kafka.bars_topic, in_bulk=True),
        }

    def pump(self) -> None:
        for writer in self.topics.values():
            writer.pump()

    def close(self) -> None:
        for writer in self.topics.values():
            writer.producer.close()

    def stuck(self) -> dict[str, str]:
        """By topic, what to tell people."""
        return {
            it.topic: f"records for {it.topic} are stuck, and kept in Redis meanwhile: {it.cause}"
            for it in self.topics.values()
            if it.seconds_waiting > self._stuck_seconds
        }

    def mark_clock(self, partition: int, clock: int) -> None:
        writer = self.topics["ticks"]
        if writer.seconds_blocked < self._stuck_seconds:  # or marks would pile up
            writer.add(OutgoingRecords([CLOCK_KEY], [msgspec.json.encode(Clock(clock))], partition))
            LULLS.stir()

    def close_session(self, partition: int, close: SessionClose) -> None:
        self.topics["ticks"].add(
            OutgoingRecords([close.symbol.encode()], [msgspec.json.encode(close)], partition)
        )
        LULLS.stir()

    def _dead_letter(self, records: OutgoingRecords) -> bool:
        """A forwarded record cannot wait aside, since it would later be taken for a repeat."""
        if records.origin is None or records.delivery is None:
            return False
        partition, _, offset = records.origin.partition(b":")
        origin, detail = (self._ticks_topic, int(partition), int(offset)), "too large to be forwarded"
        letter = msgspec.json.encode(
            DeadLetter.of("too_large", detail, origin, records.keys[0], records.values[0])
        )
        self.topics["dead_letters"].add(replace(records, values=[letter], partition=None, origin=None))
        records.withdraw()
        log.error("the record at offset %s of partition %s is %s", int(offset), int(partition), detail)
        return True


def _shorten(records: OutgoingRecords) -> bool:
    """Halve the copy in a dead letter, which still says how long the whole is and where it stands."""
    letter = msgspec.json.decode(records.values[0], type=DeadLetter)
    if letter.value:
        shorter = msgspec.structs.replace(letter, value=letter.value[: len(letter.value) // 2])
        records.values = [msgspec.json.encode(shorter)]
    return bool(letter.value)
