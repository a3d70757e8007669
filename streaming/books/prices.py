"""The closes and last ticks of the symbols that books need, from whichever partitions hold them."""

from collections import defaultdict
from collections.abc import Collection

import msgspec
import numpy as np

from bubblewatch.engine.numerics.periods import NEVER
from bubblewatch.engine.risk.books.days import NO_QUOTES, Quotes
from bubblewatch.engine.risk.books.market import Market
from bubblewatch.engine.settings import Settings
from bubblewatch.streaming.books.day_closes import DayCloseMemory
from bubblewatch.streaming.books.held_symbols import HeldSymbols
from bubblewatch.streaming.state.format import StateError
from bubblewatch.streaming.state.keys import split_field, track_field
from bubblewatch.streaming.state.reader import ROWS_AT_A_TIME, PartitionReader
from bubblewatch.streaming.state.registry import Registry, batches
from bubblewatch.streaming.state.store import PartitionStore

_SAMPLED = 100
_HOUR = 3_600_000


class Prices:
    """For one version of the settings. `market` and `quotes` stay the same objects until they change.

    Symbols whose state cannot be read are left out, and `problems` says why.
    """

    def __init__(self, registry: Registry, settings: Settings, bar: str, *, writes: bool) -> None:
        self.settings, self.market, self.quotes = settings, Market(bar, {}, NEVER), NO_QUOTES
        self.problems: list[str] = []
        self._registry, self._bar = registry, bar
        self._memory = DayCloseMemory(registry, bar, writes=writes)
        self._located: object = None
        self._names: frozenset[str] | None = None
        self._held: dict[int, HeldSymbols] = {}
        self._marks: dict[int, list[bytes | None]] = {}
        self._unreadable: dict[int, str] = {}
        self._newest: dict[int, int] = {}
        self._is_rebuilt = self._is_quoted = True  # whether `market` and `quotes` have all that was read

    def follow(self, symbols: Collection[str]) -> None:
        """Read what has changed."""
        registry = self._registry
        numbers, steps = registry.partitions(), registry.client.pipeline(transaction=False)
        for keys in map(registry.keys.partition, numbers):
            steps.hmget(keys.meta, "sequence", "changes", "format", "torn").hlen(keys.tracks).hlen(
                keys.screens
            )
        *replies, known = steps.hlen(registry.keys.locations).execute()
        if self._located != (located := (symbols, numbers, replies[2::3], known)):
            self._locate(symbols, numbers)
            self._located, self._names = located, None
        for number, header, tracks in zip(numbers, replies[::3], replies[1::3], strict=True):
            if (before := self._marks.get(number)) != (mark := [*header, tracks]):
                self._follow(number, has_new_bars=before is None or before[1:] != mark[1:])
                self._marks[number] = mark
        readable = [held for number, held in self._held.items() if number not in self._unreadable]
        if not (self._is_rebuilt and self._is_quoted):
            self.quotes, self._is_quoted = self._quotes(readable), True
        if not self._is_rebuilt:
            histories = {name: history for held in readable for name, history in held.histories.items()}
            newest = max([NEVER, *self._newest.values(), *(it.newest_close for it in readable)])
            self.market = Market(self._bar, histories, newest, dict(self._memory.closes), self._watched)
            self.problems = [*self._unreadable.values(), *(it for held in readable for it in held.problems)]
            self._is_rebuilt = True

    def _watched(self) -> frozenset[str]:
        if self._names is None:
            names = self._registry.client.hscan_iter(self._registry.keys.locations, count=ROWS_AT_A_TIME)
            self._names = frozenset(name.decode(errors="replace") for name, _ in names)
        return self._names

    def _quotes(self, readable: list[HeldSymbols]) -> Quotes:
        places = self.quotes.places
        if not self._is_rebuilt:
            places = {
                name: place for place, name in enumerate(it for held in readable for it in held.symbols)
            }
        columns = [held.last_ticks for held in readable]
        return Quotes(places, *map(np.concatenate, zip(*columns, strict=True))) if columns else NO_QUOTES

    def _locate(self, symbols: Collection[str], numbers: list[int]) -> None:
        registry, located = self._registry, defaultdict(list)
        for part in batches(sorted(symbols), ROWS_AT_A_TIME):
            for symbol, number in zip(
                part, registry.client.hmget(registry.keys.locations, part), strict=True
            ):
                if number is not None:
                    located[int(number)].append(symbol)
        for number in self._held.keys() - set(numbers):
            for of_partitions in (self._held, self._marks, self._unreadable, self._newest):
                of_partitions.pop(number, None)
            self._is_rebuilt = False
        for number in numbers:
            if (before := self._held.get(number)) is None or before.symbols != located[number]:
                reader = PartitionReader(registry.client, registry.keys, number)
                self._held[number] = HeldSymbols(reader, located[number], self.settings, self._bar, before)
                self._marks.pop(number, None)
                self._is_rebuilt = False

    def _follow(self, number: int, *, has_new_bars: bool) -> None:
        registry, held = self._registry, self._held[number]
        if has_new_bars:
            before = self._unreadable.pop(number, None), self._newest.get(number)
            try:
                PartitionStore(registry.client, registry.keys, number).meta()
                self._sample_newest(held.reader)
            except StateError as error:
                self._unreadable[number] = f"Partition {number} cannot be read: {error}"
            self._is_rebuilt &= before == (self._unreadable.get(number), self._newest.get(number))
        if number not in self._unreadable:
            self._is_quoted = False
            self._is_rebuilt &= not held.follow(self._memory, has_new_bars=has_new_bars)

    def _sample_newest(self, reader: PartitionReader) -> None:
        """The tracks written last show how far the market has come, whether or not they are held."""
        for _, change in self._registry.client.xrevrange(reader.keys.changes, count=1):
            try:
                changed = msgspec.json.decode(change.get(b"tracks", b""), type=list[str])[-_SAMPLED:]
            except (msgspec.DecodeError, UnicodeDecodeError):
                return
            stored = reader.tracks([track_field(self._bar, split_field(field)[1]) for field in changed])
            newest = int(stored.rows["ts"][stored.whole].max(initial=NEVER))
            # It only tells what is days behind, and each change of it costs a revaluation.
            if changed and abs(newest - self._newest.get(reader.number, NEVER)) >= _HOUR:
                self._newest[reader.number] = newest
