"""From a file's bytes to a grid. The content decides the format, not the name."""

import re
from dataclasses import replace

from bubblewatch.batch.reading.cells.grid import Grid
from bubblewatch.batch.reading.formats.columnar import read_parquet, read_sas, read_stata
from bubblewatch.batch.reading.formats.decoding import to_utf8
from bubblewatch.batch.reading.formats.delimited import read_delimited
from bubblewatch.batch.reading.formats.records import read_records
from bubblewatch.batch.reading.formats.source import ZIP
from bubblewatch.batch.reading.formats.workbook import XLS, read_workbook
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.engine.errors import InputError

_BINARY = (
    (rb"PAR1", read_parquet),
    (ZIP + b"|" + XLS, read_workbook),
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", read_stata),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIBRARY", read_sas),
)
_REFUSED = (
    (rb"%PDF", "this is a PDF document, not a table"),
    (rb"(?i)\s*<(!doctype|html|\?xml|table)", "this is a web page or XML, not a table; did a download fail?"),
    (rb"version https://git-lfs", "this is a Git LFS pointer, not the data; run `git lfs pull`"),
)


def parse_grid(content: bytes | InputError, options: ReadOptions, notes: list[str]) -> Grid:
    if isinstance(content, InputError):
        raise content
    grid = _parse(content, options, notes)
    columns = grid.columns
    if len(options.names) > len(columns):
        flag = options.flag("names")
        raise InputError(f"{flag} gives {len(options.names)} names, but there are {len(columns)} columns")
    columns = [
        replace(c, title=n, ticker="") for n, c in zip(options.names, columns, strict=False)
    ] + columns[len(options.names) :]
    # A separator at the end of each line leaves a column with neither a name nor a value.
    columns = [c for c in columns if c.title or c.text().null_count < grid.rows] or columns
    return replace(grid, columns=columns, options=options, has_header=grid.has_header or bool(options.names))


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP, XLS))


def is_records(text: bytes) -> bool:
    return bool(re.match(rb'(\s*(#|//|```).*\n)*\s*(\{\s*["}]|\[\s*[\[{\]]|\[\d{10})', text[:1000]))


def text_of(data: bytes, options: ReadOptions, notes: list[str]) -> bytes | None:
    """As UTF-8, or None for a binary format."""
    if any(re.match(opening, data) for opening, _ in _BINARY):
        return None
    for opening, reason in _REFUSED:
        if re.match(opening, data[:1000]):
            raise InputError(reason)
    return to_utf8(data, options, notes)


def _parse(data: bytes, options: ReadOptions, notes: list[str]) -> Grid:
    if (text := text_of(data, options, notes)) is None:
        return next(read for opening, read in _BINARY if re.match(opening, data))(data, options, notes)
    return (read_records if is_records(text) else read_delimited)(text, options, notes)
