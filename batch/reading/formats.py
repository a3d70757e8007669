"""From any source to a grid."""

import re

from bubblewatch.batch.reading.decoding import to_utf8
from bubblewatch.batch.reading.delimited import read_delimited
from bubblewatch.batch.reading.grid import Column, Grid
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.batch.reading.parquet import read_parquet
from bubblewatch.batch.reading.records import read_records
from bubblewatch.batch.reading.source import ZIP, Source, load_bytes
from bubblewatch.batch.reading.workbook import read_workbook
from bubblewatch.engine.errors import InputError

_REFUSED = (
    (rb"\xd0\xcf\x11\xe0", "an xls or password-protected workbook is not read; save it as xlsx or CSV"),
    (rb"%PDF", "this is a PDF document, not a table"),
    (rb"(?i)\s*<(!doctype|html|\?xml|table)", "this is a web page or XML, not a table; did a download fail?"),
    (rb"version https://git-lfs", "this is a Git LFS pointer, not the data; run `git lfs pull`"),
)


def load_grid(source: Source, options: ReadOptions) -> Grid:
    grid = _parse(load_bytes(source), options)
    columns = grid.columns
    if len(options.names) > len(columns):
        flag = options.flag("names")
        raise InputError(f"{flag} gives {len(options.names)} names, but there are {len(columns)} columns")
    columns = [Column(n, c.cells) for n, c in zip(options.names, columns, strict=False)] + columns[
        len(options.names) :
    ]
    # A separator at the end of each line leaves a column with neither a name nor a value.
    columns = [c for c in columns if c.title or c.text().null_count < grid.rows] or columns
    return Grid(
        columns, grid.places, options, grid.notes, grid.has_header or bool(options.names), grid.separator
    )


def _parse(data: bytes, options: ReadOptions) -> Grid:
    notes: list[str] = []
    if data.startswith(b"PAR1"):
        return read_parquet(data, options, notes)
    if data.startswith(ZIP):
        return read_workbook(data, options, notes)
    for opening, reason in _REFUSED:
        if re.match(opening, data[:1000]):
            raise InputError(reason)
    data = to_utf8(data, options, notes)
    if re.match(rb'(\s*(#|//|```).*\n)*\s*(\{\s*["}]|\[\s*[\[{\]])', data[:1000]):
        return read_records(data, options, notes)
    return read_delimited(data, options, notes)
