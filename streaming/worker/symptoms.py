"""Keeping a partition's list of troubles up to date, and logging each as it begins."""

import logging
import time
from collections.abc import Mapping

from bubblewatch.schemas.sections.worker import WorkerSettings
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.state.troubles import BLOCKING, Trouble
from bubblewatch.streaming.worker.partition import Partition

log = logging.getLogger(__name__)

_HARM_SHOWN_MS = 3_600_000
# Reading also pauses for a producer's open transaction, which is ordinary for a while.
_INPUT_PATIENCE = 3
_KAFKA_DOWN = (
    "Kafka does not answer the workers, so no tick is read and no alert raised. They go on when it is back"
)
_USUAL_CAUSE = "a producer's transaction may be open, or the partition's leader may not answer"


class Symptoms:
    """What is stuck is shown while it is. A loss is shown for an hour after the last, across restarts."""

    def __init__(self, partition: Partition, settings: WorkerSettings) -> None:
        self._partition, self._settings = partition, settings
        stored = partition.progress.troubles
        self._harms = {(it.kind, it.subject): it for it in stored if it.kind not in BLOCKING}
        partition.progress.troubles = list(self._harms.values())
        self._offset, self._moved_at, self._cause = partition.progress.offset, time.monotonic(), _USUAL_CAUSE

    def note_read_failure(self, cause: str) -> None:
        if cause != self._cause:
            log.warning("partition %d cannot be read: %s", self._partition.number, cause)
        self._cause = cause

    def note_loss(self, what: str) -> None:
        partition = self._partition
        self._harm(
            "ticks_lost", partition.topic, f"on partition {partition.number} of {partition.topic}, {what}"
        )

    def note_state_loss(self) -> None:
        self._harm(
            "state_lost",
            self._partition.topic,
            "Redis had lost its data. The symbols are rebuilt from the ticks that Kafka still has, but mutes, "
            "acknowledgements, the watchlist, positions and older price levels are gone: set them again, or "
            "restore a backup; and run Redis with `appendonly yes`",
        )

    def note_dropped(self, topic: str) -> None:
        self._harm(
            "output_dropped",
            topic,
            f"the oldest records for {topic} were dropped, since over {self._settings.backlog_megabytes:g} MB "
            "(worker.backlog_megabytes) were stuck; `bubblewatch state reset --partition` makes them again",
        )

    def review(self, stuck_output: Mapping[str, str], *, is_reading: bool, kafka_is_up: bool = True) -> None:
        partition, progress = self._partition, self._partition.progress
        if progress.offset != self._offset:
            self._offset, self._moved_at, self._cause = progress.offset, time.monotonic(), _USUAL_CAUSE
        elif not (is_reading and progress.lag):
            self._moved_at = time.monotonic()
        stuck = {("output_stuck", topic): detail for topic, detail in stuck_output.items()}
        if not kafka_is_up:
            stuck["kafka_down", partition.topic] = _KAFKA_DOWN
        if time.monotonic() - self._moved_at > _INPUT_PATIENCE * self._settings.stuck_seconds:
            stuck["input_stuck", partition.topic] = (
                f"records wait on partition {partition.number} of {partition.topic} "
                f"and cannot be read: {self._cause}"
            )
        since = {(it.kind, it.subject): it.since for it in progress.troubles}
        for name in stuck.keys() - since.keys():
            if name[0] != "kafka_down":  # whoever probes the broker says that, once for all partitions
                log.error("%s", stuck[name])
        now = now_ms()
        self._harms = {name: it for name, it in self._harms.items() if now - it.since < _HARM_SHOWN_MS}
        blocking = [Trouble(*name, detail, since.get(name, now)) for name, detail in stuck.items()]
        progress.troubles = [*blocking, *self._harms.values()]

    def _harm(self, kind: str, topic: str, detail: str) -> None:
        last = self._harms.get((kind, topic))
        if last is None or now_ms() - last.since > 60_000:
            log.error("%s", detail)
            self._harms[kind, topic] = Trouble(kind, topic, detail, now_ms())
