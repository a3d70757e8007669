"""Where records wait under `watch` until they have been applied, since its broker forgets what it was given.

The inbox is a stream in Redis. An entry goes to the worker with its number as its origin, and a partition
stores the last number that it has applied with its state. So an entry may be sent any number of times.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from msgspec import field
from msgspec.structs import asdict, replace

from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming.state.registry import Registry

INBOX = 9999
"""In the place of a partition's number, in a record's origin and in `Progress.forwarded`."""
_ENTRIES_A_MILLISECOND = 100_000
_LONGEST_TIMEOUT_SECONDS = 86_400.0


class PipedKafka(KafkaSettings, frozen=True):
    """A broker that is only a pipe. Records reach it through the inbox in `store`, and the worker's output
    stays in its outboxes there until it is archived. `servers` is empty while `watch` is not running."""

    store: RedisSettings = field(default_factory=RedisSettings)

    @classmethod
    def of(cls, kafka: KafkaSettings, servers: str, store: RedisSettings) -> Self:
        return replace(cls(**asdict(kafka), store=store), servers=servers, replication_factor=1)


def patient(settings: RedisSettings) -> RedisSettings:
    """For work that has nothing better to do than wait out a stall. A server that has gone is still an error."""
    return replace(settings, timeout_seconds=_LONGEST_TIMEOUT_SECONDS)


class Entry(NamedTuple):
    id: bytes
    key: bytes | None
    value: bytes

    @property
    def number(self) -> int:
        """Redis makes ids that only grow, also when the clock is set back."""
        milliseconds, _, count = self.id.partition(b"-")
        return int(milliseconds) * _ENTRIES_A_MILLISECOND + int(count)


class Inbox:
    def __init__(self, registry: Registry) -> None:
        self._client, self._key = registry.client, f"{registry.keys.prefix}:inbox"

    def add(self, records: Sequence[tuple[bytes | None, bytes]]) -> bytes:
        """Keys and values, at least one. Returns the last one's id, once Redis has them all."""
        writes = self._client.pipeline(transaction=False)
        for key, value in records:
            writes.xadd(self._key, {"key": key or b"", "value": value})
        return bytes(writes.execute()[-1])

    def after(self, last: bytes, count: int, wait_ms: int | None = None) -> list[Entry]:
        streams: Any = self._client.xread({self._key: last}, count, wait_ms)
        return [Entry(at, it[b"key"] or None, it[b"value"]) for _, entries in streams for at, it in entries]

    def last_id(self) -> bytes | None:
        return next((bytes(at) for at, _ in self._client.xrevrange(self._key, count=1)), None)

    def holds_up_to(self, last: bytes) -> bool:
        """Whether this entry, or an earlier one, is still to be applied."""
        return bool(self._client.xrange(self._key, "-", last, count=1))

    def remove(self, ids: Sequence[bytes]) -> None:
        self._client.xdel(self._key, *ids)

    def __len__(self) -> int:
        return int(self._client.xlen(self._key))


def unarchived_bytes(registry: Registry) -> int:
    """The size of the workers' outboxes."""
    client, sizes = registry.client, registry.client.pipeline(transaction=False)
    for outbox in (registry.keys.partition(number).outbox for number in registry.partitions()):
        for sequence in client.hkeys(outbox):
            sizes.hstrlen(outbox, sequence)
    return int(sum(sizes.execute()))
