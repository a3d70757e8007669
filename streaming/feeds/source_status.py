"""How each live source is doing, kept in Redis for the desk and the metrics."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, get_args

import msgspec
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

State = Literal["starting", "live", "reconnecting", "failed", "lost"]
_LOST_AFTER = timedelta(seconds=30)
_FORGOTTEN_AFTER = timedelta(days=1)


class SourceStatus(msgspec.Struct):
    """One connection to one venue. `detail` says what is wrong, and is empty if nothing is.

    A `failed` source has given up, as after a refused key; the process of a `lost` one no longer reports.
    `calendars` are by symbol: those that the source chose, where no `[[symbols]]` entry does. The followed files
    are one source. `note` tells of something that was dealt with, such as old rows that changed.
    """

    name: str
    symbols: list[str]
    updated_at: datetime
    state: State = "starting"
    detail: str = ""
    last_tick_at: datetime | None = None
    ticks: int = 0
    dropped: int = 0
    reconnections: int = 0
    version: Literal[1] = 1
    calendars: dict[str, str] = msgspec.field(default_factory=dict)
    is_files: bool = False
    note: str = ""


def _key(prefix: str) -> str:
    return f"{prefix}:sources"


def store_statuses(client: Any, prefix: str, statuses: Iterable[SourceStatus]) -> None:
    if fields := {status.name: msgspec.json.encode(status) for status in statuses}:
        client.hset(_key(prefix), mapping=fields)


def forget_statuses(client: Any, prefix: str, names: Iterable[str]) -> None:
    if names := list(names):
        client.hdel(_key(prefix), *names)


def source_statuses(client: Any, prefix: str, now: datetime | None = None) -> list[SourceStatus]:
    """By name. Those of a newer release, and those lost for over a day, are left out."""
    found, now = [], now or datetime.now(UTC)
    for value in client.hvals(_key(prefix)):
        with suppress(ValueError):
            status = msgspec.json.decode(value, type=SourceStatus)
            if now - status.updated_at > _LOST_AFTER and status.state != "failed":
                status.state, status.detail = "lost", "the process that reads this source has stopped"
            if now - status.updated_at < _FORGOTTEN_AFTER:
                found.append(status)
    return sorted(found, key=lambda status: status.name)


def source_metrics(statuses: list[SourceStatus]) -> Iterator[Metric]:
    """What a Prometheus collector's `collect` yields."""
    states = GaugeMetricFamily(
        "bubblewatch_source_state", "1 for the state that a live source is in.", labels=["source", "state"]
    )
    latest = GaugeMetricFamily(
        "bubblewatch_source_last_tick_timestamp_seconds", "When a source last gave a tick.", labels=["source"]
    )
    for status in statuses:
        for state in get_args(State):
            states.add_metric([status.name, state], status.state == state)
        if status.last_tick_at is not None:
            latest.add_metric([status.name], status.last_tick_at.timestamp())
    yield from (states, latest)
    for name, text in {
        "ticks": "Ticks published from a source.",
        "dropped": "Prints left out: repeats, those that set no last price, and those outside trading hours.",
        "reconnections": "Times that a source's connection was lost or could not be made.",
    }.items():
        counter = CounterMetricFamily(f"bubblewatch_source_{name}", text, labels=["source"])
        for status in statuses:
            counter.add_metric([status.name], getattr(status, name))
        yield counter
