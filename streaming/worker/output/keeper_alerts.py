"""Copies the books' and the groups' alerts from Redis to Kafka topics of their own.

Workers do this, since a keeper need not reach Kafka. The topic of symbols' alerts is left as its readers know it.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import msgspec

from bubblewatch.schemas.books import BookKeys
from bubblewatch.schemas.groups import GroupKeys
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import REDIS_ERRORS, UnreachableError, redis_client
from bubblewatch.streaming.feeds.publishing import publisher
from bubblewatch.streaming.state.inbox import PipedKafka

log = logging.getLogger(__name__)
_POLL_SECONDS = 0.5
_RETRY_SECONDS = 5.0
_PATIENCE_SECONDS = 15
_LEASE_SECONDS = 60
_AT_A_TIME = 500


def forward(client: Any, settings: ServiceSettings) -> int:
    """Send those that Kafka has not acknowledged, and return how many. After a failure some may go twice."""
    prefix, kafka = settings.redis.prefix, settings.kafka
    books = _forward(client, kafka, BookKeys(prefix), kafka.book_alerts_topic, "book")
    return books + _forward(client, kafka, GroupKeys(prefix), kafka.group_alerts_topic, "group")


def _forward(client: Any, kafka: KafkaSettings, keys: BookKeys | GroupKeys, name: str, subject: str) -> int:
    lease = f"{keys.forwarded}:lease"

    def waiting() -> list[tuple[bytes, dict[bytes, bytes]]]:
        return list(
            client.xrange(keys.alerts, b"(" + (client.get(keys.forwarded) or b"0-0"), count=_AT_A_TIME)
        )

    if not waiting() or not client.set(lease, 1, nx=True, ex=_LEASE_SECONDS):
        return 0
    try:
        if entries := waiting():  # another worker may just have sent them
            with publisher(kafka, patience=_PATIENCE_SECONDS, topic=name) as topic:
                for entry, fields in entries:
                    try:
                        key = str(msgspec.json.decode(fields[b"alert"], type=dict)[subject])
                    except (KeyError, ValueError):
                        log.error(
                            "the %s alert %s cannot be read, and does not go to Kafka",
                            subject,
                            entry.decode(),
                        )
                    else:
                        topic.send(key, msgspec.Raw(fields[b"alert"]))
            client.set(keys.forwarded, entries[-1][0])
        return len(entries)
    finally:
        client.delete(lease)


@contextmanager
def forwarding_keeper_alerts(settings: ServiceSettings) -> Iterator[None]:
    """On a thread of its own. While Kafka is away they wait in Redis, and people are told all the same."""
    if isinstance(settings.kafka, PipedKafka):  # the embedded broker of `watch` has no readers
        yield
        return
    stopping = threading.Event()

    def run() -> None:
        client, complaint = None, ""
        while not stopping.wait(_RETRY_SECONDS if complaint else _POLL_SECONDS):
            try:
                client = client or redis_client(settings.redis)
                forward(client, settings)
                complaint = ""
            except Exception as error:  # whatever it is, a later try may succeed
                if complaint != (complaint := str(error) or repr(error)) and not isinstance(
                    error, REDIS_ERRORS
                ):
                    is_bug = not isinstance(error, UnreachableError)
                    log.warning("the books' or groups' alerts wait for Kafka: %s", complaint, exc_info=is_bug)
        if client is not None:
            client.close()

    thread = threading.Thread(target=run, name="keepers-alerts", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join(1)
