"""When each of a worker's partitions is stored. Alerts go first, and routine checkpoints keep out of their way."""

import contextlib
import logging
import time
from concurrent.futures import ThreadPoolExecutor

from bubblewatch.schemas.sections.worker import WorkerSettings
from bubblewatch.streaming.connections import REDIS_ERRORS
from bubblewatch.streaming.state.format import StateError
from bubblewatch.streaming.state.settings_change import retrain_some
from bubblewatch.streaming.state.store import FencedError
from bubblewatch.streaming.worker.outages import Outages
from bubblewatch.streaming.worker.owned_partition import OwnedPartition
from bubblewatch.streaming.worker.ownership import Ownership

log = logging.getLogger(__name__)

_ROUTINE_SECONDS = 0.002  # of a turn
# So many bars from one fetch of a partition are the front of a wave, and more alerts are close behind.
_WAVE_BARS, _WAVE_SECONDS = 50, 0.03


class Checkpointing:
    def __init__(self, ownership: Ownership, outages: Outages, settings: WorkerSettings) -> None:
        self._ownership, self._outages, self._settings = ownership, outages, settings
        self._writer = ThreadPoolExecutor(1, "checkpoints")
        self._routine_from = 0.0

    def close(self) -> None:
        self._writer.shutdown()

    def note_closed(self, bars: int) -> None:
        if bars >= _WAVE_BARS:
            self._put_off_routine(_WAVE_SECONDS)

    def take_turn(self) -> None:
        partitions, patience = self._ownership.partitions.values(), time.monotonic() + _ROUTINE_SECONDS
        for owned in sorted(partitions, key=lambda it: -it.seconds_overdue):
            is_good_time = self._routine_from < time.monotonic() < patience
            self.make_safe(owned, routine=is_good_time and not any(it.is_writing for it in partitions))

    def make_safe(self, owned: OwnedPartition, *, routine: bool = False) -> None:
        if owned.partition.number not in self._ownership.partitions:
            return
        self._ownership.note_lag(owned)
        try:
            with self._outages.tolerated():
                owned.collect()
                if self._outages.redis_up:
                    self._store(owned, routine=routine)
        except (FencedError, StateError) as error:
            log.warning("%s: dropping what was not stored", error)
            self._ownership.reload(owned.partition.number, doubted=True)

    def store_all(self) -> None:
        for owned in self._ownership.partitions.values():
            with contextlib.suppress(FencedError, *REDIS_ERRORS):
                owned.checkpoint()

    def _store(self, owned: OwnedPartition, *, routine: bool) -> None:
        if owned.can_retrain:
            retrain_some(owned.partition, owned.store)
        if owned.has_alerts:
            owned.checkpoint(for_alerts=True)
        if owned.needs_checkpoint(routine=routine):
            owned.checkpoint(writer=self._writer)
            if owned.is_writing:  # spread over the interval, so that no alert waits in Redis behind several
                self._put_off_routine(self._settings.checkpoint_seconds / len(self._ownership.partitions) / 2)

    def _put_off_routine(self, seconds: float) -> None:
        self._routine_from = max(self._routine_from, time.monotonic() + seconds)
