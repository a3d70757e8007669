"""Setting, listing and removing price levels, for the API and the command line alike.

A change travels as a control record in its symbol's partition, and the level is then part of the symbol's state.
"""

import re
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import msgspec
import numpy as np

from bubblewatch.engine.alerts import spell_price
from bubblewatch.engine.detectors.price_levels import MOST_LEVELS
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Row
from bubblewatch.engine.records import Direction
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.ticks.levels import levels_of
from bubblewatch.engine.ticks.screening import is_valid_price
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.ticks import RemoveLevel, SetLevel
from bubblewatch.streaming.feeds.publishing import publisher
from bubblewatch.streaming.state.audit import write_audit
from bubblewatch.streaming.state.inbox import Inbox, PipedKafka
from bubblewatch.streaming.state.reader import PartitionReader
from bubblewatch.streaming.state.registry import Registry, engine_settings

_LARGEST_ID = 2**31 - 1
_KAFKA_SECONDS = 4
_WORKER_SECONDS = 4.0
_LOOK_SECONDS = 0.05
_LATEST_ALERTS = 100
_INBOX_ENTRIES_A_READ = 100


class NoSuchLevelError(InputError):
    """Or no such symbol."""


class WatchedLevel(msgspec.Struct, frozen=True):
    """It waits for a tick `above` or `below` this price, which follows splits. The other of the two is null.

    `last_price` is the symbol's. A `pending` change is safely queued, but no worker has applied it yet.
    """

    id: int
    symbol: str
    above: float | None = None
    below: float | None = None
    last_price: float | None = None
    pending: bool = False

    @property
    def direction(self) -> Direction:
        return "down" if self.above is None else "up"

    @property
    def price(self) -> float:
        return float((self.below if self.above is None else self.above) or 0.0)

    @property
    def is_passed(self) -> bool:
        """Whether the price is beyond it already, so that the next tick is likely to raise it."""
        if self.last_price is None:
            return False
        return self.last_price > self.price if self.direction == "up" else self.last_price < self.price

    def __str__(self) -> str:
        return f"{'above' if self.direction == 'up' else 'below'} {spell_price(self.price)}"


class PriceLevels:
    """Raises `InputError`, `UnreachableError` for Kafka, and Redis's own errors."""

    def __init__(self, registry: Registry, kafka: KafkaSettings) -> None:
        self._registry, self._client, self._kafka = registry, registry.client, kafka

    def waiting(self, symbol: str | None = None) -> list[WatchedLevel]:
        """Those of one symbol or of all, by symbol and from the highest down."""
        queued = [
            it for it in self._queued() if symbol in (None, it.symbol)
        ]  # first: it moves into the state
        levels = {(it.symbol, it.id): it for it in self._stored(symbol)}
        for record in queued:
            if isinstance(record, RemoveLevel):
                levels.pop((record.symbol, record.id), None)
            else:
                level = WatchedLevel(record.id, record.symbol, record.above, record.below, pending=True)
                levels.setdefault((record.symbol, record.id), level)
        return sorted(levels.values(), key=lambda it: (it.symbol, -it.price, it.id))

    def set(
        self, symbol: str, *, above: float | None = None, below: float | None = None, by: str = ""
    ) -> WatchedLevel:
        """Returns once a worker has it, or after a few seconds as `pending`. The same level twice is one."""
        if (above is None) == (below is None):
            raise InputError("a level needs one of `above` and `below`, with a price")
        if not self._await(
            lambda: self._registry.location(symbol) is not None
        ):  # its ticks may be on their way
            raise NoSuchLevelError(f"{symbol} is not a known symbol: spell it exactly as in its ticks")
        last_price = next((_last_price(screen) for _, screen in self._screens(symbol)), None)
        level = WatchedLevel(1 + secrets.randbelow(_LARGEST_ID), symbol, above, below, last_price)
        in_levels = self._settings().profile(symbol).levels
        if not is_valid_price(level.price, in_levels):
            raise InputError(f"a level must be a {'finite number' if in_levels else 'price above zero'}")
        others = self.waiting(symbol)
        if same := [it for it in others if (it.above, it.below) == (above, below)]:
            return same[0]
        if len(others) >= MOST_LEVELS:
            raise InputError(f"{symbol} has {MOST_LEVELS} levels, which is the most: remove one first")
        self._send(SetLevel(symbol, level.id, above, below), "set_level", level, by)
        is_applied = self._await(lambda: self._is_stored(level) or self._has_fired(level))
        return msgspec.structs.replace(level, pending=not is_applied)

    def remove(self, symbol: str | None, ids: Sequence[int] = (), *, by: str = "") -> list[WatchedLevel]:
        """Those with these ids, or without any all of the symbol's."""
        if symbol is None and not ids:
            raise InputError("name the symbol, or the id of the level")
        levels = [it for it in self.waiting(symbol) if not ids or it.id in ids]
        if missing := [it for it in ids if all(level.id != it for level in levels)]:
            raise NoSuchLevelError(f"no level with the id {missing[0]} is waiting: it may have been reached")
        if not levels:
            raise NoSuchLevelError(f"{symbol} has no level")
        for level in levels:
            self._send(RemoveLevel(level.symbol, level.id), "remove_level", level, by)
        is_applied = self._await(lambda: not any(map(self._is_stored, levels))) and self._has_workers
        return [msgspec.structs.replace(it, pending=not is_applied) for it in levels]

    @property
    def _has_workers(self) -> bool:
        """False for the folder of a `watch` that is not running."""
        return bool(self._kafka.servers)

    def _send(self, record: SetLevel | RemoveLevel, action: str, level: WatchedLevel, by: str) -> None:
        with publisher(self._kafka, patience=_KAFKA_SECONDS) as topic:
            topic.send(record.symbol, record)
        write_audit(self._client, self._registry.keys.prefix, action, str(level), symbol=level.symbol, by=by)

    def _await(self, condition: Callable[[], bool]) -> bool:
        deadline = time.monotonic() + _WORKER_SECONDS * self._has_workers
        while not (holds := condition()) and time.monotonic() < deadline:
            time.sleep(_LOOK_SECONDS)
        return holds

    def _settings(self) -> Settings:
        stored = self._registry.current_settings()
        return engine_settings(stored)[0] if stored else Settings()

    def _is_stored(self, level: WatchedLevel) -> bool:
        return any(it.id == level.id for it in self._stored(level.symbol))

    def _has_fired(self, level: WatchedLevel) -> bool:
        """The very next tick may have crossed it, before it was ever stored."""
        stream = self._registry.keys.partition(self._registry.location(level.symbol) or 0).alerts
        latest = self._client.xrevrange(stream, count=_LATEST_ALERTS)
        return any(
            re.search(rb'"level_id":%d\b' % level.id, fields.get(b"alert", b"")) for _, fields in latest
        )

    def _stored(self, symbol: str | None) -> Iterator[WatchedLevel]:
        for name, screen in self._screens(symbol):
            for it in levels_of(screen, name):
                above, below = (it.price, None) if it.direction == "up" else (None, it.price)
                yield WatchedLevel(it.id, name, above, below, _last_price(screen))

    def _screens(self, symbol: str | None) -> Iterator[tuple[str, Row]]:
        """Of one symbol, or of all that have a level."""
        registry, widths = self._registry, len(self._settings().bars)
        for number in registry.partitions() if symbol is None else [registry.location(symbol) or 0]:
            reader = PartitionReader(self._client, registry.keys, number)
            if symbol is None:
                names = [name.decode(errors="replace") for name in self._client.hkeys(reader.keys.screens)]
                screens = reader.symbols(names, widths).screens
                yield from (
                    (names[i], screens[i]) for i in np.flatnonzero(screens["levels"]["id"].any(axis=1))
                )
            else:
                yield symbol, reader.symbols([symbol], widths).screens[0]

    def _queued(self) -> Iterator[SetLevel | RemoveLevel]:
        """Changes in the inbox of `watch`, where they wait for as long as it is not running."""
        inbox, last = Inbox(self._registry), b"0-0"
        while isinstance(self._kafka, PipedKafka) and (entries := inbox.after(last, _INBOX_ENTRIES_A_READ)):
            last = entries[-1].id
            for entry in (it for it in entries if it.value.startswith(b'{"type":"level')):
                with suppress(ValueError):
                    yield msgspec.json.decode(entry.value, type=SetLevel | RemoveLevel)


def _last_price(screen: Row) -> float | None:
    return float(screen["price"]) if screen["accepted"] else None
