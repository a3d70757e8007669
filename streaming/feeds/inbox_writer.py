"""Putting records into the inbox of `watch`, no faster than the worker and the archive take them up."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from msgspec.structs import replace

from bubblewatch.engine.errors import InputError
from bubblewatch.streaming.connections import REDIS_ERRORS
from bubblewatch.streaming.state.inbox import Inbox, PipedKafka, patient, unarchived_bytes
from bubblewatch.streaming.state.registry import Registry, opened_registry

log = logging.getLogger(__name__)

_LINGER_SECONDS = 0.005  # every write waits for the disk, so records that come together share one
_LOT_BYTES = 500_000  # whoever sends so much without waiting is loading history
MOST_UNARCHIVED_BYTES = 24_000_000
_STANDSTILL_SECONDS, _LOOK_SECONDS = 60.0, 0.05


class InboxWriter:
    """With `paced`, bulk is held back. Records that trickle in never are."""

    def __init__(self, registry: Registry, largest: int, *, paced: bool) -> None:
        self.acknowledged = 0
        self._registry, self._inbox, self._largest, self._paced = registry, Inbox(registry), largest, paced
        self._waiting: list[tuple[bytes | None, bytes]] = []
        self._lock = threading.Lock()
        self._error: Exception | None = None
        self._last_id: bytes | None = None
        self._last_lot: bytes | None = None  # the id that ended it
        self._lot_bytes = 0

    def put(self, key: bytes | None, value: bytes) -> None:
        if len(value) > self._largest:
            raise InputError(f"a record of {len(value):,} bytes is too large: raise kafka.max_request_bytes")
        with self._lock:
            if self._error is not None:
                raise self._error
            if not self._waiting:
                timer = threading.Timer(_LINGER_SECONDS, self._write)
                timer.daemon = True
                timer.start()
            self._waiting.append((key, value))
        self._lot_bytes += len(value)
        if self._lot_bytes >= _LOT_BYTES:
            self.wait()
            if self._paced:
                self._await_room()

    def wait(self) -> None:
        self._write()
        self._lot_bytes = 0
        if self._error is not None:
            raise self._error

    def _write(self) -> None:
        """After a failure nothing more is written, or a symbol's records could change places."""
        with self._lock:
            records, self._waiting = self._waiting, []
            if records and self._error is None:
                try:
                    self._last_id = self._inbox.add(records)
                    self.acknowledged += len(records)
                except REDIS_ERRORS as error:
                    self._error = error

    def _await_room(self) -> None:
        """Until the lot before this one is applied, and the archive is not far behind.

        If they stand still, as while the nightly run has the archive, the rest is sent anyway: Redis keeps it.
        """
        earlier, self._last_lot = self._last_lot, self._last_id
        backlog, moved_at = (0, 0), time.monotonic()
        while time.monotonic() - moved_at < _STANDSTILL_SECONDS:
            now = len(self._inbox), unarchived_bytes(self._registry)
            if now[1] <= MOST_UNARCHIVED_BYTES and not (earlier and self._inbox.holds_up_to(earlier)):
                return
            if now[0] < backlog[0] or now[1] < backlog[1]:
                moved_at = time.monotonic()
            backlog = now
            time.sleep(_LOOK_SECONDS)
        self._paced = False


@contextmanager
def inbox_writer(settings: PipedKafka, patience: int | None) -> Iterator[InboxWriter]:
    """A sender with only so many seconds of `patience` is not paced."""
    store = patient(settings.store) if patience is None else replace(settings.store, timeout_seconds=patience)
    is_running = bool(settings.servers)
    with opened_registry(store) as registry:
        writer = InboxWriter(registry, settings.max_request_bytes, paced=is_running and patience is None)
        yield writer
    if writer.acknowledged and not is_running:
        log.warning("`watch` is not running: this is kept, and takes effect at its next start")
