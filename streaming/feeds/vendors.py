"""Turn a vendor's trade messages into ticks."""

import math
import re
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fractions import Fraction

import msgspec

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.feeds import Conditions, FeedMapping, Paths, TimeUnit
from bubblewatch.schemas.ticks import Tick
from bubblewatch.streaming.feeds.json_stream import Frame, Framer

REMEMBERED_TRADES = 100_000

VENDORS = {
    # Alpaca and Polygon number trades by exchange, so their ids do not identify a trade.
    "alpaca": FeedMapping(symbol="S", ts="t", price="p", where={"T": ["t"]}, errors={"T": ["error"]}),
    # An aggregate's `l` is the `t` of its last trade.
    "binance": FeedMapping(
        symbol="s",
        ts="T",
        price="p",
        trades="data",
        where={"e": ["trade", "aggTrade"]},
        errors={"error": [], "msg": []},
        trade_id=("t", "l"),
    ),
    # `last_match` is a real trade with its own time: after a reconnection, one that may have been missed.
    "coinbase": FeedMapping(
        symbol="product_id",
        ts="time",
        price="price",
        where={"type": ["match", "last_match", "ticker"]},
        errors={"type": ["error"]},
        trade_id="trade_id",
    ),
    "finnhub": FeedMapping(
        symbol="s", ts="t", price="p", trades="data", where={"$.type": ["trade"]}, errors={"type": ["error"]}
    ),
    "polygon": FeedMapping(
        symbol=("sym", "pair"),
        ts="t",
        price="p",
        where={"ev": ["T", "XT"]},
        errors={"status": ["error", "auth_failed", "auth_timeout", "max_connections"]},
    ),
}

_NUMBER = re.compile(r"[-+]?(\d{1,40}(\.\d{0,40})?|\.\d{1,40})([eE][-+]?\d{1,3})?", re.ASCII)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# In epoch milliseconds. The first spans less than a factor of 1,000, so at most one unit fits it.
_YEARS_1980_TO_2199 = range(315_532_800_000, 7_258_118_400_000)
_YEARS_1700_TO_2199 = range(-8_520_336_000_000, _YEARS_1980_TO_2199.stop)


def feed_mapping(name: str, custom: Mapping[str, FeedMapping]) -> FeedMapping:
    """The settings' mapping of that name, or else the vendor's."""
    known = {**VENDORS, **custom}
    if mapping := known.get(name) or known.get(name.lower()):
        return mapping
    raise InputError(
        f"unknown feed {name!r}: choose from {', '.join(sorted(known))}, "
        "or describe it in a [feeds.NAME] table of the settings"
    )


@dataclass(frozen=True, slots=True)
class BadMessage:
    """A message that is not JSON, a trade that cannot be read, or (`from_vendor`) the feed's own error.

    `raw` is the message as it came; where it held several items, the bad item alone, so that sending it
    again repeats no trade. `line` is where the message starts, from 1.
    """

    raw: bytes
    line: int
    reason: str
    from_vendor: bool = False


class _UnreadableTrade(Exception):
    pass


class FeedDecoder:
    """Ticks from the bytes of a feed, each as soon as its message is complete.

    Exhaust each iterator before the next call. `passed_over` counts items that are no trades (pings,
    quotes, acknowledgements), and `repeated` trades whose id was among the last `REMEMBERED_TRADES`.
    """

    def __init__(self, mapping: FeedMapping) -> None:
        self.passed_over = 0
        self.repeated = 0
        self._mapping = mapping
        self._framer = Framer()
        self._seen: set[int] = set()
        self._seen_in_order: deque[int] = deque()

    def feed(self, chunk: bytes) -> Iterator[Tick | BadMessage]:
        for frame in self._framer.feed(chunk):
            yield from self._read_frame(frame)

    def finish(self) -> Iterator[Tick | BadMessage]:
        """What is left when the input ends."""
        for frame in self._framer.finish():
            yield from self._read_frame(frame)

    def _read_frame(self, frame: Frame) -> Iterator[Tick | BadMessage]:
        if frame.fault:
            yield BadMessage(frame.raw, frame.line, frame.fault)
            return
        try:
            document = msgspec.json.decode(frame.raw)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            cause = "not UTF-8 text" if isinstance(error, UnicodeDecodeError) else f"not JSON: {error}"
            yield BadMessage(frame.raw, frame.line, cause)
            return
        items = [(item, message) for message in _flatten(document) for item in self._items(message)]
        self.passed_over += not items
        for item, message in items:
            complaint = any(_conditions_met(self._mapping.errors, message, message))
            try:
                if complaint:
                    raise _UnreadableTrade(f"the feed reports an error: {_show(message, 300)}")
                if tick := self._read_item(item, message):
                    yield tick
            except _UnreadableTrade as error:
                raw = frame.raw if len(items) == 1 else msgspec.json.encode(item)
                yield BadMessage(raw, frame.line, str(error), complaint)

    def _items(self, message: object) -> list[object]:
        trades = _find(self._mapping.trades, message, message)
        if trades is None or any(_conditions_met(self._mapping.errors, message, message)):
            return [message]
        return trades if isinstance(trades, list) else [trades]

    def _read_item(self, item: object, message: object) -> Tick | None:
        mapping = self._mapping
        if not isinstance(message, dict):
            raise _UnreadableTrade(f"not a JSON object: {_show(message)}")
        paths = {"symbol": mapping.symbol, "time": mapping.ts, "price": mapping.price}
        symbol, ts, price = values = [_find(path, item, message) for path in paths.values()]
        if mapping.where:
            is_trade = all(_conditions_met(mapping.where, item, message))
        else:
            is_trade = symbol is not None or price is not None
        if not is_trade:
            self.passed_over += 1
            return None
        for (name, path), value in zip(paths.items(), values, strict=True):
            if value is None:
                raise _UnreadableTrade(f"the trade has no {name} at {_show(path)}")
        tick = Tick(_symbol(symbol), _milliseconds(ts, mapping.ts_unit), _price(price))
        trade_id = _find(mapping.trade_id, item, message)
        if trade_id is not None and not self._is_new(tick.symbol, trade_id):
            self.repeated += 1
            return None
        return tick

    def _is_new(self, symbol: str, trade_id: object) -> bool:
        key = hash((symbol, str(trade_id)))  # 64 bits, however long the id
        if key in self._seen:
            return False
        self._seen.add(key)
        self._seen_in_order.append(key)
        if len(self._seen) > REMEMBERED_TRADES:
            self._seen.remove(self._seen_in_order.popleft())
        return True


def _flatten(document: object) -> Iterator[object]:
    if isinstance(document, list):
        for part in document:
            yield from _flatten(part)
    else:
        yield document


def _find(paths: Paths | None, item: object, message: object) -> object:
    """The value at the first of the paths that has one, or None."""
    for path in (paths,) if isinstance(paths, str) else paths or ():
        value = message if path.startswith("$.") else item
        for step in path.removeprefix("$.").split("."):
            if isinstance(value, list) and step.isdecimal() and int(step) < len(value):
                value = value[int(step)]
            else:
                value = value.get(step) if isinstance(value, dict) else None
        if value is not None:
            return value
    return None


def _conditions_met(conditions: Conditions, item: object, message: object) -> Iterator[bool]:
    for path, wanted in conditions.items():
        value = _find(path, item, message)
        yield value in wanted if wanted else value is not None


def _show(value: object, length: int = 60) -> str:
    text = msgspec.json.encode(value).decode()
    return text if len(text) <= length else f"{text[:length]}..."


def _symbol(value: object) -> str:
    if type(value) in (str, int) and (symbol := str(value).strip()):
        return symbol
    raise _UnreadableTrade(f"the symbol {_show(value)} is not a name")


def _price(value: object) -> float:
    if _NUMBER.fullmatch(text := str(value).strip()) and math.isfinite(price := float(text)):
        return price
    raise _UnreadableTrade(f"the price {_show(value)} is not a number")


def _milliseconds(value: object, unit: TimeUnit) -> int:
    """Rounded down, so that a trade never moves into the next bar."""
    text = str(value).strip()
    if unit != "iso" and _NUMBER.fullmatch(text):
        count = value if isinstance(value, int) else Fraction(text)
        if unit != "auto":
            if (ts := count * 1000 // _PER_SECOND[unit]) in _YEARS_1700_TO_2199:
                return ts
            raise _UnreadableTrade(f"the time {_show(value)} is out of range for ts_unit = {unit!r}")
        for per_second in _PER_SECOND.values():
            if (ts := count * 1000 // per_second) in _YEARS_1980_TO_2199:
                return ts
        raise _UnreadableTrade(f"the time {_show(value)} is not from 1980 to 2199 in any unit; set ts_unit")
    if unit in ("auto", "iso"):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(milliseconds=1)
    expected = {"auto": "ISO 8601 or an epoch time", "iso": "ISO 8601"}.get(unit, "a number")
    raise _UnreadableTrade(f"the time {_show(value)} is not {expected}")
