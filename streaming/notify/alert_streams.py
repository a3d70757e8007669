"""Alerts as the workers stored them in Redis: each once, and whatever Kafka is doing."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from bubblewatch.engine.groups.records import GroupAlert
from bubblewatch.engine.kinds import kind_of
from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.books import BookAlert, BookKeys
from bubblewatch.schemas.groups import GroupKeys
from bubblewatch.streaming.feeds.history_marks import history_key
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.notices import Notice, notices_key
from bubblewatch.streaming.state.registry import Registry

log = logging.getLogger(__name__)

AnyAlert = Alert | BookAlert | GroupAlert
News = AnyAlert | Notice
Place = dict[str, str]
"""By stream, the id of the last entry read. A stream that is not named is read from its start."""

_TYPES: dict[str, type[News]] = {"books": BookAlert, "groups": GroupAlert, "notices": Notice}
_START = "0-0"
_ENTRIES_A_READ = 5000


class Batch(NamedTuple):
    """What one read found, and the `place` after it. `history` and `unreadable` are the ids of alerts."""

    place: Place
    news: list[News]
    history: list[str]
    unreadable: list[str]


def is_ending(news: News) -> bool:
    return not isinstance(news, Notice) and kind_of(news.kind).phase == "ended"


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
        batch = self.read_all(place)
        return [it for it in batch.news if not isinstance(it, Notice)], batch.place

    def read_all(self, place: Mapping[str, str]) -> Batch:
        keys, batch = self._keys(), Batch(dict(place), [], [], [])
        with self._client.pipeline(transaction=False) as pipeline:
            for name, key in keys.items():
                pipeline.xrange(key, f"({place.get(name, _START)}", count=_ENTRIES_A_READ)
            replies = pipeline.execute()
        found: list[News] = []
        for name, entries in zip(keys, replies, strict=True):
            for entry, fields in entries:
                batch.place[name], value = entry.decode(), fields.get(b"alert", b"")
                try:
                    found.append(msgspec.json.decode(value, type=_TYPES.get(name, Alert)))
                except ValueError as error:
                    log.error("the stored alert %s of %s cannot be read: %r", batch.place[name], name, error)
                    batch.unreadable.append(_id_in(value) or f"{name}:{batch.place[name]}")
        for news, until in zip(found, self._ends_of_history(found), strict=True):
            is_past = isinstance(news, GroupAlert) and news.from_history
            if not is_past and (until is None or to_milliseconds(news.ts) > int(until)):
                batch.news.append(news)
            else:
                batch.history.append(news.id)
        return batch

    def _ends_of_history(self, items: list[News]) -> list[bytes | None]:
        fields = [track_field(it.bar, it.symbol) if isinstance(it, Alert) else "" for it in items]
        return self._client.hmget(history_key(self._registry.keys.prefix), fields) if fields else []

    def _keys(self) -> dict[str, str]:
        keys = self._registry.keys
        partitions = {f"p{number}": keys.partition(number).alerts for number in self._registry.partitions()}
        return partitions | {
            "books": BookKeys(keys.prefix).alerts,
            "groups": GroupKeys(keys.prefix).alerts,
            "notices": notices_key(keys.prefix),
        }


def _id_in(value: bytes) -> str | None:
    try:
        return str(msgspec.json.decode(value, type=dict)["id"])
    except (KeyError, ValueError):
        return None
