"""All checks: once for the command, and now and then for a worker."""

import logging
import threading
from collections.abc import Collection, Iterator
from contextlib import closing

from kafka.errors import KafkaError
from redis.exceptions import AuthenticationError

from bubblewatch.engine.numerics.threads import map_in_threads
from bubblewatch.schemas.findings import Finding
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import (
    REDIS_ERRORS,
    UnreachableError,
    kafka_admin,
    redis_client,
    redis_unreachable,
)
from bubblewatch.streaming.doctor.kafka_checks import ROLES, check_kafka
from bubblewatch.streaming.doctor.redis_checks import check_redis

log = logging.getLogger(__name__)

CHECKUP_SECONDS = 30.0
_ANSWER_MS = 5000


def examine(settings: ServiceSettings, roles: Collection[str] = tuple(ROLES)) -> list[Finding]:
    """For a login that is to run these commands. Both servers are asked at once, so their time-outs overlap."""
    parts = [_of_kafka(settings, roles), *([_of_redis(settings)] if set(roles) != {"publish"} else [])]
    return [finding for part in map_in_threads(list, parts, len(parts)) for finding in part]


def _of_kafka(settings: ServiceSettings, roles: Collection[str]) -> Iterator[Finding]:
    kafka = settings.kafka
    patience = min(_ANSWER_MS, int(kafka.connect_timeout_seconds * 1000))
    try:
        with closing(
            kafka_admin(kafka, request_timeout_ms=_ANSWER_MS, bootstrap_timeout_ms=patience)
        ) as admin:
            yield Finding("reachable", "Kafka", "ok", f"it answers at {kafka.servers}")
            yield from check_kafka(admin, kafka, roles)
    except (KafkaError, UnreachableError) as error:
        cure = "check kafka.servers, the login, and the addresses that the brokers advertise"
        yield Finding("reachable", "Kafka", "error", str(error), cure)


def _of_redis(settings: ServiceSettings) -> Iterator[Finding]:
    try:
        with closing(redis_client(settings.redis)) as client:
            yield from check_redis(client, settings.redis)
    except (*REDIS_ERRORS, UnreachableError) as error:
        named = error if isinstance(error, UnreachableError) else redis_unreachable(settings.redis, error)
        cure = (
            "check redis.username and redis.password"
            if isinstance(error, AuthenticationError)
            else "check redis.url"
        )
        yield Finding("reachable", "Redis", "error", str(named), cure)


class Checkups:
    """A worker's own examinations, on a thread. `findings` are the warnings and errors that stand."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.findings: list[Finding] = []
        self._settings, self._stop = settings, threading.Event()
        threading.Thread(target=self._repeat, name="checkups", daemon=True).start()

    def close(self) -> None:
        self._stop.set()

    def _repeat(self) -> None:
        while not self._stop.is_set():
            try:
                self._note(examine(self._settings, ["run"]))
            except Exception:  # an odd answer from a server must not end the checks for good
                log.exception("the deployment could not be checked")
            self._stop.wait(CHECKUP_SECONDS)

    def _note(self, found: list[Finding]) -> None:
        # The worker reports an outage itself, and an outage cures nothing: what was known stands.
        if any(it.check == "reachable" and it.level == "error" for it in found):
            return
        known = {(it.check, it.subject, it.level) for it in self.findings}
        self.findings = [it for it in found if it.level != "ok"]
        for it in self.findings:
            if (it.check, it.subject, it.level) not in known:
                log.log(logging.ERROR if it.level == "error" else logging.WARNING, "%s", it)
