"""A thread that mirrors Redis in memory, so that a request costs the same however many people look."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

from bubblewatch.schemas.nightly import NightlyKeys, ReadHistory
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import REDIS_ERRORS, UnreachableError, redis_client, redis_unreachable
from bubblewatch.streaming.desk.host import HostReport
from bubblewatch.streaming.desk.mirror.desk_state import DeskState
from bubblewatch.streaming.desk.mirror.follower import Follower, MirroredState, TermsBySymbol
from bubblewatch.streaming.desk.mirror.history import StoredAlerts
from bubblewatch.streaming.desk.mirror.nightly_files import NightlyFiles
from bubblewatch.streaming.desk.mirror.record import AuditRecord
from bubblewatch.streaming.desk.mirror.stale_symbols import stale_symbols
from bubblewatch.streaming.desk.mirror.story_index import StoryIndex
from bubblewatch.streaming.desk.mirror.track_table import TrackTable
from bubblewatch.streaming.desk.mirror.verdicts import VerdictIndex, refreshed
from bubblewatch.streaming.desk.records import Partition
from bubblewatch.streaming.keepers import KeeperService
from bubblewatch.streaming.lulls import LULLS
from bubblewatch.streaming.state.keys import Keys
from bubblewatch.streaming.state.registry import Registry
from bubblewatch.streaming.state.rejections import Rejection

log = logging.getLogger(__name__)
POLL_SECONDS = 0.2
_STALE_POLL_SECONDS = 1.0


class Mirror:
    """Hold `lock` while using `table` or `history`. During an outage they keep what was last read.

    It only looks at the `keepers`: whoever hosts them runs them.
    """

    def __init__(
        self,
        service: ServiceSettings,
        read_history: ReadHistory | None = None,
        keepers: KeeperService | None = None,
        host: Callable[[], HostReport] = HostReport,
    ) -> None:
        settings, self.host = service.redis, host
        self.keepers = keepers or KeeperService(service, publishes=False)
        self.books = self.keepers.books
        self.desk_state = DeskState(settings.prefix, read_only=service.serve.read_only)
        self.files = NightlyFiles(service, read_history, lambda: self.verdicts.summary.last_run)
        self.keepers.use_archive(self.files.archive, read_history)
        self.day_closes: dict[object, tuple[int, float]] = {}  # what views/quotes.py has found in windows
        self.keys, self.nightly_keys = Keys(settings.prefix), NightlyKeys(settings.prefix)
        self.table, self.history, self.lock = TrackTable(), StoredAlerts(), threading.Lock()
        self.verdicts, self.record = VerdictIndex(), AuditRecord(settings.prefix)
        self._stories, self._reading_archive = StoryIndex(self.table, self.history), threading.Lock()
        self.partitions: list[Partition] = []
        self.rejections: list[Rejection] = []
        self.loaded = False
        self.outage: str | None = None
        self._settings = settings
        self._followers: dict[int, Follower] = {}
        self._terms: dict[str, TermsBySymbol] = {}
        self._client: Any = None
        self._stale_read_at = -_STALE_POLL_SECONDS
        try:
            self._client = redis_client(settings)  # here, so that bad settings are an error at the start
        except UnreachableError as error:
            self.outage = str(error)

    def ready(self) -> Self:
        """Until Redis has been read once, an empty list would be a false answer."""
        if not self.loaded:
            raise UnreachableError(self.outage or "Redis is still being read")
        return self

    @contextmanager
    def redis(self) -> Iterator[Any]:
        """The client, for a request that needs more than the mirror holds. Fails at once in a known outage."""
        if self.outage is not None:
            raise UnreachableError(self.outage)
        try:
            yield self._client
        except REDIS_ERRORS as error:
            raise redis_unreachable(self._settings, error) from None

    def read_archive(self) -> None:
        """Take in what has reached the archive since the last call. It blocks while files are read."""
        with self._reading_archive:
            if (archive := self.files.changed_archive()) is not None:
                self.record.read_archive(archive)
                for alerts in self.files.new_episode_alerts(archive):
                    with self.lock:
                        self._stories.add_archived(alerts)

    @contextmanager
    def told(self) -> Iterator[StoryIndex]:
        """The stories, with the archive's. It holds `lock`."""
        self.read_archive()
        with self.lock:
            yield self._stories

    @contextmanager
    def running(self) -> Iterator[None]:
        stopping = threading.Event()
        thread = threading.Thread(target=self._run, args=(stopping,), name="desk-mirror", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join(1)  # it only reads, so one that waits for a stalled Redis can be left behind

    def _run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                self.catch_up()
                outage = None
            except UnreachableError as error:
                outage = str(error)
            except REDIS_ERRORS as error:
                outage = str(redis_unreachable(self._settings, error))
            except Exception as error:  # a dead thread would leave old figures looking live
                outage = f"Redis holds something that cannot be read ({type(error).__name__})"
                if outage != self.outage:
                    log.exception("Cannot mirror Redis")
            if (outage is None) != (self.outage is None):
                log.log(logging.WARNING if outage else logging.INFO, "%s", outage or "Redis answers again")
            self.outage = outage
            LULLS.pause(stopping, POLL_SECONDS)
        if self._client is not None:
            self._client.close()

    def catch_up(self) -> None:
        client = self._client = self._client or redis_client(self._settings)
        registry = Registry(client, self._settings.prefix)

        def terms_of(fingerprint: str) -> TermsBySymbol:
            if fingerprint not in self._terms:
                self._terms[fingerprint] = TermsBySymbol(registry.settings(fingerprint))
            return self._terms[fingerprint]

        numbers, state = registry.partitions(), MirroredState(self.table, self.history, self.lock)
        for number in self._followers.keys() - set(numbers):
            self._followers.pop(number).forget()
        for number in numbers:
            if number not in self._followers:
                self._followers[number] = Follower(number, self.keys, state)
            self._followers[number].follow(client, terms_of)
        self.partitions = [self._followers[number].status for number in numbers]
        self.rejections = [it for follower in self._followers.values() for it in follower.rejections]
        self.verdicts = refreshed(self.verdicts, client, self.nightly_keys)
        self.desk_state.catch_up(client)
        self.record.catch_up(client)
        with self.lock:
            self._stories.refresh()
        if not self.loaded or time.monotonic() >= self._stale_read_at + _STALE_POLL_SECONDS:
            with self.lock:
                overdue = self.table.overdue()
            self.table.stale, self._stale_read_at = (
                stale_symbols(client, self.keys, overdue),
                time.monotonic(),
            )
        self.loaded = True
