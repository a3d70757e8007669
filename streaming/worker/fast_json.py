"""A short cut for the usual spelling of ticks, which makes no Python object for each of them.

It only finds where the three values stand. Whatever is unusual in the least is left to the JSON decoder,
which also reads the prices and so stays the judge of what is valid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine.numerics.compilation import INLINED, kernel_with, lean_kernel
from bubblewatch.engine.numerics.rows import INT, Floats, Integers, Row, Rows, row_type

Text = NDArray[np.uint8]

_UNUSUAL = -1
_SHORTEST_TICK = len('{"symbol":"","ts":0,"price":0}')
_MOST_DIGITS = 18
_SYMBOL_KEY, _TS_KEY, _PRICE_KEY = (tuple(key) for key in (b'"symbol":', b'"ts":', b'"price":'))
_SPACE, _QUOTE, _BACKSLASH, _COMMA, _ZERO, _NINE = b' "\\,09'
_OPEN_TICK, _CLOSE_TICK, _OPEN_ARRAY, _CLOSE_ARRAY = b"{}[]"
_POINT, _PLUS, _MINUS, _EXPONENT, _CAPITAL_EXPONENT = b".+-eE"
_RECENT_NAMES = 2**14
_NAME = row_type(ordinal="<i4", at="<i4")  # counted from 1, and its place among the names' bytes
_USED = row_type(ticks=INT, names=INT, name_bytes=INT, price_bytes=INT)
# Called, the readers below would spend their time copying arguments.
_inlined = kernel_with(**INLINED)
_decode_prices = msgspec.json.Decoder(list[float]).decode


@dataclass(frozen=True)
class Ticks:
    """Tick i is of the symbol `names[symbols[i]]`. A name may stand in the list more than once."""

    names: list[str]
    symbols: Integers
    ts: Integers
    prices: Floats
    records: Integers  # the position of each tick's record among those decoded


class _Found(NamedTuple):
    symbols: Integers
    ts: Integers
    records: Integers
    prices: Text  # each followed by a comma
    names: Text  # each followed by a quote, which none of them holds
    recent: Rows  # the last name met with each hash
    used: Row


@_inlined
def _past_spaces(text: Text, at: int) -> int:
    while text[at] == _SPACE:
        at += 1
    return at


@_inlined
def _stands_at(text: Text, at: int, key: tuple[int, ...]) -> bool:
    for i in range(len(key)):  # noqa: SIM110
        if text[at + i] != key[i]:
            return False
    return True


@_inlined
def _read_symbol(text: Text, at: int, found: _Found) -> int:
    if text[at] != _QUOTE:
        return _UNUSUAL
    first, end, hashed = at + 1, at + 1, 0
    while text[end] != _QUOTE:
        if text[end] < _SPACE or text[end] == _BACKSLASH:
            return _UNUSUAL
        hashed = (hashed * 257 + text[end]) & 0xFFFFFFFFFF
        end += 1
    recent, size = found.recent[(hashed * 2654435 >> 20) % _RECENT_NAMES], end + 1 - first
    same = 0
    while recent.ordinal and same < size and found.names[recent.at + same] == text[first + same]:
        same += 1
    if same < size:
        recent.ordinal, recent.at = found.used.names + 1, found.used.name_bytes
        for i in range(size):
            found.names[found.used.name_bytes + i] = text[first + i]
        found.used.names += 1
        found.used.name_bytes += size
    found.symbols[found.used.ticks] = recent.ordinal - 1
    return end + 1


@_inlined
def _read_ts(text: Text, at: int, found: _Found) -> int:
    end, ts = at, 0
    while _ZERO <= text[end] <= _NINE and end - at < _MOST_DIGITS:
        ts = 10 * ts + (text[end] - _ZERO)
        end += 1
    found.ts[found.used.ticks] = ts
    return _UNUSUAL if end == at or text[at] == _ZERO else end


@_inlined
def _read_price(text: Text, at: int, found: _Found) -> int:
    end, used = at, found.used.price_bytes
    while _ZERO <= text[end] <= _NINE or text[end] in (_POINT, _MINUS, _PLUS, _EXPONENT, _CAPITAL_EXPONENT):
        found.prices[used] = text[end]
        end, used = end + 1, used + 1
    found.prices[used], found.used.price_bytes = _COMMA, used + 1
    return _UNUSUAL if end == at else end


@_inlined
def _read_tick(text: Text, at: int, record: int, found: _Found) -> int:
    """Each reader takes the position of a value's first byte, and returns the one after its last."""
    has_symbol = has_ts = has_price = False
    for opening in (_OPEN_TICK, _COMMA, _COMMA):
        if text[at] != opening:
            return _UNUSUAL
        at = _past_spaces(text, at + 1)
        if not has_symbol and _stands_at(text, at, _SYMBOL_KEY):
            has_symbol, at = True, _read_symbol(text, _past_spaces(text, at + len(_SYMBOL_KEY)), found)
        elif not has_ts and _stands_at(text, at, _TS_KEY):
            has_ts, at = True, _read_ts(text, _past_spaces(text, at + len(_TS_KEY)), found)
        elif not has_price and _stands_at(text, at, _PRICE_KEY):
            has_price, at = True, _read_price(text, _past_spaces(text, at + len(_PRICE_KEY)), found)
        else:
            return _UNUSUAL
        if at == _UNUSUAL:
            return _UNUSUAL
    found.records[found.used.ticks] = record
    found.used.ticks += 1
    return at + 1 if text[at] == _CLOSE_TICK else _UNUSUAL


@lean_kernel
def _read_records(text: Text, sizes: Integers, found: _Found) -> bool:
    """A zero byte follows each record. Every reader stops at one, so none runs off the end."""
    at = 0
    for record in range(sizes.size):
        end = at + sizes[record]
        if text[at] == _OPEN_ARRAY:
            at = _read_tick(text, at + 1, record, found)
            while at != _UNUSUAL and text[at] == _COMMA:
                at = _read_tick(text, _past_spaces(text, at + 1), record, found)
            at = at + 1 if at != _UNUSUAL and text[at] == _CLOSE_ARRAY else _UNUSUAL
        else:
            at = _read_tick(text, at, record, found)
        if at != end:
            return False
        at += 1
    return True


def scan(values: Sequence[bytes], sizes: Integers) -> Ticks | None:
    """None unless every record is a tick, or an array of them, with just its three fields and no escapes."""
    text = np.frombuffer(b"\0".join([*values, b""]), np.uint8)
    symbols, ts, records = np.empty((3, len(text) // _SHORTEST_TICK + 2), np.int64)
    prices, names = np.empty((2, len(text) + 1), np.uint8)
    recent, used = np.zeros(_RECENT_NAMES, _NAME), np.zeros(1, _USED)[0]
    if not (values and _read_records(text, sizes, _Found(symbols, ts, records, prices, names, recent, used))):
        return None
    count, name_bytes, price_bytes = used["ticks"], used["name_bytes"], used["price_bytes"]
    try:
        spelled = names[: name_bytes - 1].tobytes().decode().split('"')
        numbers = _decode_prices(b"[%b]" % prices[: price_bytes - 1].tobytes())
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
    return Ticks(
        spelled, symbols[:count], ts[:count], np.fromiter(numbers, np.float64, count), records[:count]
    )
