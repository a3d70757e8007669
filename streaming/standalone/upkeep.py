"""What `watch` does by the clock: it keeps the archive up to date, and starts the nightly run."""

import logging
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import msgspec

from bubblewatch.schemas.nightly import LastRun, NightlyKeys
from bubblewatch.streaming.connections import REDIS_ERRORS
from bubblewatch.streaming.desk.records import NightlySchedule
from bubblewatch.streaming.lulls import LULLS
from bubblewatch.streaming.standalone.background import in_background
from bubblewatch.streaming.standalone.servers import ServerProcess
from bubblewatch.streaming.state.inbox import unarchived_bytes
from bubblewatch.streaming.state.registry import Registry

log = logging.getLogger(__name__)

_TURN_SECONDS = 0.25
_ARCHIVE_SECONDS, _PROMPT_SECONDS, _RETRY_SECONDS = 60.0, 1.0, 10.0
_PROMPT_BYTES = 20_000  # as much as a symbol's history brings: someone is waiting for the chart
_NIGHT_BEGINS = timedelta(minutes=10)  # after midnight UTC, when the day's bars have closed
FIRST_NIGHT = timedelta(seconds=20)
FIRST_RETRY, _LONGEST_RETRY = timedelta(minutes=1), timedelta(hours=2)
_NICENESS = 10


class Archiver:
    """`archive` moves the new bars and alerts into the archive. `problem` says why it last could not."""

    def __init__(self, registry: Registry, archive: Callable[[], object], *, from_outboxes: bool) -> None:
        self.problem: str | None = None
        self._registry, self._archive, self._from_outboxes = registry, archive, from_outboxes
        self._tried_at, self._was_prompt = -math.inf, False

    def take_turn(self) -> None:
        waiting = unarchived_bytes(self._registry) if self._from_outboxes else 0
        is_prompt = waiting >= _PROMPT_BYTES or self._was_prompt  # the end of a load may be small
        interval = _RETRY_SECONDS if self.problem else _PROMPT_SECONDS if is_prompt else _ARCHIVE_SECONDS
        if time.monotonic() - self._tried_at >= interval:
            self._tried_at, self._was_prompt = time.monotonic(), waiting >= _PROMPT_BYTES
            self.catch_up()

    def catch_up(self) -> None:
        try:
            self._archive()
            problem = None
        except BlockingIOError:  # a nightly run by hand has the archive, and adds to it
            return
        except Exception as error:  # monitoring goes on without the archive
            where = "Redis" if self._from_outboxes else "Kafka"
            problem = f"The archive is not being kept up: {error}. Bars and alerts wait in {where} meanwhile."
        if problem != self.problem:
            log.log(
                logging.ERROR if problem else logging.WARNING, "%s", problem or "the archive has caught up"
            )
        self.problem = problem


class NightlyRuns:
    """Once a day, and so also on waking from a sleep through midnight. A run that fails is tried again."""

    def __init__(
        self, registry: Registry, folder: Path, command: Sequence[str], environment: Mapping[str, str]
    ) -> None:
        self._registry, self._command, self._environment = registry, command, environment
        self._log, self._stamp = folder / "nightly.log", folder / "nightly.done"
        self._not_before: datetime | None = None  # None until there are bars to judge
        self._running_since: datetime | None = None
        self._failure: str | None = None
        self._retry = FIRST_RETRY

    @property
    def schedule(self) -> NightlySchedule:
        return NightlySchedule(self._running_since, self._next_at(), self._failure, str(self._log))

    def take_turn(self, stop: threading.Event) -> None:
        if self._not_before is None and self._has_bars():
            self._not_before = datetime.now(UTC) + FIRST_NIGHT
        if (due := self._next_at()) is not None and due <= datetime.now(UTC):
            self._running_since = datetime.now(UTC)
            try:
                self._run(stop)
            except OSError as error:
                self._note_failure(str(error))
            finally:
                self._running_since = None

    def _has_bars(self) -> bool:
        registry = self._registry
        return any(registry.client.exists(registry.keys.partition(it).tracks) for it in registry.partitions())

    def _next_at(self) -> datetime | None:
        with suppress(OSError):
            if self._stamp.read_bytes() == str(night := _night()).encode():
                return datetime(night.year, night.month, night.day, tzinfo=UTC) + timedelta(1) + _NIGHT_BEGINS
        return self._not_before

    def _run(self, stop: threading.Event) -> None:
        """In a process of its own and at low priority, so that no alert waits for the econometrics."""
        night, last_run = _night(), NightlyKeys(self._registry.keys.prefix).last_run
        before = self._registry.client.get(last_run)
        self._log.unlink(missing_ok=True)
        with closing(ServerProcess(self._command, self._log, {**os.environ, **self._environment})) as process:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, process.pid, _NICENESS)
            while process.running:
                if stop.wait(_TURN_SECONDS):
                    process.kill()
                    return
        code, recorded = process.exit_code or 0, self._registry.client.get(last_run)
        # Python's own exit code for an exception is also that for findings, but then no run is recorded.
        if recorded in (before, None):
            self._note_failure(f"it was killed by signal {-code}" if code < 0 else self._last_words(code))
            return
        if not (run := msgspec.json.decode(recorded, type=LastRun)).success:
            self._note_failure(run.error or self._last_words(code))
            return
        self._stamp.write_text(str(night))
        self._failure, self._retry = None, FIRST_RETRY
        if run.findings:
            log.warning("the nightly run has findings: see the desk, or %s", self._log)

    def _last_words(self, code: int) -> str:
        lines = [line.strip() for line in self._log.read_text(errors="replace").splitlines() if line.strip()]
        return (lines or [f"it ended with exit code {code}"])[-1].removeprefix("error: ")[:300]

    def _note_failure(self, cause: str) -> None:
        self._failure, self._not_before = cause, datetime.now(UTC) + self._retry
        self._retry = min(4 * self._retry, _LONGEST_RETRY)
        log.error(
            "the nightly run failed: %s. It is tried again at %s UTC. Its log is %s",
            cause.rstrip("."),
            f"{self._not_before:%H:%M}",
            self._log,
        )


def _night() -> date:
    return (datetime.now(UTC) - _NIGHT_BEGINS).date()


@contextmanager
def keeping_up(archiver: Archiver, nightly: NightlyRuns, loaded: threading.Event) -> Iterator[None]:
    """On one thread, since only one of the two can have the archive. Leaving the block archives the rest."""

    def run(stop: threading.Event) -> None:
        while not LULLS.pause(stop, _TURN_SECONDS):
            with suppress(*REDIS_ERRORS):  # the worker and the desk report an outage
                archiver.take_turn()
                if loaded.is_set():
                    nightly.take_turn(stop)
        archiver.catch_up()

    with in_background("upkeep", run, patience=15):
        yield
