"""Ticks that are posted over HTTP, checked and put on the tick topic."""

import threading
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import groupby
from typing import Any, cast

import msgspec

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.engine.state.symbol_table import check_symbol
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.ticks import Adjusted, Adjustment, Mark, NotASplit, Tick
from bubblewatch.streaming.feeds.publishing import Publisher, publisher, send_by_symbol
from bubblewatch.streaming.feeds.trading_hours import Hours

LARGEST_BODY = 1_000_000
"""Bytes. Kafka's default limit for a record is a little over this."""
_PATIENCE_SECONDS = 10

_DOCUMENTS = msgspec.json.Decoder()
_Control = Adjustment | Adjusted | NotASplit | Mark
Posted = Tick | _Control


def read_posted(body: bytes) -> list[Posted]:
    """A record of the tick topic, an array of them, or one on each line. Any fault refuses them all."""
    try:
        documents = _DOCUMENTS.decode_lines(body.removeprefix(b"\xef\xbb\xbf"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"the body is not JSON: {error}") from None
    items = [item for it in documents for item in (it if isinstance(it, list) else [it])]
    if not documents:
        raise InputError(
            'the body is empty: send ticks such as {"symbol": "A", "ts": 1700000000000, "price": 1}'
        )
    records = []
    for number, item in enumerate(items, 1):
        try:
            records.append(_checked(item))
        except (msgspec.ValidationError, InputError, OverflowError) as error:
            raise InputError(f"item {number}: {error}") from None
    return records


def _checked(item: Any) -> Posted:
    is_control = isinstance(item, dict) and "type" in item and "price" not in item
    record: Posted = msgspec.convert(item, _Control if is_control else Tick, strict=False)
    check_symbol(record.symbol)
    record.ts = to_milliseconds(record.ts)
    if isinstance(record, Tick) and not abs(record.price) < float("inf"):
        raise InputError(f"the price {record.price} is not a number")
    return record


class TickIntake:
    """Connects at the first post, and again after a failure. Any thread may call it."""

    def __init__(self, settings: KafkaSettings, hours: Hours | None = None) -> None:
        self._settings, self._hours = settings, hours or Hours({})
        self._lock = threading.Lock()
        self._open: tuple[ExitStack, Publisher] | None = None

    def post(self, body: bytes) -> int:
        """Returns the number of records, less ticks outside trading hours, once Kafka has them all.

        Raises `InputError` with nothing sent, or `UnreachableError`, after which some may have been.
        """
        if len(body) > LARGEST_BODY:
            raise InputError(f"the body is longer than {LARGEST_BODY:,} bytes")
        records = [
            record
            for record in read_posted(body)
            if not isinstance(record, Tick) or self._hours.is_open(record.symbol, int(record.ts))
        ]
        with self._lock, ExitStack() as stack:
            if self._open is None:
                topic = stack.enter_context(publisher(self._settings, patience=_PATIENCE_SECONDS))
            else:
                stack.enter_context(self._open[0])
                topic, self._open = self._open[1], None
            _send(topic, records)
            topic.wait()
            self._open = stack.pop_all(), topic
        return len(records)

    def close(self) -> None:
        with self._lock:
            if self._open is not None:
                (stack, _), self._open = self._open, None
                stack.close()


def _send(topic: Publisher, records: list[Posted]) -> None:
    """Ticks in arrays, and still in order with the other records."""
    for are_ticks, run in groupby(records, key=lambda record: isinstance(record, Tick)):
        if are_ticks:
            send_by_symbol(topic, cast("Iterable[Tick]", run))
        else:
            for record in run:
                topic.send(record.symbol, record)
