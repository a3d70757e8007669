"""The `[books]` settings that all running keepers use.

Two keepers with different limits would take turns to raise and clear one alert. So each announces its settings,
and all use those of the one that started last. One without limits gives way to one with limits.
"""

import logging
import secrets
import time
from contextlib import suppress
from typing import Any

import msgspec
from redis.exceptions import ResponseError

from bubblewatch.schemas.sections.books import BookSettings
from bubblewatch.streaming.clock import now_ms

log = logging.getLogger(__name__)
_ANNOUNCE_SECONDS = 5.0
_LAPSE_MILLISECONDS = 60_000


class _Announcement(msgspec.Struct, frozen=True):
    started_at: int
    seen_at: int
    settings: BookSettings
    version: int = 1


class Agreement:
    def __init__(self, key: str, own: BookSettings, *, announces: bool) -> None:
        self._key, self._own, self._announces = key, own, announces
        self._name, self._started_at = secrets.token_hex(8), 0
        self._next_announcement = 0.0
        self._in_force = own

    def settings(self, client: Any) -> BookSettings:
        """The same object is returned for as long as they stay the same."""
        if self._announces and time.monotonic() >= self._next_announcement:
            self._announce(client)
        running = [] if self._started_at else [(self._own.has_limits, 0, "", self._own)]
        for name, value in client.hgetall(self._key).items():
            with suppress(msgspec.DecodeError, UnicodeDecodeError, ResponseError):  # as from a newer release
                found = msgspec.json.decode(value, type=_Announcement)
                if found.seen_at > now_ms() - _LAPSE_MILLISECONDS:
                    running.append((found.settings.has_limits, found.started_at, name.hex(), found.settings))
                elif self._announces:
                    client.hdel(self._key, name)
        chosen = max(running, key=lambda keeper: keeper[:3])[3] if running else self._own
        if chosen != self._in_force:
            whose = "its own" if chosen == self._own else "another keeper's, which differ from its own"
            level = (
                logging.WARNING if self._announces else logging.INFO
            )  # one that only looks decides nothing
            log.log(level, "Books: the [books] settings that this process uses are now %s", whose)
            self._in_force = chosen
        return self._in_force

    def withdraw(self, client: Any) -> None:
        if self._started_at:
            client.hdel(self._key, self._name)

    def _announce(self, client: Any) -> None:
        started_at = self._started_at or now_ms()
        with suppress(ResponseError):  # one that may not write is told so when it first has to
            client.hset(
                self._key, self._name, msgspec.json.encode(_Announcement(started_at, now_ms(), self._own))
            )
            self._started_at = started_at
        self._next_announcement = time.monotonic() + _ANNOUNCE_SECONDS
