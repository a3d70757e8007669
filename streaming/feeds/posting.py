"""Ticks that are posted over HTTP: those that are plainly bad are named, and the rest put on the tick topic."""

import threading
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import groupby
from typing import Any, NamedTuple, Self, cast

import msgspec
from msgspec import Struct

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.state.symbol_table import check_symbol
from bubblewatch.schemas.record_types import type_fault
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.schemas.ticks import Adjusted, Adjustment, Mark, NotASplit, SessionClose, Tick
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.feeds.markets.day_ends import DayEnds
from bubblewatch.streaming.feeds.markets.hours import Hours
from bubblewatch.streaming.feeds.posted_faults import Fault, FaultFinder
from bubblewatch.streaming.feeds.publishing import Destination, Publisher, publisher, send_by_symbol
from bubblewatch.streaming.state.rejections import Rejection, RejectionLog, cure_for

LARGEST_BODY = 1_000_000
"""Bytes. Kafka's default limit for a record is a little over this."""
_PATIENCE_SECONDS = 10
_GAPS_KEPT = 100

_DOCUMENTS = msgspec.json.Decoder()
_Control = Adjustment | Adjusted | NotASplit | Mark | SessionClose
PostedRecord = Tick | _Control


class RejectedItems(Struct):
    """One symbol's items, counted from 1, that were left out for one `reason`. `detail` tells of the first."""

    symbol: str
    reason: str
    detail: str
    cure: str
    items: list[int]


class Posted(Struct):
    """The `accepted` records are safe. The worker screens them, and may reject more: see the overview.

    `rejected` counts the items of `rejections`. Ticks `outside_hours` are left out, as the settings ask.
    """

    accepted: int
    rejected: int = 0
    rejections: list[RejectedItems] = []
    outside_hours: int = 0


class PostedFeed(NamedTuple):
    """When a tick was last accepted, and the longest of the latest pauses between posts, in milliseconds."""

    last_at: int
    longest_pause: int


def read_posted(body: bytes) -> list[PostedRecord | Fault]:
    """A record of the tick topic, an array of them, or one on each line. Raises if none can be read."""
    try:
        documents = _DOCUMENTS.decode_lines(body.removeprefix(b"\xef\xbb\xbf"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"the body is not JSON: {error}") from None
    if not documents:
        raise InputError(
            'the body is empty: send ticks such as {"symbol": "A", "ts": 1700000000000, "price": 1}'
        )
    return [_read(item) for it in documents for item in (it if isinstance(it, list) else [it])]


def _read(item: Any) -> PostedRecord | Fault:
    fields = item if isinstance(item, dict) else {}
    symbol, reason = "", "invalid_symbol" if "symbol" in fields else "malformed"
    try:
        if "symbol" in fields:
            check_symbol(fields["symbol"])
            symbol, reason = fields["symbol"], "malformed"
        is_control = "type" in fields and "price" not in fields
        if not is_control and (fault := type_fault(fields.get("type"))):
            return Fault(symbol, "unknown_type", fault)
        record = _converted(item, is_control=is_control)
        reason = "invalid_time"
        record.ts = to_milliseconds(record.ts)
        reason = "invalid_price"
        if isinstance(record, Tick) and not abs(record.price) < float("inf"):
            raise InputError(f"the price {record.price} is not a number")
    except (msgspec.ValidationError, InputError, OverflowError) as error:
        return Fault(symbol, reason, str(error)[:200])
    return record


def _converted(item: Any, *, is_control: bool) -> PostedRecord:
    try:
        return cast("PostedRecord", msgspec.convert(item, _Control if is_control else Tick, strict=False))
    except msgspec.ValidationError:
        if is_control or not isinstance(item, dict) or item.get("size") is None:
            raise
        return msgspec.convert(
            item | {"size": None}, Tick, strict=False
        )  # an odd size does not cost the tick


class TickIntake:
    """Connects at the first post, and again after a failure. Any thread may call it.

    With `redis`, ticks are also checked against the workers' settings and their symbols' closed bars.
    `rejections` and `feed` are replaced whole, so readers need no lock.
    """

    def __init__(
        self,
        settings: KafkaSettings,
        hours: Hours | None = None,
        redis: RedisSettings | None = None,
        day_ends: DayEnds | None = None,
    ) -> None:
        self.rejections: list[Rejection] = []
        self.rejected: dict[str, int] = {}  # by reason, since the start
        self.feed: PostedFeed | None = None
        self._settings, self._hours = settings, hours or Hours({})
        self._day_ends = day_ends
        self._faults, self._log = FaultFinder(redis), RejectionLog()
        self._pauses = deque[int](maxlen=_GAPS_KEPT)
        self._lock = threading.Lock()
        self._open: tuple[ExitStack, Publisher] | None = None

    @classmethod
    def of(cls, settings: ServiceSettings) -> Self:
        day_ends = DayEnds(Settings.from_dict(settings.engine))
        return cls(settings.kafka, Hours(settings.hours), settings.redis, day_ends)

    def post(self, body: bytes) -> Posted:
        """Returns once the good records are safe.

        Raises `InputError` if no item can even be read, or `UnreachableError`, after which some may be safe.
        """
        if len(body) > LARGEST_BODY:
            raise InputError(f"the body is longer than {LARGEST_BODY:,} bytes")
        items, now = read_posted(body), now_ms()
        ticks = {number: it for number, it in enumerate(items, 1) if isinstance(it, Tick)}
        unreadable = {number: it for number, it in enumerate(items, 1) if isinstance(it, Fault)}
        faults = unreadable | self._faults.find(ticks, now)
        sound = (
            it for number, it in enumerate(items, 1) if number not in faults and not isinstance(it, Fault)
        )
        records = [
            it for it in sound if not isinstance(it, Tick) or self._hours.is_open(it.symbol, int(it.ts))
        ]
        rejections = _grouped(faults)
        with self._lock:
            self._note(rejections, faults, now)
            if items and len(unreadable) == len(items):
                raise InputError(f"item 1: {unreadable[1].detail}")
            if records:
                self._publish(records)
            if any(isinstance(it, Tick) for it in records):
                self._pauses.append(max(now - self.feed.last_at, 0) if self.feed else 0)
                self.feed = PostedFeed(now, max(self._pauses))
        return Posted(len(records), len(faults), rejections, len(items) - len(faults) - len(records))

    def go_on_from(self, feed: PostedFeed) -> None:
        """As an earlier process left it."""
        self.feed = feed
        self._pauses.append(feed.longest_pause)

    def _note(self, rejections: list[RejectedItems], faults: dict[int, Fault], now: int) -> None:
        news = [
            Rejection(
                it.symbol, it.reason, it.detail, len(it.items), now, accepted=faults[it.items[0]].accepted
            )
            for it in rejections
        ]
        for it in news:
            self.rejected = self.rejected | {it.reason: self.rejected.get(it.reason, 0) + it.count}
        if news:
            self.rejections = self._log.added(self.rejections, news)

    def _publish(self, records: list[PostedRecord]) -> None:
        with ExitStack() as stack:
            if self._open is None:
                topic = stack.enter_context(publisher(self._settings, patience=_PATIENCE_SECONDS))
            else:
                stack.enter_context(self._open[0])
                topic, self._open = self._open[1], None
            _send(self._day_ends.onto(topic) if self._day_ends else topic, records)
            topic.wait()
            self._open = stack.pop_all(), topic

    def close(self) -> None:
        self._faults.close()
        with self._lock:
            if self._open is not None:
                (stack, _), self._open = self._open, None
                stack.close()


def _grouped(faults: dict[int, Fault]) -> list[RejectedItems]:
    groups: dict[tuple[str, str], RejectedItems] = {}
    for number, (symbol, reason, detail, _) in sorted(faults.items()):
        if (symbol, reason) not in groups:
            groups[symbol, reason] = RejectedItems(symbol, reason, detail, cure_for(reason, symbol), [])
        groups[symbol, reason].items.append(number)
    return list(groups.values())


def _send(topic: Destination, records: list[PostedRecord]) -> None:
    """Ticks in arrays, and still in order with the other records."""
    for are_ticks, run in groupby(records, key=lambda record: isinstance(record, Tick)):
        if are_ticks:
            send_by_symbol(topic, cast("Iterable[Tick]", run))
        else:
            for record in run:
                topic.send(record.symbol, record)
