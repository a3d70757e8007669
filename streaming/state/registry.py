"""What all workers share in Redis: the settings in force, and which partition holds each symbol."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

import msgspec

from bubblewatch.engine.detectors.calibration import Boundaries
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.stored_settings import VERSION, StoredSettings
from bubblewatch.streaming.connections import REDIS_ERRORS, redis_client, redis_unreachable
from bubblewatch.streaming.state.audit import write_audit
from bubblewatch.streaming.state.format import StateError, corrupt
from bubblewatch.streaming.state.keys import Keys

_CURRENT = "current"
_CLAIM_LOCATIONS = """
local locations = {}
for i = 2, #ARGV do
    redis.call('HSETNX', KEYS[1], ARGV[i], ARGV[1])
    locations[i - 1] = redis.call('HGET', KEYS[1], ARGV[i])
end
return locations
"""
_RELEASE_LOCATIONS = """
for i = 2, #ARGV do
    if redis.call('HGET', KEYS[1], ARGV[i]) == ARGV[1] then redis.call('HDEL', KEYS[1], ARGV[i]) end
end
"""


def batches(items: Iterable[Any], size: int) -> Iterator[list[Any]]:
    source = iter(items)
    while batch := list(islice(source, size)):
        yield batch


def engine_settings(stored: StoredSettings) -> tuple[Settings, dict[str, Boundaries]]:
    boundaries = {key: Boundaries(found.alert, found.critical) for key, found in stored.boundaries.items()}
    return Settings.from_dict(stored.monitor), boundaries


def differences(stored: Settings, given: Settings) -> list[str]:
    old, new = stored.to_dict(), given.to_dict()
    return [f"{name} is {old[name]!r} there and {new[name]!r} here" for name in new if old[name] != new[name]]


class Registry:
    def __init__(self, client: Any, prefix: str) -> None:
        self.client = client
        self.keys = Keys(prefix)

    def current_fingerprint(self) -> str | None:
        fingerprint = self.client.hget(self.keys.settings, _CURRENT)
        return None if fingerprint is None else str(fingerprint.decode(errors="replace"))

    def current_settings(self) -> StoredSettings | None:
        """None until the first worker has started."""
        fingerprint = self.current_fingerprint()
        return None if fingerprint is None else self.settings(fingerprint)

    def settings(self, fingerprint: str) -> StoredSettings:
        """Any settings that were ever in force."""
        value = self.client.hget(self.keys.settings, fingerprint)
        try:
            version = msgspec.json.decode(value or b"", type=dict).get("version")
            if version in range(1, VERSION + 1):
                stored = msgspec.json.decode(value, type=StoredSettings)
                engine_settings(stored)
                return stored
        except (msgspec.DecodeError, UnicodeDecodeError, InputError) as error:
            raise corrupt(f"the settings {fingerprint} are missing or unreadable ({error})") from None
        raise StateError(
            "unknown_version", f"the stored settings have version {version}: run a newer release"
        )

    def put_settings(self, stored: StoredSettings, *, replace: bool) -> None:
        """Make these the current settings; without `replace`, only if there are none."""
        before = self.current_fingerprint()
        self.client.hset(self.keys.settings, stored.fingerprint, msgspec.json.encode(stored))
        if replace:
            self.client.hset(self.keys.settings, _CURRENT, stored.fingerprint)
        else:
            self.client.hsetnx(self.keys.settings, _CURRENT, stored.fingerprint)
        if replace and before not in (None, stored.fingerprint):
            write_audit(self.client, self.keys.prefix, "settings", self._describe_change(before, stored))

    def _describe_change(self, before: str, stored: StoredSettings) -> str:
        try:
            old, new = (engine_settings(it)[0].to_dict() for it in (self.settings(before), stored))
        except InputError:
            return f"unreadable settings were replaced by {stored.fingerprint}"
        changes = [f"{name} from {old[name]!r} to {new[name]!r}" for name in new if old[name] != new[name]]
        return f"{'; '.join(changes) or 'the same values, stored anew'} (settings {stored.fingerprint})"

    def partitions(self) -> list[int]:
        return sorted(map(int, self.client.smembers(self.keys.partitions)))

    def location(self, symbol: str) -> int | None:
        location = self.client.hget(self.keys.locations, symbol)
        return None if location is None else int(location)

    def claim_locations(self, symbols: Sequence[str], partition: int) -> list[int]:
        """Each symbol's location, which becomes `partition` for those that have none."""
        claims = (
            self.client.eval(_CLAIM_LOCATIONS, 1, self.keys.locations, partition, *part)
            for part in batches(symbols, 5000)
        )
        return [int(location) for claim in claims for location in claim]

    def move_locations(self, symbols: Sequence[str], partition: int) -> None:
        for part in batches(symbols, 5000):
            self.client.hset(self.keys.locations, mapping=dict.fromkeys(part, partition))

    def note_misrouted(self, symbols: Sequence[str], partition: int) -> None:
        for part in batches(symbols, 5000):
            self.client.hset(self.keys.misrouted, mapping=dict.fromkeys(part, partition))

    def release_locations(self, symbols: Sequence[str], partition: int) -> None:
        """Forget the locations of those of the symbols that are located on `partition`."""
        for part in batches(symbols, 5000):
            self.client.eval(_RELEASE_LOCATIONS, 1, self.keys.locations, partition, *part)


@contextmanager
def opened_registry(settings: RedisSettings) -> Iterator[Registry]:
    """For a command: a Redis error within becomes one clear message."""
    client = redis_client(settings)
    try:
        yield Registry(client, settings.prefix)
    except REDIS_ERRORS as error:
        raise redis_unreachable(settings, error) from None
    finally:
        client.close()
