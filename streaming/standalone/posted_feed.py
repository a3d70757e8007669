"""Remembering across a restart that ticks were being posted, so that the desk still says when they stop."""

import math
import time
from contextlib import suppress

import msgspec

from bubblewatch.streaming.connections import REDIS_ERRORS
from bubblewatch.streaming.feeds.posting import PostedFeed, TickIntake
from bubblewatch.streaming.state.registry import Registry

_KEPT_SECONDS = 7 * 86_400  # after which the folder holds history again
_STORE_SECONDS = 10.0


class PostedFeedMemory:
    def __init__(self, registry: Registry, intake: TickIntake) -> None:
        self._client, self._key, self._intake = (
            registry.client,
            f"{registry.keys.prefix}:watch:posted",
            intake,
        )
        self._stored_at = -math.inf
        with suppress(msgspec.DecodeError):
            intake.go_on_from(msgspec.json.decode(self._client.get(self._key) or b"", type=PostedFeed))

    def store(self) -> None:
        """Call after each post."""
        if self._intake.feed is not None and time.monotonic() - self._stored_at >= _STORE_SECONDS:
            self._stored_at = time.monotonic()
            with suppress(*REDIS_ERRORS):
                self._client.set(self._key, msgspec.json.encode(self._intake.feed), ex=_KEPT_SECONDS)
