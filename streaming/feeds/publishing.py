"""Putting records on the tick topic."""

import time
from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any, Protocol

import msgspec
import numpy as np
from kafka.errors import KafkaError

from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.ticks import Adjusted, Mark, Tick
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.connections import UnreachableError, kafka_producer
from bubblewatch.streaming.feeds.inbox_writer import inbox_writer
from bubblewatch.streaming.state.inbox import PipedKafka
from bubblewatch.streaming.topics import ensure_topics
from bubblewatch.streaming.wire import abandon

if TYPE_CHECKING:
    import pandas as pd

TICKS_A_RECORD = 1000
_LONGEST_ARRAY = 100_000  # bytes, which long symbols can reach
_ROWS_A_ROUND = 50_000
_ROWS_A_SYMBOL = 50  # a record costs as much as twenty ticks in it
_MOST_IN_FLIGHT = 2000
_PATIENCE_SECONDS = 120
_SHORTEST_SLEEP = 0.02


class Destination(Protocol):
    def send(self, symbol: str, record: object) -> None: ...


class _Writer(Protocol):
    def put(self, key: bytes | None, value: bytes) -> None: ...

    def wait(self) -> None: ...


class Publisher:
    """Keeps each symbol's records in order, and raises if one has not been taken in time."""

    def __init__(self, writer: _Writer) -> None:
        self._writer = writer

    def send(self, symbol: str, record: object) -> None:
        key, value = symbol.encode(errors="replace") or None, msgspec.json.encode(record)
        if len(value) > _LONGEST_ARRAY and isinstance(record, list):
            for half in (record[: len(record) // 2], record[len(record) // 2 :]):
                self.send(symbol, half)
            return
        self._writer.put(key, value)

    def wait(self) -> None:
        """Until all that was sent is safe."""
        self._writer.wait()


@contextmanager
def publisher(
    settings: KafkaSettings, *, patience: int | None = None, topic: str | None = None
) -> Iterator[Publisher]:
    """On leaving, also by Ctrl-C, everything sent is safe: in Kafka, or under `watch` in its inbox.

    `topic` is the tick topic unless given. A record has `patience` seconds to be taken: by default two minutes
    in Kafka, while the inbox is waited for, and holds bulk back to the pace of the worker and the archive.
    """
    opened: AbstractContextManager[_Writer]
    if not isinstance(settings, PipedKafka):
        opened = _kafka_writer(settings, topic or settings.ticks_topic, patience or _PATIENCE_SECONDS)
    elif topic is None:
        opened = inbox_writer(settings, patience)
    else:
        raise UnreachableError("a folder of `watch` takes ticks alone")
    with opened as writer:
        try:
            yield Publisher(writer)
        except KeyboardInterrupt:
            writer.wait()
            raise
        writer.wait()


class _KafkaWriter:
    def __init__(self, producer: Any, topic: str) -> None:
        self._producer, self._topic = producer, topic
        self._in_flight: deque[Any] = deque()
        self.acknowledged = 0

    def put(self, key: bytes | None, value: bytes) -> None:
        self._in_flight.append(self._producer.send(self._topic, value, key))
        self.wait(_MOST_IN_FLIGHT)

    def wait(self, leave: int = 0) -> None:
        while len(self._in_flight) > leave or (self._in_flight and self._in_flight[0].is_done):
            self._in_flight.popleft().get()
            self.acknowledged += 1


@contextmanager
def _kafka_writer(settings: KafkaSettings, topic: str, patience: int) -> Iterator[_KafkaWriter]:
    """Creates the topic if it is missing."""
    ensure_topics(settings, [topic])
    limits = {"delivery_timeout_ms": patience * 1000, "request_timeout_ms": min(patience * 500, 30_000)}
    producer = kafka_producer(settings, linger_ms=2, **limits)
    opened = _KafkaWriter(producer, topic)
    try:
        yield opened
    except KafkaError as error:
        raise UnreachableError(
            f"Kafka took {opened.acknowledged:,} records, then failed: {error!r}"
        ) from None
    finally:
        abandon(producer)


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


def send_by_symbol(topic: Destination, ticks: Iterable[Tick]) -> None:
    """Each symbol's ticks in order, as few records as will hold them."""
    by_symbol: defaultdict[str, list[Tick]] = defaultdict(list)
    for tick in ticks:
        by_symbol[tick.symbol].append(tick)
    for symbol, run in by_symbol.items():
        for first in range(0, len(run), TICKS_A_RECORD):
            part = run[first : first + TICKS_A_RECORD]
            topic.send(symbol, part if len(part) > 1 else part[0])


def send_ticks(topic: Destination, ticks: "pd.DataFrame", pace: Pace | None = None) -> Iterator[int]:
    """Send rows of `symbol`, `ts`, `price` and perhaps `size`, in time order, yielding how many have gone."""
    codes, names = ticks["symbol"].factorize()
    symbols, ts, prices = np.array(names, object)[codes], ticks["ts"].to_numpy(), ticks["price"].to_numpy()
    sizes = ticks["size"].to_numpy(np.float64) if "size" in ticks else np.full(len(ts), np.nan)
    done, most = 0, max(_ROWS_A_ROUND, _ROWS_A_SYMBOL * len(names))
    while done < len(ts):
        due = (
            len(ts) if pace is None else int(np.searchsorted(ts, pace.wait_for(int(ts[done])), side="right"))
        )
        rows = slice(done, done := min(due, done + most))
        known = np.where(np.isnan(sizes[rows]), np.array(None), sizes[rows])
        columns = (symbols[rows], ts[rows], prices[rows], known)
        send_by_symbol(topic, map(Tick, *(column.tolist() for column in columns)))
        yield done


def declare_adjusted(topic: Destination, ticks: "pd.DataFrame", symbols: Collection[str]) -> None:
    """Before the ticks: those of these symbols are adjusted for splits, so every jump among them is real."""
    if symbols:
        for symbol, ts in ticks[ticks["symbol"].isin(symbols)].groupby("symbol")["ts"].max().items():
            topic.send(str(symbol), Adjusted(str(symbol), int(ts)))


def close_bars(topic: Destination, symbols: Iterable[str]) -> None:
    """Let the symbols' bars that are over by now close."""
    for symbol in sorted(symbols):
        topic.send(symbol, Mark(symbol, now_ms()))
