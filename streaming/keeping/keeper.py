"""A keeper's thread, and what its host's probes ask of it."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming.connections import REDIS_ERRORS, UnreachableError, redis_client, redis_unreachable
from bubblewatch.streaming.lulls import LULLS
from bubblewatch.streaming.state.registry import Registry

log = logging.getLogger(__name__)
POLL_SECONDS = 0.1
_RETRY_SECONDS = 1.0
_LONGEST_REST_SECONDS = 0.5
_STUCK_SECONDS = 300.0  # a first turn may compile kernels


class Keeper(ABC):
    """While `problem` is set, its figures are what was last known. `subject` names them, such as `books`."""

    def __init__(self, subject: str, redis: RedisSettings) -> None:
        self.loaded = False
        self.problem: str | None = None
        self._subject, self._redis = subject, redis
        self._registry: Registry | None = None
        self._turn = threading.Lock()
        self._turned_at = time.monotonic()

    @abstractmethod
    def catch_up(self, registry: Registry) -> None:
        """One turn: bring the figures up to date, set `loaded`, and publish what is due."""

    @abstractmethod
    def leave(self, registry: Registry) -> None:
        """Called once, after the last turn."""

    def refresh(self) -> None:
        """Take a turn now. Whatever goes wrong ends in `problem`."""
        problem, cause = None, None
        try:
            with self._turn:
                self._registry = self._registry or Registry(redis_client(self._redis), self._redis.prefix)
                self.catch_up(self._registry)
        except (UnreachableError, InputError) as error:
            problem = str(error)
        except REDIS_ERRORS as error:
            problem = str(redis_unreachable(self._redis, error))
        except Exception as error:  # a dead thread would leave old figures looking live
            problem, cause = f"the {self._subject} cannot be valued ({type(error).__name__})", error
        if problem and problem != self.problem:
            log.warning("%s: %s", self._subject.capitalize(), problem, exc_info=cause)
        self.problem, self._turned_at = problem, time.monotonic()

    def is_alive(self) -> bool:
        return time.monotonic() - self._turned_at < _STUCK_SECONDS

    def why_not_ready(self) -> str | None:
        return self.problem or (None if self.loaded else f"the {self._subject} are still being valued")

    @contextmanager
    def running(self) -> Iterator[None]:
        stopping = threading.Event()
        thread = threading.Thread(target=self._run, args=(stopping,), name=self._subject, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join(1)  # its writes are atomic, so one that waits for a stalled Redis can be left behind

    def _run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            began = time.monotonic()
            self.refresh()
            # A long turn must leave the host's other threads their share of the interpreter.
            rest = min(max(POLL_SECONDS, 2 * (time.monotonic() - began)), _LONGEST_REST_SECONDS)
            LULLS.pause(stopping, _RETRY_SECONDS if self.problem else rest)
        if self._registry is not None:
            with suppress(*REDIS_ERRORS):
                self.leave(self._registry)
            self._registry.client.close()
