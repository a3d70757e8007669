"""Columns of numbers: decimal commas, thousands marks, signs, currencies, percent and 1.5M."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bubblewatch.batch.reading.cells.grid import Cells, Column, Grid, mask, spread
from bubblewatch.batch.reading.cells.kinds import CURRENCY, SPACES, Kind
from bubblewatch.batch.reading.names import quote
from bubblewatch.engine.errors import InputError

_POWERS = {"%": -2, "k": 3, "K": 3, "M": 6, "B": 9, "T": 12}
_OTHER_MARK = {".": ",", ",": "."}


def _number_pattern(decimal: str) -> str:
    point, group = re.escape(decimal), f"[{_OTHER_MARK[decimal]}'’{SPACES}]"
    lakhs = rf"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|{lakhs})"
    return rf"^[-+]?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?$"


_PATTERNS = {mark: _number_pattern(mark) for mark in ".,"}
_EITHER_WAY = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


@dataclass(frozen=True)
class Numbers:
    """float64 with NaN where missing or `faulty`; int64 if every cell is a whole number."""

    values: NDArray[Any]
    faulty: NDArray[np.intp]


def complaint(grid: Grid, column: Column, row: int) -> str:
    cell = column.cells[int(row)].as_py()
    return (
        f"{quote(cell)} on {grid.places(row)}, in column {quote(column.name)}, is not a finite number "
        f"({grid.options.flag('missing')} {quote(cell)} takes it as missing)"
    )


def read_numbers(grid: Grid, column: Column) -> Numbers:
    if pa.types.is_timestamp(column.cells.type):
        raise InputError(f"the column {quote(column.name)} holds dates, not numbers")
    cells, parsed = column.cells, column.cells
    if column.is_text and (parsed := _plain(grid, column, cells)) is None:
        cells = column.without_missing()
        if (parsed := _plain(grid, column, cells)) is None:
            parsed = _formatted(grid, column, cells)
    values = parsed.to_numpy(zero_copy_only=False)
    faulty = np.flatnonzero(~np.isfinite(values) & mask(cells.is_valid()))
    codes = _missing_codes(grid.options.missing)
    if len(faulty) or codes:
        faulty = faulty[~np.isin(values[faulty], codes)]
        values = np.where(np.isinf(values) | np.isin(values, codes), np.nan, values)
    return Numbers(values, faulty)


def _missing_codes(words: tuple[str, ...]) -> list[float]:
    codes = []
    for word in words:
        with suppress(ValueError):
            codes.append(float(word))
    return codes


def _plain(grid: Grid, column: Column, cells: Cells) -> Cells | None:
    """The fast way, for cells that Arrow can cast as they are."""
    for kind in (pa.int64(), pa.float64()):
        try:
            spread(cells).cast(kind)  # a cast that fails on every row is slow
            parsed = cells.cast(kind)
        except pa.ArrowInvalid:
            continue
        if kind == pa.int64():
            hexadecimal = any("x" in cell.lower() for cell in column.sample)
            return None if hexadecimal else parsed
        if pc.any(pc.is_nan(parsed)).as_py():  # spelled NaN, which is missing and no fault
            return None
        return parsed if _decimal_mark(grid, column, cells) == "." else None
    return None


def _bare(cells: Cells) -> Cells:
    """Digits, marks and a leading sign, followed by any % or size letter."""
    for pattern, replacement in (
        (rf"^([-+−–(]?){CURRENCY}[{SPACES}]?|[{SPACES}]?{CURRENCY}(\)?)$", r"\1\2"),
        ("^[−–]", "-"),
        (r"^\((.*)\)$|^([0-9].*)-$", r"-\1\2"),
        (rf"[{SPACES}]([%kKMBT])$", r"\1"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def _digits(bare: Cells) -> Cells:
    return pc.replace_substring_regex(bare, "[%kKMBT]$", "")


def _formatted(grid: Grid, column: Column, cells: Cells) -> Cells:
    """Null where a cell is no number."""
    encoded = cells.dictionary_encode()
    bare = _bare(encoded.dictionary)
    digits = _digits(bare)
    decimal = _decimal_mark(grid, column, digits)
    suffix = pc.utf8_slice_codeunits(bare, -1)
    power = pa.array([f"e{power}" for power in _POWERS.values()]).take(pc.index_in(suffix, pa.array(_POWERS)))
    valid = pc.match_substring_regex(digits, _PATTERNS[decimal])
    valid = pc.and_not(valid, pc.and_(power.is_valid(), pc.match_substring(digits, "e", ignore_case=True)))
    if (percent := pc.equal(suffix, "%")).true_count:
        grid.note(f"read the percentages in {quote(column.name)} as fractions")
        # Among percentages a bare 1.5 could be either; only zero is both.
        valid = pc.and_(valid, pc.or_(percent, pc.invert(pc.match_substring_regex(digits, "[1-9]"))))
    digits = pc.replace_substring_regex(digits, f"[{_OTHER_MARK[decimal]}'’{SPACES}]", "")
    # The power goes in as an exponent, since multiplying would round a second time.
    spelled = pc.binary_join_element_wise(pc.replace_substring(digits, ",", "."), power.fill_null(""), "")
    return pc.if_else(valid, spelled, None).cast(pa.float64()).take(encoded.indices)


def _marks_in(cells: Iterable[str]) -> list[str]:
    """The decimal marks with which alone some of the cells are numbers, the commonest first."""
    fits = ([mark for mark, pattern in _PATTERNS.items() if re.match(pattern, cell)] for cell in cells)
    return [mark for mark, _ in Counter(marks[0] for marks in fits if len(marks) == 1).most_common()]


def _decimal_mark(grid: Grid, column: Column, digits: Cells) -> str:
    """The column's own evidence, else its neighbours'. 1,234 with none at all is not guessed."""
    if grid.options.decimal:
        return grid.options.decimal
    if own := _marks_in(spread(digits).drop_null().to_pylist()):
        return own[0]
    unclear = pc.match_substring_regex(digits, _EITHER_WAY)
    whole = pc.match_substring_regex(digits, r"^[-+]?[0-9]+$")
    if own := _marks_in(spread(digits.filter(pc.invert(pc.or_(unclear, whole)))).to_pylist()):
        return own[0]
    if not unclear.true_count:
        return "."
    if grid.decimal_marks is None:
        others = [other for other in grid.columns[:50] if other.is_text and other.kind is Kind.NUMBER]
        cells = pa.array([cell for other in others for cell in other.sample], pa.string())
        grid.decimal_marks = _marks_in(_digits(_bare(cells)).to_pylist())
    if len(grid.decimal_marks) == 1:
        return grid.decimal_marks[0]
    example, flag = digits.filter(unclear)[0].as_py(), grid.options.flag("decimal")
    if "." in example and not grid.decimal_marks:
        # Semicolons and dotted dates come from countries that group thousands with a point.
        if grid.separator != ";" and not _has_dates_like(grid, r"\d\d?\.\d"):
            return "."
        if not whole.true_count and _has_dates_like(grid, r"\d{4}-\d\d"):  # written for programs
            grid.note(f"read the point in {quote(example)} as a decimal mark ({flag} , makes it thousands)")
            return "."
    row = int(np.argmax(mask(pc.match_substring(column.cells, example.lstrip("+-")))))
    raise InputError(
        f"{quote(example)} on {grid.places(row)}, in column {quote(column.name)}, may have a decimal mark or "
        f"a thousands mark; give {flag} . or {flag} ,"
    )


def _has_dates_like(grid: Grid, pattern: str) -> bool:
    dates = (column for column in grid.columns[:50] if column.kind is Kind.DATE and column.sample)
    return any(re.match(pattern, str(column.sample[0])) for column in dates)
