"""How deliveries to each destination are going, kept in Redis for the desk and the metrics."""

import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

import msgspec
from msgspec.structs import replace
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

_LOST_AFTER = timedelta(seconds=90)
_FORGOTTEN_AFTER = timedelta(days=1)


class Failure(msgspec.Struct, frozen=True):
    """An attempt that failed, or whose outcome is unknown. `advice` says what to check."""

    at: datetime
    title: str
    reason: str
    advice: str = ""


class DeliveryStatus(msgspec.Struct):
    """`name` holds nothing secret. `failures` are the latest few, newest first.

    `waiting` counts the alerts that are to go now, and `held` those that wait for the end of quiet hours.

    `state` is `ok`; `failing`, until `next_try_at`; `unconfirmed`, if the last message was given up for want of an
    answer; or `lost`, if the notifier no longer reports.
    """

    name: str
    updated_at: datetime
    state: str = "ok"
    waiting: int = 0
    sent: int = 0
    failed: int = 0
    last_sent_at: datetime | None = None
    failures: list[Failure] = msgspec.field(default_factory=list)
    version: Literal[1] = 1
    held: int = 0
    next_try_at: datetime | None = None
    unconfirmed: bool = False  # stored beside the state `ok`, since release 0.2 would refuse another word

    def seen_at(self, now: datetime) -> "DeliveryStatus":
        """With the states that are not stored."""
        if now - self.updated_at > _LOST_AFTER:
            return replace(self, state="lost")
        return replace(self, state="unconfirmed") if self.unconfirmed and self.state == "ok" else self


def trouble_of(status: DeliveryStatus) -> str | None:
    """What is wrong, what to check and when the next try is, for the log and the page. None if all is well."""
    if status.state == "ok":
        return None
    if status.state == "lost":
        return f"The notifier for {status.name} has stopped."
    why = "".join(f": {it.reason}" + f". {it.advice}" * bool(it.advice) for it in status.failures[:1])
    if status.state == "unconfirmed":
        return f"The last message to {status.name} may not have arrived, and is not sent again{why}."
    text = f"Messages to {status.name} are failing, with {status.waiting:,} waiting{why}"
    if status.next_try_at is None:
        return text
    seconds = math.ceil((status.next_try_at - datetime.now(UTC)).total_seconds())
    return f"{text}. The next try is {f'in {seconds:,} s' if seconds > 0 else 'under way'}."


def statuses_key(prefix: str) -> str:
    """Hash: a destination's id to its `DeliveryStatus`."""
    return f"{prefix}:{{notify}}:destinations"


def delivery_statuses(client: Any, prefix: str, now: datetime | None = None) -> list[DeliveryStatus]:
    """By name. Those of a newer release, and those lost for over a day, are left out."""
    found, now = [], now or datetime.now(UTC)
    for value in client.hvals(statuses_key(prefix)):
        with suppress(ValueError):
            status = msgspec.json.decode(value, type=DeliveryStatus)
            if now - status.updated_at < _FORGOTTEN_AFTER:
                found.append(status.seen_at(now))
    return sorted(found, key=lambda status: status.name)


def delivery_metrics(statuses: list[DeliveryStatus]) -> Iterator[Metric]:
    """What a Prometheus collector's `collect` yields."""
    for kind, name, text in (
        (GaugeMetricFamily, "up", "0 while deliveries fail, or their notifier has stopped."),
        (GaugeMetricFamily, "waiting", "Alerts that have not been delivered yet."),
        (CounterMetricFamily, "sent", "Messages delivered."),
        (CounterMetricFamily, "failed", "Attempts that failed."),
    ):
        family = kind(f"bubblewatch_notify_{name}", text, labels=["destination"])
        for status in statuses:
            family.add_metric([status.name], status.state == "ok" if name == "up" else getattr(status, name))
        yield family
