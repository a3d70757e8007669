"""What `watch` does by the clock: archiving, trimming the embedded broker, and the nightly run."""

import logging
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from bubblewatch.engine.errors import InputError
from bubblewatch.streaming.standalone.servers import ServerProcess
from bubblewatch.streaming.standalone.service import Servers

log = logging.getLogger(__name__)

_TURN_SECONDS = 1.0
_ARCHIVE_SECONDS = 60.0
_PROMPT_SECONDS = 2.0
_PROMPT_RECORDS = 100  # as many as a symbol's history brings: someone is waiting for the chart
_MOST_TICKS_KEPT = 20_000  # records
_NIGHT_BEGINS = timedelta(minutes=10)  # after midnight UTC, when the day's bars have closed
_FIRST_NIGHT_SECONDS = 20.0
_NICENESS = 10


class Chores:
    """`archive` moves the topics' new records into the archive. `nightly` is a command, given the servers."""

    def __init__(
        self, servers: Servers, folder: Path, archive: Callable[[], object], nightly: Sequence[str]
    ) -> None:
        self._servers, self._archive, self._nightly = servers, archive, nightly
        self._log, self._stamp = folder / "nightly.log", folder / "nightly.done"
        self._archived = self._last_added = self._trimmed = 0
        self._archived_at, self._started_at = -math.inf, time.monotonic()

    def archive_quietly(self) -> None:
        with suppress(OSError, InputError):  # the first turn will meet the same fault, and report it
            self.archive()

    def archive(self) -> None:
        """And then let the embedded broker forget what is in the archive or in Redis."""
        kafka = self._servers.settings.kafka
        ends, self._archived_at = self._servers.ends(kafka.bars_topic, kafka.alerts_topic), time.monotonic()
        self._archive()
        self._archived, self._last_added = sum(ends.values()), sum(ends.values()) - self._archived
        self._trimmed = self._servers.trim(ends)

    def run(self, stop: threading.Event, loaded: threading.Event) -> None:
        """Archiving begins at once, which keeps the broker small while history passes through it."""
        complaint = ""
        while not stop.is_set():
            self._started_at = self._started_at if loaded.is_set() else time.monotonic()
            try:
                self._turn(stop)
                complaint = ""
            except Exception as error:  # monitoring goes on without the archive
                if complaint != (complaint := str(error)) and not stop.is_set():
                    log.error("the archive is not being kept up: %s", error)
            stop.wait(_ARCHIVE_SECONDS if complaint else _TURN_SECONDS)

    def _turn(self, stop: threading.Event) -> None:
        kafka = self._servers.settings.kafka
        new = sum(self._servers.ends(kafka.bars_topic, kafka.alerts_topic).values()) - self._archived
        is_prompt = self._servers.broker is not None and max(new, self._last_added) >= _PROMPT_RECORDS
        if new and time.monotonic() - self._archived_at >= (
            _PROMPT_SECONDS if is_prompt else _ARCHIVE_SECONDS
        ):
            self.archive()
        self._trim_ticks()
        if self._archived and self._is_night_due():
            self._run_night(stop)

    def _trim_ticks(self) -> None:
        ends = self._servers.ends(self._servers.settings.kafka.ticks_topic)
        if sum(ends.values()) > self._trimmed + _MOST_TICKS_KEPT:
            self._trimmed = self._servers.trim({})

    def _is_night_due(self) -> bool:
        """Once a day, and so also on waking from a sleep through midnight."""
        is_done = self._stamp.exists() and self._stamp.read_text() == _today()
        return not is_done and time.monotonic() - self._started_at >= _FIRST_NIGHT_SECONDS

    def _run_night(self, stop: threading.Event) -> None:
        """In a process of its own and at low priority, so that no alert waits for the econometrics."""
        settings, today = self._servers.settings, _today()
        places = {
            "BUBBLEWATCH_KAFKA_SERVERS": settings.kafka.servers,
            "BUBBLEWATCH_REDIS_URL": settings.redis.url,
            "BUBBLEWATCH_NIGHTLY_ARCHIVE": str(settings.nightly.archive),
        }
        self._log.unlink(missing_ok=True)
        with closing(ServerProcess(self._nightly, self._log, {**os.environ, **places})) as night:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, night.pid, _NICENESS)
            while night.running:
                if stop.wait(_TURN_SECONDS):
                    night.kill()
                    return
                self._trim_ticks()
        self._stamp.write_text(today)
        if night.exit_code:
            outcome = "has findings" if night.exit_code == 1 else "failed"
            log.warning("the nightly run %s: see the desk, or %s", outcome, self._log)


def _today() -> str:
    return str((datetime.now(UTC) - _NIGHT_BEGINS).date())


@contextmanager
def doing(chores: Chores, loaded: threading.Event) -> Iterator[None]:
    stop = threading.Event()
    thread = threading.Thread(target=chores.run, args=(stop, loaded), name="chores", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(15)
