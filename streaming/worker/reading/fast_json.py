"""A short cut for the usual spellings of ticks, which makes no Python object for any of them.

A record in which anything is unusual is left to the JSON decoder, which so stays the judge of what is refused.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bubblewatch.engine.numerics.compilation import lean_kernel
from bubblewatch.engine.numerics.periods import EARLIEST, LATEST
from bubblewatch.engine.numerics.rows import Flags, Floats, Integers, Row, Rows
from bubblewatch.engine.numerics.texts import Text
from bubblewatch.schemas.ticks import TICK_TYPES
from bubblewatch.streaming.wire.records import ABSENT, Records
from bubblewatch.streaming.worker.reading.json_values import (
    CLOSE_ARRAY,
    CLOSE_OBJECT,
    COMMA,
    OPEN_ARRAY,
    OPEN_OBJECT,
    QUOTE,
    byte,
    eight,
    first_bytes,
    given_up,
    inlined,
    is_space,
    packed,
    past,
    past_colon,
    past_spaces,
    past_string,
    past_value,
    read_iso_time,
    read_number,
    read_word,
)
from bubblewatch.streaming.worker.reading.symbol_names import SPELLING, SymbolNames

LARGEST_RECORD = 1024 * 1024
FRAME_BYTES = 5  # of a schema registry: a zero, and the schema's number
_TICK_WORDS = np.array([packed(word) for word in TICK_TYPES if len(word) < 8])
_A, _Z, _UNDERSCORE, _NULL = b"az_n"
_SYMBOL, _TS, _PRICE, _SIZE = map(packed, ("symbol", "ts", "price", "size"))
_TYPE, _VERSION = map(packed, ("type", "version"))
_SYMBOL_KEY, _TS_KEY, _PRICE_KEY, _SIZE_KEY = map(packed, ('"symbol"', '"ts"', '"price"', '"size"'))
_HAS_SYMBOL, _HAS_TS, _HAS_PRICE, _HAS_ALL, _HAS_SIZE = 1, 2, 4, 7, 8
_ONE = ord("1")
_SHORTEST_TICK = len('{"symbol":"","ts":0,"price":0}')


@dataclass(frozen=True)
class Ticks:
    symbols: Integers  # their numbers among the `SymbolNames`
    ts: Integers
    prices: Floats
    sizes: Floats  # NaN where there is none
    records: Integers  # the position of each tick's record among those decoded

    def __len__(self) -> int:
        return len(self.ts)

    def __getitem__(self, chosen: slice | Flags | Integers) -> Self:
        return type(self)(
            self.symbols[chosen],
            self.ts[chosen],
            self.prices[chosen],
            self.sizes[chosen],
            self.records[chosen],
        )


class _Found(NamedTuple):
    spellings: Rows
    ts: Integers
    prices: Floats
    sizes: Floats
    records: Integers


@inlined
def _read_ts(text: Text, at: int) -> tuple[int, int]:
    if byte(text, at) == QUOTE:
        return read_iso_time(text, at)
    number, at = read_number(text, at)
    return (int(np.floor(number)), at) if EARLIEST <= number <= LATEST else (0, given_up(text))


@inlined
def _read_amount(text: Text, at: int) -> tuple[float, int]:
    is_quoted = byte(text, at) == QUOTE
    amount, at = read_number(text, at + is_quoted)
    return amount, past(text, at, QUOTE) if is_quoted else at


@inlined
def _past_type(text: Text, at: int) -> int:
    """The decoder reads this field, and so minds if it is not UTF-8."""
    word, end = read_word(text, at)
    if end == given_up(text):
        return end
    could_be_control = end - at > 3
    for place in range(at + 1, end - 1):
        letter = byte(text, place)
        if letter > 0x7F:
            return given_up(text)
        could_be_control &= _A <= letter <= _Z or letter == _UNDERSCORE
    if not could_be_control:
        return end
    for known in _TICK_WORDS:
        if word == known:
            return end
    return given_up(text)


@inlined
def _read_key(text: Text, at: int) -> tuple[int, int]:
    """The usual ones are guessed, which lets the processor run ahead without waiting to learn their length."""
    letters = eight(text, at)
    if letters == _SYMBOL_KEY:
        return _SYMBOL, at + 8
    if first_bytes(letters, 4) == _TS_KEY:
        return _TS, at + 4
    if first_bytes(letters, 7) == _PRICE_KEY:
        return _PRICE, at + 7
    if first_bytes(letters, 6) == _SIZE_KEY:
        return _SIZE, at + 6
    return read_word(text, at)


@inlined
def _read_tick(text: Text, at: int, found: _Found, place: np.uint64) -> int:
    at, seen = past(text, at, OPEN_OBJECT), 0
    found.sizes[place] = np.nan
    while True:
        key, at = _read_key(text, past_spaces(text, at))
        at = past_colon(text, at)
        if key == _SYMBOL and not seen & _HAS_SYMBOL:
            end = past_string(text, at)
            found.spellings[place].at, found.spellings[place].size = at, end - at
            seen, at = seen | _HAS_SYMBOL, end
        elif key == _TS and not seen & _HAS_TS:
            found.ts[place], at = _read_ts(text, at)
            seen |= _HAS_TS
        elif (key == _PRICE and not seen & _HAS_PRICE) or (key == _SIZE and byte(text, at) != _NULL):
            amount, at = _read_amount(text, at)
            (found.prices if key == _PRICE else found.sizes)[place] = amount
            seen |= _HAS_PRICE if key == _PRICE else _HAS_SIZE
        elif key == _TYPE:
            at = _past_type(text, at)
        elif key == _VERSION:
            at = past(text, at, _ONE)
        else:
            is_repeated = key in (_SYMBOL, _TS, _PRICE) or (key == _SIZE and seen & _HAS_SIZE)
            at = given_up(text) if is_repeated else past_value(text, at)
        at = past_spaces(text, at)
        if byte(text, at) != COMMA:
            return past(text, at, CLOSE_OBJECT) if seen & _HAS_ALL == _HAS_ALL else given_up(text)
        at += 1


@inlined
def _read_record(text: Text, value: Row, number: int, found: _Found, used: int) -> int:
    """Returns how many ticks there are with those of this record, or -1 if it is unusual."""
    at, end = value.at + 0, value.at + value.size  # sums have 64 bits
    at = past_spaces(text, at + FRAME_BYTES if value.size > FRAME_BYTES and byte(text, at) == 0 else at)
    is_array = byte(text, at) == OPEN_ARRAY
    at += is_array
    while at < end:
        at = _read_tick(text, past_spaces(text, at), found, np.uint64(used))
        found.records[np.uint64(used)], used = number, used + 1
        if is_array:
            at = past_spaces(text, at)
            if byte(text, at) == COMMA:
                at += 1
                continue
            at = past(text, at, CLOSE_ARRAY)
        while at < end and is_space(byte(text, at)):
            at += 1
        return used if at == end else -1
    return -1


@lean_kernel
def _read_records(text: Text, rows: Rows, found: _Found, unusual: Flags) -> int:
    used = 0
    for number in range(rows.size):
        value = rows[number].value
        if value.size != ABSENT:
            after = _read_record(text, value, number, found, used) if value.size <= LARGEST_RECORD else -1
            unusual[number], used = after < 0, max(used, after)
    return used


def scan(records: Records, names: SymbolNames) -> tuple[Ticks, Integers]:
    """The ticks of the usual records, and the positions of the others. Tombstones are in neither."""
    room = len(records.text) // _SHORTEST_TICK + 2
    found = _Found(
        np.empty(room, SPELLING),
        np.empty(room, np.int64),
        np.empty(room),
        np.empty(room),
        np.empty(room, np.int64),
    )
    unusual = np.zeros(len(records), np.bool_)
    count = _read_records(records.text, records.rows, found, unusual)
    symbols = names.numbers(records.text, found.spellings[:count])
    ticks = Ticks(symbols, found.ts[:count], found.prices[:count], found.sizes[:count], found.records[:count])
    if names.unreadable:
        unusual[ticks.records[np.isin(symbols, names.unreadable)]] = True
        ticks = ticks[~unusual[ticks.records]]
    return ticks, np.flatnonzero(unusual)
