"""How a worker waits for servers that are down, and finds out that they are back."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from kafka.errors import KafkaError
from redis.exceptions import AuthenticationError

from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming.connections import REDIS_ERRORS, UnreachableError, redis_unreachable

log = logging.getLogger(__name__)

Result = TypeVar("Result")
RETRY_SECONDS = 0.5


class StoppedError(Exception):
    """Asked to stop while still waiting for a server."""


class Outages:
    def __init__(self, redis: RedisSettings, stop: threading.Event, on_attempt: Callable[[], None]) -> None:
        self.redis_up = False
        self._redis, self._stop, self._on_attempt = redis, stop, on_attempt
        self._redis_retry_at = 0.0

    def outlast(self, attempt: Callable[[], Result]) -> Result:
        """Try until it works. A wrong password is no outage, and is raised."""
        while not self._stop.is_set():
            self._on_attempt()
            try:
                return attempt()
            except AuthenticationError as error:
                raise redis_unreachable(self._redis, error) from None
            except REDIS_ERRORS as error:
                log.warning("waiting: %s", redis_unreachable(self._redis, error))
            except UnreachableError as error:
                log.warning("waiting: %s", error)
            self._stop.wait(2.0)
        raise StoppedError

    @contextlib.contextmanager
    def tolerated(self) -> Iterator[None]:
        """A failure of either server ends the block, and a later turn tries again."""
        try:
            yield
        except REDIS_ERRORS as error:
            if self.redis_up:
                log.warning("reading is paused: %s", redis_unreachable(self._redis, error))
            self.redis_up, self._redis_retry_at = False, time.monotonic() + RETRY_SECONDS
        except KafkaError as error:
            log.warning("Kafka did not answer: %r", error)

    def probe_redis(self, write: Callable[[], object]) -> None:
        """It takes a write, since a Redis that is out of memory or a replica still answers reads."""
        if self.redis_up or time.monotonic() < self._redis_retry_at:
            return
        with self.tolerated():
            write()
            log.info("Redis is back")
            self.redis_up = True
