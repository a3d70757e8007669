"""What Redis holds, and what is wrong with it. Reads only."""

from dataclasses import dataclass, field
from datetime import datetime

from redis.exceptions import ResponseError

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.state.compiled_settings import compile_rules
from bubblewatch.engine.state.track import TRACK
from bubblewatch.engine.status import Status, describe_track
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.state.format import StateError, corrupt, unseal
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.recovery import damaged_symbols
from bubblewatch.streaming.state.registry import Registry, engine_settings
from bubblewatch.streaming.state.rejections import KEPT_MS, describe
from bubblewatch.streaming.state.store import PartitionStore


@dataclass(frozen=True)
class PartitionReport:
    partition: int
    problem: str | None = None
    offset: int | None = None
    lag: int | None = None
    symbols: int | None = None
    unsent: int | None = None
    worker: str | None = None
    checkpointed_at: datetime | None = None
    settings: str | None = None
    damaged: list[str] = field(default_factory=list)
    troubles: list[str] = field(default_factory=list)
    rejections: list[str] = field(default_factory=list)


def inspect_partition(registry: Registry, number: int) -> PartitionReport:
    store = PartitionStore(registry.client, registry.keys, number)
    try:
        meta, damaged = store.meta(), []
        if meta.fingerprint is not None:
            stored = engine_settings(registry.settings(meta.fingerprint))[0]
            if damaged := damaged_symbols(store, stored):  # look again: a worker may have been writing
                stored = engine_settings(registry.settings(str(store.meta().fingerprint)))[0]
                damaged = sorted(set(damaged) & set(damaged_symbols(store, stored)))
        progress = meta.progress
        return PartitionReport(
            partition=number,
            problem=meta.halted
            or ("corrupt_state: `state reset --symbol` drops the damaged" if damaged else None),
            offset=progress.offset,
            lag=progress.lag,
            symbols=registry.client.hlen(store.keys.screens),
            unsent=sum(len(outgoing) for _, outgoing in store.outbox_batches()),
            worker=progress.worker or None,
            checkpointed_at=to_datetime(progress.checkpointed_at) if progress.checkpointed_at else None,
            settings=meta.fingerprint,
            damaged=damaged,
            troubles=[trouble.detail for trouble in progress.troubles],
            rejections=[describe(it) for it in progress.rejections if now_ms() - it.last_at < KEPT_MS],
        )
    except StateError as error:
        return PartitionReport(number, f"{error.reason}: {error}")
    except ResponseError as error:
        return PartitionReport(number, f"corrupt_state: {error}")


def inspect_symbol(registry: Registry, symbol: str) -> list[Status]:
    """The symbol at each bar width for which it has closed a bar."""
    if (location := registry.location(symbol)) is None:
        raise InputError(f"no state is stored for {symbol!r}")
    store = PartitionStore(registry.client, registry.keys, location)
    if (fingerprint := store.meta().fingerprint) is None:
        return []
    settings, boundaries = engine_settings(registry.settings(fingerprint))
    rules = compile_rules(settings, boundaries)[0][settings.profile_index(symbol)]
    statuses = []
    for bar in settings.bars:
        if value := registry.client.hget(store.keys.tracks, track_field(bar, symbol)):
            rows, whole = unseal([value], TRACK)
            if not whole[0]:
                raise corrupt(f"the {bar} state of {symbol!r} fails its checksum")
            statuses.append(describe_track(rows[0], symbol, bar, settings.profile(symbol), rules))
    return statuses
