"""A number for each spelling of a symbol, found from its bytes without making a string of them."""

import secrets

import msgspec
import numpy as np

from bubblewatch.engine.numerics.compilation import lean_kernel
from bubblewatch.engine.numerics.rows import INT, Integers, Row, Rows, row_type
from bubblewatch.engine.numerics.texts import PADDING, Text
from bubblewatch.streaming.worker.reading.json_values import eight, first_bytes, inlined

SPELLING = row_type(at="<i4", size="<i4")  # of a JSON string, with its quotes
UNKNOWN = -1
_MIXER = 0x1F3D_5B79_A3C1_0E95
_ENTRY = row_type(number="<i4", size="<i4", at=INT)  # `at` is in the pool; a size of 0 marks a free entry
_USED = row_type(names=INT, pool=INT, seed=INT)
_decode = msgspec.json.Decoder(str).decode


@inlined
def _piece(text: Text, at: int, left: int) -> int:
    """The next eight of the `left` bytes that remain of a spelling. Texts and the pool are padded for this."""
    return int(eight(text, at)) if left >= 8 else first_bytes(eight(text, at), left)


@inlined
def _hash(text: Text, at: int, size: int, seed: int) -> int:
    for done in range(0, size, 8):
        seed = (seed ^ _piece(text, at + done, size - done)) * _MIXER
        seed ^= seed >> 32
    return seed * _MIXER >> 36


@inlined
def _entry_for(table: Rows, pool: Text, text: Text, at: int, size: int, seed: int) -> Row:
    """The spelling's own entry, or else the free one in which it belongs."""
    place = _hash(text, at, size, seed)
    while True:
        entry, same = table[np.uint64(place & table.size - 1)], 0
        while entry.size == size and same < size:
            if _piece(pool, entry.at + same, size - same) != _piece(text, at + same, size - same):
                break
            same += 8
        if entry.size == 0 or same >= size:
            return entry
        place += 1


@lean_kernel
def _look_up(
    table: Rows, pool: Text, used: Row, text: Text, spellings: Rows, first: int, numbers: Integers
) -> int:
    """Number the spellings from `first` on, and enter new ones. Returns where it ran out of room, or the end."""
    for i in range(first, spellings.size):
        at, size = spellings[i].at, spellings[i].size
        entry = _entry_for(table, pool, text, at, size, used.seed)
        if entry.size == 0:
            if 2 * used.names >= table.size or used.pool + size + 8 > pool.size:
                return i
            for place in range(size):
                pool[used.pool + place] = text[at + place]
            entry.number, entry.size, entry.at = used.names, size, used.pool
            used.names, used.pool = used.names + 1, used.pool + size
        numbers[i] = entry.number
    return spellings.size


@lean_kernel
def _move(entries: Rows, table: Rows, pool: Text, seed: int) -> None:
    for old in entries:
        new = _entry_for(table, pool, pool, old.at, old.size, seed)
        new.number, new.size, new.at = old.number, old.size, old.at


class SymbolNames:
    """`names[n]` is the symbol with number n, and `slots[n]` a place for the owner to note where it keeps it."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.unreadable: list[int] = []  # spellings that are not UTF-8
        self.slots = np.zeros(0, np.int64)
        self._table, self._pool = np.zeros(2, _ENTRY), np.zeros(16, np.uint8)
        self._used = np.zeros(1, _USED)[0]
        self._used["seed"] = secrets.randbits(62)  # so that no set of symbols is slow in every process

    def numbers(self, text: Text, spellings: Rows) -> Integers:
        numbers, done = np.empty(len(spellings), np.int64), 0
        while (done := _look_up(self._table, self._pool, self._used, text, spellings, done, numbers)) < len(
            numbers
        ):
            self._grow(int(spellings["size"][done]))
        if self._used["names"] > len(self.names):
            new = np.flatnonzero(numbers >= len(self.names))
            firsts = spellings[new[np.unique(numbers[new], return_index=True)[1]]]
            for at, size in zip(firsts["at"].tolist(), firsts["size"].tolist(), strict=True):
                self._add(text[at : at + size].tobytes())
            self.slots = np.append(self.slots, np.full(len(self.names) - len(self.slots), UNKNOWN))
        return numbers

    def numbers_of(self, symbols: list[str]) -> Integers:
        encoded = list(map(msgspec.json.encode, symbols))
        spellings = np.empty(len(encoded), SPELLING)
        spellings["size"] = list(map(len, encoded))
        spellings["at"] = np.cumsum(spellings["size"]) - spellings["size"]
        return self.numbers(np.frombuffer(b"".join([*encoded, PADDING]), np.uint8), spellings)

    @property
    def size(self) -> int:
        """Roughly, in bytes."""
        return int(2 * self._used["pool"] + 120 * self._used["names"])

    def _add(self, spelling: bytes) -> None:
        try:
            self.names.append(_decode(spelling))
        except (msgspec.DecodeError, UnicodeDecodeError):
            self.unreadable.append(len(self.names))
            self.names.append("")

    def _grow(self, size: int) -> None:
        if self._used["pool"] + size + 8 > len(self._pool):
            self._pool = np.append(self._pool, np.zeros(len(self._pool) + size, np.uint8))
        if 2 * self._used["names"] >= len(self._table):
            entries, self._table = (
                self._table[self._table["size"] > 0],
                np.zeros(2 * len(self._table), _ENTRY),
            )
            _move(entries, self._table, self._pool, self._used["seed"])
