"""What a message needs to know of a symbol beyond the alerts in hand, from Redis."""

import logging
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import cache

import msgspec
from redis.exceptions import ResponseError

from bubblewatch.engine.groups.context import Groups
from bubblewatch.engine.numerics.periods import find_zone
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.stories import Story, episodes_of, stories_of
from bubblewatch.schemas.alerts import Alert
from bubblewatch.streaming.books.store import BookStore, describe_held
from bubblewatch.streaming.groups.reader import GroupReader
from bubblewatch.streaming.notify.repeats import SymbolFacts
from bubblewatch.streaming.state.format import StateError
from bubblewatch.streaming.state.registry import Registry, engine_settings

log = logging.getLogger(__name__)

_ENTRIES_A_READ = 2000


class _Named(msgspec.Struct):
    symbol: str


class FactsReader:
    """`follows` says of a kind of episode whether the destination hears of it."""

    def __init__(self, registry: Registry, follows: Callable[[str], bool]) -> None:
        self._registry, self._client, self._follows = registry, registry.client, follows
        self._books = BookStore(registry.client, registry.keys.prefix)
        self._groups = GroupReader(registry)
        # By partition, the id and the symbol of each stored alert. The alerts themselves would be far larger.
        self._entries: dict[int, deque[tuple[bytes, str | None]]] = defaultdict(deque)

    def groups(self, alerts: Iterable[Alert]) -> Groups:
        """With what the context of these needs. If they cannot be read there are none: the alerts must go."""
        try:
            self._groups.catch_up()
            self._groups.note_day_moves(alerts)
        except (StateError, ResponseError) as error:
            log.warning("messages go without their groups: %s", error)
            return Groups()
        return self._groups.groups

    def for_a_round(self, watchlist: Collection[str]) -> Callable[[str], SymbolFacts]:
        """What is damaged, or stored by a newer release, is left out: the alert must go all the same."""
        settings, positions = Settings(), {}
        with suppress(StateError):
            settings = (
                engine_settings(stored)[0] if (stored := self._registry.current_settings()) else settings
            )
        with suppress(StateError):
            positions = dict(self._books.held())
        index = cache(self._index)

        @cache
        def alerts_of(symbol: str) -> list[Alert]:
            location = self._registry.location(symbol)
            partitions = self._registry.partitions() if location is None else [location]
            return [it for number in partitions for it in self._alerts(number, index(number).get(symbol, []))]

        def stories(symbol: str, levels: bool) -> list[Story]:
            alerts = alerts_of(symbol)
            try:
                return stories_of(
                    it for it in episodes_of(alerts, lambda _: levels) if self._follows(it.kind)
                )
            except (ArithmeticError, LookupError, ValueError):
                log.exception("the stories of %s are left out of its messages", symbol)
                return []

        @cache
        def facts(symbol: str) -> SymbolFacts:
            profile = settings.profile(symbol)
            return SymbolFacts(
                zone=find_zone(profile.timezone),
                levels=profile.levels,
                read_stories=lambda: stories(symbol, profile.levels),
                held=describe_held(positions[symbol]) if symbol in positions else None,
                watched=symbol in watchlist,
                read_splits=lambda: [it.ts for it in alerts_of(symbol) if it.kind == "suspected_split"],
            )

        return facts

    def _index(self, partition: int) -> dict[str | None, list[bytes]]:
        key, known = self._registry.keys.partition(partition).alerts, self._entries[partition]
        while entries := self._client.xrange(
            key, b"(" + known[-1][0] if known else "-", count=_ENTRIES_A_READ
        ):
            known.extend((entry, _symbol_in(fields)) for entry, fields in entries)
        for _ in range(len(known) - self._client.xlen(key)):
            known.popleft()
        by_symbol = defaultdict(list)
        for entry, symbol in known:
            by_symbol[symbol].append(entry)
        return by_symbol

    def _alerts(self, partition: int, entries: list[bytes]) -> list[Alert]:
        key, alerts = self._registry.keys.partition(partition).alerts, []
        with self._client.pipeline(transaction=False) as pipeline:
            for entry in entries:
                pipeline.xrange(key, entry, entry)
            for _, fields in (found for reply in pipeline.execute() for found in reply):
                with suppress(ValueError):
                    alerts.append(msgspec.json.decode(fields[b"alert"], type=Alert))
        return alerts


def _symbol_in(fields: dict[bytes, bytes]) -> str | None:
    try:
        return msgspec.json.decode(fields.get(b"alert", b""), type=_Named).symbol
    except ValueError:
        return None
