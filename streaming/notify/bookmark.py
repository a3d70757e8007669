"""A destination's place in the alert streams. One notifier at a time holds it."""

import secrets
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

import msgspec

from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.notify.alert_streams import Place
from bubblewatch.streaming.notify.delivery_log import KEPT, Delivery, deliveries_key
from bubblewatch.streaming.notify.delivery_status import DeliveryStatus, statuses_key
from bubblewatch.streaming.notify.repeats import Told
from bubblewatch.streaming.state.format import StateError, corrupt

VERSION = 1

# KEYS: the bookmark, all statuses. ARGV: token, holder, now, the destination's id, the end of the hold.
_CLAIM = """
local held = redis.call('HMGET', KEYS[1], 'holder', 'until', 'progress')
if held[1] ~= ARGV[2] and tonumber(held[2] or 0) > tonumber(ARGV[3]) then return false end
redis.call('HSET', KEYS[1], 'token', ARGV[1], 'holder', ARGV[2], 'until', ARGV[5])
return {held[3] or '', redis.call('HGET', KEYS[2], ARGV[4]) or ''}
"""
# KEYS: those two, the delivery log, what has been told.
# ARGV: token, holder, the end of the hold, progress (none if unchanged), the destination's id, its status,
# deliveries kept, how many deliveries follow, those, and then pairs of a subject and its `Told`.
_STORE = """
if (redis.call('HGET', KEYS[1], 'token') or ARGV[1]) ~= ARGV[1] then return -1 end
redis.call('HSET', KEYS[1], 'token', ARGV[1], 'holder', ARGV[2], 'until', ARGV[3])
if ARGV[4] ~= '' then redis.call('HSET', KEYS[1], 'progress', ARGV[4]) end
redis.call('HSET', KEYS[2], ARGV[5], ARGV[6])
for i = 9, 8 + ARGV[8] do redis.call('XADD', KEYS[3], 'MAXLEN', '~', ARGV[7], '*', 'delivery', ARGV[i]) end
for i = 9 + ARGV[8], #ARGV, 2 do redis.call('HSET', KEYS[4], ARGV[i], ARGV[i + 1]) end
return redis.call('HEXISTS', KEYS[1], 'progress')
"""


class TakenOverError(Exception):
    """Another notifier serves the destination now."""


class Progress(msgspec.Struct, frozen=True):
    """Every alert up to `place` is dealt with, and after it those in `done`.

    `in_flight` is the title of a message that was being sent, whose alerts already count as dealt with.
    """

    place: Place
    done: frozenset[str] = frozenset()
    in_flight: str | None = None
    version: int = VERSION
    in_flight_alerts: tuple[str, ...] = ()


class Bookmark:
    """A notifier that comes back under the same `holder` need not wait for its own hold to lapse."""

    def __init__(self, client: Any, prefix: str, destination: str, holder: str | None) -> None:
        self._client, self._destination = client, destination
        self._keys = f"{prefix}:{{notify}}:to:{destination}", statuses_key(prefix)
        self._log_key, self._told_key = deliveries_key(prefix), f"{prefix}:{{notify}}:told:{destination}"
        self._stored: Progress | None = None
        self._token = secrets.token_hex(12)
        self._holder = holder or self._token

    def claim(self, seconds: float) -> tuple[Progress | None, DeliveryStatus | None] | None:
        """None while another holds it. Otherwise what was stored, if anything was."""
        now, self._stored = now_ms(), None
        arguments = self._token, self._holder, now, self._destination, now + int(seconds * 1000)
        if (stored := self._client.eval(_CLAIM, 2, *self._keys, *arguments)) is None:
            return None
        progress, status = stored
        try:
            if progress and msgspec.json.decode(progress, type=dict).get("version") != VERSION:
                raise StateError(
                    "unknown_version", "the notifier's state is in a newer format: run a newer release"
                )
            return (
                msgspec.json.decode(progress, type=Progress) if progress else None,
                msgspec.json.decode(status, type=DeliveryStatus) if status else None,
            )
        except msgspec.DecodeError as error:
            raise corrupt(f"{self._keys[0]} is unreadable ({error}): delete it to go on from now") from None

    def told(self, subjects: Collection[str]) -> dict[str, Told]:
        """What is unreadable is forgotten, which costs one more message at worst."""
        names, found = list(subjects), {}
        for name, value in zip(
            names, self._client.hmget(self._told_key, names) if names else (), strict=True
        ):
            with suppress(ValueError):
                found[name] = msgspec.json.decode(value or b"", type=Told)
        return found

    def store(
        self,
        progress: Progress,
        status: DeliveryStatus,
        seconds: float,
        deliveries: Sequence[Delivery],
        told: Mapping[str, Told],
    ) -> None:
        """All in one step, and hold the destination for that many `seconds` more."""
        until, encode = now_ms() + int(seconds * 1000), msgspec.json.encode
        changed, self._stored = encode(progress) if progress != self._stored else b"", None
        arguments = [self._token, self._holder, until, changed, self._destination, encode(status), KEPT]
        arguments += [len(deliveries), *map(encode, deliveries)]
        arguments += [part for name, it in told.items() for part in (name, encode(it))]
        answer = self._client.eval(_STORE, 4, *self._keys, self._log_key, self._told_key, *arguments)
        if answer < 0:
            raise TakenOverError
        self._stored = progress if answer else None  # a Redis that came back empty gets it the next time
