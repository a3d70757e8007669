"""What the embedded broker needs and Kafka does not. It saves all its records at once, now and then."""

import logging
from collections.abc import Mapping
from contextlib import closing
from typing import Any

import msgspec
from kafka import TopicPartition
from kafka.errors import KafkaError

from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.streaming.connections import UnreachableError, kafka_admin
from bubblewatch.streaming.state.checkpoint import Checkpoint
from bubblewatch.streaming.state.registry import Registry
from bubblewatch.streaming.state.store import PartitionStore

log = logging.getLogger(__name__)


def end_offsets(consumer: Any, *topics: str) -> dict[Any, int]:
    addresses = [TopicPartition(it, number) for it in topics for number in consumer.partitions_for_topic(it)]
    return dict(consumer.end_offsets(addresses))


def stored_offsets(registry: Registry, addresses: Mapping[Any, int]) -> dict[Any, int]:
    stores = {it: PartitionStore(registry.client, registry.keys, it.partition) for it in addresses}
    return {address: store.meta().progress.offset or 0 for address, store in stores.items()}


def follow_lost_writes(registry: Registry, tick_ends: Mapping[Any, int]) -> None:
    """Before anything is published: move each stored offset that is beyond its partition's end back to it.

    The records that the broker lost in between had been applied, so nothing is skipped or repeated.
    """
    for address, end in tick_ends.items():
        store = PartitionStore(registry.client, registry.keys, address.partition)
        if (lost := store.meta().progress.furthest - end) > 0 and store.claim():
            meta = store.meta()
            if (meta.progress.offset or 0) > end:
                meta.progress.forwarded = {}
            meta.progress.go_back(end)
            store.write(Checkpoint(str(meta.fingerprint), msgspec.json.encode(meta.progress)))
            log.info("the broker lost its last %d record(s), which had been applied", lost)


def delete_before(kafka: KafkaSettings, offsets: Mapping[Any, int]) -> None:
    """Left alone, a week of records would be written to disk again several times a second."""
    if wanted := {address: offset for address, offset in offsets.items() if offset}:
        try:
            with closing(kafka_admin(kafka)) as admin:
                admin.delete_records(wanted)
        except KafkaError as error:
            raise UnreachableError(f"the embedded broker did not delete old records: {error!r}") from None
