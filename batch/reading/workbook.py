"""A sheet of an xlsx workbook. It is spelled out as text, since it has the same titles and footers."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time
from itertools import islice
from typing import Any

from bubblewatch.batch.reading import limits
from bubblewatch.batch.reading.cells import DATA_KINDS, kind_of, spell
from bubblewatch.batch.reading.delimited import read_delimited
from bubblewatch.batch.reading.grid import Grid
from bubblewatch.batch.reading.layout import COLUMNS_JUDGED, Row
from bubblewatch.batch.reading.names import find_name, listing, quote
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.engine.errors import InputError

_SHEET_ROWS = 2**20  # the format's own limit


def read_workbook(data: bytes, options: ReadOptions, notes: list[str]) -> Grid:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            rows = _sheet_rows(data, options, notes)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(f"the workbook is damaged or is not xlsx ({error})") from None
    width = max(map(len, rows), default=0)
    limits.check_count(width * len(rows), limits.WORKBOOK_CELLS, "cells in a sheet")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    return read_delimited(text.getvalue().encode(), replace(options, separator="tab"), notes, unit="row")


def _sheet_rows(data: bytes, options: ReadOptions, notes: list[str]) -> list[Row]:
    from openpyxl import load_workbook  # parses with defusedxml, which refuses entity bombs

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())  # zipfile reads no more than this
    limits.check_bytes(unpacked, limits.OBJECT_BYTES, "the unpacked workbook")
    limits.check_expansion(len(data), unpacked)
    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None:
        return list(_rows(sheets[find_name(list(sheets), options.sheet, "sheet", options.flag("sheet"))]))
    visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
    name = next((name for name in visible if _holds_table(sheets[name])), visible[0])
    if others := [other for other in sheets if other != name]:
        notes.append(f"took the sheet {quote(name)}, not {listing(others)} ({options.flag('sheet')} picks)")
    return list(_rows(sheets[name]))


def _holds_table(sheet: Any) -> bool:
    figures = (
        sum(kind_of(c) in DATA_KINDS for c in row[:COLUMNS_JUDGED]) for row in islice(_rows(sheet), 100)
    )
    return sum(count > 1 for count in figures) >= 3


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state a wrong size, which would cut the table short
    cells = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        limits.check_count(cells, limits.WORKBOOK_CELLS, "cells in a sheet")
        limits.check_count(number, _SHEET_ROWS, "rows in a sheet")
        row = [spell(v.date() if isinstance(v, datetime) and v.time() == time() else v) for v in values]
        while row and not row[-1]:
            row.pop()
        yield row
