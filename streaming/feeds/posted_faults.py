"""What can be told of a posted tick before the worker has it. In doubt it passes: the worker screens them all."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import NamedTuple

from msgspec.structs import replace

from bubblewatch.engine.numerics.periods import DAY, FOREVER, NEVER, parse_duration
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.ticks import Tick
from bubblewatch.streaming.connections import REDIS_ERRORS, UnreachableError, redis_client
from bubblewatch.streaming.state.format import StateError
from bubblewatch.streaming.state.reader import PartitionReader
from bubblewatch.streaming.state.registry import Registry, engine_settings
from bubblewatch.streaming.state.rejections import is_in_seconds, tick_detail, tick_fault

_TIMEOUT_SECONDS = 1.0


class Fault(NamedTuple):
    """Why an item is rejected. `accepted` is how many ticks of its symbol had been accepted by then."""

    symbol: str
    reason: str
    detail: str
    accepted: int = 0


class _Standing(NamedTuple):
    """Where a symbol stands. A tick before `late_before` is late at every width."""

    newest: int
    late_before: int
    accepted: int


_UNKNOWN = _Standing(NEVER, NEVER, 0)


class FaultFinder:
    def __init__(self, redis: RedisSettings | None) -> None:
        self._redis = redis and replace(redis, timeout_seconds=min(redis.timeout_seconds, _TIMEOUT_SECONDS))
        self._registry: Registry | None = None
        self._settings: dict[str, Settings] = {}  # by fingerprint

    def close(self) -> None:
        if self._registry is not None:
            self._registry.client.close()

    def find(self, ticks: Mapping[int, Tick], now: int) -> dict[int, Fault]:
        """By the same numbers, the faults of those that have one. A symbol's alike ones are told by the first."""
        settings, standings = None, {}
        with suppress(StateError, UnreachableError, *REDIS_ERRORS):
            if ticks and (settings := self._current_settings()):
                standings = self._standings({it.symbol for it in ticks.values()}, settings)
        faults, worded = {}, dict[tuple[str, str], Fault]()
        latest = now + settings.milliseconds("max_future") if settings else FOREVER
        for number, tick in ticks.items():
            ts, standing = int(tick.ts), standings.get(tick.symbol, _UNKNOWN)
            reason = "epoch_seconds" if is_in_seconds(ts, now) else None
            if reason is None and settings is not None:
                reason = tick_fault(settings, tick.symbol, ts, tick.price, latest)
            if reason is None and ts < standing.late_before:
                reason = "late"
            if reason is not None:
                if (tick.symbol, reason) not in worded:
                    detail = tick_detail(reason, ts, tick.price, standing.newest)
                    worded[tick.symbol, reason] = Fault(tick.symbol, reason, detail, standing.accepted)
                faults[number] = worded[tick.symbol, reason]
        return faults

    def _current_settings(self) -> Settings | None:
        if self._redis is None:
            return None
        registry = self._registry = self._registry or Registry(redis_client(self._redis), self._redis.prefix)
        if (fingerprint := registry.current_fingerprint()) and fingerprint not in self._settings:
            self._settings[fingerprint] = engine_settings(registry.settings(fingerprint))[0]
        return self._settings[fingerprint] if fingerprint else None

    def _standings(self, symbols: Collection[str], settings: Settings) -> dict[str, _Standing]:
        assert self._registry is not None
        client, keys, by_partition = self._registry.client, self._registry.keys, defaultdict(list)
        for symbol, home in zip(symbols, client.hmget(keys.locations, list(symbols)), strict=True):
            if home is not None:
                by_partition[int(home)].append(symbol)
        widest = parse_duration(settings.bars[-1], "bar")
        # The hour is for a day that summer time makes longer.
        open_for = widest + settings.milliseconds("grace") + (DAY // 24 if widest >= DAY else 0)
        standings = {}
        for number, names in by_partition.items():
            screens = PartitionReader(client, keys, number).symbols(names, len(settings.bars)).screens
            for name, newest, accepted in zip(
                names, screens["newest"].tolist(), screens["accepted"].tolist(), strict=True
            ):
                if accepted > 1:  # a first tick may yet be taken back
                    standings[name] = _Standing(newest, newest - open_for, accepted)
        return standings
