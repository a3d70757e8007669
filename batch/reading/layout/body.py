"""The rows under the header that are not data: blanks, remarks, totals, and any further table."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bubblewatch.batch.reading import limits
from bubblewatch.batch.reading.cells.grid import Cells, Column, Places, Rows, mask
from bubblewatch.batch.reading.cells.kinds import DATA_KINDS, Kind, kind_of
from bubblewatch.batch.reading.layout.header import COLUMNS_JUDGED, Layout, Row, Shape, is_names
from bubblewatch.batch.reading.layout.short_rows import wrong_width
from bubblewatch.batch.reading.names import fold
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.engine.errors import InputError

_FOOTER_ROWS = 30
_TOTALS = frozenset(
    (
        "total",
        "totals",
        "grandtotal",
        "summe",
        "gesamt",
        "totale",
        "totaal",
        "average",
        "mean",
        "sum",
        "ytd",
        "toplam",
        "итого",
        "合计",
        "合計",
        "합계",
    )
)


@dataclass(frozen=True)
class Body:
    """The rows of full width as columns, with their lines; and the other rows by line."""

    columns: list[Cells]
    lines: Rows
    ragged: dict[int, Row]
    unit: str
    separator: str

    def rows(self, positions: Rows) -> dict[int, Row]:
        cells = zip(*(column.take(positions).to_pylist() for column in self.columns), strict=True)
        return dict(zip(self.lines[positions].tolist(), map(list, cells), strict=True))


def tidy(body: Body, layout: Layout, options: ReadOptions, notes: list[str]) -> tuple[list[Column], Places]:
    """The data rows alone. Whatever else had content is named in `notes`."""
    blank, doubtful = _doubtful_rows(body, layout.shape)
    tail = np.arange(max(len(body.lines) - _FOOTER_ROWS - len(blank), 0), len(body.lines))[-1000:]
    odd = {**body.rows(np.union1d(doubtful, tail)), **body.ragged}
    odd = {line: row for line, row in sorted(odd.items()) if any(row)}
    where = Places(body.unit, first=0)
    recut = _with_other_separators(odd, body, layout, options, notes)
    odd |= recut
    remarks = {line for line, row in odd.items() if _is_remark(row, layout, line in body.ragged)}

    end, faulty = _headers_below(odd, remarks, layout, body, blank)
    remarks -= faulty
    if end is not None:
        notes.append(
            f"left out another table from {where(end)} ({options.flag('header-line')} {end} reads it)"
        )
        odd = {line: row for line, row in odd.items() if line < end}
    else:
        remarks |= _footer(odd, remarks, layout.shape)
    left_out = sorted(remarks & odd.keys())
    if left_out:
        notes.append(f"left out as titles, remarks or totals: {where.several(left_out)}")

    keep = np.ones(len(body.lines), bool) if end is None else body.lines < end
    keep[blank] = False
    keep[np.searchsorted(body.lines, [line for line in (*left_out, *recut) if line not in body.ragged])] = (
        False
    )
    columns, lines = body.columns, body.lines
    if not keep.all():
        columns, lines = [column.filter(keep) for column in columns], lines[keep]
    ragged = {
        line: row
        for line, row in odd.items()
        if (line in body.ragged or line in recut) and line not in remarks
    }
    mended, short = _mend(ragged, len(columns), where, options, notes)
    if mended:
        lines = np.concatenate([lines, list(mended)])
        order = np.argsort(lines, kind="stable")
        extra = (pa.array(cells, pa.string()) for cells in zip(*mended.values(), strict=True))
        columns = [pa.concat_arrays(pair).take(order) for pair in zip(columns, extra, strict=True)]
        lines = lines[order]
    if not len(lines):
        raise InputError("there are no data rows")
    consecutive = lines[-1] - lines[0] == len(lines) - 1
    named = [Column(*parts) for parts in zip(layout.titles, columns, layout.tickers, strict=True)]
    rows, fields = np.searchsorted(lines, list(short)), np.array(list(short.values()))
    for index in range(min(short.values(), default=len(named)), len(named)):
        named[index].cut_off = rows[fields <= index]
    return named, Places(body.unit, None if consecutive else lines, int(lines[0]))


def _with_other_separators(
    odd: dict[int, Row], body: Body, layout: Layout, options: ReadOptions, notes: list[str]
) -> dict[int, Row]:
    """Rows that a second program has added in its own way. They are read if only the separator differs."""
    found = {line: cut for line, row in odd.items() if (cut := layout.shape.recut(row, body.separator))}
    if not found:
        return {}
    where = Places(body.unit, first=0)
    usual = body.rows(np.flatnonzero(~np.isin(body.lines[:200], list(odd.keys() & found.keys())))).values()
    marks = [{_marks(row[at]) for row in usual} | {""} for at in range(len(body.columns))]
    # A header above them may give their columns another order.
    first, (separator, _) = next(iter(found.items()))
    above = body.separator.join(odd.get(first - 1, [])).split(separator)
    reordered = (
        len(above) > 1 and is_names(above) and list(map(fold, above)) != list(map(fold, layout.titles))
    )
    recut = {}
    for line, (separator, row) in found.items():
        if (
            not reordered
            and len(row) == len(marks)
            and all(_marks(row[at]) in marks[at] for at in layout.shape.typed)
        ):
            recut[line] = row
        elif options.ragged == "skip":
            recut[line] = [*row, *["0"] * len(marks)]  # too long, and so left out
        else:
            raise changed_separator(where(line), separator, body.separator)
    if taken := [line for line, row in recut.items() if len(row) == len(marks)]:
        notes.append(
            f"the separator changes to {found[taken[0]][0]!r} on {where.several(taken)}, which were read too"
        )
    return recut


def _marks(cell: str) -> str:
    """How a number or a date is punctuated."""
    return re.sub(r"^[-+]|\w", "", cell)


def changed_separator(place: str, other: str, usual: str) -> InputError:
    return InputError(
        f"{place} looks like data, but its separator is {other!r} where the table has {usual!r}; "
        "write all the rows alike, or put each part in a file of its own and give their folder"
    )


def _doubtful_rows(body: Body, shape: Shape) -> tuple[Rows, Rows]:
    """The blank rows, and those with words but no figure where figures belong."""
    rows = np.arange(len(body.lines))

    def cells(index: int) -> Cells:
        return body.columns[index] if len(rows) == len(body.lines) else body.columns[index].take(rows)

    for index in shape.typed:
        rows = rows[~mask(pc.ascii_is_decimal(pc.utf8_slice_codeunits(cells(index), 0, 1)))]
    for index in shape.typed:
        rows = rows[~mask(pc.match_substring_regex(cells(index), r"^[^\pL]*[0-9]|^\pL{3,9}\W{1,2}[0-9]+\b"))]
    empty = np.ones(len(rows), bool)
    for index in range(len(body.columns) if len(rows) else 0):
        empty &= mask(pc.equal(cells(index), ""))
    # So many are no remarks: they stay, and are judged with their columns.
    return rows[empty], rows[~empty][: limits.ODD_ROWS if shape.typed else 0]


def _is_remark(row: Row, layout: Layout, ragged: bool) -> bool:
    if row == layout.header or row[0].startswith(("# ", "```")):
        return True
    shape = layout.shape
    if shape.width == 1 or any(kind_of(cell) in DATA_KINDS for cell in row[:COLUMNS_JUDGED]):
        return False
    if not any(row[1:]):
        worded = kind_of(row[0]) is Kind.TEXT and (shape.date == 0 or " " in row[0])
        return ragged or (bool(shape.typed) and worded)
    found = shape.found(row)[0 if row[0] else 1 :]  # a header may leave its corner blank
    return bool(shape.typed) and (ragged or (len(shape.typed) > 1 and set(found) == {Kind.TEXT}))


def _headers_below(
    odd: dict[int, Row], remarks: set[int], layout: Layout, body: Body, blank: Rows
) -> tuple[int | None, set[int]]:
    """The line of a header that starts another table, and lines of words amid the data that may not be one.

    The same header again, with no title above it, only continues the table.
    """
    gaps = set(body.lines[blank[: limits.ODD_ROWS]].tolist())
    gaps |= {line for line, row in body.ragged.items() if not any(row)}
    last_line = max([*body.lines[-1:].tolist(), *body.ragged], default=0)
    faulty: set[int] = set()
    for line in sorted(remarks):
        row = odd[line]
        if line == last_line or line + 1 in remarks or line + 1 in gaps or row[0].startswith("#"):
            continue
        above = line - 1
        while above in gaps:
            above -= 1
        if row == layout.header:
            if above in remarks:
                return line, faulty
        elif is_names(row) or (len(row) > 1 and not row[0]):
            if above in remarks or above < line - 1:
                return line, faulty
            if line not in body.ragged:
                faulty.add(line)
    return None, faulty


def _footer(odd: dict[int, Row], remarks: set[int], shape: Shape) -> set[int]:
    """The last rows, if they have figures but are totals or have words for a date."""
    footer: set[int] = set()
    for line in reversed(odd):
        row = odd[line]
        if shape.date is not None:
            cell = row[shape.date] if shape.date < len(row) else ""
            worded = kind_of(cell) is Kind.TEXT and not cell[:1].isdigit()
            worded &= not _is_dated_in_words(row, shape)
            worded |= not cell and any(fold(other) in _TOTALS for other in row[:COLUMNS_JUDGED])
            ends = worded or (kind_of(row[0]) is Kind.TEXT and not any(row[1:]))
        else:
            ends = fold(row[0]) in _TOTALS and (0 in shape.typed or "" in row or len(row) != shape.width)
        if not (ends or line in remarks) or len(footer) == _FOOTER_ROWS:
            break
        footer.add(line)
    return footer


def _is_dated_in_words(row: Row, shape: Shape) -> bool:
    """Such as `Jul 16 2021 (est.)` beside a full set of figures: a row to be read or reported, not a footer."""
    words = re.findall(r"[^\W\d]+", shape.corner(row))
    figures = len(row) == shape.width and shape.found(row).count(Kind.TEXT) == 1 and shape.has_data(row)
    dated = re.search(r"\d{4}|\d\W+\d", shape.corner(row)) is not None
    return figures and dated and not any(fold(word) in _TOTALS for word in words)


def _mend(
    ragged: dict[int, Row], width: int, where: Places, options: ReadOptions, notes: list[str]
) -> tuple[dict[int, Row], dict[int, int]]:
    """Rows at full width, and the number of fields in those that are to be judged by what they lack.

    A missing or surplus field may have shifted the others.
    """
    mended, short, skipped, padded = {}, {}, [], []
    for line, row in ragged.items():
        harmless = not any(row[1:] if len(row) < width else row[width:])
        if not harmless and options.ragged == "skip":
            skipped.append(line)
            continue
        if not harmless and len(row) > width:
            raise wrong_width(where(line), len(row), width, options)
        mended[line] = (row + [""] * width)[:width]
        if not harmless and options.ragged == "pad":
            padded.append(line)
        elif not harmless:
            short[line] = len(row)
    if skipped:
        notes.append(f"left out for the wrong number of fields: {where.several(skipped)}")
    if padded:
        notes.append(f"padded with missing values: {where.several(padded)}")
    return mended, short
