"""Moving symbols' state to the partitions on which their ticks now arrive, while the feed runs."""

import time
from collections import defaultdict
from contextlib import closing
from typing import Any

import msgspec
from kafka import TopicPartition
from kafka.errors import KafkaError

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.settings import KafkaSettings
from bubblewatch.streaming.checkpoint import Checkpoint
from bubblewatch.streaming.connections import UnreachableError, kafka_consumer, kafka_producer
from bubblewatch.streaming.keys import track_field
from bubblewatch.streaming.letters import ORIGIN_HEADER
from bubblewatch.streaming.maintenance.holding import holding
from bubblewatch.streaming.registry import Registry, batches, engine_settings
from bubblewatch.streaming.state_format import corrupt
from bubblewatch.streaming.store import PartitionStore

_CATCH_UP_SECONDS = 60


def repartition(registry: Registry, kafka: KafkaSettings) -> int:
    """End the forwarding of every symbol that has been seen away from its home. Returns how many moved.

    The new partition is held first, so it forwards no more. Once the old home has applied all that was
    forwarded, it is held too and the state changes hands: no tick is skipped, repeated or overtaken.
    """
    moves: dict[int, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    strays = registry.client.hgetall(registry.keys.strays)
    for batch in batches(strays, 5000):
        for name, home in zip(batch, registry.client.hmget(registry.keys.homes, batch), strict=True):
            if home not in (None, strays[name]):
                moves[int(strays[name])][int(home)].append(name.decode())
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
    for batch in batches(strays, 5000):
        registry.client.hdel(registry.keys.strays, *batch)
    return moved


def _finish_forwarding(store: PartitionStore, producer: Any, topic: str) -> None:
    letters = [letter for _, parcel in store.parcels() for letter in parcel.letters if letter.origin]
    for future in [
        producer.send(topic, it.value, it.key, [(ORIGIN_HEADER, it.origin)], it.partition) for it in letters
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
    """Copy, change the home, then delete. Cut short, it leaves a spare copy that the next load drops."""
    old, new = source.meta(), target.meta()
    if old.fingerprint is None or old.fingerprint != new.fingerprint:
        raise InputError("the workers are still taking on new settings: try again in a moment")
    bars, moved = engine_settings(registry.settings(old.fingerprint))[0].bars, 0
    for batch in batches(symbols, 100):
        fields = [track_field(bar, symbol) for symbol in batch for bar in bars]
        copy = Checkpoint(old.fingerprint, msgspec.json.encode(new.progress), deleted_tracks=fields)
        gates = registry.client.hmget(source.keys.gates, batch)
        copy.gates = {symbol: gate for symbol, gate in zip(batch, gates, strict=True) if gate}
        for field, row, window in zip(fields, *source.tracks(fields), strict=True):
            if row and window:
                copy.tracks[field], copy.window_bytes = row, len(window)
                copy.entry_tracks.append(field)
                copy.entry_offsets.append(0)
                copy.entries.append(window)
        if any(
            len(set(map(len, rows))) > 1 for rows in (copy.gates.values(), copy.tracks.values(), copy.entries)
        ):
            raise corrupt(f"rows of partition {source.number} differ in length")
        target.write(copy)
        registry.move_homes(batch, target.number)
        source.write(Checkpoint(old.fingerprint, msgspec.json.encode(old.progress), batch, fields))
        moved += len(copy.gates)
    return moved
