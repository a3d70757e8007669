"""Moving symbols' state to the partitions on which their ticks now arrive, while the feed runs."""

import time
from collections import defaultdict
from contextlib import closing
from typing import Any

import msgspec
from kafka import TopicPartition
from kafka.errors import KafkaError

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.streaming.connections import UnreachableError, kafka_consumer, kafka_producer
from bubblewatch.streaming.state.checkpoint import Checkpoint
from bubblewatch.streaming.state.maintenance.holding import holding
from bubblewatch.streaming.state.outbox_records import ORIGIN_HEADER
from bubblewatch.streaming.state.registry import Registry, batches, engine_settings
from bubblewatch.streaming.state.rewriting import SYMBOLS_AT_A_TIME, copy_of
from bubblewatch.streaming.state.store import PartitionStore

_CATCH_UP_SECONDS = 60


def repartition(registry: Registry, kafka: KafkaSettings) -> int:
    """End the forwarding of every symbol that has been seen on a partition not its own. Returns how many moved.

    The new partition is held first, so it forwards no more. Once the old one has applied all that was
    forwarded, it is held too and the state changes hands: no tick is skipped, repeated or overtaken.
    """
    moves: dict[int, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    misrouted = registry.client.hgetall(registry.keys.misrouted)
    for batch in batches(misrouted, 5000):
        for name, location in zip(batch, registry.client.hmget(registry.keys.locations, batch), strict=True):
            if location not in (None, misrouted[name]):
                moves[int(misrouted[name])][int(location)].append(name.decode())
    moved = 0
    try:
        with (
            closing(kafka_consumer(kafka)) as consumer,
            closing(kafka_producer(kafka, delivery_timeout_ms=60_000)) as producer,
        ):
            for number, sources in moves.items():
                with holding(registry, [number]) as held:
                    _finish_forwarding(held[number], producer, kafka.ticks_topic)
                    for source, symbols in sources.items():
                        address = TopicPartition(kafka.ticks_topic, source)
                        _await_offset(registry, source, consumer.end_offsets([address])[address])
                        with holding(registry, [source]) as also:
                            moved += _move(registry, also[source], held[number], symbols)
    except KafkaError as error:
        raise UnreachableError(
            f"Kafka failed after {moved:,} symbols had moved; run this again: {error!r}"
        ) from None
    for batch in batches(misrouted, 5000):
        registry.client.hdel(registry.keys.misrouted, *batch)
    return moved


def _finish_forwarding(store: PartitionStore, producer: Any, topic: str) -> None:
    unsent = [record for _, outgoing in store.outbox_batches() for record in outgoing.unsent if record.origin]
    for future in [
        producer.send(topic, it.value, it.key, [(ORIGIN_HEADER, it.origin)], it.partition) for it in unsent
    ]:
        future.get()


def _await_offset(registry: Registry, number: int, offset: int) -> None:
    store, deadline = (
        PartitionStore(registry.client, registry.keys, number),
        time.monotonic() + _CATCH_UP_SECONDS,
    )
    while (store.meta().progress.offset or 0) < offset:
        if time.monotonic() > deadline:
            raise InputError(
                f"partition {number} is not catching up: this needs running workers with little lag"
            )
        time.sleep(0.1)


def _move(registry: Registry, source: PartitionStore, target: PartitionStore, symbols: list[str]) -> int:
    """Copy, change the location, then delete. Cut short, it leaves a spare copy that the next load drops."""
    old, new = source.meta(), target.meta()
    if old.fingerprint is None or old.fingerprint != new.fingerprint:
        raise InputError("the workers are still taking on new settings: try again in a moment")
    bars, moved = engine_settings(registry.settings(old.fingerprint))[0].bars, 0
    for batch in batches(symbols, SYMBOLS_AT_A_TIME):
        copy = copy_of(source, batch, bars, new)
        target.write(copy)
        registry.move_locations(batch, target.number)
        source.write(
            Checkpoint(old.fingerprint, msgspec.json.encode(old.progress), batch, copy.deleted_tracks)
        )
        moved += len(copy.screens.names)
    return moved
