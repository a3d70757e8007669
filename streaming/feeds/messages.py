"""Turn a vendor's trade messages into ticks."""

import math
import re
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fractions import Fraction

import msgspec

from bubblewatch.schemas.feeds import FeedMapping, TimeUnit
from bubblewatch.schemas.ticks import Tick
from bubblewatch.streaming.feeds.json_paths import all_of, any_of, finder
from bubblewatch.streaming.feeds.json_stream import Frame, Framer

REMEMBERED_TRADES = 100_000

_LONGEST_CARRY = 3_600_000  # milliseconds: a session's last odd lots do not swell the next one's opening
_MILLISECOND = timedelta(milliseconds=1)
_NUMBER = re.compile(r"[-+]?(\d{1,40}(\.\d{0,40})?|\.\d{1,40})([eE][-+]?\d{1,3})?", re.ASCII)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# In epoch milliseconds. The first spans less than a factor of 1,000, so at most one unit fits it.
_YEARS_1980_TO_2199 = range(315_532_800_000, 7_258_118_400_000)
_YEARS_1700_TO_2199 = range(-8_520_336_000_000, _YEARS_1980_TO_2199.stop)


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


class Repeats:
    """Knows the last `REMEMBERED_TRADES` trades."""

    def __init__(self) -> None:
        self._seen: set[int] = set()
        self._in_order: deque[int] = deque()

    def is_new(self, identity: Hashable) -> bool:
        key = hash(identity)  # 64 bits, however long the id
        if key in self._seen:
            return False
        self._seen.add(key)
        self._in_order.append(key)
        if len(self._seen) > REMEMBERED_TRADES:
            self._seen.remove(self._in_order.popleft())
        return True


class FeedDecoder:
    """Ticks from the bytes of a feed, each as soon as its message is complete.

    Exhaust each iterator before the next call. `passed_over` counts items that are no trades (pings,
    quotes, acknowledgements), `repeated` trades that came before, and `excluded` those that set no last
    price or fall outside the hours. Until the first trade, `unrecognised` is the first message that the
    mapping knows nothing of. With `verbatim_repeats`, a trade needs no id to count as a repeat.
    """

    def __init__(
        self,
        mapping: FeedMapping,
        is_open: Callable[[str, int], bool] = lambda *_: True,
        *,
        verbatim_repeats: bool = False,
    ) -> None:
        self.passed_over = self.repeated = self.excluded = 0
        self.unrecognised: bytes | None = None
        self._has_traded = False
        self._mapping, self._is_open, self._verbatim_repeats = mapping, is_open, verbatim_repeats
        self._framer, self._repeats = Framer(), Repeats()
        self._symbol, self._ts, self._price = map(finder, (mapping.symbol, mapping.ts, mapping.price))
        self._trades, self._trade_id = finder(mapping.trades), finder(mapping.trade_id)
        self._is_trade = all_of(mapping.where) if mapping.where else self._has_symbol_or_price
        self._is_error, self._is_chatter = any_of(mapping.errors), any_of(mapping.ignore)
        self._is_excluded, self._is_exempt = any_of(mapping.exclude), any_of(mapping.unless)
        self._is_closing, self._has_no_volume = any_of(mapping.closing), any_of(mapping.no_volume)
        self._size = finder(mapping.size)
        self._unpriced: dict[str, tuple[int, float]] = {}  # the latest such print's time, and their sizes
        self._alike: dict[str, int] = {}

    def feed(self, chunk: bytes) -> Iterator[Tick | BadMessage]:
        for frame in self._framer.feed(chunk):
            yield from self.read(frame)

    def finish(self) -> Iterator[Tick | BadMessage]:
        """What is left when the input ends."""
        for frame in self._framer.finish():
            yield from self.read(frame)

    def read(self, frame: Frame) -> list[Tick | BadMessage]:
        """One whole message, as a socket gives it."""
        if frame.fault:
            return [BadMessage(frame.raw, frame.line, frame.fault)]
        try:
            items = self._items(msgspec.json.decode(frame.raw) if frame.parsed is None else frame.parsed)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            cause = "not UTF-8 text" if isinstance(error, UnicodeDecodeError) else f"not JSON: {error}"
            return [BadMessage(frame.raw, frame.line, cause)]
        self.passed_over += not items
        self._alike.clear()
        results: list[Tick | BadMessage] = []
        for item, message, is_error in items:
            try:
                if is_error:
                    raise _UnreadableTrade(f"the feed reports an error: {show(message, 300)}")
                if not isinstance(message, dict):
                    raise _UnreadableTrade(f"not a JSON object: {show(message)}")
                if not self._is_trade(item, message):
                    self.passed_over += 1
                    if not (self._has_traded or self.unrecognised or self._is_chatter(message, message)):
                        self.unrecognised = frame.raw
                elif tick := self._read_trade(item, message):
                    results.append(tick)
            except _UnreadableTrade as error:
                raw = frame.raw if len(items) == 1 else msgspec.json.encode(item)
                results.append(BadMessage(raw, frame.line, str(error), is_error))
        return results

    def _items(self, message: object) -> list[tuple[object, object, bool]]:
        """The trades, oldest first, or else the message itself; each with its message, and whether that is
        the vendor's error. An array is several messages."""
        if isinstance(message, list):
            return [item for part in message for item in self._items(part)]
        is_error = self._is_error(message, message)
        if is_error or (trades := self._trades(message, message)) is None:
            return [(message, message, is_error)]
        if not isinstance(trades, list):
            return [(trades, message, False)]
        return [(trade, message, False) for trade in (trades[::-1] if self._mapping.newest_first else trades)]

    def _has_symbol_or_price(self, item: object, message: object) -> bool:
        return self._symbol(item, message) is not None or self._price(item, message) is not None

    def _read_trade(self, item: object, message: object) -> Tick | None:
        self._has_traded, self.unrecognised = True, None
        if self._is_excluded(item, message) and not self._is_exempt(item, message):
            self.excluded += 1
            with suppress(_UnreadableTrade):
                self._keep_size(item, message)
            return None
        tick = self._tick(item, message)
        if not (self._is_open(tick.symbol, int(tick.ts)) or self._is_closing(item, message)):
            self.excluded += 1
            return None
        if not self._is_new(tick.symbol, item, message):
            self.repeated += 1
            return None
        if self._unpriced and (size := self._take_size(tick)):
            tick.size = (tick.size or 0.0) + size
        return tick

    def _tick(self, item: object, message: object) -> Tick:
        mapping = self._mapping
        symbol, ts, price = self._symbol(item, message), self._ts(item, message), self._price(item, message)
        if symbol is None or ts is None or price is None:
            name = "symbol" if symbol is None else "time" if ts is None else "price"
            path = {"symbol": mapping.symbol, "time": mapping.ts, "price": mapping.price}[name]
            raise _UnreadableTrade(f"the trade has no {name} at {show(path)}")
        size = None if self._has_no_volume(item, message) else amount(self._size(item, message))
        return Tick(_symbol(symbol), _milliseconds(ts, mapping.ts_unit), _price(price), size)

    def _is_new(self, symbol: str, item: object, message: object) -> bool:
        identity = self._trade_id(item, message)
        if identity is None and self._verbatim_repeats:
            text = str(item)
            self._alike[text] = self._alike.get(text, 0) + 1  # equal fills in one message are two trades
            identity = text, self._alike[text]
        return identity is None or self._repeats.is_new((symbol, str(identity)))

    def _keep_size(self, item: object, message: object) -> None:
        """Of a print that sets no price, for the symbol's next tick."""
        tick = self._tick(item, message)
        ts = int(tick.ts)
        if tick.size and self._is_open(tick.symbol, ts) and self._is_new(tick.symbol, item, message):
            self._unpriced[tick.symbol] = ts, tick.size + self._take_size(tick)

    def _take_size(self, tick: Tick) -> float:
        ts, size = self._unpriced.pop(tick.symbol, (0, 0.0))
        return size if int(tick.ts) - ts < _LONGEST_CARRY else 0.0


def amount(value: object) -> float | None:
    """A size or a volume. None for whatever is no amount, which must never cost the price."""
    try:
        size = float(value) if isinstance(value, int | float | str) and type(value) is not bool else math.nan
    except (ValueError, OverflowError):
        return None
    return size if 0 <= size < math.inf else None


def show(value: object, length: int = 60) -> str:
    text = msgspec.json.encode(value).decode()
    return text if len(text) <= length else f"{text[:length]}..."


def _symbol(value: object) -> str:
    if (type(value) is str or type(value) is int) and (symbol := str(value).strip()):
        return symbol
    raise _UnreadableTrade(f"the symbol {show(value)} is not a name")


def _price(value: object) -> float:
    if type(value) is float:  # JSON has no NaN
        return value
    if type(value) is str and len(value) < 40 and value.isascii() and value.replace(".", "", 1).isdecimal():
        return float(value)
    if _NUMBER.fullmatch(text := str(value).strip()) and math.isfinite(price := float(text)):
        return price
    raise _UnreadableTrade(f"the price {show(value)} is not a number")


def _milliseconds(value: object, unit: TimeUnit) -> int:
    """Rounded down, so that a trade never moves into the next bar."""
    if type(value) is int and unit in ("auto", "ms") and value in _YEARS_1980_TO_2199:
        return value
    text = str(value).strip()
    if unit != "iso" and _NUMBER.fullmatch(text):
        count = value if isinstance(value, int) else Fraction(text)
        if unit != "auto":
            if (ts := count * 1000 // _PER_SECOND[unit]) in _YEARS_1700_TO_2199:
                return ts
            raise _UnreadableTrade(f"the time {show(value)} is out of range for ts_unit = {unit!r}")
        for per_second in _PER_SECOND.values():
            if (ts := count * 1000 // per_second) in _YEARS_1980_TO_2199:
                return ts
        raise _UnreadableTrade(f"the time {show(value)} is not from 1980 to 2199 in any unit; set ts_unit")
    if unit in ("auto", "iso"):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MILLISECOND
    expected = {"auto": "ISO 8601 or an epoch time", "iso": "ISO 8601"}.get(unit, "a number")
    raise _UnreadableTrade(f"the time {show(value)} is not {expected}")
