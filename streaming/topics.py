"""Creating the topics, and keeping an eye on the broker."""

import contextlib
import logging
import threading
import time
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from kafka import TopicPartition
from kafka.admin import OffsetSpec
from kafka.errors import (
    KafkaError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    UnknownTopicOrPartitionError,
)

from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.connections import UnreachableError, kafka_admin

log = logging.getLogger(__name__)

_MONTH_MS = str(30 * 86_400_000)
_PROBE_SECONDS = 1.0
_SILENCE_SECONDS = 5.0


@dataclass(frozen=True)
class TopicFacts:
    identity: str | None  # changes when the topic is deleted and created again; old brokers have none
    partitions: int


def _topic_configs(settings: KafkaSettings) -> dict[str, dict[str, str]]:
    return {
        # The broker's clock is the one that tells a tick from the future, whatever a producer stamps.
        settings.ticks_topic: {"message.timestamp.type": "LogAppendTime"},
        settings.alerts_topic: {"retention.ms": _MONTH_MS},
        settings.bars_topic: {},
        settings.dead_letters_topic: {"retention.ms": _MONTH_MS},
        settings.book_alerts_topic: {"retention.ms": _MONTH_MS},
        settings.group_alerts_topic: {"retention.ms": _MONTH_MS},
    }


def describe(admin: Any, names: list[str]) -> dict[str, TopicFacts]:
    """Those of the topics that exist and have a leader for each partition."""
    facts = {}
    for topic in admin.describe_topics(names):
        if (
            not topic["error_code"]
            and topic["partitions"]
            and all(p["leader_id"] >= 0 for p in topic["partitions"])
        ):
            identity = str(topic.get("topic_id") or "")
            facts[topic["name"]] = TopicFacts(
                identity if identity.strip("0-") else None, len(topic["partitions"])
            )
    return facts


def ensure_topics(settings: KafkaSettings, names: Collection[str] | None = None) -> TopicFacts:
    """Create the topics that are missing, by default those that every worker needs, and describe the first."""
    on_first_use = settings.book_alerts_topic, settings.group_alerts_topic
    wanted = list(names or (name for name in _topic_configs(settings) if name not in on_first_use))
    try:
        with contextlib.closing(kafka_admin(settings)) as admin:
            for topic in admin.describe_topics(wanted):
                if topic["error_code"] == TopicAuthorizationFailedError.errno:
                    raise UnreachableError(f"Kafka's ACLs do not let this user describe {topic['name']}")
                if topic["error_code"] == UnknownTopicOrPartitionError.errno:
                    _create(admin, settings, topic["name"])
            deadline = time.monotonic() + settings.connect_timeout_seconds
            while missing := set(wanted) - (facts := describe(admin, wanted)).keys():
                if time.monotonic() > deadline:
                    raise UnreachableError(f"Kafka has no leader for {', '.join(sorted(missing))}")
                time.sleep(0.05)
    except KafkaError as error:
        raise UnreachableError(
            f"Kafka at {settings.servers} could not provide the topics: {error!r}"
        ) from None
    return facts[wanted[0]]


def _create(admin: Any, settings: KafkaSettings, name: str) -> None:
    layout = {"num_partitions": settings.partitions, "replication_factor": settings.replication_factor or -1}
    try:
        with contextlib.suppress(TopicAlreadyExistsError):
            admin.create_topics({name: layout | {"configs": _topic_configs(settings)[name]}})
    except TopicAuthorizationFailedError:
        raise UnreachableError(
            f"the topic {name} does not exist, and Kafka's ACLs do not let this user create it"
        ) from None


class LogEnds(NamedTuple):
    """By partition, the offset after the last record, at a moment no earlier than `asked_at`."""

    offsets: dict[int, int]
    asked_at: int


class BrokerWatch:
    """A consumer cannot tell a dead broker from a quiet market, nor its lag while it is paused or busy.
    So a thread asks about the tick topic."""

    def __init__(self, settings: KafkaSettings, ticks: TopicFacts) -> None:
        self.ticks, self.ends = ticks, LogEnds({}, 0)
        self._settings = settings
        self._answered_at = self._up_since = time.monotonic()
        self._probed_at = time.time()
        self._stop = threading.Event()
        threading.Thread(target=self._watch, name="broker-watch", daemon=True).start()

    @property
    def is_up(self) -> bool:
        return time.monotonic() - self._answered_at < _SILENCE_SECONDS

    @property
    def seconds_up(self) -> float:
        """For how long every probe has been answered."""
        return 0.0 if self._has_slept else max(0.0, self._answered_at - self._up_since)

    @property
    def _has_slept(self) -> bool:
        """The monotonic clock stands still while a machine sleeps, and the feeds then need time to catch up."""
        return time.time() - self._probed_at > _SILENCE_SECONDS

    def close(self) -> None:
        self._stop.set()

    def _watch(self) -> None:
        admin, complaint = None, ""
        while not self._stop.wait(_PROBE_SECONDS):
            try:
                admin = admin or kafka_admin(
                    self._settings, request_timeout_ms=3000, bootstrap_timeout_ms=3000
                )
                problem = self._probe(admin)
            except (KafkaError, OSError, SettingsError) as error:
                problem = f"{error!r}"
            now = time.monotonic()
            if problem or self._has_slept or now - self._answered_at > _SILENCE_SECONDS:
                self._up_since = now
            self._probed_at = time.time()
            if not problem:
                self._answered_at = now
            if bool(problem) != bool(complaint):
                log.warning("Kafka is not available: %s", problem) if problem else log.info("Kafka is back")
            complaint = problem
        if admin is not None:
            admin.close()

    def _probe(self, admin: Any) -> str:
        name = self._settings.ticks_topic
        if (facts := describe(admin, [name]).get(name)) is None:
            return f"the topic {name} is missing, has no leader, or is hidden by the ACLs"
        self.ticks, asked_at = facts, now_ms()
        latest = {TopicPartition(name, number): OffsetSpec.LATEST for number in range(facts.partitions)}
        with contextlib.suppress(KafkaError):  # as while a leader changes
            ends = admin.list_partition_offsets(latest, timeout_ms=1000)
            self.ends = LogEnds({address.partition: it.offset for address, it in ends.items()}, asked_at)
        return ""
