"""The live service as the nightly run sees it: topics to read, and a place in Redis for its verdicts."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from kafka import TopicPartition
from kafka.errors import KafkaError, LogTruncationError
from redis.exceptions import AuthenticationError, NoPermissionError, RedisError

from bubblewatch.schemas.books import Forecast
from bubblewatch.schemas.nightly import LISTED_EPISODES, LastRun, NightlyKeys, SymbolVerdict, TopicRecords
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.schemas.stored_settings import StoredSettings
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.connections import (
    REDIS_ERRORS,
    UnreachableError,
    kafka_admin,
    kafka_consumer,
    redis_client,
    redis_unreachable,
)
from bubblewatch.streaming.record import archive_record
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.registry import Registry, batches
from bubblewatch.streaming.topics import describe
from bubblewatch.streaming.wire import BatchReader, Records
from bubblewatch.streaming.wire.records import NO_EPOCH

RECORDS_A_BATCH = 100_000
_BYTES_A_BATCH = 2**27
_BYTES_A_FETCH = 3 * 2**20  # compressed; some ten thousand bars
_POLL_MS = 200
_RETRY_SECONDS = 0.25
_REFUSALS = (AuthenticationError, NoPermissionError)  # which no wait mends
Result = TypeVar("Result")


class LiveService:
    """Connects on first use, so that a server that is down fails only the parts that need it."""

    def __init__(self, settings: ServiceSettings) -> None:
        self._settings = settings
        self._keys = NightlyKeys(settings.redis.prefix)
        self._failing_since = math.inf

    def close(self) -> None:
        vars(self).pop("_reader", None)
        for name in ("_consumer", "_client"):
            if name in vars(self):
                vars(self).pop(name).close()

    def topic(self, dataset: str) -> str:
        return str(getattr(self._settings.kafka, f"{dataset}_topic"))

    def extent(self, topic: str) -> tuple[str, dict[int, tuple[int, int]]]:
        """The topic's identity, and each partition's first offset and the one after its last."""
        with self._kafka(), closing(kafka_admin(self._settings.kafka)) as admin:
            facts = describe(admin, [topic]).get(topic) if topic in admin.list_topics() else None
            if facts is None:
                raise UnreachableError(
                    f"the topic {topic} does not exist or has no leader; has a worker run?"
                )
            partitions = [TopicPartition(topic, number) for number in range(facts.partitions)]
            first, end = self._consumer.beginning_offsets(partitions), self._consumer.end_offsets(partitions)
        return facts.identity or "", {each.partition: (first[each], end[each]) for each in partitions}

    def read(
        self, topic: str, spans: Mapping[int, tuple[int, int]], epochs: Mapping[int, int]
    ) -> Iterator[TopicRecords]:
        """From each partition's first offset to before its second, a fetch at a time.

        `epochs` are those of the records read before. If the broker has lost those, reading goes back.
        """
        ends = {TopicPartition(topic, number): end for number, (first, end) in spans.items() if first < end}
        count = size = 0
        moved_at = time.monotonic()
        with self._kafka():
            self._consumer.assign(list(ends))
            for each in ends:
                self._reader.seek(each, spans[each.partition][0], epochs.get(each.partition, NO_EPOCH))
            while ends:
                try:
                    polled = self._reader.poll(_POLL_MS)
                except LogTruncationError as error:
                    polled = {}
                    yield self._go_back(error.divergent_offsets)
                for each, records in polled.items():
                    piece = _before(ends[each], each.partition, records)
                    if records.next_offset >= ends[each]:
                        self._consumer.pause(each)
                        del ends[each]
                    count, size = count + len(piece.values), size + len(records.text)
                    is_enough = not ends or count >= RECORDS_A_BATCH or size >= _BYTES_A_BATCH
                    yield replace(piece, ends_batch=is_enough)
                    count, size = (0, 0) if is_enough else (count, size)
                    moved_at = time.monotonic()
                if time.monotonic() - moved_at > 3 * self._settings.kafka.connect_timeout_seconds:
                    raise UnreachableError(f"Kafka at {self._settings.kafka.servers} stopped sending {topic}")
            self._consumer.assign([])

    def _go_back(self, divergent: Mapping[Any, Any]) -> TopicRecords:
        """To where the broker's records part from those that were read; if it cannot say, to its first."""
        offsets = {}
        for each, place in divergent.items():
            offsets[each.partition] = (
                place.offset if place else self._consumer.beginning_offsets([each])[each]
            )
            self._reader.seek(each, offsets[each.partition])
        return TopicRecords([], [], [], offsets, epochs=dict.fromkeys(offsets, NO_EPOCH), is_truncation=True)

    def await_outboxes(self) -> list[str]:
        """Wait until all that the workers have stored by now is published.

        Returns the symbols of the partitions where that did not happen in time, as when a worker is down.
        """
        return self._patiently(self._stuck_symbols)

    def _stuck_symbols(self, registry: Registry) -> list[str]:
        client, deadline = self._client, time.monotonic() + self._settings.nightly.settle_seconds
        partitions = [registry.keys.partition(number) for number in registry.partitions()]
        waiting = {keys: set(client.hkeys(keys.outbox)) for keys in partitions}
        while any(waiting.values()) and time.monotonic() < deadline:
            time.sleep(0.05)
            waiting = {keys: left & set(client.hkeys(keys.outbox)) for keys, left in waiting.items() if left}
        stuck = [keys for keys, left in waiting.items() if left]
        return sorted(symbol.decode() for keys in stuck for symbol in client.hkeys(keys.screens))

    def settings(self, fingerprint: str) -> StoredSettings | None:
        def look_up(registry: Registry) -> StoredSettings | None:
            known = self._client.hexists(registry.keys.settings, fingerprint)
            return registry.settings(fingerprint) if known else None

        return self._patiently(look_up)

    def archive_record(self, folder: Path) -> None:
        self._patiently(lambda registry: archive_record(registry, folder))

    def forecasts(self) -> dict[str, list[Forecast]]:
        return self._patiently(lambda _: BookStore(self._client, self._settings.redis.prefix).forecasts())

    def store_verdicts(self, verdicts: Sequence[SymbolVerdict]) -> None:
        episodes = {episode.episode: episode for verdict in verdicts for episode in verdict.episodes}
        symbols = {
            track_field(it.bar, it.symbol): msgspec.structs.replace(
                it, episodes=it.episodes[-LISTED_EPISODES:]
            )
            for it in verdicts
        }

        def store(_: Registry) -> None:
            self._replace(self._keys.episodes, episodes)
            self._replace(self._keys.symbols, symbols)

        self._patiently(store)

    def store_last_run(self, run: LastRun) -> None:
        self._patiently(lambda _: self._client.set(self._keys.last_run, msgspec.json.encode(run)))

    def _replace(self, key: str, records: Mapping[str, object]) -> None:
        """Readers see all of the old hash or all of the new one."""
        client, draft = self._client, f"{key}:draft"
        client.unlink(draft if records else key)
        for part in batches(records.items(), 1000):
            client.hset(draft, mapping={field: msgspec.json.encode(record) for field, record in part})
        if records:
            if client.hlen(draft) != len(records):
                raise RedisError("verdicts were lost as they were written, as in a failover")
            client.rename(draft, key)

    @cached_property
    def _consumer(self) -> Any:
        return kafka_consumer(self._settings.kafka, max_partition_fetch_bytes=_BYTES_A_FETCH)

    @cached_property
    def _reader(self) -> BatchReader:
        return BatchReader(self._consumer)

    @cached_property
    def _client(self) -> Any:
        return redis_client(self._settings.redis)

    @contextmanager
    def _kafka(self) -> Iterator[None]:
        try:
            yield
        except KafkaError as error:
            raise UnreachableError(f"Kafka at {self._settings.kafka.servers}: {error!r}") from None

    def _patiently(self, work: Callable[[Registry], Result]) -> Result:
        """Start `work` over until Redis is back. All calls share the time that one outage may take."""
        while True:
            try:
                result = work(Registry(self._client, self._settings.redis.prefix))
            except (*REDIS_ERRORS, UnreachableError) as error:
                self._failing_since = min(self._failing_since, time.monotonic())
                waited = time.monotonic() - self._failing_since
                if isinstance(error, _REFUSALS) or waited >= self._settings.nightly.retry_seconds:
                    if isinstance(error, UnreachableError):
                        raise
                    raise redis_unreachable(self._settings.redis, error) from None
                time.sleep(_RETRY_SECONDS)
            else:
                self._failing_since = math.inf
                return result


def _before(end: int, partition: int, records: Records) -> TopicRecords:
    """A Kafka batch that cannot be split counts as one record, to be set aside."""
    wanted = slice(int(records.offsets.searchsorted(end)))
    damaged = [each for each in records.unreadable if each.offset < end]
    offsets = [*records.offsets[wanted].tolist(), *(each.offset for each in damaged)]
    values = (
        [*records.values(wanted), *(each.data for each in damaged)] if damaged else records.values(wanted)
    )
    next_offsets, epochs = {partition: min(records.next_offset, end)}, {partition: records.leader_epoch}
    return TopicRecords([partition] * len(offsets), offsets, values, next_offsets, epochs=epochs)
