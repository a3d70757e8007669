"""Records as the workers spell them, taken to columns with no Python object for a field.

A kernel checks the keys and punctuation against the record's definition and deals out the values by field, and
Arrow converts them. Any other spelling is left to the general decoder, which also says what is wrong.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import inspect
from numpy.typing import NDArray

from bubblewatch.batch.nightly.archive.tables import Column, Table, definition, table_of, unless_none
from bubblewatch.engine.numerics.compilation import INLINED, kernel_with, lean_kernel
from bubblewatch.engine.numerics.rows import INT, Flags, Integers, Rows, row_type
from bubblewatch.engine.numerics.texts import PADDING, Eights, Spans, Text, Texts, eights

# What follows a step's fixed text: a value in quotes or bare, a list, or the end of an item or of the record.
QUOTED, BARE, LIST, ITEM_END, END = range(5)
# `partner` is, for a list, the step that ends its items, and the reverse. `room` is in bytes for each record.
_STEP_WORDS = len(PADDING) // 8
STEP = row_type(
    letters=("<u8", _STEP_WORDS), mask=("<u8", _STEP_WORDS), length=INT, then=INT, partner=INT, room=INT
)
_MOST_ITEMS = 4  # of a list, on average
_ROOM_FOR_WORDS, _ROOM_FOR_OTHERS = 160, 32
_QUOTE, _BACKSLASH, _COMMA, _BRACE, _BRACKET, _SPACE, _MINUS, _POINT, _ZERO, _NINE = b'"\\,}] -.09'
_NULL = tuple(b"null")
_inlined = kernel_with(**INLINED)


class _Found(NamedTuple):
    """By step: its values as Arrow holds text, in its own stretch of `words`. A list's offsets count items."""

    words: Text
    limits: Integers
    offsets: NDArray[np.int32]
    present: Flags
    rows: Integers


def plain_table(record: type, values: Sequence[bytes]) -> Table | None:
    """What `table_of` gives for the decoded records, or None unless all are valid and spelled plainly."""
    plan = _plan(record)
    spans = Texts.of(values).spans
    if spans.text[-len(PADDING) :].tobytes() != PADDING:
        raise ValueError("the values' text lacks its padding")
    room, shape = plan["room"] * len(values), (len(plan), _MOST_ITEMS * len(values) + 1)
    words, offsets = np.empty(room.sum(), np.uint8), np.empty(shape, np.int32)
    found = _Found(words, room.cumsum(), offsets, np.empty(shape, np.bool_), np.zeros(len(room), np.int64))
    offsets[:, 0] = np.where(room > 0, found.limits - room, 0)
    if not len(values) or not _scan(spans, eights(spans.text), plan, found):
        return None
    try:
        return pa.Table.from_struct_array(_column(definition(record), _arrow_type(record), found, count()))
    except pa.ArrowInvalid:
        return None


@cache
def _arrow_type(record: type) -> pa.DataType:
    return pa.struct(table_of(record, []).schema)


@cache
def _plan(record: type) -> Rows:
    fixed, steps = bytearray(), list[dict[str, Any]]()

    def step(then: int, room: int = 0) -> int:
        letters, mask = (
            np.frombuffer(it.ljust(len(PADDING), b"\0"), "<u8") for it in (fixed, b"\xff" * len(fixed))
        )
        steps.append(dict(zip(STEP.names or (), (letters, mask, len(fixed), then, 0, room), strict=True)))
        fixed.clear()
        return len(steps) - 1

    def spell(kind: inspect.Type, items: int = 1) -> None:
        if isinstance(kind, inspect.StructType):
            for place, field in enumerate(kind.fields):
                fixed.extend(f'{"," if place else "{"}"{field.encode_name}":'.encode())
                spell(unless_none(field.type), items)
            fixed.extend(b"}")
        elif isinstance(kind, inspect.VarTupleType):
            fixed.extend(b"[")
            opening = step(LIST)
            spell(kind.item_type, _MOST_ITEMS)
            closing = step(ITEM_END)
            steps[opening]["partner"], steps[closing]["partner"] = closing, opening
        else:
            words = isinstance(kind, inspect.LiteralType) and any(isinstance(it, str) for it in kind.values)
            quoted = words or isinstance(kind, inspect.StrType | inspect.DateTimeType)
            room = _ROOM_FOR_WORDS if isinstance(kind, inspect.StrType) else _ROOM_FOR_OTHERS
            step(QUOTED if quoted else BARE, max(room, items * _ROOM_FOR_OTHERS))

    spell(definition(record))
    step(END)
    return np.array([tuple(it.values()) for it in steps], STEP)


@_inlined
def _is_digit(letter: int) -> bool:
    return (letter >= _ZERO) & (letter <= _NINE)


@_inlined
def _value(text: Text, at: int, step: int, quoted: bool, found: _Found) -> int:
    """Returns where the text goes on, or −1. The loops stop at a zero, and unsigned indices spare them the
    test for wrapping around."""
    row, limit, words = found.rows[step], found.limits[step], found.words
    if row + 1 == found.present.shape[1]:
        return -1
    to = np.int64(found.offsets[step, row])
    absent = text[at] == _NULL[0] and text[at + 1] == _NULL[1] and text[at + 2] == _NULL[2]
    absent = absent and text[at + 3] == _NULL[3]
    if absent:
        at += len(_NULL)
    elif quoted:
        if text[at] != _QUOTE:
            return -1
        at += 1
        while to < limit:
            letter = text[np.uint64(at)]
            if (letter < _SPACE) | (letter == _QUOTE) | (letter == _BACKSLASH):
                break
            words[np.uint64(to)] = letter
            at, to = at + 1, to + 1
        at = at + 1 if text[at] == _QUOTE else -1
    else:  # Arrow would take +1, .5, 01 and 1. for numbers, and JSON does not
        first = at + int(text[at] == _MINUS)
        if text[first] < _ZERO or (text[first] == _ZERO and _is_digit(text[first + 1])):
            return -1
        while to < limit:
            letter = text[np.uint64(at)]
            if not _is_digit(letter):
                bare_point = (letter == _POINT) & (not _is_digit(text[np.uint64(at + 1)]))
                if (letter <= _SPACE) | (letter == _COMMA) | (letter == _BRACE) | bare_point:
                    break
            words[np.uint64(to)] = letter
            at, to = at + 1, to + 1
    found.offsets[step, row + 1], found.present[step, row] = to, not absent
    found.rows[step] += 1
    return at


@lean_kernel
def _scan(records: Spans, wide: Eights, plan: Rows, found: _Found) -> bool:
    """The text ends in as many zeros as a step has letters, so that no comparison runs over."""
    text = records.text
    for record in range(records.starts.size):
        at, end, number = records.starts[record], records.ends[record], 0
        while number < len(plan):
            step, differences = plan[number], np.uint64(0)
            for i in range(_STEP_WORDS):
                differences |= (wide[np.uint64(at + 8 * i)] ^ step.letters[i]) & step.mask[i]
            if differences:
                return False
            at += step.length
            if step.then <= BARE:
                at = _value(text, at, number, step.then == QUOTED, found)
                if at < 0:
                    return False
            elif step.then != END:
                opening, closing = min(number, step.partner), max(number, step.partner)
                found.rows[closing] += step.then == ITEM_END
                if text[at] == _BRACKET:
                    found.offsets[opening, found.rows[opening] + 1] = found.rows[closing]
                    found.rows[opening] += 1
                    at, number = at + 1, closing
                elif step.then == ITEM_END:
                    if text[at] != _COMMA:
                        return False
                    at, number = at + 1, opening
            number += 1
        if at != end:
            return False
    return True


def _column(kind: inspect.Type, arrow: pa.DataType, found: _Found, steps: Iterator[int]) -> Column:
    optional, kind = isinstance(kind, inspect.UnionType), unless_none(kind)
    if isinstance(kind, inspect.StructType):
        columns = [_column(field.type, arrow.field(field.name).type, found, steps) for field in kind.fields]
        return pa.StructArray.from_arrays(columns, fields=list(arrow))
    step = next(steps)
    offsets, present = found.offsets[step, : found.rows[step] + 1], found.present[step, : found.rows[step]]
    if isinstance(kind, inspect.VarTupleType):
        items, _ = _column(kind.item_type, arrow.value_type, found, steps), next(steps)
        return pa.ListArray.from_arrays(offsets.copy(), items)
    buffers = np.packbits(present, bitorder="little"), offsets, found.words
    if arrow == pa.string():  # which is kept, and must not hold on to all the other words
        buffers = buffers[0], offsets - offsets[0], found.words[offsets[0] : offsets[-1]].copy()
    words = pa.Array.from_buffers(pa.string(), len(present), list(map(pa.py_buffer, buffers)))
    column, valid = words.cast(arrow), bool(optional or present.all())
    if isinstance(kind, inspect.FloatType):
        valid &= bool((np.isfinite(np.frombuffer(column.buffers()[1], count=len(column))) >= present).all())
    elif isinstance(kind, inspect.StrType):
        words.validate(full=True)
    elif not isinstance(kind, inspect.DateTimeType):  # Arrow also takes 0x10 and TRUE
        valid &= column.cast(pa.string()).equals(words)
    if isinstance(kind, inspect.LiteralType):
        valid &= all(pc.is_in(column.drop_null().unique(), pa.array(kind.values, arrow)).to_pylist())
    if not valid:
        raise pa.ArrowInvalid("a value is not of its field's type")
    return column
