"""Delimited text. Python looks at the first lines and at odd ones; Arrow parses the rest."""

import csv
import io
import re
import unicodedata
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from bubblewatch.batch.reading import limits
from bubblewatch.batch.reading.cells.grid import Cells, Grid, Places
from bubblewatch.batch.reading.cells.kinds import DATA_KINDS, kind_of
from bubblewatch.batch.reading.layout.body import Body, changed_separator, tidy
from bubblewatch.batch.reading.layout.header import COLUMNS_JUDGED, Row, find_layout
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.engine.errors import InputError

_HEAD_LINES = 250
_ONE_COLUMN = "\x1f"  # a separator that no text holds
_WIDE_NUMBER = re.compile(r"(?<!\w)－?[０-９][０-９．／：－]*(?!\w)")  # as East Asian keyboards type it
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}


def read_delimited(data: bytes, options: ReadOptions, notes: list[str], unit: str = "line") -> Grid:
    """`data` is UTF-8 with newlines alone."""
    data, separator = _separated(data, options)
    above = (options.header_line or 1) - 1
    offset = sum(map(len, islice(io.BytesIO(data), min(above, len(data)))))
    rows, starts = _head(data, offset, separator)
    layout = find_layout(rows, None if options.header_line is None else 0)
    limits.check_shape(data.count(b"\n"), layout.shape.width)
    for index in layout.skipped if options.ragged != "skip" else ():
        if recut := layout.shape.recut(rows[index], separator):
            raise changed_separator(f"{unit} {above + starts[index] + 1}", recut[0], separator)
    if layout.skipped:
        skipped = Places(unit, first=above + 1).several([starts[index] for index in layout.skipped])
        notes.append(f"left out above the table: {skipped}")
    first_line = above + starts[layout.start] + 1
    offset = sum(map(len, islice(io.BytesIO(data), first_line - 1)))
    body = _parse(data, offset, separator, layout.shape.width, Places(unit, first=first_line))
    columns, places = tidy(body, layout, options, notes)
    return Grid(columns, places, options, notes, layout.header is not None, separator)


def all_rows(data: bytes, options: ReadOptions) -> tuple[dict[int, Row], str]:
    """Each row by the line on which it starts, from 1, and the separator."""
    data, separator = _separated(data, options)
    lines = io.BytesIO(data).readlines()
    limits.check_bytes(max(map(len, lines), default=0), limits.LINE_BYTES, "a line")
    rows, starts = _joined([line.decode() for line in lines], separator)
    return {start + 1: row or [""] for start, row in zip(starts, rows, strict=True)}, separator


def _separated(data: bytes, options: ReadOptions) -> tuple[bytes, str]:
    if not data.isascii() and b"\xef\xbc" in data:
        data = _WIDE_NUMBER.sub(lambda found: unicodedata.normalize("NFKC", found[0]), data.decode()).encode()
    separator = _SPELLED.get(options.separator or "", options.separator) or _find_separator(data)
    return _without_padding(data, separator), separator


def _head(data: bytes, offset: int, separator: str, count: int = _HEAD_LINES) -> tuple[list[Row], list[int]]:
    """The first rows, and the line on which each starts (from 0)."""
    stream = io.BytesIO(data)
    stream.seek(offset)
    lines: list[str] = []
    while len(lines) < count and (line := stream.readline(limits.LINE_BYTES + 1)):
        limits.check_bytes(len(line), limits.LINE_BYTES, "a line")
        lines.append(line.decode())
        if len(lines) > 20 and stream.tell() - offset > limits.LINE_BYTES:
            break
    return _joined(lines, separator)


def _joined(lines: list[str], separator: str) -> tuple[list[Row], list[int]]:
    rows, starts, index = [], [], 0
    while index < len(lines):
        # A spreadsheet's header may break a name over lines; a title's stray quote must not swallow rows.
        spans = (n for n in range(1, 5) if "".join(lines[index : index + n]).count('"') % 2 == 0)
        span = next(spans, 1) if re.search(rf'(^|{re.escape(separator)})"', lines[index]) else 1
        rows.append(_split(" ".join(line.rstrip("\n") for line in lines[index : index + span]), separator))
        starts.append(index)
        index += span
    return rows, starts


def _split(line: str, separator: str) -> Row:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
    except csv.Error:  # a field of absurd length, or a line break outside quotes
        return [cell.strip() for cell in line.split(separator)]


def _find_separator(data: bytes) -> str:
    """The one that cuts the first lines into the most numbers and dates."""
    if declared := re.match(rb'"?sep=([,;|\t])"?[,;\t]*\n', data):
        return declared[1].decode()
    whole = [row[0] for row in _head(data, 0, _ONE_COLUMN, 80)[0] if row and row[0]]
    numbers = [kind_of(line) in DATA_KINDS for line in whole]
    if numbers and all(numbers[1:]) and not numbers[0] and not re.search(r"[,;|\t]", whole[0]):
        return _ONE_COLUMN
    sample = b"".join(islice(io.BytesIO(data), 80))

    def merit(separator: str) -> tuple[float, int]:
        rows = [row for row in _head(_without_padding(sample, separator), 0, separator)[0] if len(row) > 1]
        typed = sum(kind_of(cell) in DATA_KINDS for row in rows for cell in row[:COLUMNS_JUDGED])
        # Spaces are also found inside dates and names, so they must win by a wide margin.
        return (typed / 3, 0) if separator == " " else (typed, len(rows))

    merits = {mark: merit(mark) for mark in "\t;|, " if mark.encode() in sample}
    best = max(merits, key=merits.__getitem__, default=_ONE_COLUMN)
    return best if merits and merits[best] > (sum(numbers) - 1, 0) and any(merits[best]) else _ONE_COLUMN


def _without_padding(data: bytes, separator: str) -> bytes:
    """Arrow takes neither a run of spaces for one separator nor a quote after a space for a quote."""
    if separator == " ":
        return re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]+", b" ", data))
    mark = separator.encode()
    if mark + b' "' in data[: limits.MIB]:
        return re.sub(rb'("[^"\n]*")|(?<=' + re.escape(mark) + rb') +(?=")', rb"\1", data)
    return data


def _parse(data: bytes, offset: int, separator: str, width: int, places: Places) -> Body:
    ragged: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = row.text
        return "skip" if len(ragged) <= limits.ODD_ROWS else "error"

    names = [str(index) for index in range(width)]
    quoted = data.find(b'"', offset) >= 0
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[offset:]),
            # With threads, Arrow does not know the number of a ragged row.
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2 * limits.LINE_BYTES),
            arrow_csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        if len(ragged) > limits.ODD_ROWS:
            raise InputError(
                f"more than {limits.ODD_ROWS:,} rows do not have {width} fields, first {places(min(ragged))}"
            ) from None
        raise InputError("a quotation mark is never closed, or a line is too long to be a row") from None
    columns = [column.combine_chunks() for column in table.columns]
    regular = np.delete(np.arange(table.num_rows + len(ragged)), list(ragged))
    lines = np.arange(table.num_rows + len(ragged)) + places.first
    if quoted and data.count(b"\n", offset, len(data) - 1) >= len(lines):
        lines += _line_breaks_before(columns, regular, ragged, separator, places)
    padded = not data.isascii() or any(
        data.find(m, offset) >= 0 for m in (b" ", b"\t") if m.decode() != separator
    )
    return Body(
        [pc.utf8_trim_whitespace(column) for column in columns] if padded else columns,
        lines[regular] if ragged else lines,
        {int(lines[index]): _split(text, separator) for index, text in ragged.items()},
        places.unit,
        separator,
    )


def _line_breaks_before(
    columns: list[Cells], regular: Any, ragged: dict[int, str], separator: str, places: Places
) -> Any:
    """For each row, the line breaks inside quoted cells above it. Refuses a cell that has eaten rows."""
    breaks = np.zeros(len(regular) + len(ragged), np.int64)
    broken = {index: text for index, text in ragged.items() if "\n" in text}
    for column in columns:
        counts = pc.count_substring(column, "\n").to_numpy()
        breaks[regular] += counts
        rows = np.flatnonzero(counts)[: limits.ODD_ROWS]
        broken.update(zip(regular[rows].tolist(), column.take(rows).to_pylist(), strict=True))
    for index, text in ragged.items():
        breaks[index] = text.count("\n")
    before = np.cumsum(breaks) - breaks
    for index in sorted(broken):
        for line in broken[index].split("\n")[1:]:
            cells = line.split(separator)
            if len(cells) >= len(columns) and any(kind_of(cell.strip()) in DATA_KINDS for cell in cells):
                raise InputError(f"the quotation mark on {places(index + before[index])} is never closed")
    return before
