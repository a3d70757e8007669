"""JSON records put together from columns, with no Python object for a number.

orjson spells all numbers in one call, msgspec the few other values, and a kernel deals them out. The bytes are
those that msgspec would give for whole records.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
import orjson
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from bubblewatch.engine.numerics.compilation import inner_kernel, lean_kernel
from bubblewatch.engine.numerics.rows import INT, Flags, Integers, Rows, row_type
from bubblewatch.engine.numerics.texts import PADDING, Eights, Texts, eights

_FLOAT, _INTEGER, _CHOICE, _FIXED = range(4)
# Text is in line number `line`, plus for a choice its pick in row `picks`. Row `shown` says if it is written.
_STEP = row_type(kind=INT, line=INT, picks=INT, shown=INT)
_NEWLINE = ord("\n")
_COMMAS, _ONES, _TOP_BITS = np.frombuffer(8 * b"," + 8 * b"\x01" + 8 * b"\x80", "<u8")
_encode_lines = msgspec.json.Encoder().encode_lines


class Choice(NamedTuple):
    """Each record has the value at its pick."""

    values: Sequence[Any]
    picks: Integers | Flags


class Only(NamedTuple):
    """Parts that the other records lack. None of them is an `Only` in turn."""

    chosen: Flags
    parts: Sequence["Part"]


Part = bytes | NDArray[Any] | Choice | Only
"""Bytes are JSON without a line break that all records share. An array has a number for each record."""


class _Sources(NamedTuple):
    numbers: Eights  # the floats record by record, and then the integers, each followed by a comma
    cursors: Integers  # where the next of each kind stands
    lines: Eights
    starts: Integers
    picks: Integers
    shown: Flags


@inner_kernel
def _copy_number(numbers: Eights, at: int, out: Eights, to: int) -> int:
    """Returns its size. A byte that is a comma is the first to turn to zero and then borrow."""
    size = 0
    while True:
        out[np.uint64(to + size)] = letters = numbers[np.uint64(at + size)]
        commas = ((letters ^ _COMMAS) - _ONES) & ~(letters ^ _COMMAS) & _TOP_BITS
        if commas:
            return size + int(np.int64(trailing_zeros(commas))) // 8
        size += 8


@lean_kernel
def _deal(steps: Rows, sources: _Sources, out: Eights, bounds: Integers) -> None:
    """It copies eight bytes at a time. What is too much is written over by the next step."""
    numbers, cursors, lines, starts, picks, shown = sources
    to = bounds[0] = 0
    for record in range(bounds.size - 1):
        for step in steps:
            if step.kind <= _INTEGER:
                size = _copy_number(numbers, cursors[step.kind], out, to)
                cursors[step.kind] += size + 1
            else:
                line = step.line + (picks[step.picks, record] if step.kind == _CHOICE else 0)
                at, size, done = starts[line], starts[line + 1] - starts[line] - 1, 0
                while done < size:
                    out[np.uint64(to + done)] = lines[np.uint64(at + done)]
                    done += 8
            to += size * shown[step.shown, record]
        bounds[record + 1] = to


def _table(columns: list[NDArray[Any]], kind: type, count: int) -> NDArray[Any]:
    """Raises `ValueError` unless each has `count` values."""
    return np.array(columns, kind).reshape(len(columns), count)


def _numbers(columns: list[NDArray[Any]], kind: type, count: int) -> bytes:
    table = _table(columns, kind, count).T.ravel()
    text = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1] + b","
    return text.replace(b"+", b"")  # only some versions of orjson give an exponent its plus


class _Plan:
    def __init__(self, count: int) -> None:
        self.steps: list[tuple[int, int, int, int]] = []
        self.values: list[Any] = []
        self.choices: list[int] = []  # how many values each has
        self.floats, self.integers, self.picks = (list[NDArray[Any]]() for _ in range(3))
        self.shown = [np.ones(count, np.bool_)]

    def add(self, part: Part, shown: int = 0) -> None:
        if isinstance(part, bytes):
            self.steps.append((_FIXED, len(self.values), 0, shown))
            self.values.append(msgspec.Raw(part))
        elif isinstance(part, Choice):
            self.steps.append((_CHOICE, len(self.values), len(self.picks), shown))
            self.values += part.values
            self.picks.append(part.picks)
            self.choices.append(len(part.values))
        elif isinstance(part, Only):
            self.shown.append(part.chosen)
            for inner in part.parts:
                self.add(inner, len(self.shown) - 1)
        else:
            self.steps.append((_FLOAT if part.dtype.kind == "f" else _INTEGER, 0, 0, shown))
            (self.floats if part.dtype.kind == "f" else self.integers).append(part)


def json_records(parts: Sequence[Part], count: int) -> Texts:
    """That many records, one or more, each made of these parts in order. NaN and infinities are `null`."""
    plan = _Plan(count)
    for part in parts:
        plan.add(part)
    floats, integers = _numbers(plan.floats, np.float64, count), _numbers(plan.integers, np.int64, count)
    numbers, lines = (
        np.frombuffer(b"".join([*it, PADDING]), np.uint8)
        for it in ((floats, integers), (_encode_lines(plan.values),))
    )
    steps, starts = np.array(plan.steps, _STEP), np.append(0, np.flatnonzero(lines == _NEWLINE) + 1)
    picks, shown = _table(plan.picks, np.int64, count), _table(plan.shown, np.bool_, count)
    # The kernel has no bounds checks, so whatever could lead it astray is refused here.
    if len(starts) != len(plan.values) + 1 or (picks.view(np.uint64).max(axis=1) >= plan.choices).any():
        raise ValueError("a pick is not among its values, or fixed text holds a line break")
    longest = np.maximum.reduceat(np.diff(starts), steps["line"][steps["kind"] >= _CHOICE])
    out, bounds = np.empty(len(numbers) + count * longest.sum(), np.uint8), np.empty(count + 1, np.int64)
    sources = _Sources(eights(numbers), np.array([0, len(floats)]), eights(lines), starts, picks, shown)
    _deal(steps, sources, eights(out), bounds)
    out.flags.writeable = False  # like every other text, or the kernels that read it would be compiled twice
    return Texts(out, bounds[:-1], bounds[1:])
