"""One poll of the tick topic, and what is done about each way in which it can fail."""

import logging
import threading
from typing import Any

from kafka import TopicPartition
from kafka.errors import AuthorizationError, KafkaError, LogTruncationError, OffsetOutOfRangeError

from bubblewatch.streaming.wire import BatchReader, Records
from bubblewatch.streaming.worker.outages import RETRY_SECONDS
from bubblewatch.streaming.worker.ownership import Ownership

log = logging.getLogger(__name__)


def fetch(
    reader: BatchReader, ownership: Ownership, stop: threading.Event, *, wait: bool
) -> dict[Any, Records]:
    ownership.see_join_through()
    # A join that completes between two polls is thrown away, so a rebalance is waited out inside one.
    timeout_ms = 1000 if ownership.rebalancing else _patience_ms(ownership) if wait else 0
    try:
        return reader.poll(timeout_ms)
    except OffsetOutOfRangeError as error:
        for number in {address.partition for address in error.args[0]} & ownership.partitions.keys():
            ownership.reload(number, doubted=True)  # the claim will say what is wrong
    except LogTruncationError as error:
        _follow_truncation(ownership, error.divergent_offsets)
    except KafkaError as error:
        damaged = [it.partition for it in error.args if isinstance(it, TopicPartition)]
        for number, owned in ownership.partitions.items():
            if number in damaged:
                owned.rest(f"{error.args[0]}; move the partition's leader to a sound replica")
            elif not damaged:
                owned.symptoms.note_read_failure(_cause_of(error))
        if not ownership.partitions:
            log.warning("reading from Kafka failed: %s", _cause_of(error))
        stop.wait(0 if damaged else RETRY_SECONDS)
    return {}


def _patience_ms(ownership: Ownership) -> int:
    """Neither Kafka's acknowledgements nor Redis's end a poll, so it is short while one is awaited."""
    return 5 if any(it.outbox.is_full or it.is_writing for it in ownership.partitions.values()) else 50


def _follow_truncation(ownership: Ownership, divergent: dict[Any, Any]) -> None:
    """A replica that was behind has become the leader, and other records now stand at offsets already read."""
    for address, place in divergent.items():
        if owned := ownership.partitions.get(address.partition):
            offset = owned.partition.progress.offset or 0
            owned.symptoms.note_loss(
                f"the broker lost records before offset {offset}; turn unclean.leader.election.enable off"
            )
            owned.go_back(place.offset if place else offset)
            ownership.stop_reading(address.partition)


def _cause_of(error: KafkaError) -> str:
    if isinstance(error, AuthorizationError):
        return "Kafka's ACLs refuse it; allow this user to Read the tick topic and the group"
    return repr(error)
