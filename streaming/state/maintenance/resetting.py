"""Dropping state, or skipping offsets, on an operator's word."""

from collections.abc import Sequence
from contextlib import suppress

import msgspec
from redis.exceptions import ResponseError

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.pipeline import Pipeline
from bubblewatch.engine.state.track import TRACK
from bubblewatch.streaming.state.checkpoint import Checkpoint, take_checkpoint
from bubblewatch.streaming.state.format import StateError, unseal
from bubblewatch.streaming.state.keys import split_field, track_field
from bubblewatch.streaming.state.maintenance.holding import holding
from bubblewatch.streaming.state.partition_state import PartitionState
from bubblewatch.streaming.state.progress import Progress
from bubblewatch.streaming.state.registry import Registry, batches, engine_settings
from bubblewatch.streaming.state.store import PartitionStore


def reset_symbols(registry: Registry, symbols: Sequence[str]) -> None:
    """Forget these symbols, which train afresh from their next tick. An open episode ends as `dropped`."""
    found: dict[int, set[str]] = {}
    for number in registry.partitions():
        store = PartitionStore(registry.client, registry.keys, number)
        tracked = {split_field(field)[1] for field in store.track_fields()}
        if here := {it for it in symbols if it in tracked or registry.client.hexists(store.keys.screens, it)}:
            found[number] = here
    if unknown := set(symbols).difference(*found.values()):
        raise InputError(f"no state is stored for {', '.join(map(repr, sorted(unknown)))}")
    with holding(registry, found) as stores:
        for number, store in stores.items():
            store.write(_without(registry, store, sorted(found[number])))
            registry.release_locations(sorted(found[number]), number)


def _without(registry: Registry, store: PartitionStore, symbols: list[str]) -> Checkpoint:
    """The checkpoint that removes the symbols. It loads nothing else, so the rest may be damaged too."""
    meta = store.meta()
    stored = registry.settings(str(meta.fingerprint))
    pipeline = Pipeline(*engine_settings(stored))
    for symbol in symbols:
        slot = pipeline.table.add(symbol)
        values = registry.client.hmget(
            store.keys.tracks, [track_field(bar, symbol) for bar in pipeline.labels]
        )
        rows, whole = unseal([value or b"" for value in values], TRACK)
        pipeline.table.tracks.rows[slot, whole] = rows[whole]
        pipeline.remove(slot)
        meta.progress.ahead.pop(symbol, None)
    partition = PartitionState(store.number, pipeline, stored.fingerprint, meta.progress)
    partition.rewritten = {name for name in map(split_field, store.track_fields()) if name[1] in symbols}
    return take_checkpoint(partition)


def reset_offsets(registry: Registry) -> list[int]:
    """Let the partitions that are halted over their offsets go on from the oldest record, and name them."""
    stores = [PartitionStore(registry.client, registry.keys, number) for number in registry.partitions()]
    reasons = {
        it.number: (registry.client.hget(it.keys.meta, "halted") or b"").partition(b":")[0] for it in stores
    }
    chosen = [
        number for number, reason in reasons.items() if reason in (b"offsets_expired", b"topic_recreated")
    ]
    if not chosen:
        raise InputError("no worker has halted a partition over its offsets, so there is nothing to reset")
    with holding(registry, chosen) as held:
        for number, store in held.items():
            meta = store.meta()
            meta.progress.offset = meta.progress.topic_id = None
            if reasons[number] == b"topic_recreated":  # the other partitions' offsets start again too
                meta.progress.forwarded, meta.progress.ahead = {}, {}
            store.write(
                Checkpoint(meta.fingerprint or _current(registry), msgspec.json.encode(meta.progress))
            )
    return chosen


def reset_partitions(registry: Registry, numbers: Sequence[int]) -> None:
    """Delete all of these partitions' state. Their workers rebuild it from the oldest record on the topic."""
    if unknown := set(numbers) - set(registry.partitions()):
        raise InputError(f"no state is stored for partition {min(unknown)}")
    fingerprint = _current(registry)
    with holding(registry, numbers) as stores:
        for store in stores.values():
            unsent = []
            with suppress(StateError, ResponseError, msgspec.DecodeError):
                for _, outgoing in store.outbox_batches():
                    unsent.append(outgoing)
            clear_partition(store)
            progress = msgspec.json.encode(Progress())
            store.write(Checkpoint(fingerprint, progress))
            for outgoing in unsent:  # what was stored is still published
                store.write(Checkpoint(fingerprint, progress, outgoing=outgoing))


def clear_partition(store: PartitionStore) -> None:
    """Delete everything but the claim. Until a checkpoint follows, what is left counts as corrupt."""
    client, meta = store.client, store.keys.meta
    client.hset(meta, "torn", 1)
    doomed = (
        key for key in client.scan_iter(match=f"{store.keys.stem}:*", count=1000) if key != meta.encode()
    )
    for keys in batches(doomed, 1000):
        client.delete(*keys)
    if fields := set(client.hkeys(meta)) - {b"owner", b"held_until", b"torn"}:
        client.hdel(meta, *fields)
    store.sequence = 0


def _current(registry: Registry) -> str:
    if (stored := registry.current_settings()) is None:
        raise InputError("Redis holds no settings: no worker has run against it")
    return stored.fingerprint
