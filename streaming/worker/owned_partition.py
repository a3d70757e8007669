"""A partition that this worker owns, and the order in which its work is made safe."""

import contextlib
import logging
import time
from concurrent.futures import Executor, Future
from dataclasses import dataclass

import msgspec

from bubblewatch.engine.ticks.screening import CLOCK_SKEW
from bubblewatch.schemas.sections.worker import WorkerSettings
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.connections import REDIS_ERRORS
from bubblewatch.streaming.state.checkpoint import Checkpoint, take_alerts, take_checkpoint
from bubblewatch.streaming.state.format import StateError
from bubblewatch.streaming.state.inbox import INBOX
from bubblewatch.streaming.state.progress import Progress
from bubblewatch.streaming.state.registry import Registry
from bubblewatch.streaming.state.store import FencedError, PartitionStore
from bubblewatch.streaming.topics import LogEnds
from bubblewatch.streaming.wire import Records
from bubblewatch.streaming.worker.metrics import Counters, RecentAlerts
from bubblewatch.streaming.worker.output.outbox import Outbox
from bubblewatch.streaming.worker.partition import Partition
from bubblewatch.streaming.worker.reading.schema_registry import SchemaRegistry
from bubblewatch.streaming.worker.symptoms import Symptoms

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 2.0  # an idle partition is written this often, which is how a lost claim is noticed
_MOST_PENDING = 5_000  # bars and other records in one checkpoint, beyond which it is taken early
_FAR_BEHIND = 20_000  # records
_CATCH_UP_STRETCH = 5
# A partition of so few is stored twice as often, so that books follow ticks within a second.
_FEW_SYMBOLS = 2_500
_REST_SECONDS = 2.0
_CLOCK_CHECK_SECONDS = 0.5
_CLOCK_PATIENCE_SECONDS = 30.0
_decode_progress = msgspec.json.Decoder(Progress).decode


@dataclass(frozen=True)
class LogFacts:
    """What the broker says of a partition."""

    identity: str | None
    first: int
    end: int


def check_offsets(number: int, progress: Progress, facts: LogFacts) -> None:
    """Going on from the wrong place would skip ticks or repeat them, so that is for an operator to decide."""
    way_out = "`bubblewatch state reset --offsets` keeps the symbols and goes on from the oldest record"
    recreated = None not in (progress.topic_id, facts.identity) and progress.topic_id != facts.identity
    if recreated or progress.furthest > facts.end:
        raise StateError(
            "topic_recreated",
            f"the tick topic was re-created or cut short since partition {number} was stored: {way_out}",
        )
    if progress.offset is not None and progress.offset < facts.first:
        raise StateError(
            "offsets_expired",
            f"offsets {progress.offset} to {facts.first - 1} of partition {number} expired unread: {way_out}",
        )


class OwnedPartition:
    def __init__(
        self,
        partition: Partition,
        store: PartitionStore,
        outbox: Outbox,
        registry: Registry,
        counters: Counters,
        settings: WorkerSettings,
    ) -> None:
        self.partition, self.store, self.outbox = partition, store, outbox
        self.stored_offset = partition.progress.offset
        self.recent = RecentAlerts(settings.linger_seconds)
        self.symptoms = Symptoms(partition, settings)
        self._registry, self._counters, self._settings = registry, counters, settings
        self._unconfirmed: Checkpoint | None = None
        self._writing: Future[int] | None = None  # of that one, on the other thread
        self._taken_at = 0.0
        self._stored: Progress | None = None  # of the last checkpoint; None: the next must be a whole one
        self._checkpointed_at = self._clock_due_at = self._rests_until = 0.0
        self._clock_in_flight = False
        batches = list(store.outbox_batches())
        for stored_at, alert in store.alerts_since(now_ms() - int(settings.linger_seconds * 1000)):
            self.recent.add(alert, stored_at / 1000)
        for sequence, outgoing in batches:  # last, when nothing can fail any more: they are sent at once
            outbox.add(sequence, outgoing)

    @property
    def can_read(self) -> bool:
        """Not while Redis or Kafka is behind: the ticks then wait on the broker, and memory stays bounded."""
        is_held_up = self._unconfirmed is not None and self._writing is None
        return not (is_held_up or self.outbox.is_full or self.partition.outdated)

    @property
    def is_resting(self) -> bool:
        return time.monotonic() < self._rests_until

    def rest(self, cause: str) -> None:
        """Its next records cannot be read now. Asking again at once would take the other partitions' time."""
        self._rests_until = time.monotonic() + _REST_SECONDS
        self.symptoms.note_read_failure(cause)

    def note_ends(self, ends: LogEnds, fetched_end: int) -> None:
        """`fetched_end` is from the last fetch, which is long ago if the partition is paused."""
        progress, end = self.partition.progress, ends.offsets.get(self.partition.number)
        progress.lag = max(0, max(end or 0, fetched_end) - (progress.offset or 0))
        if end is not None and end <= (progress.offset or 0):
            progress.clock = max(progress.clock, ends.asked_at - CLOCK_SKEW)

    @property
    def can_retrain(self) -> bool:
        return bool(self.partition.outdated) and self._unconfirmed is None and not self.outbox.is_full

    @property
    def is_writing(self) -> bool:
        return self._writing is not None

    def needs_checkpoint(self, *, routine: bool) -> bool:
        """A whole one. Unless this is a good time for a `routine` one, that may be a heartbeat late."""
        pending = len(self.partition.pipeline.output.bar_symbols) + len(self.partition.unsent)
        if (self._unconfirmed and not self._writing) or self.partition.rewritten or pending >= _MOST_PENDING:
            return True
        return self.seconds_overdue >= (0 if routine else HEARTBEAT_SECONDS)

    @property
    def seconds_overdue(self) -> float:
        """Since a routine checkpoint fell due."""
        has_news = self.partition.progress.offset != self.stored_offset or self.outbox.delivered
        # Far behind, every symbol changes between any two checkpoints, so fewer of them catch up sooner.
        usual = 0.5 if len(self.partition.pipeline.table.slots) <= _FEW_SYMBOLS else 1.0
        stretch = _CATCH_UP_STRETCH if self.is_far_behind else usual
        interval = stretch * self._settings.checkpoint_seconds if has_news else HEARTBEAT_SECONDS
        return time.monotonic() - self._checkpointed_at - interval

    def consume(self, records: Records, schemas: SchemaRegistry | None) -> None:
        clocks, first = self.partition.counts["clocks",], self.partition.progress.offset
        self.partition.consume(records, now_ms(), schemas)
        if records.missing:
            self.symptoms.note_loss(
                f"{records.missing:,} records from offset {first} on were gone before they were read, as on a "
                "compacted topic; set its cleanup.policy to delete"
            )
        if self._clock_in_flight and self.partition.counts["clocks",] > clocks:
            self._clock_in_flight, self._clock_due_at = False, time.monotonic() + _CLOCK_CHECK_SECONDS

    @property
    def has_alerts(self) -> bool:
        return bool(self.partition.pipeline.output.alerts)

    def go_back(self, end: int) -> None:
        """The broker has lost the records from `end` on."""
        self.partition.progress.go_back(end)
        self._stored = None

    def checkpoint(self, *, for_alerts: bool = False, writer: Executor | None = None) -> None:
        """State, offset and unsent records go to Redis in one step; only then may the records go to Kafka.

        A crash before the write loses only work that is done again from the stored offset. A crash after
        it leaves the records in the stored outbox. A Redis error leaves the outcome unknown, so the very
        same checkpoint is kept and tried again.

        One `for_alerts` may leave the other symbols for later. With a `writer`, ticks are applied while it
        waits for Redis, and `collect` takes the last step.
        """
        self.collect(wait=True)
        if self._unconfirmed:
            self._confirm(self.store.write(self._unconfirmed))
        self._unconfirmed = checkpoint = self._take(for_alerts=for_alerts)
        if writer and checkpoint.screens.names and not checkpoint.alerts:
            self._writing = writer.submit(self.store.write, checkpoint)
        else:
            self._confirm(self.store.write(checkpoint))

    def collect(self, *, wait: bool = False) -> None:
        """Raises what the write on the other thread has raised."""
        if self._writing and (wait or self._writing.done()):
            writing, self._writing = self._writing, None
            self._confirm(writing.result())

    def close(self) -> None:
        """Whoever has the partition next finds in Redis what is still unsent."""
        with contextlib.suppress(FencedError, *REDIS_ERRORS):
            self.collect(wait=True)
        self.outbox.close()

    def _take(self, *, for_alerts: bool) -> Checkpoint:
        self.partition.progress.checkpointed_at, self._taken_at = now_ms(), time.monotonic()
        # No symbol may get ahead with records of the inbox, which can come again at other offsets.
        for_alerts = for_alerts and INBOX not in self.partition.progress.forwarded
        checkpoint = take_alerts(self.partition, self._stored) if for_alerts and self._stored else None
        if checkpoint is None:
            checkpoint, self._checkpointed_at = take_checkpoint(self.partition), self._taken_at
        checkpoint.delivered, self.outbox.delivered = self.outbox.delivered, []
        checkpoint.remainders = self.outbox.take_remainders()
        self._stored = _decode_progress(checkpoint.progress)
        return checkpoint

    def _confirm(self, sequence: int) -> None:
        assert self._unconfirmed is not None
        checkpoint, self._unconfirmed = self._unconfirmed, None
        for topic, count in self.outbox.shed().items() if len(checkpoint.outgoing) else ():
            checkpoint.counts["dropped", topic] += count
            self.symptoms.note_dropped(topic)
        self.outbox.add(sequence, checkpoint.outgoing)

        self.stored_offset = _decode_progress(checkpoint.progress).offset
        self._counters.count(checkpoint.counts, time.monotonic() - self._taken_at)
        for alert in checkpoint.alerts:
            self.recent.add(alert, time.time())
            log.info(
                "%s", alert.message, extra={"alert_id": alert.id, "kind": alert.kind, "symbol": alert.symbol}
            )
        here = self.partition.pipeline.table.slots
        self._registry.release_locations(
            [it for it in checkpoint.departed if it not in here], self.partition.number
        )

    @property
    def is_far_behind(self) -> bool:
        return self.partition.progress.lag > _FAR_BEHIND

    def clock(self) -> int | None:
        """The time by which every tick that was sent has surely been read. None if behind, or before any tick."""
        progress = self.partition.progress
        if self.is_far_behind or not progress.last_tick_at:
            return None
        # Counted on from the last record's own stamp, in case producers stamp records with old times.
        clock = min(now_ms(), progress.last_tick_at + now_ms() - progress.last_read_at)
        return clock - int(self._settings.mark_delay_seconds * 1000)

    def clock_to_mark(self) -> int | None:
        """A time to write into the partition, if that would close a bar or expire a symbol.

        Alerts never depend on this worker's clock, only on the mark, which every replay will find there.
        """
        if time.monotonic() < self._clock_due_at or (clock := self.clock()) is None:
            return None
        pipeline = self.partition.pipeline
        self._clock_in_flight = len(pipeline.due(clock)[0]) + len(pipeline.idle(clock)) > 0
        self._clock_due_at = time.monotonic() + (
            _CLOCK_PATIENCE_SECONDS if self._clock_in_flight else _CLOCK_CHECK_SECONDS
        )
        return clock if self._clock_in_flight else None
