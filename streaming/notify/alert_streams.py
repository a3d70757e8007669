"""Alerts as the workers stored them in Redis: each once, and whatever Kafka is doing."""

import logging
from collections.abc import Mapping

import msgspec

from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.books import BookAlert, BookKeys
from bubblewatch.streaming.feeds.history import history_key
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.registry import Registry

log = logging.getLogger(__name__)

AnyAlert = Alert | BookAlert
Place = dict[str, str]
"""By stream, the id of the last entry read. A stream that is not named is read from its start."""

_BOOKS = "books"
_START = "0-0"
_ENTRIES_A_READ = 5000


class AlertStreams:
    def __init__(self, registry: Registry) -> None:
        self._registry, self._client = registry, registry.client

    def ends(self) -> Place:
        latest = {name: self._client.xrevrange(key, count=1) for name, key in self._keys().items()}
        return {name: entries[0][0].decode() for name, entries in latest.items() if entries}

    def has_lost(self, place: Mapping[str, str]) -> bool:
        """Whether a stream has been trimmed beyond this place, so that alerts after it may be gone."""
        return any(
            name in place
            and self._client.xlen(key)
            and not self._client.xrange(key, max=place[name], count=1)
            for name, key in self._keys().items()
        )

    def read(self, place: Mapping[str, str]) -> tuple[list[AnyAlert], Place]:
        """The next alerts, less those that history raised, and the place after them."""
        keys, after = self._keys(), dict(place)
        alerts: list[AnyAlert] = []
        with self._client.pipeline(transaction=False) as pipeline:
            for name, key in keys.items():
                pipeline.xrange(key, f"({place.get(name, _START)}", count=_ENTRIES_A_READ)
            replies = pipeline.execute()
        for name, entries in zip(keys, replies, strict=True):
            for entry, fields in entries:
                after[name] = entry.decode()
                try:
                    alerts.append(
                        msgspec.json.decode(fields[b"alert"], type=BookAlert if name == _BOOKS else Alert)
                    )
                except (KeyError, ValueError) as error:
                    log.error("the stored alert %s of %s cannot be read: %r", after[name], name, error)
        return self._without_history(alerts), after

    def _without_history(self, alerts: list[AnyAlert]) -> list[AnyAlert]:
        if not alerts:
            return []
        fields = [track_field(it.bar, it.symbol) if isinstance(it, Alert) else "" for it in alerts]
        times = self._client.hmget(history_key(self._registry.keys.prefix), fields)
        return [
            alert
            for alert, until in zip(alerts, times, strict=True)
            if until is None or to_milliseconds(alert.ts) > int(until)
        ]

    def _keys(self) -> dict[str, str]:
        keys = self._registry.keys
        partitions = {f"p{number}": keys.partition(number).alerts for number in self._registry.partitions()}
        return partitions | {_BOOKS: BookKeys(keys.prefix).alerts}
