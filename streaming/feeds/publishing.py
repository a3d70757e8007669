"""Putting records on the tick topic."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import msgspec
import numpy as np
from kafka.errors import KafkaError

from bubblewatch.engine.numerics.rows import Floats, Integers
from bubblewatch.schemas.dead_letters import DeadLetter
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.ticks import Mark, Tick
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.connections import UnreachableError, kafka_producer
from bubblewatch.streaming.topics import ensure_topics

TICKS_A_RECORD = 1000
_ROWS_A_ROUND = 50_000
_MOST_IN_FLIGHT = 2000
_SHORTEST_SLEEP = 0.02


class Destination(Protocol):
    def send(self, symbol: str, record: object) -> None: ...

    def dead_letter(self, record: DeadLetter) -> None: ...


class Publisher:
    """Keeps each symbol's records in order, and raises if Kafka has not taken one in time."""

    def __init__(self, producer: Any, settings: KafkaSettings) -> None:
        self._producer, self._settings = producer, settings
        self._in_flight: deque[Any] = deque()
        self.acknowledged = 0

    def send(self, symbol: str, record: object) -> None:
        self._post(self._settings.ticks_topic, symbol.encode(errors="replace"), record)

    def dead_letter(self, record: DeadLetter) -> None:
        self._post(self._settings.dead_letters_topic, None, record)

    def wait(self, leave: int = 0) -> None:
        while len(self._in_flight) > leave or (self._in_flight and self._in_flight[0].is_done):
            self._in_flight.popleft().get()
            self.acknowledged += 1

    def _post(self, topic: str, key: bytes | None, record: object) -> None:
        self._in_flight.append(self._producer.send(topic, msgspec.json.encode(record), key))
        self.wait(_MOST_IN_FLIGHT)


@contextmanager
def publisher(settings: KafkaSettings, *, patience: int = 120) -> Iterator[Publisher]:
    """Creates missing topics. On leaving, also by Ctrl-C, everything sent has been acknowledged.

    Kafka has `patience` seconds to take a record.
    """
    ensure_topics(settings)
    limits = {"delivery_timeout_ms": patience * 1000, "request_timeout_ms": min(patience * 500, 30_000)}
    producer = kafka_producer(settings, linger_ms=2, **limits)
    opened = Publisher(producer, settings)
    try:
        try:
            yield opened
        except KeyboardInterrupt:
            opened.wait()
            raise
        opened.wait()
    except KafkaError as error:
        raise UnreachableError(
            f"Kafka took {opened.acknowledged:,} records, then failed: {error!r}"
        ) from None
    finally:
        producer.close(1)


class Pace:
    """Holds ticks back so that their times pass `speed` times as fast as the clock."""

    def __init__(self, speed: float) -> None:
        self._speed = speed * 1000  # milliseconds of the ticks a second
        self._origin: tuple[float, int] | None = None

    def wait_for(self, ts: int) -> int:
        """Sleep until `ts` is due, and return the latest time that is."""
        started, first = self._origin = self._origin or (time.monotonic(), ts)
        while (early := started + (ts - first) / self._speed - time.monotonic()) > 0:
            time.sleep(min(max(early, _SHORTEST_SLEEP), 60))
        return max(ts, int(min(first + (time.monotonic() - started) * self._speed, 2**62)))


def send_ticks(
    topic: Destination, symbols: Iterable[str], ts: Integers, prices: Floats, pace: Pace | None = None
) -> Iterator[int]:
    """Send ticks that are in time order, as arrays by symbol, yielding how many have gone."""
    names, done = iter(symbols), 0
    while done < len(ts):
        due = (
            len(ts) if pace is None else int(np.searchsorted(ts, pace.wait_for(int(ts[done])), side="right"))
        )
        end = min(due, done + _ROWS_A_ROUND)
        by_symbol: dict[str, list[Tick]] = {}
        for moment, price, symbol in zip(
            ts[done:end].tolist(), prices[done:end].tolist(), names, strict=False
        ):
            by_symbol.setdefault(symbol, []).append(Tick(symbol, moment, price))
        for symbol, ticks in by_symbol.items():
            for first in range(0, len(ticks), TICKS_A_RECORD):
                part = ticks[first : first + TICKS_A_RECORD]
                topic.send(symbol, part if len(part) > 1 else part[0])
        done = end
        yield done


def close_bars(topic: Destination, symbols: Iterable[str]) -> None:
    """Let the symbols' bars that are over by now close."""
    for symbol in sorted(symbols):
        topic.send(symbol, Mark(symbol, now_ms()))
